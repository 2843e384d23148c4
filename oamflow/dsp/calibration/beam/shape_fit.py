"""Which beam a frame shows, its size, and how oval it is."""

import math
from typing import Literal, TypeAlias

import numpy as np
import scipy.fft
from scipy import ndimage, optimize

from oamflow.core.stream import Array
from oamflow.dsp.calibration.beam.ring_harmonics import Rings, centered
from oamflow.dsp.calibration.beam.shape import Shape, laguerre_gauss
from oamflow.dsp.sampling.circular_scan import harmonics_on_circles
from oamflow.numerics.ellipse import Ellipse
from oamflow.optics.beams.beam_types import Beam, PerfectVortex

BeamType: TypeAlias = Literal["pv", "lg"]
_STRONGEST = 48  # Pairs that the waist is fitted to.
_MOST_STRETCH = math.log(2) / 2


def fit_shape(
    image: Array,
    center: complex,
    band: tuple[float, float],
    noise: float,
    *,
    wanted: BeamType | None,
    waist: float | None,
    fixed: bool,
) -> tuple[Shape, complex]:
    """The shape, and a better centre unless that is `fixed`. The light lies within the `band` of radii."""

    def look(oval: Ellipse) -> tuple[Ellipse, Rings]:
        return (oval, Rings(image, oval, *band)) if fixed else centered(image, oval, *band)[:2]

    oval, rings = circle = look(Ellipse(center))
    beam = _fit_beam(image, oval, rings, wanted, waist)
    for _ in range(30):
        step, error = rings.stretch(_pair_one(beam, rings))
        oval, rings = look(Ellipse(oval.center, oval.stretch + step))
        if abs(step) * band[1] < 0.003 or abs(oval.stretch) > _MOST_STRETCH:
            break
    # An oval that is lost in the noise, or that is no ring at all, is not believed.
    if math.isinf(error) or not 3 * error * noise < abs(oval.stretch) <= _MOST_STRETCH:
        oval, rings = circle
    else:
        beam = _fit_beam(image, oval, rings, wanted, waist)
    return Shape(beam, oval.stretch, rings.light()), oval.center


def _pair_one(beam: Beam, rings: Rings) -> list[Array]:
    """Radial profiles that pair 1 could have. Without a dark middle, they include an oval's."""
    if isinstance(beam, PerfectVortex):
        return [rings.mean] if beam.radius > 1.1 * beam.width else [rings.mean, rings.r * rings.slope()]
    light = beam.intensity(np.ones(1), rings.r)[:, 0]
    return [light, light * rings.r**2]  # The second takes up an error in the waist.


def _fit_beam(image: Array, oval: Ellipse, rings: Rings, wanted: BeamType | None, waist: float | None) -> Beam:
    if waist:
        return laguerre_gauss(waist)
    vortex = _fit_vortex(rings)
    if wanted == "pv":
        return vortex
    light = rings.light()
    pairs = _Pairs(image, oval, light)
    waists = np.geomspace(0.7, 2 * light[1] + 2, 64)
    best = int(np.argmax([pairs.explained(laguerre_gauss(each)) for each in waists]))
    bounds = waists[max(best - 1, 0)], waists[min(best + 1, len(waists) - 1)]
    found = optimize.minimize_scalar(lambda each: -pairs.explained(laguerre_gauss(each)), bounds=bounds)
    beam = laguerre_gauss(float(found.x))
    return beam if wanted or -found.fun > max(pairs.explained(vortex), pairs.least) else vortex


def _fit_vortex(rings: Rings) -> PerfectVortex:
    r, root = rings.r, np.sqrt(rings.area)
    smooth = ndimage.gaussian_filter1d(rings.mean, rings.scale, mode="mirror")
    peak = int(np.argmax(smooth * np.sqrt(r + 1)))
    height = max(float(np.abs(rings.mean).max()), 1e-30)

    def misfit(values: Array) -> Array:
        return np.asarray(root * (values[0] * PerfectVortex(*values[1:]).envelope(r) - rings.mean / height))

    start = [1, min(peak + 0.5, len(r) - 1), np.clip(4 * rings.scale, 0.6, len(r) - 1)]
    _, radius, width = optimize.least_squares(misfit, start, bounds=([0, 0, 0.5], [np.inf, len(r), len(r)])).x
    return PerfectVortex(float(radius), float(width))


class _Pairs:
    """The radial profiles of the strongest pairs' harmonics."""

    def __init__(self, image: Array, oval: Ellipse, light: tuple[float, float]) -> None:
        margin = 0.3 * (light[1] - light[0]) + 1
        inner, outer = max(light[0] - margin, 0), light[1] + margin
        self._r = r = np.linspace(inner, outer, int(np.clip(2 * (outer - inner), 16, 192)) + 1)[1:]
        samples = scipy.fft.next_fast_len(math.ceil(2 * math.pi * outer) + 8, real=True)
        harmonics = harmonics_on_circles(image, oval, r, samples)
        harmonics[np.arange(harmonics.shape[1]) > np.pi * r[:, None]] = 0
        power = r @ np.abs(harmonics) ** 2
        self._modes = np.argsort(-power[2::2])[:_STRONGEST] + 1
        self._even, self._odd = harmonics[:, 2 * self._modes], harmonics[:, 2 * self._modes - 1]
        # A fit counts only if it explains most of what there is, and there is more than the odd harmonics' clutter.
        self.least = max(
            0.5 * (power[2 * self._modes].sum() - power[2 * self._modes - 1].sum()),
            power[1::2].sum() / max(1, len(power) / 2 / _STRONGEST),
        )

    def explained(self, beam: Beam) -> float:
        """The power that the beam's profiles account for, less what they find in the odd harmonics by chance."""
        light = beam.intensity(self._modes, self._r)
        weights = light * self._r[:, None]
        found = np.abs((weights * self._even).sum(axis=0)) ** 2 - np.abs((weights * self._odd).sum(axis=0)) ** 2
        # A profile that lies mostly off these radii explains nothing by its tail.
        norms = (weights * light).sum(axis=0) + 1e-3 * beam.peak_intensity(self._modes) ** 2 * self._r[-1]
        return float((found / norms).sum())
