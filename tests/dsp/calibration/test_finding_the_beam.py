"""Frames in which something else could pass for the beam, and light that could pass for pairs."""

import numpy as np
import pytest
from scipy import ndimage

from helpers import through
from oamflow import Spec
from oamflow.dsp.calibration.beam.coarse_search import coarse_search
from oamflow.dsp.calibration.pixels.background import background_surface
from oamflow.dsp.calibration.pixels.defects import fill_in, find_spikes, spike_threshold
from scenes import counts, petals, vortex_frame
from spoiled import bayer, bordered, jpeg, ring, spot, spots_on_ring, three_lobes

SHAPE, CENTER = (96, 120), (63.3, 46.6)
BEAM = petals(SHAPE, CENTER, 17, {3: 1})
WIDE, MIDDLE = (240, 320), (146.3, 121.6)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def read(frame, modes=6):
    """The size of each pair's amplitude, the centre, and the names of the warnings."""
    calibrated = through("calibration", (Spec("image", frame.dtype, frame.shape), frame[None]), modes=modes)
    (tag,) = calibrated.batch.tags.values()
    pairs = through("demux", through("restorer", calibrated))
    return np.abs(pairs.data[0]), tag["center"], [warning.split(":")[0] for warning in tag["warnings"]]


def assert_pair_3(frame, total, center=CENTER, within=0.02, warnings=()):
    amplitudes, found, named = read(frame)
    assert named == list(warnings) and found == pytest.approx(center, abs=0.15)
    np.testing.assert_allclose(amplitudes / total, np.arange(1, 7) == 3, atol=within)


def dim(rng, peak=600, black=100, top=4095):
    """A frame of pair 3, and its total counts."""
    return counts(BEAM, rng, peak, black, 0.005, top), peak / BEAM.max()


@pytest.mark.parametrize(
    ("peaks", "radius", "waist"),
    [([1, 1], 90, 8), ([1, 0.5], 60, 4), ([1] * 4, 94, 8), ([1, 0.4, 0.7, 0.9], 100, 3), ([1, 0.6, 0.8] * 2, 105, 4),
     ([1] * 8, 110, 3)],
)  # fmt: skip
def test_narrow_petals_are_one_ring(rng, peaks, radius, waist):
    amplitudes, center, warnings = read(counts(spots_on_ring(WIDE, MIDDLE, radius, waist, peaks, 0.4), rng, noise=0.01))
    assert center == pytest.approx(MIDDLE, abs=0.15) and warnings == []
    assert np.flatnonzero(amplitudes > 0.7 * amplitudes.max())[0] + 1 == len(peaks) / 2


def test_narrow_petals_with_one_outside_the_frame_or_beside_stray_light(rng):
    light = spots_on_ring(WIDE, MIDDLE, 95, 5, [1] * 6, np.pi / 2)
    assert read(counts(light[:195], rng))[1] == pytest.approx(MIDDLE, abs=0.15)
    assert read(counts(light + spot(WIDE, (290, 30), 9), rng))[1:] == (
        pytest.approx(MIDDLE, abs=0.15),
        ["more than one beam"],
    )


@pytest.mark.parametrize(
    "one_at",
    [
        lambda at, i: petals(WIDE, at, 9, {1: 1}),
        lambda at, i: petals(WIDE, at, 4, {2: 1}),
        lambda at, i: ring(WIDE, at, 9, 4, np.ones_like),
        lambda at, i: spot(WIDE, at, 8 + 5 * i),
    ],
    ids=["pair 1", "tiny pair 2", "doughnuts", "unlike spots"],
)
def test_two_beams_are_not_two_petals(rng, one_at):
    places = (70.2, 90.4), (240.7, 150.1)
    _, center, warnings = read(counts(sum(one_at(at, i) for i, at in enumerate(places)), rng, noise=0.005))
    assert "more than one beam" in warnings and any(center == pytest.approx(at, abs=0.2) for at in places)


@pytest.mark.parametrize("end", [1, -1])
@pytest.mark.parametrize(
    ("pixels", "low", "high"), [(3, 0, 65535), (14, 0, 65535), (120, 0, 255), (250, 0, 65535), (40, 0, 0)]
)
def test_a_stamp(rng, end, pixels, low, high):
    frame, total = dim(rng, black=2000)
    frame.reshape(-1)[::end][:pixels] = rng.integers(low, high + 1, pixels)
    assert_pair_3(frame, total)


@pytest.mark.parametrize("value", [0, 20, 128, 255])
@pytest.mark.parametrize("depths", [(1, 1, 1, 1), (6, 6, 6, 6), (0, 5, 20, 0)])
def test_a_border(rng, value, depths):
    frame, total = dim(rng, 180, 20, 255)
    assert_pair_3(bordered(frame, depths, value), total)
    assert read(bordered(rng.normal(20, 2, SHAPE).astype(np.uint8), depths, value))[2] == ["no beam"]


def test_borders_that_are_wide_nested_compressed_or_round_a_clean_picture(rng):
    frame, total = dim(rng, 180, 20, 255)
    moved = np.add(CENTER, 61)
    assert_pair_3(np.pad(np.pad(frame, 1), 60, constant_values=255), total, moved)
    assert_pair_3(jpeg(np.pad(frame, 21, constant_values=255), 85), total, np.add(CENTER, 21), within=0.04)
    assert_pair_3(np.pad(np.rint(BEAM * total), 61, constant_values=255), total, moved)
    assert_pair_3(np.pad(255 - frame, 61), total, moved, warnings=["dark petals on a bright ground"])


@pytest.mark.parametrize("size", [(2, 2), (3, 3), (4, 4), (1, 5), (25, 1), (2, 9), (96, 1)])
@pytest.mark.parametrize("lowest", [4095, 2000])
def test_hot_clusters(rng, size, lowest):
    frame, total = dim(rng)
    dark = rng.normal(100, 3, SHAPE).astype(np.uint16)
    y, x = np.unravel_index(BEAM.argmax(), SHAPE)
    for each in frame, dark:
        for top, left in (3, 8), (y, x), (70, 108):
            place = each[top * (size[0] < 96) :, left:][: size[0], : size[1]]
            place[:] = rng.integers(lowest, 4096, place.shape)
    assert_pair_3(frame, total, within=0.03)
    assert read(dark)[2] == ["no beam"]


@pytest.mark.parametrize(("p", "waist"), [(1, 2), (2, 2.6), (3, 3)])
@pytest.mark.parametrize("center", [(40, 30), (40.5, 30.3)])
def test_a_tiny_beam_is_no_cluster(rng, p, waist, center):
    frame = counts(light := petals(SHAPE, center, waist, {p: 1}), rng, noise=0.003)
    amplitudes, found, warnings = read(frame, p)
    assert found == pytest.approx(center, abs=0.15) and warnings == []
    assert amplitudes[-1] == pytest.approx(3000 / light.max(), rel=0.15)


@pytest.mark.parametrize("p", [12, 52])
def test_nor_are_the_fringes_of_a_thin_ring(rng, p):
    frame = counts(vortex_frame(SHAPE, CENTER, 38, 1.5, np.arange(1, p + 1) == p, np.zeros(p)), rng, noise=0.005)
    assert not len(coarse_search(frame.astype(np.float32), 1, None, False).filled)


@pytest.mark.parametrize("phase", range(4))
@pytest.mark.parametrize(("green", "leak", "waist"), [(False, 0.1, 9), (False, 0, 45), (True, 0.2, 6)])
def test_a_bayer_frame_keeps_its_light(rng, phase, green, leak, waist):
    light = bayer(petals(WIDE, MIDDLE, waist, {3: 1}, split=1), phase, green, leak)
    frame = counts(light, rng, 200, 10, 0.004, 255)
    frame[20, 31] = frame[200:202, 290:292] = 255
    assert_pair_3(frame, 200 * light.sum() / light.max(), MIDDLE, within=0.04)
    assert spike_threshold(frame.astype(np.float32), 1, 1) == np.inf


NOT_PAIRS = {
    "three petals": ring(SHAPE, CENTER, 25, 9, lambda phi: 1 + np.cos(3 * phi + 1)),
    "seven shallow petals": ring(SHAPE, CENTER, 30, 6, lambda phi: 1 + 0.5 * np.cos(7 * phi)),
    "three narrow petals": spots_on_ring(SHAPE, CENTER, 30, 3, [1] * 3),
    "five narrow petals": spots_on_ring(SHAPE, CENTER, 36, 3, [1] * 5),
    "one-sided ring": ring(SHAPE, CENTER, 25, 6, lambda phi: 1 + 0.8 * np.cos(phi - 2)),
    "arc": ring(SHAPE, CENTER, 30, 4, lambda phi: np.exp(4 * np.cos(phi))),
    "thick half ring": ring(SHAPE, CENTER, 22, 8, lambda phi: np.cos(phi) > 0.1),
    "three lobes": three_lobes(SHAPE, CENTER, 16, 0.5),
    "zero order": BEAM / BEAM.max() + spot(SHAPE, CENTER, 6),
}


@pytest.mark.parametrize("name", NOT_PAIRS)
def test_light_that_is_not_pairs(rng, name):
    assert read(counts(NOT_PAIRS[name], rng, noise=0.03))[2] == ["not pair modes"]


TILT = np.linspace(0.4, 1.6, SHAPE[1])
MANY = vortex_frame(SHAPE, CENTER, 34, 5, np.tile([0.5, 1.5], 12), np.arange(24) ** 2, oval=0.05)
PAIRS = {
    "blurred, with uneven petals": ndimage.gaussian_filter(petals(SHAPE, CENTER, 14, {1: 1}) * TILT, 5),
    "a little light on the axis": BEAM / BEAM.max() + 0.15 * spot(SHAPE, CENTER, 8),
    "many modes, lit unevenly": MANY * TILT,
    "matched phases": vortex_frame(SHAPE, CENTER, 34, 5, np.ones(16), np.zeros(16)),
    "cut": MANY[:70],
    "saturated": np.minimum(BEAM, 0.3 * BEAM.max()),
    "Bayer": bayer(MANY, 1, True, 0.1),
}


@pytest.mark.parametrize("noise", [0, 0.15])
@pytest.mark.parametrize("name", PAIRS)
def test_imperfect_pairs_are_still_pairs(rng, name, noise):
    _, center, warnings = read(counts(PAIRS[name], rng, black=2000, noise=noise, top=8191))
    assert "not pair modes" not in warnings and center == pytest.approx(CENTER, abs=1.5)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_survey_states_all_that_it_did(rng, sign):
    y, x = np.indices(WIDE)
    frame = (
        2000 + sign * counts(petals(WIDE, MIDDLE, 5, {2: 1}), rng, 900, 100, 0.003) + 0.3 * x - 0.002 * (y - 70) ** 2
    )
    frame = bordered(frame.astype(np.float32), (3, 0, 40, 9), 4095)
    frame[50:53, 200:203] = 4000
    seen = coarse_search(image := frame.copy(), 0, None, False)
    assert seen.picture == (slice(3, 240), slice(40, 311)) and len(seen.filled) == 9 and seen.inverted == (sign < 0)
    fill_in(frame, seen.filled)
    again = np.zeros(WIDE)
    again[seen.picture] = sign * (frame - background_surface(seen.background_fit, WIDE))[seen.picture]
    np.testing.assert_allclose(image, again, atol=0.01)


@pytest.mark.parametrize("shape", [(2, 2), (2, 40), (40, 3), (8, 8), (13, 13), (17, 300)])
def test_frames_too_small_for_a_margin(rng, shape):
    for frame in np.zeros(shape), rng.integers(0, 2, shape) * 255, np.eye(*shape):
        image = frame.astype(np.float32)
        fill_in(image, find_spikes(image, spike_threshold(image, 1, 1)))
        assert np.isfinite(coarse_search(image, 1, None, False).background) and np.isfinite(image).all()
