import numpy as np
import pytest

import oamflow
from helpers import chain, signal, synthesize, through
from modem import mapped, noisy, received
from oamflow import Batch, Spec
from oamflow.testing import run_block

SMALL = {"radius": "40 um", "width": "6 um", "grid_size": 128}


def exposures(frames, rate, duty, start):
    """Each sample as the mean, over 400 instants of its exposure, of whichever frame is showing."""
    opens = np.arange(int(len(frames) * rate - start - duty) + 1) + start
    showing = ((opens[:, None] + duty * (np.arange(400) + 0.5) / 400) / rate).astype(int)
    ends = showing[:, [0, -1]]
    share = (showing == ends[:, 1:]).mean(axis=1).reshape(-1, *[1] * (frames.ndim - 1))
    return frames[ends[:, 0]] * (1 - share) + frames[ends[:, 1]] * share


@pytest.mark.parametrize(
    ("output", "sensor", "options"),
    [
        ("out", "ring_array", {"detectors": 64}),
        ("out", "ring_array", {"detectors": 25}),
        ("out", "camera", {"size": 128, "bits": 16}),
        ("intensity", "camera", {"size": 128, "bits": 16}),
    ],
)
def test_a_sample_is_the_mean_light_of_its_exposure(output, sensor, options):
    light = synthesize(mapped(modes=8, frames=6)[1].data, output, **SMALL)
    samples = through("shutter", light, samples_per_symbol=2.5, duty=0.8, clock_error="40000 ppm", start=0.45)
    expected = exposures(signal(through(sensor, light, **options)), 2.6, 0.8, 0.45)
    np.testing.assert_allclose(signal(through(sensor, samples, **options)), expected, atol=0.01)
    assert samples.spec.meta["sampling"] == {"samples_per_symbol": 2.5, "duty": 0.8}


def test_a_lost_symbol_loses_the_samples_that_needed_it():
    light = synthesize(np.ones((4, 2), "f4"))
    samples = through("shutter", (light.spec, light.batch[np.array([0, 2, 3])]), start=0.5)
    assert samples.batch.seq.tolist() == [0, 1, 6, 7, 8, 9, 10]


@pytest.mark.parametrize(
    ("rate", "duty", "error"), [(2, 1, 1e-3), (2.3, 0.9, -1e-4), (3, 1, 0.02), (3, 0.1, -0.02), (4.7, 0.6, 1e-4)]
)
def test_every_symbol_is_found_and_its_clean_samples_are_averaged(rate, duty, error):
    _, sent = mapped(frames=500)
    samples = noisy(exposures(sent.data, rate * (1 + error), duty, 0.6), 0.1)
    found = through("timing", received(sent, samples), samples_per_symbol=rate, duty=duty)
    assert found.batch.seq.tolist() == list(range(500))
    assert np.sqrt(np.mean(np.abs(found.data - sent.data) ** 2) / 2) < 0.112 / np.sqrt(int(rate - duty))


@pytest.mark.parametrize("silent", [False, True])
def test_lost_and_repeated_samples(silent):
    _, sent = mapped(frames=600)
    samples = noisy(exposures(sent.data, 3.0003, 1, 0.3), 0.05)
    order = np.delete(np.arange(len(samples)), np.arange(40, 1750, 97) if silent else [50, 91, 92, *range(600, 700)])
    order = np.sort([*order, *range(88, 1750, 97)]) if silent else order
    found = through("timing", received(sent, samples[order], None if silent else order), samples_per_symbol=3)
    assert np.abs(found.data - sent.data[found.batch.seq]).max() < 0.3
    assert found.result["lost_symbols"] == 600 - len(found.data) == (0 if silent else 33)


def test_frames_that_seldom_change_keep_their_count():
    text = "a" * 16 * 90 + "b" * 16 * 50 + "The quick brown fox jumps over the lazy dog. " * 9
    graph = chain(
        bits=("bit_source", {"text": text}),
        mapper="pam_mapper",
        synth=("synthesizer", {"phases": "quadratic"}),
        shutter=("shutter", {"clock_error": "100 ppm"}),
        sensor=("ring_array", {"noise": 0.01, "detectors": 1024}),
        restorer="restorer",
        demux="demux",
        timing="timing",
        slicer="slicer",
        text="text_sink",
    )
    results = oamflow.run(
        graph.add("ber", "ber_sink").connect("slicer -> ber").connect("bits -> ber.reference")
    ).results
    assert results["text"]["text"] == text and results["ber"]["errors"] == 0


def test_frame_loss():
    numbers = np.arange(5000)
    stream = Spec("bits", "i8", (1,)), Batch(numbers[:, None], numbers, numbers, {4999: {"last": True}})
    gaps = through("frame_loss", stream, loss=0.1, burst=5, skip=7)
    missing = np.setdiff1d(numbers, gaps.batch.seq)
    assert (gaps.data[:, 0] == gaps.batch.seq).all() and gaps.batch.seq[0] >= 7 and gaps.result["lost"] == len(missing)
    assert 400 < len(missing) < 620 and set(np.bincount(missing[missing >= 10] // 5)) == {0, 5}
    hidden = run_block("frame_loss", stream, parameters={"loss": 0.02, "repeat": 0.1, "silent": True})
    times = np.bincount(np.bincount(hidden.data[:, 0]))
    assert (hidden.batch.seq == np.arange(len(hidden.data))).all() and len(hidden.data) - 1 in hidden.batch.tags
    assert times[[0, 2]].tolist() == list(hidden.result.values()) == pytest.approx([100, 490], rel=0.25)
