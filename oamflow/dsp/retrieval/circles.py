"""The azimuthal harmonics of the intensity on concentric circles, and their noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.sampling.circular_scan import harmonics_on_circles
from oamflow.numerics.ellipse import Ellipse

# A pixel's area and bilinear interpolation together blur by a variance of 1/4. These taps undo that along the radius.
_SHARPEN = np.array([-1, 10, -1]) / 8
_MEDIAN_FINEST = 0.82  # The median size of the finest harmonics, for white noise of variance 1.
_NOISE_EDGE = 1.3  # Singular values up to this many times the largest that noise would have are taken for noise.


@dataclass(frozen=True)
class Circles:
    """The intensity on some circles. A ring array has one."""

    radii: Array  # [circle], in pixels.
    areas: Array  # [circle]: the number of pixels or detectors that each stands for.
    harmonics: Array  # Complex [circle, k]: the mean of intensity · exp(−ikφ), in counts, for k from 0.
    noise: float  # The standard deviation of a pixel or a detector, in counts.

    @property
    def mean(self) -> Array:
        """The mean intensity, as [circle]."""
        return np.asarray(self.harmonics[:, 0].real)

    @property
    def weighted(self) -> Array:
        """The harmonics [circle, k], scaled so that the noise of each has a variance of about 1."""
        return np.asarray(self.harmonics * (np.sqrt(self.areas) / self.noise)[:, None])

    @property
    def is_ring(self) -> bool:
        """Whether the light is dark on its axis."""
        return bool(self.mean[0] < 0.1 * self.mean.max())

    @property
    def median_radius(self) -> float:
        """The radius within which half of the light lies."""
        flux = np.cumsum(self.areas * np.maximum(self.mean, 0))
        return float(self.radii[np.searchsorted(flux, flux[-1] / 2)])

    @property
    def frequencies(self) -> Array:
        """Each harmonic's cycles a pixel along its circle, as [circle, k]."""
        return np.asarray(np.arange(self.harmonics.shape[1]) / self.areas[:, None])

    def as_points(self) -> "Circles":
        """The harmonics if pixels sample the light at their centres, and so have no roll-off to divide out."""
        return replace(self, harmonics=self.harmonics * np.sinc(np.minimum(self.frequencies, 0.5)))


def sample_circles(image: Array, ellipse: Ellipse, radii: Array, noise: float, highest: int | None = None) -> Circles:
    """Measure an `image` [y, x] on circles whose `radii` are one pixel apart, with the pixels' roll-off divided out.

    Harmonics go up to `highest`, or else as far as the pixels allow. Those that are too fine for a circle are 0.
    """
    samples = 4 * scipy.fft.next_fast_len(math.ceil(1.1 * math.pi / 2 * radii[-1]) + 8, real=True)
    harmonics = harmonics_on_circles(image, ellipse, radii, samples)[:, : None if highest is None else highest + 1]
    areas = 2 * np.pi * radii
    frequency = np.arange(harmonics.shape[1]) / areas[:, None]  # In cycles a pixel.
    harmonics = ndimage.correlate1d(harmonics, _SHARPEN, axis=0, mode="nearest")
    harmonics *= (frequency < 0.5) / np.sinc(np.minimum(frequency, 0.5)) ** 3
    return Circles(radii, areas, harmonics, noise)


def noise_in_light(circles: Circles) -> float:
    """A pixel's standard deviation on the bright circles, from their finest harmonics. It includes shot noise."""
    frequencies = circles.frequencies
    finest = (frequencies > 0.4) & (frequencies < 0.5) & (circles.mean > circles.mean.max() / 2)[:, None]
    sizes = np.abs(circles.weighted[finest]) * np.sinc(frequencies[finest])
    return circles.noise * max(1.0, float(np.median(sizes)) / _MEDIAN_FINEST if len(sizes) >= 16 else 0.0)


def real_columns(harmonics: Array) -> Array:
    """Harmonics [..., k] from 0 as the real coefficients [..., 2k] of orthonormal sines and cosines."""
    columns = math.sqrt(2) * np.ascontiguousarray(harmonics, np.complex128).view(np.float64)
    columns[..., 0] /= math.sqrt(2)
    return np.asarray(columns)


def without_noise(circles: Circles) -> tuple[Circles, Array]:
    """Keep only the radial profiles that stand out from the noise. Also return the variance left, as [circle, k].

    On a shared ring all harmonics have one radial profile, so this is a matched filter that needs no model of the ring.
    Modes with profiles of their own keep as many as they need.
    """
    matrix = real_columns(circles.weighted)
    profiles, sizes, patterns = np.linalg.svd(matrix, full_matrices=False)
    rank = max(1, int(np.sum(sizes > _NOISE_EDGE * sum(map(math.sqrt, matrix.shape)))))
    profiles, patterns = profiles[:, :rank], patterns[:rank]
    harmonics = np.ascontiguousarray(profiles * sizes[:rank] @ patterns).view(np.complex128) / math.sqrt(2)
    harmonics[:, 0] *= math.sqrt(2)
    by_circle, by_harmonic = np.sum(profiles**2, axis=1), np.sum(patterns**2, axis=0).reshape(-1, 2).mean(axis=1)
    scale = circles.noise / np.sqrt(circles.areas)[:, None]
    variance = (1 - np.outer(1 - by_circle, 1 - by_harmonic)) * scale**2
    return replace(circles, harmonics=harmonics * scale), variance
