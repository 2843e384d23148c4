"""Radial integration (Eq. 14): the restored angular profile of an image, from ∫ I(r, φ) r dr over an annulus."""

import math

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.sampling.polar_sampler import PolarSampler
from oamflow.dsp.sampling.restoration import OffsetMethod
from oamflow.dsp.sampling.restored_image import half_max_correction
from oamflow.dsp.sampling.zones import AnnulusZones
from oamflow.numerics.ellipse import Ellipse
from oamflow.numerics.kernel import kernel


class RadialIntegrator:
    """Integrates images over the annulus from `inner` to `outer`, about any centre. Lengths are in pixels.

    The profile has `samples` azimuths round a whole turn. `band` is the highest harmonic that must be accurate, and
    `stretch` is that of the ellipses that will be given.
    """

    def __init__(self, inner: float, outer: float, samples: int, band: float, stretch: complex = 0j) -> None:
        zones = AnnulusZones(inner, outer, band)
        self._window, self._samples = zones.window, samples
        self._scale = np.float32(samples / zones.window.area)
        # Even along their diagonal, pixels resolve no more than 0.71 fringes each.
        harmonics = np.arange(1, min(samples // 2, math.ceil(1.42 * math.pi * outer)) + 1)
        shares = (harmonics <= zones.highest[:, None]) * np.sinc(harmonics / samples) ** 4 * self._scale
        self._sampler = PolarSampler(zones.zones, harmonics, shares, band, stretch, samples)
        self._has_wanted_length = self._sampler.lengths == [samples]

    def __call__(self, image: Array, ellipse: Ellipse, subtract: OffsetMethod, black: float) -> Array:
        """Reduce an image [y, x] to its restored profile [azimuth]. `black` is the dark level, in counts.

        Each sample is the area-weighted mean over radius, less the offset that `subtract` chooses. An offset at each
        radius changes only harmonic 0, so it is subtracted from the profile and not from the image. Harmonic k is
        lowered by sinc⁴(k/samples), the roll-off of a cubic B-spline.
        """
        if self._has_wanted_length:
            profile: Array = _subtract_mean_and_scale(self._sampler.profiles(image, ellipse), self._scale)
        else:
            profile = scipy.fft.irfft(np.append(np.complex64(0), self._sampler(image, ellipse)), self._samples)
        if subtract == "half_max":
            profile += half_max_correction(image, ellipse, self._window, black)
        return profile


@kernel
def _subtract_mean_and_scale(sums: Array, scale: np.float32) -> Array:
    """scale · (sums − their mean)."""
    profile, total = np.empty(len(sums), np.float32), np.float32(0)
    for k in range(len(sums)):
        total += sums[k]
    for k in range(len(sums)):
        profile[k] = scale * (sums[k] - total / np.float32(len(sums)))
    return profile
