"""Raw files. Cameras' pixel formats are packed here bit by bit as GenICam and GigE Vision lay them out."""

import re

import numpy as np
import pytest

from containers import load
from helpers import read
from recording_checks import RING
from scenes import counts, petals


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


@pytest.mark.parametrize("cell", ["RGGB", "GRBG", "GBRG", "BGGR"])
def test_a_colour_of_a_mosaic(tmp_path, cell):
    levels = {"R": 10, "G": 20, "B": 30}
    np.tile(np.uint8([levels[each] for each in cell]).reshape(2, 2), (3, 4)).tofile(path := tmp_path / "frame.raw")
    assert "mosaic is read as it is" in load(path, raw=f"Bayer{cell[:2]}8", size=(8, 6)).notes
    for colour in ("red", "green", "blue"):
        loaded = load(path, raw=f"Bayer{cell[:2]}8", size=(8, 6), colour=colour)
        assert loaded.data.tolist() == [[[levels[colour[0].upper()]] * 4] * 3] and "half the size" in loaded.notes


RNG = np.random.default_rng(1)
BEAM = counts(petals((80, 96), (50.3, 38.6), 14, {3: 1}), RNG, black=100, noise=0.002).astype(np.int64)


@pytest.mark.parametrize(
    ("content", "given", "better"),
    [
        (packed(BEAM, 12, "p"), "Mono12Packed", "Mono12p"),
        (packed(BEAM, 12, "Packed"), "Mono12p", "Mono12Packed"),
        (packed(BEAM, 12, "Packed"), "BayerGR12p", "BayerGR12Packed"),
        (packed(BEAM >> 2, 10, "p") * 8, "Mono10", "Mono10p"),
        (BEAM.astype(">u2").tobytes(), "Mono16", "uint16be"),
        (BEAM.astype("<i2").tobytes(), "int16be", "int16"),
        ((BEAM / 7).astype(">f4").tobytes(), "float32", "float32be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_type_that_fits_better_is_named(tmp_path, content, given, better):
    (path := tmp_path / "frames.raw").write_bytes(content)
    assert re.search(
        rf"^{better} fits better|byte order fits better.* to {better}$",
        load(path, raw=given, size=(96, 80)).notes,
        re.M,
    )
    assert "fits" not in load(path, raw=better, size=(96, 80)).notes
    assert "a width of 96 fits better than 80" in load(path, raw=better, size=(80, 96)).notes


@pytest.mark.parametrize(
    "pixels",
    [
        BEAM << 4,
        BEAM >> 4,
        BEAM >> 4 << 8,
        np.where(RNG.random(BEAM.shape) < 0.01, 4095, BEAM >> 4),
        RNG.integers(0, 2**16, BEAM.shape),
        RNG.poisson(3, BEAM.shape),
        0 * BEAM,
    ],
    ids=["in the top bits", "dim", "8 bits in the top byte", "hot pixels", "noise", "dark", "black"],
)
def test_the_right_type_gives_no_warning(tmp_path, pixels):
    for name, dtype in (("Mono12", "<u2"), ("Mono16", "<u2"), ("uint16be", ">u2"), ("float32", "<f4")):
        pixels.astype(dtype).tofile(path := tmp_path / "frame.raw")
        assert not load(path, raw=name, size=(96, 80)).notes + load(path, raw=name, detectors=16).notes


@pytest.mark.parametrize(
    ("name", "size", "order"), [("int16", 2, "little"), ("int24", 3, "little"), ("int24be", 3, "big")]
)
def test_raw(path, name, size, order):
    path.write_bytes(b"".join(value.to_bytes(size, order, signed=True) for value in RING.ravel().tolist()))
    np.testing.assert_array_equal(read(path, raw=name, detectors=24).data, RING)
    with pytest.raises(ValueError, match="set `raw` and `size` or `detectors`"):
        read(path)
