"""Frames after the first, whose beam is followed and not sought, and the receivers behind a calibration."""

from pathlib import Path

import numpy as np
import pytest

import oamflow
from helpers import UM, amplitudes, chain, read, synthesize, through
from oamflow import Spec
from oamflow.dsp.calibration.beam import tracker
from oamflow.testing import run_block
from scenes import counts, petals, polar, ring_frames, vortex_frame

SHAPE, RADIUS, WIDTH = (333, 421), 110, 10
SENT = np.random.default_rng(0).choice([0.5, 1.5], (8, 16))
PHASES = np.pi * np.arange(16) ** 2 / 16
CENTERS = np.array([190.3, 160.6]) + np.outer(np.arange(8), [0.7, -0.4])


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def searches(monkeypatch):
    """An entry for each search of a frame. The one that loads the kernels is smaller, and left out."""
    seen, search = [], tracker.search
    monkeypatch.setattr(
        tracker, "search", lambda frame, *more: (frame.size > 120**2 and seen.append(0)) or search(frame, *more)
    )
    return seen


def ring(index, center=None, shape=SHAPE, **oval):
    return vortex_frame(shape, CENTERS[index] if center is None else center, RADIUS, WIDTH, SENT[index], PHASES, **oval)


def drifting(**options):
    return np.array([ring(index, **options) for index in range(8)])


def calibrate(frames, meta=None, **parameters):
    return through("calibration", (Spec("image", frames.dtype, frames.shape[1:], meta), frames), modes=16, **parameters)


def named(outcome):
    return [[warning.split(":")[0] for warning in tag["warnings"]] for tag in outcome.batch.tags.values()]


def centers(outcome):
    return np.array([tag["center"] for tag in outcome.batch.tags.values()])


def levels(pairs):
    """On the scale of what was sent."""
    return np.abs(pairs.data) * SENT.mean() / np.abs(pairs.data).mean()


@pytest.mark.parametrize("options", [{}, {"roi": [37, 21, 400, 301]}])
@pytest.mark.parametrize("oval", [0, 0.05])
def test_a_drifting_beam_is_sought_once(rng, searches, oval, options):
    calibrated = calibrate(counts(drifting(oval=oval, along=0.5), rng), **options)
    assert len(searches) == 2  # Once in the whole batch, and once frame by frame.
    assert np.abs(centers(calibrated) - CENTERS).max() < 0.03 and named(calibrated) == [[]] * 8
    assert np.abs(levels(through("demux", through("restorer", calibrated))) - SENT).max() < 0.06


def test_followed_frames_are_corrected_all_over(tmp_path, rng, searches):
    light, (y, x) = drifting() * 100, np.indices(SHAPE)
    dark, gains = rng.normal(100, 10, SHAPE), rng.normal(1, 0.05, SHAPE)
    gains[50, 200] = 0
    frames = dark + gains * (light + 200 + 0.1 * x - 0.2 * y + 0.7 * np.arange(8)[:, None, None])
    frames[3, 5, 7] = frames[4, 160, 302] = frames[5, 332, 420] = 9000  # Outside the ring, on it, and in a corner.
    frames[6, 159, 304] = frames[6, 9, 9] = np.nan
    frames[[0, 2], 161, 309:345:3] = np.nan  # Across the edge of the annulus, where the two corrections meet.
    frames[7, 158, 321:345:3] = 9000
    np.save(tmp_path / "dark.npy", [dark])
    np.save(tmp_path / "flat.npy", [dark + 1000 * gains])
    calibrated = calibrate(frames.astype(np.float32), dark=tmp_path / "dark.npy", flat=tmp_path / "flat.npy")
    errors = np.abs(calibrated.data - light * np.median(gains))
    assert len(searches) == 2 and np.percentile(errors, 99.99) < 0.2 and errors.max() < 0.1 * light.max()
    assert named(calibrated) == [["missing values"] * (index in (0, 2, 6)) for index in range(8)]


def spot(center, waist):
    return np.exp(-((polar(SHAPE, center)[0] / waist) ** 2))


EVENTS = {
    "a short jump": ([], lambda light: ring(5, CENTERS[5] + [9, 7])),
    "a long jump": ([], lambda light: ring(5, CENTERS[5] + [95, 20])),
    "darkness": (["no beam"], lambda light: 0 * light),
    "saturation": (["saturation"], lambda light: 1.7 * light),
    "a second beam": (["more than one beam"], lambda light: light + 18 * spot((385, 40), 18)),
    "one side lost": (["not pair modes"], lambda light: light * (polar(SHAPE, CENTERS[5])[1] > 0)),
    "the edge": (["ring cut by the frame's edge"], lambda light: ring(5, (CENTERS[5, 0], 105))),
    "stray light": ([], lambda light: light + 2),
}


@pytest.mark.parametrize("event", EVENTS)
def test_what_happens_in_one_frame_is_noticed_in_that_frame(rng, event):
    (warnings, change), light = EVENTS[event], drifting()
    scale = 3000 / light.max()
    light[5] = change(light[5])
    calibrated = calibrate(np.clip(300 + scale * light + rng.normal(0, 40, light.shape), 0, 4095).astype(np.uint16))
    assert named(calibrated)[:5] == [[]] * 5 and set(warnings) <= set(named(calibrated)[5])
    assert warnings or named(calibrated)[5:] == [[]] * 3
    right = [0, 1, 2, 3, 4, 6, 7] + [5] * (event in ("a short jump", "a long jump", "stray light", "the edge"))
    pairs = through("demux", through("restorer", calibrated))
    np.testing.assert_array_equal(through("slicer", pairs).data[right], SENT[right] > 1)


def test_a_spike_of_matched_phases_that_saturates_in_one_frame(rng, searches):
    sent = np.repeat([[1.0], [1.0], [1.3], [1.0]], 64, axis=1)
    light = np.array(
        [vortex_frame(SHAPE, CENTERS[i], RADIUS, WIDTH, each, np.zeros(64)) for i, each in enumerate(sent)]
    )
    calibrated = calibrate(counts(light, rng, peak=4400, noise=0.005))
    assert named(calibrated) == [[], [], ["saturation"], []] and len(searches) == 2


@pytest.mark.parametrize("receiver", [{"restorer": "restorer", "demux": "demux"}, {"filter": "matched_filter"}])
def test_the_result_is_the_same_whoever_else_reads_the_calibration(rng, single, receiver):
    """Where only a receiver reads them, nothing but the annulus of each frame is corrected."""
    frames = counts(drifting(oval=0.02), rng)
    frames[2:, 160, 302] = frames[3, 10, 10] = 4000
    source, calibration = ("array_source", {"data": frames, "kind": "image"}), ("calibration", {"modes": 16})
    graph = chain(source=source, calibration=calibration, **receiver, pairs="array_sink")
    alone = oamflow.run(graph, single_process=single).results["pairs"]["data"]
    results = oamflow.run(
        graph.add("frames", "array_sink").connect("calibration -> frames"), single_process=single
    ).results
    np.testing.assert_array_equal(results["pairs"]["data"], alone)
    np.testing.assert_array_equal(results["frames"]["data"], calibrate(frames).data)


@pytest.mark.parametrize("restorer", [{}, {"interpolation": "nearest"}, {"radius": "114 um"}, {"subtract": "half_max"}])
@pytest.mark.parametrize("rows", [333, 230], ids=["whole", "cut"])
def test_the_scan_behind_a_calibration(rng, restorer, rows):
    light = drifting(oval=0.04, along=1)
    calibrated = calibrate(counts(light, rng, noise=0.001)[:, :rows], {"pitch": UM})
    pairs = through("demux", through("restorer", calibrated, method="scan", **restorer))
    total = 3000 / light.max() * light[0].sum() / SENT[0].sum()
    assert np.abs(pairs.data / total - SENT * np.exp(1j * PHASES)).max() < 0.1


def test_the_restored_image_behind_a_calibration(rng):
    light = drifting(oval=0.04, along=1)
    offsets = [
        s.sum() / 2 * np.exp(-2 * ((polar(SHAPE, c, 0.04, 1)[0] - RADIUS) / WIDTH) ** 2)
        for c, s in zip(CENTERS, SENT, strict=True)
    ]
    image = run_block("restorer", calibrate(counts(light, rng, noise=0)), output="image").data
    assert np.abs(image * light.max() / 3000 - (light - offsets)).max() < 0.01 * light.max()


def test_the_restorers_parameters_override_the_calibration(rng):
    calibrated = calibrate(counts(drifting(), rng, noise=0), {"pitch": UM}, roi=[20, 10, 400, 330])
    narrow = through("demux", through("restorer", calibrated, inner="106 um", outer="114 um"))
    assert np.abs(levels(narrow) - SENT).max() < 0.01
    held = through("demux", through("restorer", calibrated, center=CENTERS[7]))
    errors = np.abs(np.abs(held.data) / np.abs(narrow.data) - 1).max(axis=1)
    assert errors[7] < 0.02 < 0.3 < errors[0]
    with pytest.raises(ValueError, match="`outer` is a length, and these images have no nominal pitch"):
        through("restorer", calibrate(counts(drifting(), rng)), outer="114 um")


@pytest.mark.parametrize("beam", ["pv", "lg"])
def test_the_matched_filter_on_a_cut_ring(rng, beam):
    if beam == "pv":
        light = drifting()
    else:
        light = np.array(
            [petals(SHAPE, c, 36, dict(enumerate(s, 1)), split=1) for c, s in zip(CENTERS, SENT, strict=True)]
        )
    pairs = through("matched_filter", calibrate(counts(light, rng, noise=0.002)[:, :235]))
    assert np.abs(levels(pairs) - SENT).max() < 0.03


@pytest.mark.parametrize("receiver", [["restorer", "demux"], ["matched_filter"]])
def test_640_modes_on_a_drifting_beam_are_as_accurate_as_on_a_known_one(receiver):
    sent = amplitudes(640, frames=3)
    moving = {"offset": ["13.3 um", "-7.1 um"], "drift": ["0.37 um", "0.1 um"]}
    stream = through(
        "calibration", through("camera", through("channel", synthesize(sent, phases="quadratic"), **moving))
    )
    for block in receiver:
        stream = through(block, stream)
    assert np.abs(np.abs(stream.data) * sent.mean() / np.abs(stream.data).mean() - sent).max() < 0.017


@pytest.mark.parametrize("name", ["calibrated", "profile"])
def test_streams_that_version_1_recorded_behind_a_calibration(name):
    stream = read(Path(__file__).with_name("version_1") / f"{name}.npy")
    pairs = through("demux", through("restorer", stream) if name == "calibrated" else stream)
    then = np.load(Path(__file__).with_name("version_1") / "pairs.npy")
    np.testing.assert_allclose(pairs.data, then, atol=2e-3 * np.abs(then).max())


def test_ring_frames_are_restored_for_any_block_that_reads_their_profile():
    """A demux alone is spared the subtraction, which changes only the harmonic that it does not read."""
    frames = (1000 + ring_frames(128, SENT, PHASES)).astype(np.float32)
    source, demux = ("array_source", {"data": frames, "kind": "ring"}), ("demux", {"modes": 16})
    graph = chain(source=source, restorer="restorer", demux=demux, pairs="array_sink")
    alone = oamflow.run(graph, single_process=True).results["pairs"]["data"]
    results = oamflow.run(graph.add("tap", "array_sink").connect("restorer -> tap"), single_process=True).results
    np.testing.assert_allclose([alone, results["pairs"]["data"]], [SENT * np.exp(1j * PHASES)] * 2, atol=2e-4)
    np.testing.assert_allclose(results["tap"]["data"], frames - frames.mean(axis=1, keepdims=True), atol=1e-3)
