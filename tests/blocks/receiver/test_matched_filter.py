import json

import numpy as np
import pytest
from scipy import stats

import oamflow
from helpers import UM, amplitudes, binned, intensity, laguerre, link, pixels, receive, synthesize, through, vortex
from modem import q
from oamflow import Spec

BEAMS = {
    "pv": (vortex(60 * UM, 8 * UM), {"type": "pv", "radius": 60 * UM, "width": 8 * UM}),
    "lg": (laguerre(11 * UM), {"type": "lg", "waist": 11 * UM}),
}
SMALL = {"radius": "60 um", "width": "8 um"}
MODES = 64


def symbols(modes, frames=2):
    return amplitudes(modes, frames) * np.exp(2j * np.pi * np.random.default_rng(1).random((frames, modes))).astype(
        "c8"
    )


def picture(beam, sent, x0=0.0, y0=0.0):
    """Drawn from the formula, with each pixel as the mean of 36 points."""
    x, y = pixels((200, 220), split=6)
    return binned(intensity(BEAMS[beam][0], abs(sent), np.angle(sent), x - x0 * UM, y - y0 * UM), 6)


def images(beam, frames, modes=MODES):
    meta = {"beam": BEAMS[beam][1], "modes": range(1, modes + 1), "pitch": UM, "gain": 1, "black_level": 0}
    return Spec("image", "f4", (200, 220), meta), np.array(frames)


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.long
def test_it_finds_the_centre_and_undoes_the_roll_off(beam):
    sent = symbols(24)[0] * (np.arange(24) % 3 != 1)
    places = [(0, 0), (17.3, -9.6), (-25.1, 12.4)]
    found = through("matched_filter", images(beam, [7 + picture(beam, sent, *place) for place in places], 24))
    assert np.abs(found.data - sent).max() < 0.01 and not found.warnings


@pytest.mark.parametrize("beam", BEAMS)
def test_its_noise_is_the_least_that_any_estimate_can_have(beam):
    """Cramér and Rao's bound: σ² over the energy of a mode's fringes on the pixels."""
    noise = np.random.default_rng(0).standard_normal((150, 200, 220))
    found = through("matched_filter", images(beam, noise), center=(109.5, 99.5)).data
    x, y = pixels((200, 220), split=4)
    for mode in (12, 36, 60):
        fringes = BEAMS[beam][0](mode, np.hypot(x, y)) * np.cos(2 * mode * np.arctan2(y, x)) / 2
        measured = np.sqrt(np.mean(np.abs(found[:, mode - 5 : mode + 4]) ** 2) / 2)
        assert measured == pytest.approx(np.sum(binned(fringes, 4) ** 2) ** -0.5, rel=0.05)


def test_it_outlasts_a_dark_spell_and_says_when_the_beam_is_cut():
    sent = symbols(8)[0]
    lit, dark = picture("pv", sent, 20, 5), np.random.default_rng(0).normal(0, 0.01, (200, 220))
    found = through("matched_filter", images("pv", [0 * dark, dark, lit, dark, dark * np.nan, lit[::-1, ::-1]], 8))
    assert np.abs(found.data[[2, 5]] - sent).max() < 0.01
    assert (
        "cut by the frame's edge" in through("matched_filter", images("pv", [picture("pv", sent, 48)], 8)).warnings[0]
    )


def test_behind_a_calibration_it_needs_no_nominal_beam():
    sent = symbols(16)
    frames = [200 + 50 * picture("pv", each, 11.2, -6.7) for each in sent]
    calibrated = through("calibration", (Spec("image", "f4", (200, 220)), np.array(frames)), modes=16)
    counts = 50 * BEAMS["pv"][0](1, np.hypot(*pixels((200, 220)))).sum() / 2
    np.testing.assert_allclose(through("matched_filter", calibrated).data / counts, sent, atol=0.02)


@pytest.mark.parametrize("sensor", [{"detectors": 257}, {"detectors": 257, "arc": "180 deg"}, {"detectors": 301}])
@pytest.mark.parametrize("beam", ["pv", "lg"])
def test_two_detectors_a_mode_are_exact(sensor, beam):
    counts = through("ring_array", synthesize(sent := symbols(128), beam=beam), bits=24, **sensor)
    assert np.abs(receive(counts) - sent).max() < 2e-3
    assert np.abs(through("matched_filter", counts).data - sent).max() < 2e-3


def test_257_detectors_are_on_theorys_curve():
    for noise in (0.008, 0.02):
        sensor = "ring_array", {"detectors": 257, "fill": 0, "noise": noise, "black_level": 16_000, "exposure": 0.5}
        graph = link({"frames": 3000}, sensor=sensor).add("known", "demapper").add("coherent", "ber_sink")
        graph.connect("demux -> known -> coherent").connect("bits -> coherent.reference")
        results = oamflow.run(graph, single_process=True).results
        # The peak is the sum of the levels, so it goes with how many of the other bits are ones.
        ones = np.arange(128)
        odds, (low, high) = (
            stats.binom.pmf(ones, 127, 0.5),
            (2 * noise * (64 + ones + b) * (2 / 257) ** 0.5 for b in (0, 1)),
        )
        rice = odds @ (stats.rice.sf(1 / low, 0.5 / low) + stats.rice.cdf(1 / high, 1.5 / high)) / 2
        assert results["ber"]["ber"] == pytest.approx(rice, rel=0.1 if noise < 0.01 else 0.02)
        assert results["coherent"]["ber"] == pytest.approx(odds @ (q(0.5 / low) + q(0.5 / high)) / 2, rel=0.1)


def test_least_squares_on_dead_and_uneven_detectors(tmp_path):
    rng, sent = np.random.default_rng(0), symbols(24)
    angles, dead = (np.arange(70) + rng.uniform(-0.3, 0.3, 70)) * np.pi / 70, [3, 40, 61]
    counts = through("ring_array", synthesize(sent), angles=angles, arc="180 deg", fill=0, length=0, dead=dead, bits=24)
    light = [intensity(lambda p, r: 1, abs(each), np.angle(each), np.cos(angles), np.sin(angles)) for each in sent]
    live = np.delete((counts.data - counts.spec.meta["black_level"]) / counts.spec.meta["gain"] - light, dead, axis=1)
    assert np.abs(live).max() < 1e-3
    assert np.abs(through("matched_filter", counts, dead=dead).data - sent).max() < 1e-3
    assert np.abs(through("matched_filter", counts).data - sent).max() > 0.1

    gains = rng.uniform(0.8, 1.2, 70)
    fields = {"detectors": 70, "dead": dead, "gains": gains.tolist(), "offsets": [9.0] * 70}
    saved = tmp_path / "ring.json"
    saved.write_text(json.dumps({"format": "oamflow calibration", "version": 1, "sensor": "ring", **fields}))
    bare = Spec("ring", "f4", (70,)), 9 + gains * np.array(light) * ~np.isin(np.arange(70), dead)
    found = through("matched_filter", bare, modes=24, angles=angles, calibration=saved)
    assert np.abs(found.data - sent).max() < 1e-3


def test_any_arc_and_some_of_the_modes():
    counts = through("ring_array", synthesize(sent := symbols(16)), detectors=80, arc="250 deg")
    assert np.abs(through("matched_filter", counts, modes=[2, 9]).data - sent[:, [1, 8]]).max() < 1e-3


def test_a_calibration_finds_no_fault_in_a_sparse_odd_ring():
    sent = np.tile(symbols(4, 1), (40, 1))
    assert through("calibration", through("ring_array", synthesize(sent), detectors=9, fill=0)).result["dead"] == []


@pytest.mark.parametrize(
    ("sensor", "receiver", "message"),
    [
        ({"detectors": 33, "fill": 1}, {}, "average away the fringes of mode 16"),
        ({"detectors": 31}, {}, "or lower `modes` to 15. An odd number may be as low as 33"),
        ({"detectors": 33}, {"dead": [5]}, "32 working detectors cannot separate 16 pair modes"),
        ({"detectors": 64}, {"dead": [5]}, "gaps too wide"),
        ({"detectors": 200, "arc": "60 deg"}, {}, "gaps too wide"),
        ({"detectors": 99}, {"dead": [99]}, "names detector 99"),
        ({"detectors": 99}, {"angles": [0, 1]}, "lists 2 values for 99 detectors"),
        ({"detectors": 99}, {"center": (1, 1)}, "`center` is for image frames"),
    ],
)
def test_what_cannot_be_separated_is_refused(sensor, receiver, message):
    with pytest.raises(ValueError, match=message):
        through("matched_filter", through("ring_array", synthesize(symbols(16)), **sensor), **receiver)


def test_qam_stays_a_true_sum_of_pairs_and_cannot_saturate():
    corner = Spec("bits", "u1", (64,)), np.array([[1, 0, 1, 0] * 16, [0, 1, 1, 0] * 16])
    sent = through("qam_mapper", corner)
    counts = through("camera", through("synthesizer", sent, **SMALL), size=(220, 200), bits=16, exposure=1)
    light = (counts.data - counts.spec.meta["black_level"]) / counts.spec.meta["gain"]
    assert np.abs(light - [picture("pv", each) for each in sent.data]).max() < 0.02 and not counts.warnings
