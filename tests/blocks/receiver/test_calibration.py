"""A receiver that is told no geometry, on frames that the product did not draw."""

import io
import json

import hcipy
import numpy as np
import pytest
from PIL import Image

import oamflow
from helpers import amplitudes, chain, synthesize, through
from helpers import receive as receive_from
from oamflow import Spec
from scenes import counts, petals, polar, ring_frames, vortex_frame


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def calibrate(frames, meta=None, **parameters):
    frames = np.asarray(frames)
    spec = Spec("image" if frames.ndim == 3 else "ring", frames.dtype, frames.shape[1:], meta)
    return through("calibration", (spec, frames), **parameters)


def receive(frames, modes, **parameters):
    """The demux's outcome, and what calibration found."""
    calibrated = calibrate(frames, modes=modes, **parameters)
    return through("demux", through("restorer", calibrated)), calibrated.result


def tags(outcome, name):
    return [tag[name] for tag in outcome.batch.tags.values()]


def named(outcome):
    return [[warning.split(":")[0] for warning in each] for each in tags(outcome, "warnings")]


@pytest.mark.parametrize(
    ("oval", "drift", "matched", "frames"),
    [(0, 0, False, 3), (0, 0, True, 3), (0.03, 0, False, 3), (0, 0.3, True, 14), (0.03, 0.3, False, 6)],
)
def test_128_modes_at_two_percent_noise(rng, oval, drift, matched, frames):
    sent, phases = rng.choice([0.5, 1.5], (frames, 128)), rng.uniform(-np.pi, np.pi, 128) * (not matched)
    centers = np.array([561.37, 402.81]) + drift * np.outer(np.arange(frames), [0.8, -0.6])
    light = [
        vortex_frame((820, 1040), c, 353, 17, s, phases, oval=oval, along=1) for c, s in zip(centers, sent, strict=True)
    ]
    pairs, found = receive(counts(light, rng, peak=2713, black=417), 128)
    np.testing.assert_array_equal(through("slicer", pairs).data, sent > 1)
    assert np.hypot(*(tags(pairs, "center") - centers).T).max() < 0.1
    assert np.abs(np.angle(pairs.data.mean(axis=0) * np.exp(-1j * phases))).mean() < 0.06
    assert named(pairs) == [[]] * frames
    assert found["beam"] == "pv" and found["background"] == pytest.approx(417, abs=2)
    assert (found["radius"], found["width"]) == pytest.approx(np.array([353, 17]) * np.sqrt(1 + oval), abs=0.15)
    assert found["ellipticity"] == pytest.approx(oval, abs=2e-4)
    assert not oval or found["orientation"] == pytest.approx(np.degrees(1), abs=0.5)


def test_without_tracking_a_drift_does_spoil_the_data(rng):
    sent = rng.choice([0.5, 1.5], (2, 128))
    light = [vortex_frame((600, 640), (300 + 4 * i, 300), 250, 12, each, np.zeros(128)) for i, each in enumerate(sent)]
    pairs, _ = receive(counts(light, rng), 128, track=False)
    wrong = through("slicer", pairs).data != (sent > 1)
    assert named(pairs)[0] == [] and "off centre" in named(pairs)[1]
    assert wrong.sum(axis=1)[0] == 0 and wrong.sum(axis=1)[1] > 10


@pytest.mark.parametrize("given", [{}, {"beam": "lg"}, {"waist": 36}])
@pytest.mark.parametrize("powers", [{1: 1}, {1: 1, 2: 0.4, 3: 1.5, 5: 0.7, 8: 1.2}, dict.fromkeys(range(1, 17), 1)])
def test_laguerre_gauss_pairs_from_hcipy(powers, given):
    grid = hcipy.make_uniform_grid([400, 340], [400, 340]).shifted([-11.3, 6.6])
    light = np.zeros((340, 400))
    for p, power in powers.items():
        left, right = (hcipy.gaussian_laguerre(0, charge, 72, grid) for charge in (p, -p))
        pair = np.abs(left + right * np.exp(0.3j * p)).shaped ** 2
        light += 1e6 * power * pair / pair.sum()
    pairs, found = receive([np.rint(light + 100).astype(np.uint16)], 16, **given)
    sent = np.array([1e6 * powers.get(p, 0) for p in range(1, 17)])
    np.testing.assert_allclose(np.abs(pairs.data[0]), sent, rtol=0.02, atol=2e3)
    assert found["waist"] == pytest.approx(36, rel=0.01) and found["center"] == pytest.approx((210.8, 162.9), abs=0.01)
    assert tags(pairs, "counts")[0] == pytest.approx(sent.sum(), rel=0.01)


def test_an_oval_laguerre_gauss_beam_of_many_modes(rng):
    sent = rng.choice([0.5, 1.5], 64)
    light = petals((360, 420), (200.3, 181.6), 24, dict(enumerate(sent, 1)), split=1, oval=0.03, along=-0.7)
    pairs, found = receive(counts([light], rng), 64)
    np.testing.assert_array_equal(through("slicer", pairs).data[0], sent > 1)
    assert found["beam"] == "lg" and found["ellipticity"] == pytest.approx(0.03, abs=1e-3)


def test_small_lopsided_jpegs(rng):
    for p in [1, 2, 3, 4] * 6:
        center, waist = 13.5 + rng.uniform(-3, 3, 2), rng.uniform(4.5, 8.5) / np.sqrt(p / 2 + 0.7)
        light = petals((28, 28), center, waist, {p: 1}, oval=rng.uniform(0, 0.15), along=rng.uniform(0, 3))
        frame = counts(light * np.linspace(0.7, 1.3, 28), rng, rng.uniform(80, 300), 15, 0.03, 255)
        Image.fromarray(frame).save(file := io.BytesIO(), "JPEG", quality=70)
        pairs, found = receive([np.asarray(Image.open(file))], 6)
        assert np.abs(pairs.data).argmax() + 1 == p and np.hypot(*(found["center"] - center)) < 0.5


@pytest.mark.parametrize("p", [1, 3])
def test_a_20_pixel_beam_on_an_uneven_megapixel_sensor_with_hot_pixels(rng, p):
    y, x = np.indices((1024, 1280))
    light = np.zeros(x.shape)
    light[700:750, 90:140] = petals((50, 50), (24.3, 25.8), 10 / (np.sqrt(p / 2) + 1), {p: 1})
    frame = (
        counts(light, rng, 1000, 400)
        + 0.2 * x
        + 200 * np.sin(y / 300)
        + 60 * np.exp(-(np.hypot(x - 800, y - 300) ** 2) / 1e4)
    )
    frame.flat[rng.integers(0, frame.size, 50)] = frame[722, 118] = frame[0, :2] = 4095
    pairs, found = receive([frame.astype(np.uint16)], 4)
    np.testing.assert_allclose(np.abs(pairs.data[0]) * light.max() / 1000, np.arange(1, 5) == p, atol=0.04)
    assert found["center"] == pytest.approx((114.3, 725.8), abs=0.1) and "saturation" not in named(pairs)[0]


def test_a_beam_that_jumps_vanishes_and_changes(rng):
    centers, shape = [(70.2, 80.5), (190.7, 120.1), (130, 100)], (200, 260)
    light = [vortex_frame(shape, c, r, 6, [0, 0, 1], [0] * 3) for c, r in zip(centers, [40, 40, 75], strict=True)]
    frames = counts([light[0], light[0], light[1], light[1], light[2]], rng)
    frames[[0, 3]] = rng.normal(300, 60, shape).clip(0)
    pairs, found = receive(frames, 4)
    assert named(pairs) == [["no beam"], [], [], ["no beam"], ["beam changed"]]
    assert tags(pairs, "center")[0] is None and not pairs.data[0].any()
    np.testing.assert_allclose(np.array(tags(pairs, "center")[1:])[[0, 1, 3]], centers, atol=0.1)
    totals = [3000 * each.sum() / np.max(light) for each in light]
    np.testing.assert_allclose(np.abs(pairs.data[[1, 2, 4], 2]), totals, rtol=0.02)
    assert found["radius"] == pytest.approx(75, abs=0.2)


SHAPE, CENTER = (200, 340), (100.4, 96.7)
BEAM = petals(SHAPE, CENTER, 22, {3: 1})
FAULTS = {
    "": lambda rng: counts(BEAM, rng),
    "saturation": lambda rng: counts(BEAM, rng, peak=4500),
    "saturation, at no power of two": lambda rng: counts(BEAM, rng, peak=4500, top=3900) / 7,
    "saturation, in the top of 16 bits": lambda rng: counts(BEAM, rng, peak=4000) << 4,
    "ring cut by the frame's edge": lambda rng: counts(BEAM, rng)[:120],
    "more than one beam": lambda rng: counts(BEAM + petals(SHAPE, (250, 110), 22, {2: 0.6}), rng),
    "more than one beam, the other a bright spot": lambda rng: counts(
        BEAM / BEAM.max() + 8 * np.exp(-((polar(SHAPE, (260, 60))[0] / 12) ** 2)), rng, noise=0.002
    ),
    "dark petals on a bright ground": lambda rng: 4095 - counts(BEAM, rng),
    "missing values": lambda rng: np.where(rng.random(SHAPE) < 0.01, np.nan, counts(BEAM, rng) * 1e-12),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_are_named_and_the_pair_is_still_found(rng, fault):
    pairs, found = receive([FAULTS[fault](rng)], 6)
    assert named(pairs) == [[fault.split(",")[0]] if fault else []]
    assert np.abs(pairs.data).argmax() == 2 and np.angle(pairs.data[0, 2]) == pytest.approx(3, abs=0.03)
    assert found["center"] == pytest.approx(CENTER, abs=0.15)
    assert abs(pairs.data[0, 2]) / tags(pairs, "counts")[0] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_no_beam(rng, dtype):
    ramp = np.linspace(20, 90, 120) * np.ones((90, 1))
    frames = np.array([ramp * 0, ramp * 0 + 255, ramp, rng.poisson(ramp), rng.poisson(ramp / 100)], dtype)
    frames[:, 40, 50] = 255
    pairs, found = receive(frames, 4)
    assert named(pairs) == [["no beam"]] * 5 and found == {} and not pairs.data.any()


@pytest.mark.parametrize("center", [(103, 96.7), (140, 60), (330, 190)])
def test_a_wrong_centre_is_kept_with_a_word(rng, center):
    (tag,) = calibrate([counts(BEAM, rng)], center=center).batch.tags.values()
    assert tag["center"] == list(center) and any(warning.startswith("off centre") for warning in tag["warnings"])


def test_a_ring_cut_on_one_side_still_decodes(rng):
    sent = rng.choice([0.5, 1.5], 128)
    pairs, _ = receive(
        counts([vortex_frame((640, 600), (235.4, 320.2), 280, 14, sent, rng.uniform(0, 6, 128))], rng), 128
    )
    np.testing.assert_array_equal(through("slicer", pairs).data[0], sent > 1)


def test_a_region_or_a_centre_chooses_the_other_beam(rng):
    frame = FAULTS["more than one beam"](rng)
    for choice, warnings in (({"roi": [180, 30, 340, 200]}, []), ({"center": [250, 110]}, ["more than one beam"])):
        pairs, _ = receive([frame], 4, **choice)
        assert np.abs(pairs.data).argmax() == 1 and named(pairs) == [warnings]
        assert tags(pairs, "center")[0] == pytest.approx([250, 110], abs=0.1)


def test_modes_that_the_pixels_cannot_resolve_are_zero_with_a_word(rng):
    pairs, _ = receive(counts([vortex_frame((60, 60), (30, 30), 20, 4, [0, 1], [0, 0])], rng), 40)
    assert pairs.data[0, :31].all() and not pairs.data[0, 31:].any()  # πr/2 is 31.4.
    assert "modes 32 to 40" in tags(pairs, "warnings")[0][0]


def test_dark_and_flat_frames_and_the_saved_file(tmp_path, rng):
    shape, sent = (120, 140), np.array([1, 0, 0.5, 0])
    _, phi = polar(shape, (70, 60))
    dark = 200 + 90 * np.cos(4 * phi) + rng.normal(0, 10, shape)
    gains = (1 + 0.2 * np.cos(8 * phi)) * rng.normal(1, 0.05, shape)
    dark[60, 110:112], gains[20, 70] = 3000, 0

    def camera(light):
        return (dark + gains * light + rng.normal(0, 3, (8, *shape))).astype(np.uint16)

    light = 800 * vortex_frame(shape, (70.3, 60.6), 40, 7, sent, np.zeros(4))
    np.save(tmp_path / "dark.npy", camera(0))
    np.save(tmp_path / "flat.npy", camera(2000))
    frames, file = camera(light)[:2], tmp_path / "camera.json"
    references = {"dark": tmp_path / "dark.npy", "flat": tmp_path / "flat.npy"}
    pairs, found = receive(frames, 4, **references, save=file, overwrite=True)
    unit = np.median(gains) * light.sum() / sent.sum()  # Counts are those of a typical pixel.
    np.testing.assert_allclose(np.abs(pairs.data) / unit, [sent] * 2, atol=0.005)
    assert np.abs(np.abs(receive(frames, 4)[0].data) / unit - sent).max() > 0.1
    assert found["hot_pixels"] == [[70, 20], [110, 60], [111, 60]]

    (moved := tmp_path / "moved").mkdir()
    file = file.rename(moved / "renamed.json")
    with pytest.raises(ValueError, match=r"needs camera\.maps\.npz beside it"):
        calibrate(frames, file=file)
    (tmp_path / "camera.maps.npz").rename(moved / "camera.maps.npz")
    np.testing.assert_allclose(receive(frames, 4, file=file)[0].data, pairs.data, atol=1e-4 * light.sum())
    with pytest.raises(ValueError, match="for images of 140 × 120, and these frames are 140 × 100"):
        calibrate(frames[:, :100], file=file)
    with pytest.raises(ValueError, match="not evenly lit"):
        calibrate(frames, dark=references["flat"], flat=references["dark"])


def test_a_ring_array_with_its_faults(tmp_path, rng):
    gains, offsets = rng.normal(1, 0.1, 256), rng.normal(2000, 300, 256)
    gains[[5, 6, 200]] = 0

    def array(light):
        return (offsets + gains * light + rng.normal(0, 5, (40, 256))).astype(np.int32)

    sent, phases = rng.choice([0.5, 1.5], (40, 32)), rng.uniform(0, 6, 32)
    np.save(tmp_path / "dark.npy", array(0))
    np.save(tmp_path / "flat.npy", array(9000))
    frames, file = array(300 * ring_frames(256, sent, phases)), tmp_path / "ring.json"
    pairs, found = receive(
        frames, 32, dark=tmp_path / "dark.npy", flat=tmp_path / "flat.npy", save=file, overwrite=True
    )
    typical = np.median(gains)
    np.testing.assert_allclose(pairs.data / (300 * 128 * typical), sent * np.exp(1j * phases), atol=0.015)
    np.testing.assert_allclose(found["gains"], np.where(gains, gains / typical, 1), atol=1e-3)
    np.testing.assert_allclose(found["offsets"], offsets, atol=4)
    assert found["dead"] == [5, 6, 200]
    np.testing.assert_array_equal(receive(frames, 32, file=file)[0].data, pairs.data)
    assert named(calibrate(array(0)[:2], file=file)) == [["no beam"]] * 2
    assert (through("slicer", receive(frames, 32)[0]).data != (sent > 1)).any()


@pytest.mark.parametrize(("detectors", "dead"), [(512, [3, 100, 101]), (512, [7, 263]), (513, [40]), (512, [])])
def test_dead_detectors_are_found_from_the_data_alone(rng, detectors, dead):
    sent = rng.choice([0.5, 1.5], (40, 64))
    light = ring_frames(detectors, sent, np.zeros(64))
    light[:, dead] = 0
    pairs, found = receive(counts(light, rng, noise=0.005), 64)
    assert found["dead"] == dead
    np.testing.assert_array_equal(through("slicer", pairs).data, sent > 1)


@pytest.mark.parametrize("detectors", [16, 64, 65, 1024])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_the_dark_fringes_of_one_pair_are_not_dead_detectors(rng, detectors, noise):
    light = ring_frames(detectors, np.tile([0, 0, 1.0], (40, 1)), [0, 0, 0.4])
    assert calibrate(counts(light, rng, noise=noise)).result["dead"] == []


@pytest.mark.parametrize(("detectors", "modes"), [(513, 128), (4096, 512)])
def test_nor_are_the_dips_beside_the_spike_of_matched_phases(rng, detectors, modes):
    light = ring_frames(detectors, rng.choice([0.5, 1.5], (32, modes)), np.zeros(modes))
    assert calibrate(counts(light, rng, noise=0.002)).result["dead"] == []


def test_a_saturated_ring(rng):
    light = ring_frames(64, np.array([[1.0, 0], [1, 0.5], [1, 0]]), [0, 0])
    assert list(calibrate(counts(light, rng, peak=4400)).batch.tags) == [1]


@pytest.mark.parametrize("sensor", [("camera", {"noise": 0.02}), ("ring_array", {"gain_error": 0.01, "dead": [9]})])
def test_in_a_flowgraph_it_stands_between_any_sensor_and_the_restorer(sensor, single):
    moving = {"offset": ["21 um", "-13 um"], "drift": ["0.3 um", "0 um"], "loss": 2} if sensor[0] == "camera" else {}
    blocks = {"bits": ("bit_source", {"frames": 4}), "mapper": "pam_mapper", "synth": "synthesizer"}
    blocks |= {"channel": ("channel", moving), "sensor": sensor, "calibration": "calibration"}
    graph = chain(**blocks, restorer="restorer", demux="demux", slicer="slicer", ber="ber_sink")
    result = oamflow.run(graph.connect("bits -> ber.reference"), single_process=single).results["ber"]
    assert (result["bits"], result["errors"]) == (512, 0)


def test_a_nominal_beam_still_weights_the_modes_on_a_narrow_ring():
    sent = amplitudes(8)
    ring = through("ring_array", synthesize(sent, beam="lg", waist="100 um"), radius="150 um", length="20 um")
    pairs = np.abs(receive_from(through("calibration", ring)))
    np.testing.assert_allclose(pairs / pairs.mean(), sent / sent.mean(), rtol=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2; this oamflow reads version 1"),
        ({"format": "other"}, "is not a calibration"),
        ({"waist": None}, "an lg beam a waist"),
        ({"center": [1, "x"]}, "center: input should be a valid number"),
        ({"ellipticity": float("nan")}, "ellipticity: "),
        ({"centre": [1, 2]}, "centre: extra"),
        ({"hot_pixels": [[340, 0]]}, "outside the frame"),
        ({"center": [1e9, 5]}, "outside the frame"),
    ],
)
def test_a_calibration_file_that_was_edited_wrongly(tmp_path, rng, change, message):
    calibrate(frames := [counts(BEAM, rng)], save=(file := tmp_path / "c.json"), overwrite=True)
    file.write_text(json.dumps(json.loads(file.read_text()) | change), "utf-16")
    with pytest.raises(ValueError, match=message):
        calibrate(frames, file=file)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"roi": [0, 0, 341, 200]}, "beyond a frame of 340 × 200"),
        ({"roi": [50, 50, 20, 90]}, "at least 8 pixels"),
        ({"center": [400, 3]}, "outside"),
        ({"beam": "pv", "waist": 9}, "has no `waist`"),
        ({"dark": "nothing.tif"}, "there is no file"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(ValueError, match=message):
        calibrate([BEAM], **parameters)
