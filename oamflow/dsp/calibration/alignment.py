"""Measure how well a beam is aligned, from one frame alone. Lengths are in pixels.

A calibration learns a beam's shape once and then holds it. Someone who is turning a mirror needs the opposite, so
nothing here is carried from one frame to the next.
"""

import cmath
import math
from dataclasses import dataclass, field

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.ring_harmonics import RingHarmonics
from oamflow.dsp.calibration.beam.search import SearchResult, search
from oamflow.dsp.calibration.beam.shape_fit import BeamType, fit_shape
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.sampling.polar_sampler import PolarSampler
from oamflow.dsp.sampling.zones import AnnulusZones
from oamflow.numerics.ellipse import Ellipse
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams.ring_layout import RingLayout

# A harmonic counts if its power is so many times the noise's. Noise alone passes about once in 160,000 harmonics.
_SIGNIFICANT = 12.0
_HARMONICS_PER_PIXEL = 2.0  # Of radius. The finest fringe that is read is then about three pixels wide.
_MOST_HARMONICS = 2048
_LEAST_FRINGE_POWER = 0.01**2 / 2  # That of one fringe with a visibility of 1%. Below it, no share is given.


@dataclass(frozen=True)
class Alignment:
    """What one frame shows of a beam. A figure that the frame cannot give is None."""

    warnings: list[str]
    center: complex | None = None  # As x + iy.
    radius: float | None = None  # Within which the light lies.
    stretch: complex | None = None  # As in `Ellipse`.
    # Each azimuthal harmonic over the mean, as complex [k] for k from 0. Twice its size is that fringe's visibility.
    harmonics: Array = field(default_factory=lambda: np.ones(1, complex))
    noise: float = 0.0  # The mean power that noise adds to each of the `harmonics`.
    whole: bool = True  # False if part of the beam is missing, so that its odd harmonics are unknown.

    @property
    def ellipticity(self) -> float | None:
        """The long axis over the short, less 1."""
        return None if self.stretch is None else math.expm1(2 * abs(self.stretch))

    @property
    def orientation(self) -> float | None:
        """The direction of the long axis, in degrees from x towards y."""
        return math.degrees(cmath.phase(self.stretch) / 2) if self.stretch else None

    @property
    def visibilities(self) -> Array:
        """The depth of each pair's fringes over the mean light, as [mode] from pair 1."""
        return np.asarray(2 * np.abs(self.harmonics[2::2]))

    @property
    def strongest(self) -> int | None:
        """The pair with the deepest fringes."""
        return int(self.visibilities.argmax()) + 1 if len(self.visibilities) else None

    @property
    def visibility(self) -> float | None:
        """The strongest pair's visibility, which is 1 for an ideal single pair."""
        return float(self.visibilities.max()) if len(self.visibilities) else None

    @property
    def powers(self) -> Array:
        """The power of each harmonic above the noise, as [k] from 0. It is 0 for one that does not stand out."""
        power = np.abs(self.harmonics) ** 2
        return np.where(power > _SIGNIFICANT * self.noise, power - self.noise, 0)

    @property
    def odd_power(self) -> float | None:
        """The odd harmonics' share of the power in all the fringes. Pair modes alone give 0."""
        fringes = 2 * self.powers[1:]
        return float(fringes[::2].sum() / fringes.sum()) if self.whole and fringes.sum() > _LEAST_FRINGE_POWER else None


def measure_image(counts: Array, beam_type: BeamType | None = None, layout: RingLayout | None = None) -> Alignment:
    """Measure the beam in an image [y, x]. `beam_type` and `layout` are its nominal ones, where they are known."""
    image = np.empty(counts.shape, np.float32)
    found = search(np.ascontiguousarray(counts), image, CameraSensor(np.zeros(counts.shape, bool)), None, 0j, False)
    warnings = [each for each in found.warnings if not (layout and each == faults.NOT_PAIRS)]
    if not found.rings:
        return Alignment(warnings)
    center, stretch = _fit_ellipse(image, found, beam_type, layout)
    ellipse, whole = Ellipse(center, stretch or 0j), faults.RING_CUT not in warnings
    harmonics, noise = _azimuthal_harmonics(image, ellipse, found.band, found.noise, whole)
    radius = RingHarmonics(image, ellipse, *found.band).light_radii()[1]
    return Alignment(warnings, center, radius, stretch, harmonics, noise, whole)


def measure_ring(light: Array) -> Alignment:
    """Measure the `light` [detector] above black on detectors that are spread evenly round a whole circle.

    >>> angles = np.arange(64) * 2 * np.pi / 64
    >>> found = measure_ring(1 + 0.4 * np.cos(6 * angles) + 0.2 * np.cos(angles))
    >>> found.strongest, round(found.visibility, 3), round(found.odd_power, 3)
    (3, 0.4, 0.2)
    """
    if not np.isfinite(light).all():
        return Alignment(["missing values: some counts are NaN or infinite, so nothing is measured"])
    harmonics = scipy.fft.rfft(light.astype(np.float64), norm="forward")[: (len(light) + 1) // 2]
    # The lower quartile of the powers is the noise's, unless fringes fill more than three quarters of the harmonics.
    noise = np.quantile(np.abs(harmonics[1:]) ** 2, 0.25) / math.log(4 / 3) if len(harmonics) > 16 else 0.0
    if not (mean := harmonics[0].real) > math.sqrt(_SIGNIFICANT * noise):
        return Alignment([faults.NO_BEAM])
    return Alignment([], harmonics=harmonics / mean, noise=float(noise / mean**2))


def _fit_ellipse(
    image: Array, found: SearchResult, beam_type: BeamType | None, layout: RingLayout | None
) -> tuple[complex, complex | None]:
    """The beam's centre and its stretch. The stretch is None if the frame cannot tell it."""
    assert found.rings
    if found.rings.mean[:2].mean() > 0.7 * found.rings.mean.max() and faults.NOT_PAIRS in found.warnings:
        return found.center, _stretch_of_spot(image, found.center, found.band[1])
    radii = layout.radii if layout else None
    shape, center = fit_shape(
        image, found.center, found.band, found.noise, beam_type=beam_type, waist=None, fixed=found.fixed, radii=radii
    )
    if shape.stretch:
        return center, shape.stretch
    # The fit gives a circle both for a round beam and for one that it could not measure.
    rings = RingHarmonics(image, Ellipse(center), *found.band)
    step, error = rings.stretch_step([rings.mean])
    return center, 0j if math.isfinite(error) and abs(step) < 0.005 else None


def _stretch_of_spot(image: Array, center: complex, radius: float) -> complex | None:
    """The stretch of a beam that is bright in its middle, from the second moments of its light above a tenth."""
    rows, columns = (
        slice(max(0, int(middle - 1.5 * radius)), int(middle + 1.5 * radius) + 2)
        for middle in (center.imag, center.real)
    )
    part = image[rows, columns]
    y, x = np.nonzero(part > (level := 0.1 * part.max()))
    weights, places = part[y, x] - level, x + 1j * y
    if len(places) < 8:
        return None
    places = places - np.average(places, weights=weights)
    oval = complex(weights @ places**2 / (weights @ np.abs(places) ** 2))
    return cmath.rect(math.atanh(abs(oval)) / 2, cmath.phase(oval)) if abs(oval) < 0.99 else None


def _azimuthal_harmonics(
    image: Array, ellipse: Ellipse, band: tuple[float, float], pixel_noise: float, whole: bool
) -> tuple[Array, float]:
    """The harmonics of the light in a `band` of radii over its mean, as complex [k], and the noise's power in each."""
    inner, outer = band[0] if band[0] > 3 else 0.0, band[1]
    if whole:  # The sampler gives no odd harmonics for a zone that touches the frame's edge.
        to_edge = edge_distance(image.shape, (ellipse.center.real, ellipse.center.imag))
        outer = min(outer, to_edge / math.exp(abs(ellipse.stretch)))
    if outer < inner + 4:
        return np.ones(1, complex), 0.0
    k = np.arange(1, min(int(_HARMONICS_PER_PIXEL * outer), _MOST_HARMONICS) + 1)
    annulus, rings = AnnulusZones(inner, outer, len(k)), RingHarmonics(image, ellipse, inner, outer)
    if not (total := annulus.window.weight(rings.r) @ rings.counts) > 0:
        return np.ones(1, complex), 0.0
    shares = (k <= annulus.highest[:, None]).astype(np.float32)
    sums = PolarSampler(annulus.zones, k, shares, len(k), ellipse.stretch)(image, ellipse)
    if not np.abs(sums).max() < 1.05 * total:  # No light can give that, so the background is wrong.
        return np.ones(1, complex), 0.0
    return np.concatenate([[1], sums / total]), annulus.window.area * float(pixel_noise / total) ** 2
