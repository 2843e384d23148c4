"""The BER that a matched filter should reach in clear air, worked out from a sensor's nominal values."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from oamflow.core.stream import Array, Spec
from oamflow.dsp.modem.constellation import Constellation
from oamflow.dsp.modem.offset import ring_series, signal_deviations
from oamflow.dsp.modem.training import Training
from oamflow.dsp.sampling.aperture import Aperture, pixel_fringe_heights
from oamflow.dsp.sampling.matched_filter_camera import CameraMatchedFilter
from oamflow.dsp.sampling.matched_filter_ring import RingMatchedFilter
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.clipping import limit_fringes
from oamflow.optics.beams.light import intensity_on_circle
from oamflow.optics.beams.ring_layout import RingLayout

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
        if "offset" in meta:
            gains, light, peaks, distortion = _precoded_response(sensor, beam, modes, frames)
        else:
            response = _camera_response if sensor.kind == "image" else _ring_response
            (gains, light, peaks), distortion = response(sensor, beam, modes, frames), np.zeros(len(modes))
        floor = (noise.read_noise**2 + 1 / 12) / meta["gain"] ** 2 + noise.counts_per_electron / meta["gain"] * light
        # Frames with a higher peak have more noise, and more than their share of the errors.
        white = (noise.white**2 * np.sort(peaks) ** 2).reshape(_GROUPS, -1).mean(axis=1)
        self._noise = np.sqrt(np.outer(white, gains.sum(axis=0)) + floor @ gains + distortion)[:, data]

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
    if (layout := RingLayout.from_meta(sensor.meta)) and isinstance(beam, beam_types.PerfectVortex):
        radii = np.repeat(layout.radii, layout.counts) * beam.radius - beam.width
        return bool((layout.harmonics <= np.pi * radii / sensor.meta["pitch"]).all())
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


def _precoded_response(
    sensor: Spec, beam: beam_types.Beam, modes: Array, frames: Array
) -> tuple[Array, Array, Array, Array]:
    """For light with a chosen offset: noise gains [1, mode], the mean light [1], each frame's peak, and distortion.

    The distortion [mode] is the variance that clipping adds to an amplitude's real part. The rings' interference with
    each other is not counted.
    """
    assert isinstance(beam, beam_types.PerfectVortex)
    meta, layout = sensor.meta, RingLayout.from_meta(sensor.meta) or RingLayout((int(modes[-1]),))
    offsets, rings = meta["offset"] * signal_deviations(meta, layout), ring_series(frames, modes, layout)
    gains, lights, peaks, distortions = [], [], [], []
    for ring, part, weight, offset, series in zip(
        layout.beams(beam), layout.parts, layout.weights, offsets, rings, strict=True
    ):
        halves, limited = layout.harmonics[part] / 2, limit_fringes(series, offset)
        noise_gains, mean, peak_share, fringes, samples = _ring_reading(sensor, ring, halves, layout.step)
        limited_seen = limited * np.append(0, fringes)
        gains.append(noise_gains / weight**2)
        lights.append(offset * mean)
        peaks.append(offset * peak_share + scipy.fft.irfft(limited_seen, samples, norm="forward").max(axis=1))
        distortions.append(np.full(len(halves), np.mean(np.abs((limited - series)[:, 1:] * 4 / weight) ** 2) / 2))
    by_mode = [np.concatenate(each)[modes - 1] for each in (gains, distortions)]
    return by_mode[0][None], np.array([max(lights)]), np.max(peaks, axis=0), by_mode[1]


def _ring_reading(
    sensor: Spec, ring: beam_types.PerfectVortex, halves: Array, step: int
) -> tuple[Array, float, float, Array, int]:
    """How a sensor reads one ring whose harmonics are twice `halves`.

    Returns the noise gains [mode]; for a unit offset, the mean light that is read and the brightest; each fringe's
    height there [mode]; and the number of distinct samples in a period of `step` · φ.
    """
    meta, least = sensor.meta, 2 * len(halves) + 1
    if sensor.kind == "image":
        matched = CameraMatchedFilter(beam_types.in_pixels(ring, meta["pitch"]), halves)
        fringes = pixel_fringe_heights(ring, halves, np.array([ring.radius]), meta["pitch"])[0]
        mean = np.average(ring.envelope(matched.radii * meta["pitch"]), weights=matched.noise_gains[:, 0])
        return matched.noise_gains.sum(axis=0), float(mean), 1.0, fringes, scipy.fft.next_fast_len(3 * least, True)
    (count,), aperture = sensor.shape, Aperture.of_ring(sensor.shape[0], meta)
    angles = np.array(meta["angles"]) if "angles" in meta else None
    noise_gains = RingMatchedFilter(aperture, ring, halves, halves, np.ones(count, bool), angles).noise_gains
    mean = float(Aperture.of_ring(count, {**meta, "fill": 0.0}).response(ring, halves[:1])[0])
    distinct = count // step if count % 2 == 0 and aperture.arc > 4 else count
    return noise_gains, mean, mean, aperture.response(ring, halves), max(distinct, least)


def _frame_peaks(frames: Array, modes: Array, samples: int, means: Array, fringes: Array) -> Array:
    """Each frame's peak over `samples` points of half a turn. `means` and `fringes` scale each mode's two parts."""
    values = intensity_on_circle(
        np.abs(frames) * means, np.angle(frames), modes, samples, fringes / np.maximum(means, 1e-30)
    )
    return np.asarray(values.max(axis=1))
