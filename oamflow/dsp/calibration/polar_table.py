"""An image's azimuthal harmonics on circles of the round beam."""

import math

import numpy as np
import scipy.fft
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.oval import Oval


def polar_table(image: Array, oval: Oval, inner: float, outer: float) -> tuple[Array, Array, Array]:
    """`harmonics[circle, k]`, the circles' radii, and the pixels in each mean, as `not_pair_modes` takes them.

    The circles are closest between `inner` and `outer`. A point counts only if the one opposite is in the frame too.
    """
    radii = np.union1d(np.linspace(0, outer, 20), np.linspace(inner, outer, 24)[:-1])
    samples = 2 * scipy.fft.next_fast_len(min(math.ceil(math.pi * outer) + 8, 768), real=True)
    points = oval.to_frame(radii[:, None] * np.exp(2j * np.pi * np.arange(samples) / samples))
    values = ndimage.map_coordinates(image, [points.imag, points.real], np.float64, 1, cval=np.nan)
    values[np.isnan(values + np.roll(values, samples // 2, axis=1))] = 0
    pixels = np.clip(2 * np.pi * radii * np.minimum(np.gradient(radii), 1.5), 0.5, 2 * samples)
    return scipy.fft.rfft(values) / samples, radii, pixels
