"""Check whether light is made of pair modes, which are the same after half a turn and have no lobe on the axis."""

import math

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.sampling.circular_scan import harmonics_on_circles
from oamflow.numerics.ellipse import Ellipse

_HIGHEST_HARMONIC = 48


def circles_to_check(image: Array, ellipse: Ellipse, inner: float, outer: float) -> tuple[Array, Array, Array]:
    """Sample an image for `not_pair_modes`, and return that function's `harmonics`, `radii` and `pixels`.

    The circles run from the axis to `outer`, and are densest beyond `inner`, where the light is.
    """
    radii = np.union1d(np.linspace(0, outer, 20), np.linspace(inner, outer, 24)[:-1])
    samples = 2 * scipy.fft.next_fast_len(min(math.ceil(math.pi * outer) + 8, 768), real=True)
    pixels = np.clip(2 * np.pi * radii * np.minimum(np.gradient(radii), 1.5), 0.5, 2 * samples)
    return harmonics_on_circles(image, ellipse, radii, samples), radii, pixels


def not_pair_modes(harmonics: Array, radii: Array, pixels: Array, noise: float, cut: bool) -> bool:
    """Whether the light has an odd number of petals, lies on one side, or has a lobe on its axis.

    `harmonics` [circle, k] is the mean of light · exp(-ikφ) on each circle, for k from 0. The circles' `radii`, in
    pixels, rise from the axis to past the light, and need not be evenly spaced. `pixels` [circle] is the number of
    pixels in each mean, and `noise` a pixel's standard deviation in counts.

    Where the frame cuts a circle, the side opposite must either replace the missing part or be left out too. If the
    beam itself is `cut`, too little may be left to compare its sides, so that test is skipped.
    """
    if len(radii) < 2:
        return False
    harmonics = harmonics[:, : _HIGHEST_HARMONIC + 1]
    # Finer than this, a pattern is mostly that of the pixels, or of a colour mosaic.
    resolved = np.arange(harmonics.shape[1]) <= 2 + 1.3 * radii[:, None]
    harmonics, variances = harmonics * resolved, noise**2 / np.maximum(pixels, 1e-3)[:, None] * resolved
    areas = np.gradient(radii) * np.maximum(radii, 0.25)
    if _has_odd_harmonics(harmonics, variances, areas, cut) or _has_lobe_on_axis(harmonics, variances, radii, areas):
        return True
    return not cut and _is_lopsided(harmonics, variances, radii, areas)


def _has_odd_harmonics(harmonics: Array, variances: Array, areas: Array, cut: bool) -> bool:
    """Whether the odd harmonics are stronger than uneven petals or uneven illumination would make them."""
    weights = areas * np.maximum(harmonics[:, 0].real, 0)
    power = np.maximum(np.abs(weights @ harmonics) ** 2 - 4 * weights**2 @ variances, 0)
    mean, odd, even = power[0], 2 * power[1::2], 2 * power[2::2].sum()
    # A shallow pattern counts where it outweighs the pairs: odd petals 30% deep, or a tilt of 50% across the ring.
    petals = odd[1:].max(initial=0) > max(0.3**2 / 2 * mean, 1.5 * even)
    tilted = odd[0] > max(0.5**2 / 2 * mean, 1.5 * even)
    unpaired = odd.sum() > 0.36 * (mean + even)  # As when each petal has four times the light of the one opposite.
    return bool(petals or (not cut and (tilted or unpaired)))


def _is_lopsided(harmonics: Array, variances: Array, radii: Array, areas: Array) -> bool:
    """Whether the coarse shape changes in half a turn. Radii are compared one by one, to catch a crescent."""
    nearby = _smoothing(radii, areas, 1.5)
    power = areas @ (np.abs(nearby @ harmonics[:, :6]) ** 2 - 2 * nearby**2 @ variances[:, :6])
    return bool(2 * power[1::2].sum() > 0.25 * abs(power[0] + 2 * power[2::2].sum()))


def _smoothing(radii: Array, areas: Array, width: float) -> Array:
    """Weights [circle, circle] for a Gaussian mean over the circles within about `width` pixels."""
    weights = areas * np.exp(-0.5 * ((radii - radii[:, None]) / width) ** 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _has_lobe_on_axis(harmonics: Array, variances: Array, radii: Array, areas: Array) -> bool:
    """Whether the axis is bright, and the light falls from it in every direction. Between two petals it rises."""
    nearby = _smoothing(radii, areas, 0.025 * radii[-1])
    even, variances = nearby @ harmonics[:, ::2], nearby**2 @ variances[:, ::2]
    even[:, 1:] *= np.abs(even[:, 1:]) ** 2 > 6 * variances[:, 1:]
    samples = 4 * even.shape[1]
    brightest = samples * np.fft.irfft(even, samples).max(axis=1)  # On each circle.
    axis, errors = even[0, 0].real, np.sqrt(variances[:, 0])
    if not axis > max(0.3 * brightest.max(), 5 * errors[0]):
        return False
    if axis > 0.85 * brightest.max():
        return True
    fallen = np.flatnonzero(brightest < 0.75 * axis - 2 * errors[0])
    return bool(len(fallen) and brightest[: fallen[0]].max(initial=0) < 1.15 * axis + 2 * errors[0])
