"""Cameras' pixel formats, packed here bit by bit as GenICam and GigE Vision lay them out."""

import numpy as np
import pytest

from helpers import read


def packed(pixels, bits, packing):
    """One frame's bytes."""
    values = pixels.ravel().tolist()
    if packing == "p":
        stream = sum(value << bits * place for place, value in enumerate(values))
        return stream.to_bytes(-(-bits * len(values) // 8), "little")
    if packing == "Packed":
        low = 2 ** (bits - 8)
        pairs = zip(values[::2], values[1::2], strict=True)
        return b"".join(bytes([a // low, a % low + b % low * 16, b // low]) for a, b in pairs)
    return pixels.astype("u1" if bits == 8 else "<u2").tobytes()


@pytest.mark.parametrize("sensor", ["Mono", "BayerRG", "BayerGR", "BayerGB", "BayerBG"])
def test_every_depth_and_packing_keeps_the_counts(tmp_path, sensor):
    depths = [(bits, "") for bits in (8, 10, 12, 14, 16)] + [(n, way) for n in (10, 12) for way in ("p", "Packed")]
    for bits, packing in depths:
        stack = np.random.default_rng(bits).integers(0, 2**bits, (3, 6, 7))  # A frame of 10p ends within a byte.
        (path := tmp_path / "frames.raw").write_bytes(b"".join(packed(frame, bits, packing) for frame in stack))
        np.testing.assert_array_equal(read(path, raw=f"{sensor}{bits}{packing}", size=[7, 6]).data, stack)
