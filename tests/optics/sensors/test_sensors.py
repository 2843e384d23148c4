"""What the simulated sensors see, against the equation averaged by brute force."""

import numpy as np
import pytest

from helpers import UM, amplitudes, binned, intensity, laguerre, pixels, signal, synthesize, through, vortex

BEAMS = pytest.mark.parametrize(
    ("beam", "radial"),
    [
        ({"radius": "30 um", "width": "4 um"}, vortex(30 * UM, 4 * UM)),
        ({"beam": "lg", "waist": "8 um"}, laguerre(8 * UM)),
    ],
    ids=["pv", "lg"],
)
MODES, PHASES, SENT = [1, 2, 3, 7, 20, 41], [0.3, 1, 2, -1, 4, 5], amplitudes(6)
MOVED = {"offset": ["2.3 um", "-1.4 um"], "rotation": 0.2, "loss": "3 dB"}


def expected(radial, x, y, moved, sent=SENT[1], modes=MODES):
    if moved:
        back = (x - 2.3 * UM + 1j * (y + 1.4 * UM)) * np.exp(-0.2j)
        x, y = back.real, back.imag
    return intensity(radial, sent, PHASES, x, y, modes) * (10**-0.3 if moved else 1)


@BEAMS
@pytest.mark.parametrize("moved", [{}, MOVED], ids=["centred", "moved"])
def test_pixels_average_over_their_area_up_to_the_nyquist_limit(beam, radial, moved):
    light = through("channel", synthesize(SENT, modes=MODES, phases=PHASES, **beam), **moved)
    seen = signal(through("camera", light, size=[96, 80], bits=16))[1]
    truth = binned(expected(radial, *pixels((80, 96), split=12), moved), 12)
    assert np.abs(seen - truth).max() < 2e-3 * truth.max()
    assert np.abs(expected(radial, *pixels((80, 96)), moved) - truth).max() > 1e-2 * truth.max()


@pytest.mark.parametrize("beam", ["pv", "lg"])
def test_a_strip_of_the_reference_frame(beam):
    sent, split = amplitudes(128, frames=1), 5
    frame = through("camera", synthesize(sent, beam=beam), bits=16)
    radial = vortex(500 * UM, 20 * UM) if beam == "pv" else laguerre(62.5 * UM)
    truth = binned(intensity(radial, sent[0], np.zeros(128), *pixels((6, 1200), split=split)), split)
    assert np.abs(signal(frame)[0, 597:603] - truth).max() < 5e-4 * truth.max()


@BEAMS
@pytest.mark.parametrize("moved", [{}, MOVED], ids=["centred", "moved"])
@pytest.mark.parametrize(("count", "arc"), [(200, 2 * np.pi), (31, 2 * np.pi), (50, 2.0)])
def test_detectors_average_over_their_area(beam, radial, moved, count, arc):
    light = through("channel", synthesize(SENT, modes=MODES, phases=PHASES, **beam), **moved)
    ring = through("ring_array", light, detectors=count, arc=arc, fill=0.7, radius="28 um", length="16 um", bits=24)
    steps = (np.arange(100) + 0.5) / 100 - 0.5
    r = (28 + 16 * steps[:, None]) * UM
    phi = (np.arange(count)[:, None, None] + 0.7 * steps) * arc / count
    truth = (expected(radial, r * np.cos(phi), r * np.sin(phi), moved) * r).mean(axis=(1, 2)) / r.mean()
    assert np.abs(signal(ring)[1] - truth).max() < 2e-4 * truth.max()


@BEAMS
@pytest.mark.parametrize("moved", [{}, MOVED], ids=["centred", "moved"])
@pytest.mark.parametrize(
    ("sensor", "parameters"),
    [("camera", {"size": [90, 70], "pitch": "1.3 um", "bits": 16}), ("ring_array", {"detectors": 99})],
)
def test_sampled_light_gives_the_sensors_what_compact_light_does(beam, radial, moved, sensor, parameters):
    compact, sampled = (
        through(sensor, through("channel", light, background=0.1, **moved), **parameters).data.astype(float)
        for light in (
            synthesize(SENT, port, modes=MODES, phases=PHASES, grid_size=480, grid_pitch="0.25 um", **beam)
            for port in ("out", "intensity")
        )
    )
    assert np.abs(compact - sampled).max() < 3e-3 * compact.max()


def test_the_default_waist_fits_the_sensor():
    light = synthesize(amplitudes(20), beam="lg")
    for size in (100, 300):
        frame = signal(through("camera", light, size=[size + 50, size], bits=16))[0]
        assert frame[0].max() < 1e-3 * frame.max() < frame[size // 10].max()


def test_two_channels_in_a_row_compose():
    light = synthesize(SENT, modes=MODES, radius="30 um", width="4 um")
    first = through("channel", light, offset=["2 um", 0], background=0.1, loss=1)
    twice = through("channel", first, rotation="90 deg", loss=10)
    once = through("channel", light, offset=[0, "2 um"], rotation="90 deg", loss=11, background=0.01)
    assert np.abs(signal(through("camera", twice, size=96)) - signal(through("camera", once, size=96))).max() < 0.01
