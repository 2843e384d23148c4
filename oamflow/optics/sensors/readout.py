"""From intensity to counts, in the order of EMVA 1288: shot noise, added noise, offset, clipping, rounding."""

from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel
from oamflow.numerics.random import draw, gaussian, poisson

f32 = np.float32
_CHUNK = 2048  # Samples whose noise is drawn at once. Changing it would change the noise that a seed gives.


class Readout(NamedTuple):
    """A sensor's electronics: counts = black + gain · intensity + noise, clipped to `saturation` and rounded."""

    gain: float  # Counts per unit intensity.
    black: float  # Counts in the dark.
    saturation: float  # The highest count.
    noise: float  # The standard deviation of white noise, as a fraction of the clean frame's peak.
    read_noise: float = 0.0  # A standard deviation, in counts.
    electron: float = 0.0  # Counts per photoelectron. Zero turns shot noise off.

    def saturates(self, peak: float) -> bool:
        """Whether the intensity `peak` would be clipped, even with no noise."""
        return self.black + self.gain * peak > self.saturation + 0.5


@kernel
def read_out(
    clean: Array, backgrounds: Array, peaks: Array, seq: Array, key: np.uint64, readout: Readout, out: Array
) -> None:
    """Convert `clean` intensities [frame, sample] to noisy counts in `out`, which has the same shape.

    `backgrounds` [frame] is a uniform intensity that is added first, and `peaks` [frame] is each frame's highest
    intensity without it. The noise depends only on `key` and the frame numbers `seq`.
    """
    gain, black, top = f32(readout.gain), f32(readout.black), f32(readout.saturation)
    signal, noise = np.empty(_CHUNK, f32), np.zeros(_CHUNK, f32)
    for frame in range(len(clean)):
        frame_key, background = draw(key, seq[frame]), f32(backgrounds[frame])
        noise_key, shot_key = draw(frame_key, 0), draw(frame_key, 1)
        sigma = f32(np.hypot(readout.noise * readout.gain * (peaks[frame] + background), readout.read_noise))
        for start in range(0, clean.shape[1], _CHUNK):
            light, counts = clean[frame, start : start + _CHUNK], out[frame, start : start + _CHUNK]
            if sigma:
                gaussian(noise_key, start // 2, noise[: len(light) + len(light) % 2])
            if not readout.electron:
                _digitize(light, gain, black + gain * background, noise, sigma, top, counts)
                continue
            for i in range(len(light)):
                signal[i] = gain * (light[i] + background)
                if signal[i] > 0:
                    signal[i] = readout.electron * poisson(draw(shot_key, start + i), signal[i] / readout.electron)
            _digitize(signal, f32(1), black, noise, sigma, top, counts)


@kernel
def _digitize(light: Array, gain: f32, offset: f32, noise: Array, sigma: f32, top: f32, counts: Array) -> None:
    for i in range(len(counts)):
        value = gain * light[i] + sigma * noise[i] + offset
        counts[i] = np.int32(np.rint(min(value, top) if value > 0 else f32(0)))
