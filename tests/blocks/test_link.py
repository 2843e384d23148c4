"""The whole link against closed forms."""

import numpy as np
import pytest
from scipy import stats

import oamflow
from helpers import UM, amplitudes, binned, intensity, link, pixels, receive, signal, synthesize, through, vortex
from oamflow import Spec
from oamflow.testing import run_block

RECEIVERS = [
    ("pv", "camera", {}, {}),
    ("pv", "camera", {}, {"subtract": "half_max"}),
    ("pv", "camera", {}, {"method": "scan"}),
    ("pv", "camera", {}, {"method": "scan", "subtract": "half_max", "radius": "510 um"}),
    ("pv", "camera", {}, {"inner": "495 um", "outer": "505 um", "samples": 1001}),
    ("lg", "camera", {}, {}),
    *(
        (beam, "ring_array", ring, {})
        for beam in ("pv", "lg")
        for ring in ({}, {"detectors": 513, "fill": 1}, {"detectors": 257, "arc": "180 deg"})
    ),
]


@pytest.mark.parametrize(("beam", "sensor", "parameters", "restorer"), RECEIVERS, ids=str)
def test_without_noise_all_128_amplitudes_and_phases_come_back(beam, sensor, parameters, restorer):
    sent = amplitudes(128, frames=3).astype(np.complex64)
    sent[1:] *= np.exp(2j * np.pi * np.random.default_rng(1).random((2, 128)))
    got = receive(through(sensor, synthesize(sent, beam=beam), **parameters), **restorer)
    assert np.abs(got - sent).max() < 0.01


@pytest.mark.parametrize(
    ("beam", "modes", "sensor", "parameters", "tolerance"),
    [
        ("pv", 512, "camera", {}, 0.01),
        ("lg", 785, "camera", {}, 0.02),
        ("pv", 2000, "ring_array", {"detectors": 8001, "bits": 24}, 1e-3),
        ("lg", 2000, "ring_array", {"detectors": 8001, "bits": 24}, 1e-3),
        ("lg", [3, 40, 41, 300], "camera", {}, 0.01),
    ],
)
def test_high_and_scattered_modes(beam, modes, sensor, parameters, tolerance):
    sent = amplitudes(modes if isinstance(modes, int) else len(modes), frames=1)
    got = receive(through(sensor, synthesize(sent, beam=beam, modes=modes, phases="quadratic"), **parameters))
    assert np.abs(np.abs(got) - sent).max() < tolerance


@pytest.mark.parametrize("method", ["integrate", "scan"])
def test_the_receiver_decodes_frames_that_the_simulator_did_not_make(method):
    """18 modes at a radius of 70 pixels have fringes as fine as 128 have at 500."""
    sent, phases, (x, y) = amplitudes(18)[0], np.linspace(-3, 3, 18), pixels((200, 220), split=6)
    image = 90 + 50 * binned(intensity(vortex(70 * UM, 8 * UM), sent, phases, x - 4.25 * UM, y + 2 * UM), 6)
    meta = {"pitch": UM, "gain": 50, "modes": range(1, 19), "beam": {"type": "pv", "radius": 70 * UM, "width": 8 * UM}}
    got = receive((Spec("image", "f4", image.shape, meta), image[None]), method=method, center=[113.75, 97.5])
    assert np.abs(got[0] - sent * np.exp(1j * phases)).max() < 0.01


def test_a_bare_image_decodes_in_counts_averaged_over_the_annulus():
    x, y = pixels((90, 90), split=4)
    image = binned(intensity(lambda p, r: 1, [200], [1.0], x, y, modes=[5]), 4)
    profile = through("restorer", (Spec("image", "f4", image.shape), image[None]), pitch=UM, inner="20 um")
    assert through("demux", profile, modes=[4, 5]).data[0] == pytest.approx([0, 200 * np.exp(1j)], abs=0.5)


def test_bare_ring_samples_decode_in_counts():
    phi = 2 * np.pi * np.arange(64) / 64
    profile = through("restorer", (Spec("ring", "f8", (64,)), np.array([7 + 300 * np.cos(3 * phi + 0.2) ** 2])))
    assert through("demux", profile, modes=4).data[0] == pytest.approx([0, 0, 300 * np.exp(0.4j), 0], abs=1e-3)


@pytest.mark.parametrize("sensor", ["camera", "ring_array"])
def test_what_the_channel_does_shows_in_the_pairs_and_not_in_any_spec(sensor):
    sent, errors = amplitudes(16), np.linspace(-2, 2, 16)
    light = synthesize(sent)
    counts = through(sensor, through("channel", light, loss="6 dB", background=0.1, phase_error=errors, rotation=0.05))
    assert np.abs(receive(counts) - 10**-0.6 * sent * np.exp(1j * (errors - 0.1 * np.arange(1, 17)))).max() < 0.005
    faults = {"gain_error": 0.1, "dead": [3]} if sensor == "ring_array" else {}
    other = through(sensor, through("channel", synthesize(sent[::-1] / 2), offset=["9 um", 0]), **faults)
    assert counts.spec == other.spec
    assert not other.batch.tags


def test_a_drawn_phase_error_has_its_spread_and_leaves_the_amplitudes():
    sent = amplitudes(1000)
    got = receive(through("ring_array", through("channel", synthesize(sent), phase_error=0.3)))
    assert np.angle(got[0]).std() == pytest.approx(0.3, rel=0.1)
    assert np.abs(np.abs(got) - sent).max() < 0.01


def test_an_offset_costs_errors_until_the_receiver_is_given_the_centre():
    sent = amplitudes(128, frames=1)
    counts = through("camera", through("channel", synthesize(sent), offset=["3.3 um", "-2 um"]))
    assert np.abs(np.abs(receive(counts)) - sent).max() > 0.5
    assert np.abs(receive(counts, center=[602.8, 597.5]) - sent).max() < 0.01


@pytest.mark.parametrize("subtract", ["mean", "half_max"])
def test_the_restored_image_is_figure_1d(subtract):
    counts = through("camera", synthesize(np.ones((1, 2))))
    image = run_block("restorer", counts, parameters={"subtract": subtract}, output="image")
    x, y = pixels((1200, 1200))
    r, phi = np.hypot(x, y), np.arctan2(y, x)
    truth = vortex(500 * UM, 20 * UM)(1, r) * (np.cos(2 * phi) + np.cos(4 * phi)) / 2
    assert np.abs(signal(image)[0] - truth).max() < (0.012 if subtract == "mean" else 0.025)


@pytest.mark.parametrize(("sensor", "restorer"), [("camera", {}), ("camera", {"method": "scan"}), ("ring_array", {})])
def test_half_the_maximum_centres_the_profile_only_if_the_phases_match(sensor, restorer):
    for phases, offset in (([0, 0], 0), ([0, np.pi], 1 - 1.5625 / 2)):
        counts = through(sensor, synthesize(np.ones((1, 2)), phases=phases))
        half, mean = (through("restorer", counts, subtract=how, **restorer).data for how in ("half_max", "mean"))
        swing = np.abs(np.fft.rfft(mean[0])[2]) * 4 / mean.size
        assert half.mean() / swing == pytest.approx(offset, abs=0.03)
        assert abs(mean.mean() / swing) < 1e-3


def rice_ber(sigma, levels, labels):
    """The BER of a magnitude detector, in noise of `sigma` in each quadrature."""
    edges = np.array([0, *(levels[1:] + levels[:-1]) / 2, 99])
    odds = np.diff(stats.rice.cdf(edges / sigma, levels[:, None] / sigma), axis=1)
    return (odds * np.bitwise_count(labels[:, None] ^ labels)).sum() / len(levels) / np.log2(len(levels))


@pytest.mark.parametrize(
    ("order", "labels", "noise"),
    [
        (2, "gray", 0.02),
        (2, "gray", 0.05),
        (4, "gray", 0.02),
        (4, "natural", 0.02),
        (8, "gray", 0.01),
        (16, "gray", 0.005),
    ],
)
def test_ber_on_a_ring_follows_theory(order, labels, noise):
    """An amplitude's error is 2σ√(2/N), and with matched phases the peak is the amplitudes' sum."""
    bits = {"frames": 4000, "bits_per_frame": 128 * (order.bit_length() - 1)}
    sensor = ("ring_array", {"detectors": 1280, "fill": 0, "noise": noise})
    result = oamflow.run(link(bits, {"order": order, "labels": labels}, sensor=sensor), single_process=True).results[
        "ber"
    ]
    rank = np.arange(order)
    theory = rice_ber(
        2 * noise * 128 * np.sqrt(2 / 1280), np.linspace(0.5, 1.5, order), rank ^ (rank >> 1) * (labels == "gray")
    )
    assert result["ber"] == pytest.approx(theory, rel=0.06)


def test_ber_on_the_camera_follows_theory():
    """The same law, with the annulus's pixels for N and its mean brightness for the signal."""
    camera = ("camera", {"noise": 0.2, "exposure": 0.25, "black_level": 1000})
    result = oamflow.run(link({"frames": 300}, sensor=camera)).results["ber"]
    r = np.arange(470.05, 530, 0.1)
    weights = r * np.clip(np.minimum(r - 470, 530 - r) / 2, 0, 1)
    count = 2 * np.pi * 0.1 * weights.sum() ** 2 / (weights**2 / r).sum()
    brightness = np.average(vortex(500, 20)(1, r), weights=weights)
    peak = 64 + 64 * np.mean(np.sinc(2 * np.arange(1, 129) / 500 / np.pi))  # The spike falls between two pixels.
    sigma = 2 * 0.2 * peak * np.sqrt(2 / count) / brightness
    assert result["ber"] == pytest.approx(rice_ber(sigma, np.array([0.5, 1.5]), np.arange(2)), rel=0.06)


@pytest.mark.parametrize("levels", ["centered", "zero_to_one"])
@pytest.mark.parametrize("order", [2, 16])
def test_the_slicer_takes_a_known_gain_or_finds_it(order, levels):
    def errors(gain):
        bits, mapper = {"text": "Junsu Kim Stream" * 99, "bits_per_frame": 128}, {"order": order, "levels": levels}
        graph = link(
            bits, mapper, channel={"loss": "10 dB"}, sensor=("ring_array", {"noise": 0.002}), slicer={"gain": gain}
        )
        return oamflow.run(graph, single_process=True).results["ber"]["errors"]

    assert errors(0.1) == errors("auto") == 0
    assert errors(1) > 1000


def test_the_slicer_says_when_the_data_cannot_fix_the_gain():
    outcome = through("slicer", (Spec("amplitudes", "f4", (8,)), np.full((3, 8), 1.4)), gain="auto")
    assert outcome.data.all()
    assert "too few levels" in outcome.warnings[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sensor.detectors": 512}, "use at least 513, or lower `modes` to 127"),
        ({"sensor.detectors": 300, "demux.modes": 64}, "mode 86 of the beam looks the same"),
        ({"sensor.arc": "100 deg"}, "not orthogonal over an arc of 100 deg"),
        ({"sensor.radius": "1 mm"}, "get no light"),
        ({"sensor.dead": [4096]}, "from 0 to 4095"),
        ({"sensor.type": "camera", "sensor.pitch": "10 um"}, "lower `modes` to 78"),
        ({"sensor.type": "camera", "restorer.method": "scan", "restorer.samples": 512}, "512 samples in the restorer"),
        ({"sensor.type": "camera", "restorer.method": "scan", "synth.beam": "lg"}, "put almost no light"),
        ({"sensor.type": "camera", "restorer.radius": "500 um"}, "belong to `method: scan`"),
        ({"sensor.type": "camera", "restorer.center": [100, 100]}, "the frame ends at 100.5 um"),
    ],
)
def test_what_the_sensor_cannot_do_is_refused_before_the_run(settings, cause):
    graph = link()
    for name, value in settings.items():
        graph.set(name, value)
    with pytest.raises(oamflow.FlowgraphError, match=cause):
        oamflow.check(graph)
