"""Samples that lie one after another: a raw file, and the body of most other formats."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from oamflow.core.errors import unknown
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import CHUNK_BYTES, Frames, ReadOptions, Unreadable, check_frame, cut_short
from oamflow.formats.recordings.guess import clearly_smoother, roughness, rows_fit_better, stretches_of
from oamflow.formats.recordings.images.colour import from_mosaic


@dataclass(frozen=True)
class Sample:
    """How one number is stored, in `bits` bits.

    Where that is not a NumPy type, `unpack` takes each byte of the shortest group that holds whole samples.
    """

    dtype: np.dtype[Any]
    bits: int
    unpack: Callable[..., Array] | None = None

    @staticmethod
    def of(dtype: DTypeLike) -> "Sample":
        return Sample(np.dtype(dtype), 8 * np.dtype(dtype).itemsize)

    def decode(self, rows: Array, count: int) -> Array:
        """[frame, byte] to [frame, sample].

        >>> [SAMPLES[name].decode(np.uint8([[0x21, 0x43, 0x65]]), 2).tolist() for name in ("mono12p", "mono12packed")]
        [[[801, 1620]], [[531, 1620]]]
        """
        if not self.unpack:
            return rows.view(self.dtype)
        group = math.lcm(self.bits, 8) // 8
        rows = np.pad(rows, [(0, 0), (0, -rows.shape[1] % group)])
        samples = self.unpack(*(rows[:, i::group].astype(self.dtype) for i in range(group)))
        return samples.reshape(len(rows), -1)[:, :count]


def _unpack_10p(a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    return np.dstack([a | (b & 3) << 8, b >> 2 | (c & 15) << 6, c >> 4 | (d & 63) << 4, d >> 6 | e << 2])


# GenICam's "p" packs bits from the lowest up. GigE Vision's "Packed" puts two pixels' low bits between their high ones.
_DEPTHS = {
    "8": Sample.of("u1"),
    **{str(bits): Sample.of("<u2") for bits in (10, 12, 14, 16)},
    "10p": Sample(np.dtype(np.uint16), 10, _unpack_10p),
    "10Packed": Sample(np.dtype(np.uint16), 12, lambda a, b, c: np.dstack([a << 2 | b & 3, b >> 4 & 3 | c << 2])),
    "12p": Sample(np.dtype(np.uint16), 12, lambda a, b, c: np.dstack([a | (b & 15) << 8, b >> 4 | c << 4])),
    "12Packed": Sample(np.dtype(np.uint16), 12, lambda a, b, c: np.dstack([a << 4 | b & 15, b >> 4 | c << 4])),
}
# By the names that cameras use. A Bayer name gives the colours of the first two pixels, and is decoded as a mosaic.
PIXEL_FORMATS = {
    sensor + depth: sample
    for sensor in ("Mono", "BayerRG", "BayerGR", "BayerGB", "BayerBG")
    for depth, sample in _DEPTHS.items()
}
_PLAIN = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
SAMPLES = {
    **{name: Sample.of(np.dtype(name).newbyteorder("<")) for name in _PLAIN},
    **{f"{name}be": Sample.of(np.dtype(name).newbyteorder(">")) for name in _PLAIN[2:]},
    "int24": Sample(np.dtype(np.int32), 24, lambda a, b, c: (a << 8 | b << 16 | c << 24) >> 8),
    "int24be": Sample(np.dtype(np.int32), 24, lambda a, b, c: (c << 8 | b << 16 | a << 24) >> 8),
    **{name.lower(): sample for name, sample in PIXEL_FORMATS.items()},
}


def read(path: Path, reading: ReadOptions) -> Iterator[Frames]:
    name = str(reading.raw).lower()
    if name not in SAMPLES:
        raise Unreadable(f"`raw`: {unknown('sample type', name, SAMPLES)}")
    if bool(reading.size) == bool(reading.detectors):
        raise Unreadable("has no header, so `raw` needs either `size`, for images, or `detectors`, for a ring")
    shape = reading.size[::-1] if reading.size else [reading.detectors or 0]
    with path.open("rb") as file:
        _check_type(stretches_of(file, reading.skip), name, reading)
        file.seek(reading.skip)
        try:
            for index, data in enumerate(stored(file, SAMPLES[name], shape)):
                if reading.size and not index and rows_fit_better(data[0], shape[0]):
                    reading.note(f"a width of {shape[0]} fits better than {shape[1]}; `size` gives the width first")
                if reading.size and name.startswith("bayer"):
                    data = from_mosaic(data, name[5:7], reading)
                yield Frames("image" if reading.size else "ring", data)
        except Unreadable as error:
            raise Unreadable(f"{error}; check `raw`, `skip` and `{'size' if reading.size else 'detectors'}`") from None


def _check_type(stretches: Array, name: str, reading: ReadOptions) -> None:
    """Warn if [stretch, byte] of a file are much smoother as a type that is easily mistaken for the given one."""

    def values(name: str) -> Array:
        decoded = SAMPLES[name].decode(stretches, 8 * stretches.shape[1] // SAMPLES[name].bits)
        return decoded[:, ::2] if mosaic else decoded  # A mosaic's pixels are alike only within a colour.

    if not len(stretches):
        return
    sample, mosaic, rivals = SAMPLES[name], name.startswith("bayer"), {}
    if sample.bits > 12:
        plain = "int24" if sample.unpack else sample.dtype.name
        swapped = plain if name.endswith("be") else f"{plain}be"
        advice = f"the other byte order fits better than {reading.raw}; if so, set `raw` to {swapped}"
        rivals[advice] = roughness(values(swapped))
    pixel = re.fullmatch(r"(mono|bayer..)(1[024])(p|packed|)", name)
    if pixel and (pixel[3] or values(name).max() >> int(pixel[2])):  # It is packed, or has counts beyond its depth.
        sensor, depth = pixel[1][:5].title() + pixel[1][5:].upper(), int(pixel[2]) if pixel[3] else 16
        for bits, packing in ((10, "p"), (12, "p"), (12, "Packed")):
            rival = f"{sensor}{bits}{packing}"
            unfair = max(0, depth - bits)  # Any bytes are that much smoother in fewer bits.
            rivals[f"{rival} fits better than {reading.raw}; check `raw`"] = roughness(values(rival.lower())) + unfair
    if best := clearly_smoother(roughness(values(name)), rivals):
        reading.note(best)


def stored(file: IO[bytes], sample: Sample, shape: Sequence[int], claimed: int | None = None) -> Iterator[Array]:
    """Frames from the file's position on: as many as `claimed`, or else to its end."""
    check_frame(shape, sample.dtype)
    size, done = -(-math.prod(shape) * sample.bits // 8), 0
    while done != claimed:
        wanted = min(max(1, CHUNK_BYTES // size), claimed - done if claimed else CHUNK_BYTES)
        chunk = file.read(wanted * size)
        if whole := len(chunk) // size:
            rows = np.frombuffer(chunk, np.uint8, whole * size).reshape(whole, size)
            yield sample.decode(rows, math.prod(shape)).reshape(whole, *shape)
        done += whole
        if whole < wanted:
            if claimed or len(chunk) % size:
                raise cut_short(done, claimed)
            return


def ring_frames(chunks: Iterator[Array], rate: float | None) -> Iterator[Frames]:
    """The frames of a digitiser that took `rate` of them a second."""
    done = 0
    for data in chunks:
        yield Frames("ring", data, (done + np.arange(len(data))) / rate if rate else None)
        done += len(data)
