"""The BER that a matched filter should reach in clear air, worked out from a sensor's nominal values."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from oamflow.core.stream import Array, Spec
from oamflow.dsp.modem.constellation import Constellation
from oamflow.dsp.modem.training import Training
from oamflow.dsp.sampling.aperture import Aperture, pixel_fringe_heights
from oamflow.dsp.sampling.matched_filter_camera import CameraMatchedFilter
from oamflow.dsp.sampling.matched_filter_ring import RingMatchedFilter
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.light import intensity_on_circle

_SYMBOLS = 2**13  # Drawn to find the frames' peaks.
_GROUPS = 16  # Of frames with similar peaks.


class SensorNoise(NamedTuple):
    """A sensor's noise: `white` as a share of the clean frame's peak, and `read_noise` in counts."""

    white: float
    read_noise: float = 0.0
    counts_per_electron: float = 0.0  # Zero for no shot noise.


class LinkBudget:
    """Predicts the BER of a link from the spec of its sensor's output, and that sensor's noise."""

    def __init__(self, sensor: Spec, noise: SensorNoise) -> None:
        meta, modes = sensor.meta, np.array(sensor.meta["modes"])
        training, beam = Training.from_meta(meta), beam_types.from_meta(meta["beam"])
        data = ~training.pilot_mask(len(modes))
        self._constellation = Constellation.from_meta(meta, int(data.sum()))
        count = _GROUPS * max(2, _SYMBOLS // (_GROUPS * len(modes)))
        frames = Training(training.pilots, count).burst(self._constellation)  # As a sample of random symbols.
        frames[:, ~data] = np.abs(frames[:, ~data]).max(initial=0)
        frames *= np.exp(1j * np.array(meta["phases"]))
        response = _camera_response if sensor.kind == "image" else _ring_response
        gains, light, peaks = response(sensor, beam, modes, frames)
        floor = (noise.read_noise**2 + 1 / 12) / meta["gain"] ** 2 + noise.counts_per_electron / meta["gain"] * light
        # Frames with a higher peak have more noise, and more than their share of the errors.
        white = (noise.white**2 * np.sort(peaks) ** 2).reshape(_GROUPS, -1).mean(axis=1)
        self._noise = np.sqrt(np.outer(white, gains.sum(axis=0)) + floor @ gains)[:, data]

    def ber(self, margin: float = 0.0) -> float:
        """The predicted bit error ratio, with the noise raised by `margin` dB."""
        errors = [self._constellation.expected_errors(noise * 10 ** (margin / 20)).sum() for noise in self._noise]
        return float(np.mean(errors) / self._constellation.bits_per_mode.sum())


def is_resolved(sensor: Spec) -> bool:
    """Whether the highest mode has two pixels a fringe, even a beam width inside its ring.

    `LinkBudget` does not count aliasing, so it holds only where this is true.
    """
    if sensor.kind != "image":
        return True
    beam, highest = beam_types.from_meta(sensor.meta["beam"]), np.array(sensor.meta["modes"][-1:])
    radius = max(beam.ring_radius(highest)[0] - beam.width, beam.ring_radius(highest)[0] / 2)
    return bool(highest[0] <= np.pi * radius / (2 * sensor.meta["pitch"]))


def _camera_response(sensor: Spec, beam: beam_types.Beam, modes: Array, frames: Array) -> tuple[Array, Array, Array]:
    """The noise gains as [radius, mode], the mean light at each radius, and each frame's peak."""
    pitch = sensor.meta["pitch"]
    matched, rings = CameraMatchedFilter(beam_types.in_pixels(beam, pitch), modes), beam.ring_radius(modes)
    light = beam.intensity(modes, matched.radii * pitch) @ np.abs(frames).mean(axis=0) / 2
    radii = np.unique(np.linspace(rings[0], rings[-1], 1 + int(2 * np.ptp(rings) / beam.width)))
    samples = scipy.fft.next_fast_len(6 * int(modes[-1]) + 16, real=True)
    means, fringes = beam.intensity(modes, radii), pixel_fringe_heights(beam, modes, radii, pitch)
    peaks = [_frame_peaks(frames, modes, samples, *each) for each in zip(means, fringes, strict=True)]
    return matched.noise_gains, light, np.max(peaks, axis=0)


def _ring_response(sensor: Spec, beam: beam_types.Beam, modes: Array, frames: Array) -> tuple[Array, Array, Array]:
    """The noise gains as [1, mode], the mean light on the ring as [1], and each frame's peak."""
    (count,), meta = sensor.shape, sensor.meta
    ring, angles = Aperture.of_ring(count, meta), np.array(meta["angles"]) if "angles" in meta else None
    matched = RingMatchedFilter(ring, beam, modes, modes, np.ones(count, bool), angles)
    means = Aperture.of_ring(count, {**meta, "fill": 0.0}).response(beam, modes)
    distinct = count // 2 if count % 2 == 0 and ring.arc > 4 else count  # In half a turn.
    peaks = _frame_peaks(frames, modes, max(distinct, 2 * int(modes[-1]) + 1), means, ring.response(beam, modes))
    return matched.noise_gains[None], np.array([means @ np.abs(frames).mean(axis=0) / 2]), peaks


def _frame_peaks(frames: Array, modes: Array, samples: int, means: Array, fringes: Array) -> Array:
    """Each frame's peak over `samples` points of half a turn. `means` and `fringes` scale each mode's two parts."""
    values = intensity_on_circle(
        np.abs(frames) * means, np.angle(frames), modes, samples, fringes / np.maximum(means, 1e-30)
    )
    return np.asarray(values.max(axis=1))
