"""Fit a beam's type, size and ellipticity to one corrected frame. Lengths are in pixels."""

import math
from typing import Literal, TypeAlias

import numpy as np
import scipy.fft
from scipy import ndimage, optimize

from oamflow.core.stream import Array
from oamflow.dsp.calibration.beam.ring_harmonics import RingHarmonics, refine_center
from oamflow.dsp.calibration.beam.shape import BeamShape, laguerre_gauss
from oamflow.dsp.sampling.circular_scan import harmonics_on_circles
from oamflow.numerics.ellipse import Ellipse
from oamflow.optics.beams.beam_types import Beam, PerfectVortex

BeamType: TypeAlias = Literal["pv", "lg"]
_FITTED_MODES = 48  # The waist is fitted to this many of the strongest pair modes.
_MAX_STRETCH = math.log(2) / 2  # An ellipse of 2 : 1.


def fit_shape(
    image: Array,
    center: complex,
    band: tuple[float, float],
    noise: float,
    *,
    beam_type: BeamType | None,
    waist: float | None,
    fixed: bool,
    radii: Array | None = None,
) -> tuple[BeamShape, complex]:
    """Fit the beam whose light lies within the `band` of radii about `center`. Returns its shape and its centre.

    The centre is refined unless it is `fixed`. `noise` is a pixel's standard deviation. `beam_type` and a
    Laguerre-Gauss `waist` are fitted if they are None. For concentric perfect vortices, `radii` has each one's radius
    over the outermost's, which is the beam that is returned.
    """

    def measure(ellipse: Ellipse) -> tuple[Ellipse, RingHarmonics]:
        return (ellipse, RingHarmonics(image, ellipse, *band)) if fixed else refine_center(image, ellipse, *band)[:2]

    def fit_beam() -> Beam:
        return _fit_beam(image, ellipse, rings, beam_type, waist) if radii is None else _fit_vortex(rings, radii)

    ellipse, rings = circle = measure(Ellipse(center))
    beam = fit_beam()
    for _ in range(30):
        step, error = rings.stretch_step(_pair_one_profiles(beam, rings))
        ellipse, rings = measure(Ellipse(ellipse.center, ellipse.stretch + step))
        if abs(step) * band[1] < 0.003 or abs(ellipse.stretch) > _MAX_STRETCH:
            break
    # Keep the circle if the ellipticity could not be measured, is under three standard errors, or is too large.
    if math.isinf(error) or not 3 * error * noise < abs(ellipse.stretch) <= _MAX_STRETCH:
        ellipse, rings = circle
    else:
        beam = fit_beam()
    return BeamShape(beam, ellipse.stretch, rings.light_radii()), ellipse.center


def _pair_one_profiles(beam: Beam, rings: RingHarmonics) -> list[Array]:
    """The radial profiles that pair 1 could have. If the beam has no dark middle, they include an ellipse's."""
    if isinstance(beam, PerfectVortex):
        return [rings.mean] if beam.radius > 1.1 * beam.width else [rings.mean, rings.r * rings.slope()]
    light = beam.intensity(np.ones(1), rings.r)[:, 0]
    return [light, light * rings.r**2]  # The second absorbs an error in the waist.


def _fit_beam(
    image: Array, ellipse: Ellipse, rings: RingHarmonics, beam_type: BeamType | None, waist: float | None
) -> Beam:
    """The perfect vortex or the Laguerre-Gauss beam that better explains the harmonics, unless a type is given."""
    if waist:
        return laguerre_gauss(waist)
    vortex = _fit_vortex(rings, np.ones(1))
    if beam_type == "pv":
        return vortex
    light = rings.light_radii()
    pairs = _PairProfiles(image, ellipse, light)
    waists = np.geomspace(0.7, 2 * light[1] + 2, 64)
    best = int(np.argmax([pairs.explained(laguerre_gauss(each)) for each in waists]))
    bounds = waists[max(best - 1, 0)], waists[min(best + 1, len(waists) - 1)]
    found = optimize.minimize_scalar(lambda each: -pairs.explained(laguerre_gauss(each)), bounds=bounds)
    beam = laguerre_gauss(float(found.x))
    return beam if beam_type or -found.fun > max(pairs.explained(vortex), pairs.min_explained) else vortex


def _fit_vortex(rings: RingHarmonics, radii: Array) -> PerfectVortex:
    """Fit Gaussian rings at these relative `radii` to the mean radial profile, and return the outermost."""
    r, root = rings.r, np.sqrt(rings.area)
    smooth = ndimage.gaussian_filter1d(rings.mean, rings.scale, mode="mirror")
    peak = int(np.argmax(smooth * np.sqrt(r + 1)))
    if len(radii) > 1:
        peak = int(np.flatnonzero((smooth > 0.3 * smooth.max()) & (np.gradient(smooth) > 0)).max(initial=0))
    height = max(float(np.abs(rings.mean).max()), 1e-30)

    def misfit(values: Array) -> Array:
        model = sum(PerfectVortex(values[1] * share, values[2]).envelope(r) for share in radii)
        return np.asarray(root * (values[0] * model - rings.mean / height))

    start = [1, min(peak + 0.5, len(r) - 1), np.clip(4 * rings.scale, 0.6, len(r) - 1)]
    _, radius, width = optimize.least_squares(misfit, start, bounds=([0, 0, 0.5], [np.inf, len(r), len(r)])).x
    return PerfectVortex(float(radius), float(width))


class _PairProfiles:
    """The radial profiles of the strongest pairs' harmonics."""

    def __init__(self, image: Array, ellipse: Ellipse, light: tuple[float, float]) -> None:
        margin = 0.3 * (light[1] - light[0]) + 1
        inner, outer = max(light[0] - margin, 0), light[1] + margin
        self._r = r = np.linspace(inner, outer, int(np.clip(2 * (outer - inner), 16, 192)) + 1)[1:]
        samples = scipy.fft.next_fast_len(math.ceil(2 * math.pi * outer) + 8, real=True)
        harmonics = harmonics_on_circles(image, ellipse, r, samples)
        harmonics[np.arange(harmonics.shape[1]) > np.pi * r[:, None]] = 0
        power = r @ np.abs(harmonics) ** 2
        self._modes = np.argsort(-power[2::2])[:_FITTED_MODES] + 1
        self._even, self._odd = harmonics[:, 2 * self._modes], harmonics[:, 2 * self._modes - 1]
        # A fit must explain half of the pairs' power, and more than the clutter that the odd harmonics show.
        self.min_explained = max(
            0.5 * (power[2 * self._modes].sum() - power[2 * self._modes - 1].sum()),
            power[1::2].sum() / max(1, len(power) / 2 / _FITTED_MODES),
        )

    def explained(self, beam: Beam) -> float:
        """The power that the beam's profiles account for, less what they find in the odd harmonics by chance."""
        light = beam.intensity(self._modes, self._r)
        weights = light * self._r[:, None]
        found = np.abs((weights * self._even).sum(axis=0)) ** 2 - np.abs((weights * self._odd).sum(axis=0)) ** 2
        # A profile that lies mostly off these radii explains nothing by its tail.
        norms = (weights * light).sum(axis=0) + 1e-3 * beam.peak_intensity(self._modes) ** 2 * self._r[-1]
        return float((found / norms).sum())
