"""The radial part of a pair mode's intensity, A · u_p(r) · cos²(pφ + Δφ/2). Lengths are in metres."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.special import gammaln, xlogy

from oamflow.core.stream import Array

# Distances from a mode's ring, in units of the beam's `width`.
LIT = 1.5  # The intensity has fallen to 1%.
DARK = 2.8  # It has fallen below a 16-bit count.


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


def to_meta(beam: Beam) -> dict[str, Any]:
    return {"type": "pv" if isinstance(beam, PerfectVortex) else "lg", **asdict(beam)}


def from_meta(meta: Mapping[str, Any]) -> Beam:
    if meta["type"] == "pv":
        return PerfectVortex(meta["radius"], meta["width"])
    return LaguerreGauss(meta["waist"], meta.get("z", 0.0), meta.get("wavelength", 633e-9))
