import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from oamflow.formats.panels.panel_maps import read_flatness, read_illumination

SHAPE = (24, 32)
Y, X = np.indices(SHAPE)
TURNS = ((X - 15.3) ** 2 + (Y - 11) ** 2) / 170
BYTES = (256 * (TURNS % 1)).astype(np.uint8)
PUPIL = np.where(TURNS < 0.5, 2 * np.pi * TURNS, np.nan)


def save(folder, values, name="map.npy"):
    path = folder / name
    if isinstance(values, str):
        path.write_text(values)
    elif name.endswith(".npy"):
        np.save(path, values)
    elif name.endswith(".mat"):
        scipy.io.savemat(path, {"map": values, "wavelength": 1064})
    elif name.endswith(".tif"):
        tifffile.imwrite(path, values)
    else:
        Image.fromarray(values).save(path)
    return path


def text(values, corner=None):
    """Write a matrix as CSV. With a `corner`, a first row and column count the pixels."""
    rows = [",".join(f"{value:.8g}" for value in row) for row in values]
    if corner is not None:
        rows = [",".join([corner, *map(str, range(len(values[0])))]), *(f"{y},{row}" for y, row in enumerate(rows))]
    return "\n".join(rows) + "\n"


@pytest.mark.parametrize("name", ["map.bmp", "map.png", "map.tif", "map.npy", "map.mat"])
@pytest.mark.parametrize("values", [BYTES, np.dstack([BYTES] * 3)], ids=["grey", "rgb"])
def test_eight_bits_are_a_turn_in_256(tmp_path, name, values):
    values = BYTES if name == "map.mat" else values
    flatness = read_flatness(save(tmp_path, values, name), SHAPE, None)
    assert flatness.dtype == np.float32
    assert np.array_equal(flatness, BYTES / 256)


def test_a_palette_of_greys_gives_the_greys_and_not_their_indices(tmp_path):
    picture = Image.fromarray(255 - BYTES)
    picture.putpalette(np.repeat(np.arange(256, dtype=np.uint8)[::-1], 3).tobytes())
    picture.save(tmp_path / "map.bmp")
    assert np.allclose(read_flatness(tmp_path / "map.bmp", SHAPE, 217), BYTES / 217)


@pytest.mark.parametrize(
    ("values", "name"),
    [
        (PUPIL, "map.npy"),
        (PUPIL, "map.mat"),
        (PUPIL.astype(np.float32), "map.tif"),
        (text(PUPIL), "map.csv"),
        (text(PUPIL).replace("nan", ""), "map.csv"),
        (text(PUPIL, "").replace("nan", ""), "map.csv"),
        ("Flatness at 1064 nm\n\n" + text(PUPIL, "y").replace(",", ";").replace(".", ","), "map.csv"),
        (text(PUPIL).replace("\n", ",\n"), "map.csv"),
    ],
    ids=range(8),
)
def test_fractions_are_radians_and_nan_is_no_correction(tmp_path, values, name):
    assert np.allclose(read_flatness(save(tmp_path, values, name), SHAPE, None), np.where(TURNS < 0.5, TURNS, 0))


@pytest.mark.parametrize("corner", [None, "", "Y/X", "0"])
@pytest.mark.parametrize("ramp", [X, Y, X + Y], ids=["x", "y", "both"])
def test_a_ramp_is_not_taken_for_an_index(tmp_path, ramp, corner):
    assert np.array_equal(read_flatness(save(tmp_path, text(ramp, corner), "map.csv"), SHAPE, 64), ramp / 64)


@pytest.mark.parametrize("corner", ["", "Y/X"])
def test_an_index_does_not_take_the_place_of_an_unmeasured_column(tmp_path, corner):
    path = save(tmp_path, text(np.where(X < 31, TURNS, np.nan), corner), "map.csv")
    assert np.allclose(read_flatness(path, SHAPE, 1), TURNS * (X < 31))


def test_santecs_table_is_a_turn_in_1024(tmp_path):
    levels = np.floor(1024 * (TURNS % 1))
    assert np.array_equal(read_flatness(save(tmp_path, text(levels, "Y/X"), "map.csv"), SHAPE, None), levels / 1024)


@pytest.mark.parametrize(
    ("values", "name", "two_pi"),
    [
        (BYTES.astype(np.uint16) * 256, "map.png", 65536),
        (text(BYTES), "map.csv", 256),
        (text(BYTES, "Y/X"), "map.csv", 256),
        (text(4.0 * BYTES), "map.csv", 1024),
        (BYTES / 256, "map.npy", 1),
        (BYTES / 256 * 360, "map.npy", 360),
    ],
    ids=range(6),
)
def test_an_open_unit_is_asked_for(tmp_path, values, name, two_pi):
    path = save(tmp_path, values, name)
    with pytest.raises(ValueError, match="leaves their unit open; set `flatness_two_pi`"):
        read_flatness(path, SHAPE, None)
    assert np.allclose(read_flatness(path, SHAPE, two_pi), BYTES / 256)


def test_illumination_has_a_peak_of_one_and_nothing_below_zero(tmp_path):
    beam = np.exp(-4 * TURNS)
    counts = 900 * beam
    counts[0, :2], beam[0, :2] = (np.nan, -5), 0
    light = read_illumination(save(tmp_path, counts), SHAPE)
    assert (light.dtype, light.max()) == (np.float32, 1)
    assert np.allclose(light, beam / beam.max())


def test_a_coloured_picture_is_an_illumination_but_no_flatness(tmp_path):
    path = save(tmp_path, np.dstack([0 * BYTES, BYTES, 0 * BYTES]), "map.png")
    assert np.allclose(read_illumination(path, SHAPE), BYTES / BYTES.max())
    with pytest.raises(ValueError, match="is in colour"):
        read_flatness(path, SHAPE, 256)


def test_values_that_make_no_sense_are_refused(tmp_path):
    for values in (0 * TURNS, -TURNS, TURNS - 1):
        with pytest.raises(ValueError, match="on a linear scale"):
            read_illumination(save(tmp_path, values), SHAPE)
    with pytest.raises(ValueError, match="cannot have 0 for 2π"):
        read_flatness(save(tmp_path, TURNS), SHAPE, 0)


@pytest.mark.parametrize("read", [read_illumination, lambda *given: read_flatness(*given, None)], ids=["light", "flat"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (TURNS[:20], r"is 32 × 20 \(width × height\), but the panel is 32 × 24; give a map"),
        (TURNS.T, "is 24 × 32 .* it is transposed"),
        (text(TURNS.T, "Y/X"), "is 24 × 32 .* it is transposed"),
        (text(TURNS[:20], "Y/X"), "is 32 × 20 "),
        (np.pad(TURNS, [(0, 0), (0, 8)]), "is 40 × 24 .* crop the map"),
        (TURNS[:, 8:], "is 24 × 24 .* pad the map"),
        (text(np.vstack([TURNS[:1], TURNS])), "is 32 × 25 "),
        (TURNS.ravel(), "is 768 "),
        (np.stack([TURNS] * 2), "holds several images"),
        (np.exp(1j * TURNS), "holds complex numbers"),
        (np.where((X == 3) & (Y == 2), np.inf, TURNS), "is infinite at x = 3, y = 2"),
        (np.nan * TURNS, "holds only NaN"),
        (text(TURNS)[:-100], r"line 24: there are \d+ cells"),
    ],
    ids=range(13),
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, read, values, message):
    with pytest.raises(ValueError, match=rf"map\.npy: {message}"):
        read(save(tmp_path, values), SHAPE)
