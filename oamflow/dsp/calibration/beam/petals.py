"""Recognise narrow petals that lie far apart on one ring.

Each petal is rounder about its own middle than all are about the ring's, so it can be mistaken for a beam. Petals are
recognised as spots of one size, bright in the middle and evenly spaced on a circle. Positions are x + iy, and lengths
are in pixels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.calibration.beam.binned_image import BeamEstimate, BinnedImage, window
from oamflow.dsp.calibration.pixels.background import bin_image

# Fractions of the brightest cell. A faint ring or a glow may join the petals at the lower ones.
_THRESHOLDS = (0.05, 0.2, 0.45)
_MAX_PETALS = 64


@dataclass(frozen=True)
class _Spot:
    """A patch of light that is brightest in its middle."""

    center: complex
    size: float  # The root mean square radius of its brighter part.
    peak: float


def ring_of_petals(image: Array, view: BinnedImage) -> BeamEstimate | None:
    """The ring whose petals are the patches of light in `view`, or None if they are not petals.

    `image` is the frame that `view` shows, with its background subtracted.
    """
    for level in _THRESHOLDS:
        patches = view.patches(level)
        if not 2 <= len(patches) <= _MAX_PETALS:
            continue
        positions = np.array([position for position, _ in patches])
        everything = np.arange(len(positions))
        # One patch among many may be stray light, or a zero order.
        for chosen in [everything, *(np.delete(everything, i) for i in everything if 4 < len(positions) < 20)]:
            if _ring_center(positions[chosen], image.shape, 0.5 * view.step) is None:
                continue
            spots = [spot for i in chosen if (spot := _measure_spot(image, *patches[i]))]
            if len(spots) == len(chosen) and _are_alike(spots) and (ring := _ring_through(spots, image.shape)):
                return ring
    return None


def _ring_center(positions: Array, shape: tuple[int, ...], error: float) -> complex | None:
    """The centre of a circle or slight ellipse on which `positions` are evenly spaced within `error`, or None.

    Positions may be missing where the circle leaves a frame of this `shape`.
    """
    if len(positions) == 2:
        return complex(positions.mean())
    offsets = positions - positions.mean()
    terms = np.stack([2 * offsets.real, 2 * offsets.imag, np.ones(len(positions))], axis=1)
    x, y, _ = np.linalg.lstsq(terms, np.abs(offsets) ** 2, rcond=None)[0]
    offsets = offsets - complex(x, y)
    order = np.argsort(np.angle(offsets))
    gaps = np.diff(np.angle(offsets[order]), append=np.angle(offsets[order[0]]) + 2 * np.pi)
    for steps in np.ones(len(gaps)), np.maximum(np.rint(gaps / np.quantile(gaps, 0.4, method="lower").clip(0.05)), 1):
        slots = (np.cumsum(steps) - steps).astype(np.int64)
        turns = np.exp(2j * np.pi * np.arange(steps.sum()) / steps.sum())
        terms = np.stack([np.ones_like(turns), turns, turns.conj()], axis=1)[:, : 3 if len(positions) > 3 else 2]
        fit = np.linalg.lstsq(terms[slots], positions[order], rcond=None)[0]
        radius, missing = abs(fit[1]), np.delete(terms @ fit, slots)
        inset = np.minimum(
            np.minimum(missing.real, shape[1] - missing.real), np.minimum(missing.imag, shape[0] - missing.imag)
        )
        if (
            np.abs(terms[slots] @ fit - positions[order]).max() < error + radius * min(0.1, 0.8 / len(turns))
            and np.abs(fit[2:]).sum() < 0.15 * radius
            and len(missing) < len(positions)
            and (inset < error + 0.05 * radius).all()
        ):
            return complex(fit[0])
    return None


def _measure_spot(image: Array, position: complex, reach: float) -> _Spot | None:
    """Measure the light within `reach` of a position. None if its middle is dark, as a separate beam's would be."""
    rows, columns = window(image.shape, position, reach)
    step = max(1, 2 * int(reach / 48))
    light = ndimage.gaussian_filter(bin_image(image[rows, columns], step), 1.0, mode="constant")
    y, x = np.indices(light.shape)
    positions = complex(columns.start, rows.start) + step * (x + 1j * y) + (1 + 1j) * (step - 1) / 2
    light[np.abs(positions - position) > reach] = 0
    if not (peak := float(light.max())) > 0:
        return None
    weights = np.maximum(light - 0.3 * peak, 0)
    center = complex(np.average(positions, weights=weights))
    r = np.abs(positions - center)
    size = float(np.sqrt(np.average(r**2, weights=weights)))
    middle = light[r <= max(0.3 * size, r.min())].mean()
    return _Spot(center, size, peak) if middle > np.average(light, weights=weights) * 0.95 else None


def _are_alike(spots: list[_Spot]) -> bool:
    """Whether the spots are of about one size. Any two are evenly spaced on a circle, so two must match closely."""
    sizes, peaks = [spot.size for spot in spots], [spot.peak for spot in spots]
    if len(spots) == 2:
        return max(sizes) < 1.3 * min(sizes) and max(peaks) < 3.5 * min(peaks)
    return max(sizes) < 2 * min(sizes)


def _ring_through(spots: list[_Spot], shape: tuple[int, ...]) -> BeamEstimate | None:
    positions, size = np.array([spot.center for spot in spots]), max(spot.size for spot in spots)
    if (center := _ring_center(positions, shape, 0.5)) is None:
        return None
    radii, skirt = np.abs(positions - center), 4 * size + 2
    return BeamEstimate(
        center, max(float(radii.min()) - skirt, 0), float(radii.max()) + skirt, bright_center=False, exact=True
    )
