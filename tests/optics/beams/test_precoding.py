"""One field has the pairs' intensity, and every block that takes light takes it."""

import hcipy
import numpy as np
import pytest
from scipy import ndimage

import oamflow
from helpers import UM, amplitudes, binned, chain, intensity, pixels, signal, synthesize, through, vortex
from modem import mapped
from oamflow import Spec
from oamflow.optics.beams.field_light import FieldLight
from oamflow.testing import run_block

SMALL = {"radius": "100 um", "width": "12 um"}
RING = vortex(100 * UM, 12 * UM)
PHI = np.linspace(0, 2 * np.pi, 3001)


def field_on_ring(precoded, highest, phi, frame=0):
    """E(φ), for a field that should have the charges ±highest, ±(highest − 2) and so on."""
    plus, minus = FieldLight.of(precoded.data.copy()).coefficients[frame]
    waves = np.exp(1j * np.multiply.outer(phi, np.arange(highest % 2, highest + 1, 2)))
    return waves @ plus + waves.conj() @ minus


@pytest.mark.parametrize(
    ("sent", "synth", "tolerance"),
    [
        (amplitudes(128), {"phases": "quadratic"}, 1e-6),
        (amplitudes(127), {}, 1e-6),
        (mapped(modes=64, frames=2)[1].data, {}, 1e-6),
        (amplitudes(3), {"modes": [2, 5, 40], "phases": [1, 2, 3]}, 1e-6),
        (amplitudes(1), {"modes": [700]}, 1e-4),  # One pair is dark between its petals, so the floor shows.
        (np.float32([[1, 0, 1], [0, 0, 0]]), {}, 1e-4),
    ],
    ids=["quadratic", "matched", "qam", "sparse", "one pair", "zeros"],
)
def test_the_field_has_the_pairs_intensity(sent, synth, tolerance):
    light = synthesize(sent, **synth)
    precoded, modes, phases = through("precoder", light), light.spec.meta["modes"], light.spec.meta["phases"]
    for frame, symbols in enumerate(sent):
        turned = np.add(phases, np.angle(symbols))
        wanted = intensity(lambda p, r: 1, np.abs(symbols), turned, np.cos(PHI), np.sin(PHI), modes)
        found = np.abs(field_on_ring(precoded, modes[-1], PHI, frame)) ** 2
        assert np.abs(found - wanted).max() <= tolerance * wanted.max()


def test_the_field_has_minimum_phase():
    precoded = through("precoder", synthesize(amplitudes(9), phases="random"))
    plus, minus = FieldLight.of(precoded.data.copy()).coefficients[0]
    assert np.abs(np.roots(np.concatenate([plus[::-1], minus]))).min() > 1


def test_a_camera_sees_the_pairs_behind_a_channel():
    sent, shift, angle = amplitudes(12), (7.3 * UM, -4.1 * UM), 0.4
    light = through("precoder", synthesize(sent, phases="quadratic", **SMALL))
    light = through("channel", light, offset=shift, rotation=angle, loss="3 dB")
    x, y = pixels((300, 300), split=4)
    turned = (x - shift[0] + 1j * (y - shift[1])) * np.exp(-1j * angle)
    for found, symbols in zip(signal(through("camera", light, size=300, bits=16)), sent, strict=True):
        wanted = 10**-0.3 * binned(intensity(RING, symbols, light.spec.meta["phases"], turned.real, turned.imag), 4)
        assert np.abs(found - wanted).max() < 1e-3 * wanted.max()


@pytest.mark.parametrize(
    "blocks",
    [
        [("channel", {"background": "5%", "wander": "2 um", "rotation_drift": 0.1}), ("ring_array", {"detectors": 99})],
        [("speckle", {"contrast": 0.3}), ("camera", {"size": 300, "exposure": 0.3})],
    ],
    ids=["ring array", "speckle"],
)
def test_sensors_give_the_same_counts_and_nominal_values_as_for_pairs(blocks):
    streams = [pairs := synthesize(amplitudes(12), **SMALL), through("precoder", pairs)]
    for kind, parameters in blocks:
        streams = [through(kind, each, **parameters) for each in streams]
    assert streams[0].spec == streams[1].spec
    assert np.abs(signal(streams[0]) - signal(streams[1])).max() < 2e-3 * signal(streams[0]).max()


def test_phase_errors_and_a_shutter_go_before_the_precoder():
    pairs = through("shutter", through("channel", synthesize(amplitudes(8, 4)), phase_jitter=0.5, offset=[UM, 0]))
    plain, precoded = (through("ring_array", each, detectors=64) for each in (pairs, through("precoder", pairs)))
    np.testing.assert_allclose(precoded.data, plain.data, atol=20)


@pytest.mark.parametrize("highest", [12, 13])
def test_turbulence_agrees_with_hcipy(highest):
    light = through("precoder", synthesize(amplitudes(highest, 1), phases="quadratic", **SMALL))
    settings = {"strehl": 0.8, "distance": 400e-6, "grid_size": 256, "grid_pitch": 1.25 * UM}
    ours = through("turbulence", light, **settings).data[0]
    screen = run_block("turbulence", light, parameters=settings, output="screen")

    grid = hcipy.make_pupil_grid(256, 320 * UM)
    places = np.array([grid.y, grid.x]) / screen.spec.meta["pitch"] + screen.spec.shape[0] // 2
    clear = np.sqrt(RING(0, np.hypot(grid.x, grid.y))) * field_on_ring(light, highest, np.arctan2(grid.y, grid.x))
    path = hcipy.AngularSpectrumPropagator(grid, 400e-6, num_oversampling=1)
    wavefront = path.backward(hcipy.Wavefront(hcipy.Field(clear, grid), 633e-9))
    wavefront.electric_field *= np.exp(1j * ndimage.map_coordinates(screen.data[0], places, mode="nearest"))
    theirs = np.abs(path.forward(wavefront).electric_field) ** 2
    assert np.linalg.norm(theirs - np.abs(clear) ** 2) > 0.08 * np.linalg.norm(theirs)
    assert np.linalg.norm(ours.ravel() - theirs) < 0.005 * np.linalg.norm(theirs)


@pytest.mark.parametrize("name", ["hello", "hello_ring"])
def test_todays_receivers_read_it_unchanged(name):
    graph = oamflow.load(name).replace("channel", "precoder")
    assert oamflow.run(graph, single_process=True).results["text"]["text"] == "Junsu Kim Stream"


@pytest.mark.parametrize(
    ("synth", "after", "cause"),
    [
        ({"beam": "lg"}, "null_sink", "Laguerre-Gauss modes each have a radial profile of their own"),
        ({"coherent": True}, "null_sink", "turn the synthesizer's `coherent` off"),
        ({}, "precoder", "through a precoder already"),
        ({}, "shutter", "put this block before the `precoder`"),
        ({}, ("channel", {"phase_jitter": 0.1}), "in a channel before the `precoder`"),
        ({}, ("hologram_sink", {"folder": "new"}), "use a `hologram_encoder`"),
    ],
)
def test_refusals(synth, after, cause):
    graph = chain(bits="bit_source", mapper="pam_mapper", synth=("synthesizer", synth), one="precoder", after=after)
    if "sink" not in str(after):
        graph.add("end", "null_sink").connect("after -> end")
    with pytest.raises(oamflow.FlowgraphError, match=cause):
        oamflow.check(graph)


def test_sampled_light_is_refused():
    with pytest.raises(ValueError, match="not light that is sampled"):
        through("precoder", synthesize(amplitudes(2), "intensity", grid_size=300, **SMALL))
    with pytest.raises(ValueError, match="or a synthesizer's"):
        through("precoder", (Spec("light", "f4", (7,)), np.zeros((1, 7))))
