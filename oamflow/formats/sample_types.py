"""The ways in which one sample or pixel is stored in bytes, for files, cameras and digitisers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from oamflow.core.stream import Array


@dataclass(frozen=True)
class SampleType:
    """A number that is stored in `bits` bits and decoded to `dtype`.

    A packed type, which NumPy cannot read directly, has an `unpack` function. It takes one [frame, group] array for
    each byte of the shortest group of bytes that holds whole samples, and returns [frame, group, sample].
    """

    dtype: np.dtype[Any]
    bits: int
    unpack: Callable[..., Array] | None = None

    @staticmethod
    def of(dtype: DTypeLike) -> "SampleType":
        """Return the sample type that is stored exactly as a NumPy type."""
        return SampleType(np.dtype(dtype), 8 * np.dtype(dtype).itemsize)

    def decode(self, rows: Array, count: int) -> Array:
        """Decode uint8 [frame, byte] into [frame, sample], with `count` samples in each frame.

        >>> packed = np.uint8([[0x21, 0x43, 0x65]])
        >>> [SAMPLE_TYPES[name].decode(packed, 2).tolist() for name in ("mono12p", "mono12packed")]
        [[[801, 1620]], [[531, 1620]]]
        """
        if not self.unpack:
            return rows.view(self.dtype)
        group = math.lcm(self.bits, 8) // 8
        rows = np.pad(rows, [(0, 0), (0, -rows.shape[1] % group)])
        samples = self.unpack(*(rows[:, i::group].astype(self.dtype) for i in range(group)))
        return samples.reshape(len(rows), -1)[:, :count]


def _unpack_10p(a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    """Unpack four 10-bit pixels from five bytes."""
    return np.dstack([a | (b & 3) << 8, b >> 2 | (c & 15) << 6, c >> 4 | (d & 63) << 4, d >> 6 | e << 2])


# GenICam's "p" packs bits from the lowest up. GigE Vision's "Packed" puts two pixels' low bits between their high ones.
_PIXEL_DEPTHS = {
    "8": SampleType.of("u1"),
    **{str(bits): SampleType.of("<u2") for bits in (10, 12, 14, 16)},
    "10p": SampleType(np.dtype(np.uint16), 10, _unpack_10p),
    "10Packed": SampleType(np.dtype(np.uint16), 12, lambda a, b, c: np.dstack([a << 2 | b & 3, b >> 4 & 3 | c << 2])),
    "12p": SampleType(np.dtype(np.uint16), 12, lambda a, b, c: np.dstack([a | (b & 15) << 8, b >> 4 | c << 4])),
    "12Packed": SampleType(np.dtype(np.uint16), 12, lambda a, b, c: np.dstack([a << 4 | b & 15, b >> 4 | c << 4])),
}
# Keyed by GenICam's names. A Bayer name gives the colours of the first two pixels, and decodes to the raw mosaic.
PIXEL_FORMATS = {
    sensor + depth: sample
    for sensor in ("Mono", "BayerRG", "BayerGR", "BayerGB", "BayerBG")
    for depth, sample in _PIXEL_DEPTHS.items()
}
_NUMPY_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
# Keyed by the values of the `raw` option. A name that ends in "be" is big-endian.
SAMPLE_TYPES = {
    **{name: SampleType.of(np.dtype(name).newbyteorder("<")) for name in _NUMPY_TYPES},
    **{f"{name}be": SampleType.of(np.dtype(name).newbyteorder(">")) for name in _NUMPY_TYPES[2:]},
    "int24": SampleType(np.dtype(np.int32), 24, lambda a, b, c: (a << 8 | b << 16 | c << 24) >> 8),
    "int24be": SampleType(np.dtype(np.int32), 24, lambda a, b, c: (c << 8 | b << 16 | a << 24) >> 8),
    **{name.lower(): sample for name, sample in PIXEL_FORMATS.items()},
}
