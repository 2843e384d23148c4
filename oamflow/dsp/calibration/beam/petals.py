"""Narrow petals far apart on one ring.

Each is rounder about its own middle than all are about the ring's, so it passes for a beam. They are known by being
plain spots of one size, evenly spaced on a circle. Places are x + iy, and lengths are in pixels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.calibration.beam.binned_image import BeamEstimate, BinnedImage, window
from oamflow.dsp.calibration.pixels.background import binned

_LEVELS = (0.05, 0.2, 0.45)  # Of the brightest cell. A faint ring or a glow may join the petals below these.
_MOST = 64


@dataclass(frozen=True)
class Spot:
    center: complex
    size: float  # The root mean square radius of its brighter part.
    peak: float


def ring_of_petals(image: Array, view: BinnedImage) -> BeamEstimate | None:
    """The ring, if the patches of light in `view` are its petals. `image` is free of background."""
    for level in _LEVELS:
        patches = view.patches(level)
        if not 2 <= len(patches) <= _MOST:
            continue
        places = np.array([place for place, _ in patches])
        everything = np.arange(len(places))
        # One patch among many may be stray light, or a zero order.
        for chosen in [everything, *(np.delete(everything, i) for i in everything if 4 < len(places) < 20)]:
            if ring_center(places[chosen], image.shape, 0.5 * view.step) is None:
                continue
            spots = [spot for i in chosen if (spot := _plain_spot(image, *patches[i]))]
            if len(spots) == len(chosen) and _alike(spots) and (ring := _ring(spots, image.shape)):
                return ring
    return None


def ring_center(places: Array, shape: tuple[int, ...], error: float) -> complex | None:
    """The centre of a circle, or a slight oval, round which `places` are evenly spaced to within `error`.

    Some may be missing where the circle leaves a frame of this `shape`.
    """
    if len(places) == 2:
        return complex(places.mean())
    offsets = places - places.mean()
    terms = np.stack([2 * offsets.real, 2 * offsets.imag, np.ones(len(places))], axis=1)
    x, y, _ = np.linalg.lstsq(terms, np.abs(offsets) ** 2, rcond=None)[0]
    offsets = offsets - complex(x, y)
    order = np.argsort(np.angle(offsets))
    gaps = np.diff(np.angle(offsets[order]), append=np.angle(offsets[order[0]]) + 2 * np.pi)
    for steps in np.ones(len(gaps)), np.maximum(np.rint(gaps / np.quantile(gaps, 0.4, method="lower").clip(0.05)), 1):
        slots = (np.cumsum(steps) - steps).astype(np.int64)
        turns = np.exp(2j * np.pi * np.arange(steps.sum()) / steps.sum())
        terms = np.stack([np.ones_like(turns), turns, turns.conj()], axis=1)[:, : 3 if len(places) > 3 else 2]
        fit = np.linalg.lstsq(terms[slots], places[order], rcond=None)[0]
        radius, missing = abs(fit[1]), np.delete(terms @ fit, slots)
        inset = np.minimum(
            np.minimum(missing.real, shape[1] - missing.real), np.minimum(missing.imag, shape[0] - missing.imag)
        )
        if (
            np.abs(terms[slots] @ fit - places[order]).max() < error + radius * min(0.1, 0.8 / len(turns))
            and np.abs(fit[2:]).sum() < 0.15 * radius
            and len(missing) < len(places)
            and (inset < error + 0.05 * radius).all()
        ):
            return complex(fit[0])
    return None


def _plain_spot(image: Array, place: complex, reach: float) -> Spot | None:
    """The light within `reach` of a place, or None if it is dark in its middle, as a beam of its own would be."""
    rows, columns = window(image.shape, place, reach)
    step = max(1, 2 * int(reach / 48))
    light = ndimage.gaussian_filter(binned(image[rows, columns], step), 1.0, mode="constant")
    y, x = np.indices(light.shape)
    places = complex(columns.start, rows.start) + step * (x + 1j * y) + (1 + 1j) * (step - 1) / 2
    light[np.abs(places - place) > reach] = 0
    if not (peak := float(light.max())) > 0:
        return None
    weights = np.maximum(light - 0.3 * peak, 0)
    center = complex(np.average(places, weights=weights))
    r = np.abs(places - center)
    size = float(np.sqrt(np.average(r**2, weights=weights)))
    middle = light[r <= max(0.3 * size, r.min())].mean()
    return Spot(center, size, peak) if middle > np.average(light, weights=weights) * 0.95 else None


def _alike(spots: list[Spot]) -> bool:
    """Any two spots are evenly spaced on some circle, so two must be more alike than several."""
    sizes, peaks = [spot.size for spot in spots], [spot.peak for spot in spots]
    if len(spots) == 2:
        return max(sizes) < 1.3 * min(sizes) and max(peaks) < 3.5 * min(peaks)
    return max(sizes) < 2 * min(sizes)


def _ring(spots: list[Spot], shape: tuple[int, ...]) -> BeamEstimate | None:
    places, size = np.array([spot.center for spot in spots]), max(spot.size for spot in spots)
    if (center := ring_center(places, shape, 0.5)) is None:
        return None
    radii, skirt = np.abs(places - center), 4 * size + 2
    return BeamEstimate(center, max(float(radii.min()) - skirt, 0), float(radii.max()) + skirt, plain=False, exact=True)
