"""The radial profile u_p(r) in a pair mode's intensity, A_p · u_p(r) · cos²(pφ + Δφ_p/2).

`modes` is always a rising array of pair numbers p. Lengths are in metres, unless `in_pixels` has converted them, and
spatial frequencies are in radians per unit length.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy.special import gammaln, xlogy

from oamflow.core.stream import Array

# Distances from a mode's brightest radius, in units of the beam's `width`, at which its intensity has fallen...
LIT_MARGIN = 1.5  # ...to 1% of the peak,
FAINT_MARGIN = 2.15  # ...to 1e-4,
DARK_MARGIN = 2.8  # ...and below one count of a 16-bit sensor.


@dataclass(frozen=True)
class PerfectVortex:
    """A perfect vortex beam, whose modes all lie on one ring: u_p(r) = exp(-2 (r - radius)² / width²)."""

    radius: float
    width: float

    def intensity(self, modes: Array, r: Array) -> Array:
        """u_p(r) at the radii `r`, as [*r.shape, mode]."""
        return np.broadcast_to(self.envelope(r)[..., None], (*r.shape, len(modes)))

    def envelope(self, r: Array) -> Array:
        """The factor of u_p(r) that all modes share, which for this beam is the whole of it."""
        return np.exp(-2 * ((r - self.radius) / self.width) ** 2)

    def ring_radius(self, modes: Array) -> Array:
        """The radius at which each mode is brightest, as [mode]."""
        return np.full(len(modes), self.radius)

    def peak_intensity(self, modes: Array) -> Array:
        """The maximum of each mode's u_p(r), as [mode]."""
        return np.ones(len(modes))

    def field(self, modes: Array, r: Array) -> Array:
        """The radial part of the field of the charges ±p, √u_p(r), as [*r.shape, mode]."""
        return np.sqrt(self.intensity(modes, r))

    def bandwidth(self, modes: Array) -> float:
        """The highest spatial frequency in the modes' fields."""
        inner = max(self.radius - FAINT_MARGIN * self.width, self.width / 4)
        return math.hypot(modes.max() / inner, 2 * FAINT_MARGIN / self.width)

    def radial_bandwidth(self, modes: Array, distance: float, wavelength: float) -> float:
        """The highest spatial frequency along the radius in the modes' fields, at a `distance` upstream."""
        skew = distance * self.bandwidth(modes) * wavelength / (2 * math.pi * self.radius)
        return 2 * FAINT_MARGIN / self.width + self.bandwidth(modes) * skew / math.hypot(1, skew)

    def intensity_bandwidth(self, modes: Array) -> float:
        """The highest spatial frequency in the modes' intensity."""
        return 2 * self.bandwidth(modes)

    def annulus_upstream(self, modes: Array, distance: float, wavelength: float) -> tuple[float, float]:
        """The inner and outer radius of the modes' fields at a `distance` upstream.

        The ring's width spreads as a Gaussian beam does, and its radius grows because the rays of a vortex are skew.
        """
        k, inner = 2 * math.pi / wavelength, max(self.radius - DARK_MARGIN * self.width, self.width / 4)
        margin = DARK_MARGIN * math.hypot(self.width, 2 * distance / (k * self.width))
        least_shift = distance * modes.min() / (k * (self.radius + margin))
        most_shift = distance * math.tan(math.asin(min(0.9, modes.max() / (k * inner))))
        return max(0.0, math.hypot(self.radius, least_shift) - margin), math.hypot(self.radius, most_shift) + margin


@dataclass(frozen=True)
class LaguerreGauss:
    """Laguerre-Gauss modes of equal power, at a distance z from their waist w₀: |ψ|² of Eq. 1 with n = 0.

        u_p(r) = (w₀/w)² W^2p exp(-W²) / p!,  where W = √2 r / w(z)

    The wavefront's curvature and the Gouy phase are the same for ±ℓ, so neither shows in a pair's intensity.
    """

    waist: float
    z: float
    wavelength: float

    @property
    def spot_size(self) -> float:
        """w(z) = w₀ √(1 + (z/z₀)²), where z₀ is the Rayleigh range."""
        return self.waist * math.hypot(1, self.z * self.wavelength / (math.pi * self.waist**2))

    @property
    def width(self) -> float:
        """The `width` of the perfect vortex that a high mode's ring resembles."""
        return self.spot_size / math.sqrt(2)

    def intensity(self, modes: Array, r: Array) -> Array:
        """u_p(r) at the radii `r`, as [*r.shape, mode]."""
        return self._intensity(modes, 2 * (r[..., None] / self.spot_size) ** 2)

    def envelope(self, r: Array) -> Array:
        """The factor of u_p(r) that all modes share, which for this beam is taken as 1."""
        return np.ones(r.shape)

    def ring_radius(self, modes: Array) -> Array:
        """The radius at which each mode is brightest, w √(p/2), as [mode]."""
        return self.spot_size * np.sqrt(modes / 2)

    def peak_intensity(self, modes: Array) -> Array:
        """The maximum of each mode's u_p(r), as [mode]."""
        return self._intensity(modes, modes)

    def field(self, modes: Array, r: Array) -> Array:
        """The radial part of the complex field of the charges ±p, as [*r.shape, mode].

        It includes the wavefront's curvature. The Gouy phase is left to the pair's carrier phase.
        """
        curvature_phase = self.z * self.wavelength / (math.pi * self.waist**2) * (r / self.spot_size) ** 2
        return np.asarray(np.sqrt(self.intensity(modes, r)) * np.exp(1j * curvature_phase)[..., None])

    def bandwidth(self, modes: Array) -> float:
        """The highest spatial frequency in the modes' fields. A mode's spectrum is the same mode, of waist 2/w₀."""
        return 2 / self.waist * (math.sqrt(modes.max() / 2) + FAINT_MARGIN)

    def radial_bandwidth(self, modes: Array, distance: float, wavelength: float) -> float:
        """The highest spatial frequency along the radius in the modes' fields, at a `distance` upstream."""
        skew = abs(self.z - distance) * wavelength / (math.pi * self.waist**2)
        return (2 * FAINT_MARGIN * math.sqrt(2) / self.waist + self.bandwidth(modes) * skew) / math.hypot(1, skew)

    def intensity_bandwidth(self, modes: Array) -> float:
        """The highest spatial frequency in the modes' intensity."""
        return 2 * self.bandwidth(modes) * self.waist / self.spot_size

    def annulus_upstream(self, modes: Array, distance: float, wavelength: float) -> tuple[float, float]:
        """The inner and outer radius of the modes' fields at a `distance` upstream."""
        return annulus(replace(self, z=self.z - distance), modes, DARK_MARGIN + 0.5)

    def _intensity(self, modes: Array, w_squared: Array) -> Array:
        """u_p as a function of W². It is computed in logarithms, because 171! is already too large for a float."""
        shape: Array = np.exp(xlogy(1, w_squared) * modes - w_squared - gammaln(modes + 1))
        return (self.waist / self.spot_size) ** 2 * shape


Beam: TypeAlias = PerfectVortex | LaguerreGauss


def annulus(beam: Beam, modes: Array, margin: float) -> tuple[float, float]:
    """The inner and outer radius between which the modes lie, with `margin` beam widths to spare on each side."""
    rings = beam.ring_radius(modes)
    return max(0.0, float(rings.min()) - margin * beam.width), float(rings.max()) + margin * beam.width


def fitting_waist(highest: int, radius: float) -> float:
    """The Laguerre-Gauss waist at which mode `highest`, out to 4e-5 of its peak, just fits within `radius`.

    >>> round(fitting_waist(785, 600e-6) * 1e6)
    28
    """
    return radius / (math.sqrt(highest / 2) + 1.6)


def in_pixels(beam: Beam, pitch: float) -> Beam:
    """The same beam, with its lengths in pixels of this pitch."""
    return type(beam)(*(length / pitch for length in astuple(beam)))


def to_meta(beam: Beam) -> dict[str, Any]:
    """Describe a beam as the dictionary that is stored under `beam` in a spec's `meta`."""
    return {"type": "pv" if isinstance(beam, PerfectVortex) else "lg", **vars(beam)}


def from_meta(meta: Mapping[str, Any]) -> Beam:
    """Build a beam from the dictionary that is stored under `beam` in a spec's `meta`."""
    if meta["type"] == "pv":
        return PerfectVortex(meta["radius"], meta["width"])
    return LaguerreGauss(meta["waist"], meta.get("z", 0.0), meta.get("wavelength", 633e-9))
