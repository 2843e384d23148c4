"""Wander, drift, jitter, one laser, turbulence and speckle, as the sensors and the receiver see them."""

import numpy as np
import pytest

import oamflow
from helpers import UM, amplitudes, binned, chain, laguerre, link, pixels, receive, signal, synthesize, through, vortex
from oamflow.optics.beams.light import unpack

SHAPES = {"pv": {"radius": "100 um", "width": "10 um"}, "lg": {"beam": "lg", "waist": "22 um"}}
SENSORS = {
    "camera": {"size": 280, "bits": 16, "exposure": 0.4},
    "ring_array": {"detectors": 400, "exposure": 0.4},
}
BOTH_BEAMS = pytest.mark.parametrize("beam", SHAPES)
BOTH_SENSORS = pytest.mark.parametrize("sensor", SENSORS)


def sensed(sensor, light):
    return through(sensor, light, **SENSORS[sensor])


def correlation(values, lag):
    return np.corrcoef(values[lag:], values[:-lag])[0, 1]


@pytest.mark.parametrize("frames", [0, 6])
def test_wander_has_its_spread_and_its_correlation(frames):
    wander = {"wander": "3 um", "rotation_wander": 0.1, "loss_wander": "2 dB", "correlation": frames}
    pairs = unpack(through("channel", synthesize(np.ones((12_000, 1))), **wander).data)
    rotation, loss = -np.angle(np.exp(1j * pairs.phases[:, 0])) / 2, -10 * np.log10(pairs.amplitudes[:, 0])
    series = np.array([*pairs.offsets.T / (3 * UM), rotation / 0.1, loss / 2])
    assert np.cov(series) == pytest.approx(np.eye(4), abs=0.12)
    for lag in (1, 6):
        theory = np.exp(-((lag / frames) ** 2)) if frames else 0
        assert [correlation(each, lag) for each in series] == pytest.approx([theory] * 4, abs=0.07)


@BOTH_BEAMS
@BOTH_SENSORS
@pytest.mark.parametrize("port", ["out", "intensity"])
def test_a_drifting_frame_is_that_of_a_fixed_channel_where_the_drift_has_got_to(beam, sensor, port):
    light = synthesize(amplitudes(16, 4), port, phases="quadratic", grid_size=300, **SHAPES[beam])
    drift = {"offset": ["1 um", 0], "drift": ["0.7 um", "-1 um"], "rotation_drift": 0.1, "loss_drift": "1 dB"}
    drifting = sensed(sensor, through("channel", light, **drift))
    light = synthesize(amplitudes(16, 4), phases="quadratic", **SHAPES[beam])
    fixed = sensed(sensor, through("channel", light, offset=["3.1 um", "-3 um"], rotation=0.3, loss="3 dB"))
    assert np.abs(signal(drifting)[3] - signal(fixed)[3]).max() < 2e-3 * signal(fixed)[3].max()
    assert drifting.spec == fixed.spec


def test_an_offset_that_a_later_channel_turns_is_followed():
    light = through("channel", synthesize(amplitudes(8, 3), **SHAPES["pv"]), offset=["5 um", 0])
    turning, turned = (
        signal(sensed("ring_array", through("channel", light, **turn)))
        for turn in ({"rotation_drift": 1}, {"rotation": 2})
    )
    assert np.abs(turning[2] - turned[2]).max() < 1e-3 * turned.max()


@BOTH_BEAMS
@BOTH_SENSORS
def test_phase_jitter_changes_each_frames_phases_and_no_amplitude(beam, sensor):
    sent = amplitudes(16, 60)
    got = receive(sensed(sensor, through("channel", synthesize(sent, **SHAPES[beam]), phase_jitter=0.5)))
    assert np.abs(np.abs(got) - sent).max() < 0.005
    assert np.angle(got).std(axis=0).mean() == pytest.approx(0.5, rel=0.1)
    assert np.angle(got).std(axis=1).mean() == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize(("beam", "radial"), [("pv", vortex(100 * UM, 10 * UM)), ("lg", laguerre(22 * UM))])
def test_one_laser_adds_the_fields_and_the_channel_turns_them_together(beam, radial):
    modes, phases, sent = np.array([1, 2, 9, 30]), [0.5, 1, 3, 6], amplitudes(4, 1)
    light = synthesize(sent, modes=modes, phases=phases, coherent=True, **SHAPES[beam])
    carriers = unpack(light.data).carriers[0]

    def truth(points):
        points = (points - 2 * UM) * np.exp(-2.5j)
        r, phi = np.abs(points), np.angle(points)
        pairs = zip(modes, sent[0], phases, carriers, strict=True)
        fields = [
            np.sqrt(a * radial(p, r)) * np.exp(1j * (c + d / 2)) * np.cos(p * phi + d / 2) for p, a, d, c in pairs
        ]
        return np.abs(sum(fields)) ** 2

    moved = through("channel", light, rotation=2.5, offset=["2 um", 0])
    x, y = pixels((280, 280), split=4)
    image = binned(truth(x + 1j * y), 4)
    assert np.abs(signal(sensed("camera", moved))[0] - image).max() < 2e-3 * image.max()
    ring = through("ring_array", moved, detectors=300, radius="90 um", length=0, fill=0, exposure=0.4)
    circle = truth(90 * UM * np.exp(2j * np.pi * np.arange(300) / 300))
    assert np.abs(signal(ring)[0] - circle).max() < 1e-3 * circle.max()


def ber(beam, sensor, frames=40, synth=(), **impairments):
    graph = chain(
        bits=("bit_source", {"modes": 24, "frames": frames}),
        mapper="pam_mapper",
        synth=("synthesizer", {**SHAPES[beam], **dict(synth)}),
        **{name: (name, settings) for name, settings in impairments.items()},
        sensor=(sensor, SENSORS[sensor]),
        restorer="restorer",
        demux="demux",
        slicer="slicer",
        ber="ber_sink",
    )
    return oamflow.run(graph.connect("bits -> ber.reference"), single_process=True).results["ber"]["ber"]


@pytest.mark.long
@BOTH_BEAMS
@BOTH_SENSORS
def test_the_ber_rises_with_each_impairment(beam, sensor):
    by_strehl = [ber(beam, sensor, turbulence={"strehl": strehl, "every": 5}) for strehl in (0.9999, 0.7, 0.3)]
    by_contrast = [ber(beam, sensor, speckle={"contrast": contrast}) for contrast in (0.001, 0.3, 0.8)]
    by_wander = [ber(beam, sensor, channel={"wander": wander * UM, "correlation": 0}) for wander in (0.01, 2, 8)]
    for none, some, more in (by_strehl, by_contrast, by_wander):
        assert 0 == none < some < more
    assert ber(beam, sensor, synth={"coherent": True}) > 0.3


def test_every_impairment_together_gives_the_same_frames_in_any_placement():
    def counts(**options):
        graph = chain(
            bits=("bit_source", {"modes": 8, "frames": 6}),
            mapper="pam_mapper",
            synth=("synthesizer", {**SHAPES["pv"], "coherent": True}),
            channel=("channel", {"wander": "1 um", "phase_jitter": 1, "loss_wander": 1}),
            air=("turbulence", {"strehl": 0.8, "wind": ["3 um", 0], "every": 4}),
            speckle=("speckle", {"contrast": 0.2}),
            sensor=("ring_array", {"detectors": 64}),
            out="array_sink",
        )
        return oamflow.run(graph, **options).results["out"]["data"]

    assert (counts(single_process=True) == counts(batch=1)).all()


@BOTH_SENSORS
def test_the_receiver_is_told_nothing_of_the_impairments(sensor):
    light = synthesize(amplitudes(8, 1), **SHAPES["pv"])
    impaired = through("turbulence", through("channel", light, wander="1 um"), strehl=0.9)
    assert sensed(sensor, through("speckle", impaired, contrast=0.2)).spec == sensed(sensor, light).spec


def test_noise_on_the_profile_follows_the_clean_peak():
    """With matched phases the peak is ΣA, and an amplitude's error is 2σ√(2/N)."""
    sent = np.full((300, 32), 1.5, np.float32) * np.float32([1, 0.5]).repeat(150)[:, None]
    profile = through("restorer", through("ring_array", synthesize(sent), detectors=720, fill=0))
    errors = through("demux", through("profile_noise", profile, noise="2%")).data.real - sent
    theory = 2 * 0.02 * 48 * np.sqrt(2 / 720)
    assert [errors[:150].std(), errors[150:].std()] == pytest.approx([theory, theory / 2], rel=0.04)


def test_a_frame_can_be_sized_by_modes_and_order():
    graph = link({"modes": 5, "order": 8}, {"order": 8})
    assert oamflow.check(graph)["mapper.out"].shape == (5,)
    with pytest.raises(oamflow.FlowgraphError, match="but not both"):
        oamflow.check(graph.set("bits.bits_per_frame", 30))
