"""Radial integration (Eq. 14): from an image to the restored profile round its ring."""

import math

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.sampling.polar_sampler import PolarSampler
from oamflow.dsp.sampling.restoration import OffsetMethod
from oamflow.dsp.sampling.restored_image import half_maximum_shift
from oamflow.dsp.sampling.zones import Zones
from oamflow.numerics.ellipse import Ellipse
from oamflow.numerics.kernel import kernel


class RadialIntegrator:
    """The pixels between two radii, about any centre. Lengths are in pixels, and `band` is as in `PolarSampler`."""

    def __init__(self, inner: float, outer: float, samples: int, band: float, stretch: complex = 0j) -> None:
        zones = Zones(inner, outer, band)
        self._window, self._samples = zones.window, samples
        self._scale = np.float32(samples / zones.window.area)
        # Even towards their corners, pixels hold no more than 0.71 fringes each.
        harmonics = np.arange(1, min(samples // 2, math.ceil(1.42 * math.pi * outer)) + 1)
        shares = (harmonics <= zones.highest[:, None]) * np.sinc(harmonics / samples) ** 4 * self._scale
        self._sampler = PolarSampler(zones.zones, harmonics, shares, band, stretch, samples)
        self._direct = self._sampler.lengths == [samples]

    def __call__(self, image: Array, oval: Ellipse, subtract: OffsetMethod, black: float) -> Array:
        """[y, x] to [azimuth]: the mean over radius, by area, of the image less an offset at each radius.

        Such an offset has no harmonic but 0, so it is taken from the profile. The profile has the roll-off of
        a cubic B-spline on its samples.
        """
        if self._direct:
            profile: Array = _centred(self._sampler.profiles(image, oval), self._scale)
        else:
            profile = scipy.fft.irfft(np.append(np.complex64(0), self._sampler(image, oval)), self._samples)
        if subtract == "half_max":
            profile += half_maximum_shift(image, oval, self._window, black)
        return profile


@kernel
def _centred(sums: Array, scale: np.float32) -> Array:
    """scale · (sums − their mean)."""
    profile, total = np.empty(len(sums), np.float32), np.float32(0)
    for k in range(len(sums)):
        total += sums[k]
    for k in range(len(sums)):
        profile[k] = scale * (sums[k] - total / np.float32(len(sums)))
    return profile
