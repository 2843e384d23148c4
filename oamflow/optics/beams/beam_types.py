"""The radial part of a pair mode's intensity, A · u_p(r) · cos²(pφ + Δφ/2). Lengths are in metres."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy.special import gammaln, xlogy

from oamflow.core.stream import Array

# Distances from a mode's ring, in units of the beam's `width`.
LIT_MARGIN = 1.5  # The intensity has fallen to 1%.
FAINT_MARGIN = 2.15  # To 1e-4.
DARK_MARGIN = 2.8  # It has fallen below a 16-bit count.


@dataclass(frozen=True)
class PerfectVortex:
    """Every mode on one ring: u(r) = exp(-2 (r - radius)² / width²)."""

    radius: float
    width: float

    def intensity(self, modes: Array, r: Array) -> Array:
        """u_p(r) as [..., mode]."""
        return np.broadcast_to(self.envelope(r)[..., None], (*r.shape, len(modes)))

    def envelope(self, r: Array) -> Array:
        """The factor that all modes share."""
        return np.exp(-2 * ((r - self.radius) / self.width) ** 2)

    def ring_radius(self, modes: Array) -> Array:
        return np.full(len(modes), self.radius)

    def peak_intensity(self, modes: Array) -> Array:
        return np.ones(len(modes))

    def field(self, modes: Array, r: Array) -> Array:
        """The radial part of the charge ±p's field, as [..., mode]."""
        return np.sqrt(self.intensity(modes, r))

    def bandwidth(self, modes: Array) -> float:
        """The fields' highest spatial frequency, in radians a metre."""
        inner = max(self.radius - FAINT_MARGIN * self.width, self.width / 4)
        return math.hypot(modes.max() / inner, 2 * FAINT_MARGIN / self.width)

    def radial_bandwidth(self, modes: Array, distance: float, wavelength: float) -> float:
        """The part of that along the radius, a distance upstream."""
        skew = distance * self.bandwidth(modes) * wavelength / (2 * math.pi * self.radius)
        return 2 * FAINT_MARGIN / self.width + self.bandwidth(modes) * skew / math.hypot(1, skew)

    def fringes(self, modes: Array) -> float:
        """The highest spatial frequency of their intensity."""
        return 2 * self.bandwidth(modes)

    def annulus_before(self, modes: Array, distance: float, wavelength: float) -> tuple[float, float]:
        """Where the fields were, a distance upstream. The ring spreads as a Gaussian beam, and its rays are skew."""
        k, inner = 2 * math.pi / wavelength, max(self.radius - DARK_MARGIN * self.width, self.width / 4)
        margin = DARK_MARGIN * math.hypot(self.width, 2 * distance / (k * self.width))
        least = distance * modes.min() / (k * (self.radius + margin))
        most = distance * math.tan(math.asin(min(0.9, modes.max() / (k * inner))))
        return max(0.0, math.hypot(self.radius, least) - margin), math.hypot(self.radius, most) + margin


@dataclass(frozen=True)
class LaguerreGauss:
    """|ψ|² of the paper's Eq. 1 for n = 0, at a distance z from the waist, with the same power in each mode.

    u_p(r) = (w₀/w)² W^2p exp(-W²) / p!, where W = √2 r / w(z). The wavefront's curvature and the Gouy
    phase are the same for ±ℓ, so neither shows in a pair's intensity.
    """

    waist: float
    z: float
    wavelength: float

    @property
    def spot(self) -> float:
        """w(z)."""
        return self.waist * math.hypot(1, self.z * self.wavelength / (math.pi * self.waist**2))

    @property
    def width(self) -> float:
        """The `width` of the perfect vortex that a high mode's ring resembles."""
        return self.spot / math.sqrt(2)

    def intensity(self, modes: Array, r: Array) -> Array:
        return self._intensity(modes, 2 * (r[..., None] / self.spot) ** 2)

    def envelope(self, r: Array) -> Array:
        return np.ones(r.shape)

    def ring_radius(self, modes: Array) -> Array:
        return self.spot * np.sqrt(modes / 2)

    def peak_intensity(self, modes: Array) -> Array:
        return self._intensity(modes, modes)

    def field(self, modes: Array, r: Array) -> Array:
        """With the wavefront's curvature. The Gouy phase is left to the pair's carrier."""
        bend = self.z * self.wavelength / (math.pi * self.waist**2) * (r / self.spot) ** 2
        return np.asarray(np.sqrt(self.intensity(modes, r)) * np.exp(1j * bend)[..., None])

    def bandwidth(self, modes: Array) -> float:
        """A mode's spectrum is the same mode, of waist 2/w₀."""
        return 2 / self.waist * (math.sqrt(modes.max() / 2) + FAINT_MARGIN)

    def radial_bandwidth(self, modes: Array, distance: float, wavelength: float) -> float:
        skew = abs(self.z - distance) * wavelength / (math.pi * self.waist**2)
        return (2 * FAINT_MARGIN * math.sqrt(2) / self.waist + self.bandwidth(modes) * skew) / math.hypot(1, skew)

    def fringes(self, modes: Array) -> float:
        return 2 * self.bandwidth(modes) * self.waist / self.spot

    def annulus_before(self, modes: Array, distance: float, wavelength: float) -> tuple[float, float]:
        return annulus(replace(self, z=self.z - distance), modes, DARK_MARGIN + 0.5)

    def _intensity(self, modes: Array, squared: Array) -> Array:
        """In logarithms, because 171! is already too large for a float."""
        shape: Array = np.exp(xlogy(1, squared) * modes - squared - gammaln(modes + 1))
        return (self.waist / self.spot) ** 2 * shape


Beam: TypeAlias = PerfectVortex | LaguerreGauss


def annulus(beam: Beam, modes: Array, margin: float) -> tuple[float, float]:
    """The radii between which the modes lie, with `margin` widths to spare."""
    rings = beam.ring_radius(modes)
    return max(0.0, float(rings.min()) - margin * beam.width), float(rings.max()) + margin * beam.width


def fitting_waist(highest: int, reach: float) -> float:
    """The waist at which a mode's ring, out to 4e-5 of its peak, just fits within a radius.

    >>> round(fitting_waist(785, 600e-6) * 1e6)
    28
    """
    return reach / (math.sqrt(highest / 2) + 1.6)


def in_pixels(beam: Beam, pitch: float) -> Beam:
    """The same beam, with its lengths in pixels of this pitch."""
    return type(beam)(*(length / pitch for length in astuple(beam)))


def to_meta(beam: Beam) -> dict[str, Any]:
    return {"type": "pv" if isinstance(beam, PerfectVortex) else "lg", **vars(beam)}


def from_meta(meta: Mapping[str, Any]) -> Beam:
    if meta["type"] == "pv":
        return PerfectVortex(meta["radius"], meta["width"])
    return LaguerreGauss(meta["waist"], meta.get("z", 0.0), meta.get("wavelength", 633e-9))
