"""Part of a frame on a coarse grid, and the beam that it shows.

A pair pattern is the same after half a turn, so a frame's convolution with itself has a peak at twice
the centre. It has others between petals and between beams. Of those peaks, the centre is the one about
which the light is most nearly a function of the radius.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.background import background_surface, binned, fit_background
from oamflow.dsp.calibration.pixels.defects import spread
from oamflow.numerics.kernel import kernel

_CELLS = 80  # Along the frame's longer side.
_CANDIDATES = 40
DETECTED, _LIT = 7.0, 4.0  # Standard deviations of the background.
_LOYALTY = 1.15  # How much better another beam must look before the last frame's is left.


@dataclass(frozen=True)
class BeamEstimate:
    center: complex
    inner: float
    outer: float
    plain: bool  # Brightest in its middle.
    exact: bool = False  # The centre is from the places of narrow petals, which fix it better than harmonics do.


def window(shape: tuple[int, ...], center: complex, half: float) -> tuple[slice, slice]:
    """The rows and columns within `half` of a point."""
    rows, columns = (
        slice(int(np.clip(middle - half, 0, length - 1)), int(np.clip(middle + half + 2, 1, length)))
        for middle, length in zip((center.imag, center.real), shape, strict=True)
    )
    return rows, columns


class BinnedImage:
    """Part of a frame, as cells above their background."""

    def __init__(self, image: Array, origin: complex, quantum: float, mosaic: bool) -> None:
        step = max(1, min(math.ceil(max(image.shape) / _CELLS), min(image.shape) // 16))
        self.mosaic = mosaic
        self.step = step = step + step % 2 * mosaic  # Each cell of a mosaic has the same share of each colour.
        self._origin = origin + (1 + 1j) * (step - 1) / 2
        self.quantum, cells = quantum, binned(image, step)
        y, x = np.indices(cells.shape)
        self._cells = np.asarray(x + 1j * y)
        self.fit, quiet = fit_background(cells, step, image.shape)
        above = cells - background_surface(self.fit, image.shape, step)
        # The last cells may have fewer pixels, and so more noise.
        above[-1] *= math.sqrt(((len(image) - 1) % step + 1) / step)
        above[:, -1] *= math.sqrt(((image.shape[1] - 1) % step + 1) / step)
        self.light = ndimage.gaussian_filter(above, 0.6, mode="constant")
        self.noise = max(spread(self.light[quiet]), 0.3 * quantum / step, 1e-6 * np.abs(cells).max())
        self.level = 0.0  # Half of the light is in cells brighter than this.

    def find(self, last: complex | None, fixed: bool, part: Array | None = None) -> BeamEstimate | None:
        light = self.light if part is None else part
        if not light.max() > DETECTED * self.noise:
            return None
        patches, count = ndimage.label(light > _LIT * self.noise)
        peaks = np.zeros(count + 1)
        np.maximum.at(peaks, patches.ravel(), light.ravel())
        seen = (patches > 0) & (peaks[patches] > DETECTED * self.noise)
        bright = np.sort(self.light[seen])
        self.level = float(bright[np.searchsorted(np.cumsum(bright), bright.sum() / 2)])
        self._seen, lit = seen, np.where(seen & (light > 0.03 * self.level), light, 0)
        # The root, so that the brighter of two petals does not outweigh their symmetry. A dim glow counts for less.
        field = np.sqrt(lit * np.minimum(2.5 * peaks[patches] / peaks.max(), 1) ** 2)
        known = [] if last is None else [(last - self._origin) / self.step]
        # An odd number of petals has no peak at its centre, which is that of its light.
        centers = np.array(known if fixed else [*known, *_symmetries(field), np.average(self._cells, weights=field)])
        on_axis = ndimage.map_coordinates(lit, [centers.imag, centers.real], order=1) / lit.max()
        scores = _roundness(field, centers) * (1 - 0.3 * on_axis)  # A round petal is not a beam of its own.
        scores[: len(known)] *= _LOYALTY
        center = complex(centers[np.argmax(scores)])
        if not fixed and on_axis[len(known)] > 0.3:
            # Two of three lobes in a row look like a pair, but all three are far more symmetric.
            own, best = (np.sum(field * self._turned(field, each)) for each in (center, centers[len(known)]))
            if best > 0.9 * np.sum(field**2) and own < 0.85 * best:
                center = complex(centers[len(known)])

        opposite = self._turned(lit, center)
        paired = np.minimum(lit, 4 * opposite)  # Another beam has no light opposite it.
        r = np.abs(self._cells - center).astype(np.int64)
        flux = np.cumsum(np.bincount(r.ravel(), (paired if paired.any() else lit).ravel()))
        inner, outer = np.searchsorted(flux, np.array([0.002, 0.998]) * flux[-1]).tolist()
        plain = bool(lit[r == r.min()].max() > 0.8 * np.minimum(lit, opposite)[r <= outer].max())
        radii = max(inner - 1, 0) * self.step, (outer + 2) * self.step
        return BeamEstimate(self._origin + center * self.step, *radii, plain)

    def patches(self, level: float) -> list[tuple[complex, float]]:
        """The middle and the reach, in pixels, of each patch of cells brighter than `level` times the brightest."""
        labels, _ = ndimage.label(self.light > max(level * self.light.max(), _LIT * self.noise), np.ones((3, 3)))
        found = []
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            own = labels[box] == label
            light, cells = self.light[box][own], self._cells[box][own]
            if light.max() > max(2 * level * self.light.max(), DETECTED * self.noise):
                middle = complex(light @ cells / light.sum())
                found.append((self._origin + middle * self.step, (np.abs(cells - middle).max() + 1) * self.step))
        return found

    def shows_others(self, beam: BeamEstimate) -> bool:
        beyond = self._beyond(beam)
        others, own = self.light[self._seen & beyond], self.light[self._seen & ~beyond]
        peak, total = own.max(initial=0), own.sum()
        # Like it; or dim but large; or small but brighter.
        tests = (0.15 * peak, 0.15 * total), (0.01 * peak, 0.25 * total), (peak, 0)
        return any(others[others > level].sum() > flux for level, flux in tests)

    def alternatives(self, spot: BeamEstimate, several: bool) -> Iterator[Array]:
        """The light beyond a spot, and anything small and bright on top of it."""
        if several:
            yield np.where(self._beyond(spot), self.light, 0)
        sharp = ndimage.white_tophat(self.light, 5)
        if sharp.max() > 0.5 * self.light.max():
            yield np.where(sharp > 0.2 * sharp.max(), sharp, 0)

    def _turned(self, cells: Array, center: complex) -> Array:
        """By half a turn."""
        places = 2 * center - self._cells
        return np.asarray(ndimage.map_coordinates(cells, [places.imag, places.real], order=1))

    def _beyond(self, beam: BeamEstimate) -> Array:
        return np.asarray(np.abs(self._origin + self._cells * self.step - beam.center) > beam.outer + 1.5 * self.step)


def _symmetries(field: Array) -> Array:
    """The likeliest centres of half-turn symmetry, as x + iy."""
    size = [scipy.fft.next_fast_len(2 * length, real=True) for length in field.shape]
    overlap = scipy.fft.irfft2(scipy.fft.rfft2(field.astype(np.float32), size) ** 2, size)
    y, x = np.nonzero((overlap == ndimage.maximum_filter(overlap, 3)) & (overlap > 0.05 * overlap.max()))
    return np.asarray((x + 1j * y)[np.argsort(-overlap[y, x], kind="stable")[:_CANDIDATES]] / 2)


@kernel
def _roundness(field: Array, centers: Array) -> Array:
    """For each centre, the energy of the field's mean at each radius."""
    scores = np.zeros(len(centers))
    rings = np.empty((2 * (field.shape[0] + field.shape[1]), 2))
    for i, center in enumerate(centers):
        rings[:] = 0
        for y in range(field.shape[0]):
            for x in range(field.shape[1]):
                ring = min(int(np.sqrt((x - center.real) ** 2 + (y - center.imag) ** 2) + 0.5), len(rings) - 1)
                rings[ring, 0] += field[y, x]
                rings[ring, 1] += 1
        for ring in range(len(rings)):
            # A corner of the frame is not a whole ring.
            scores[i] += rings[ring, 0] ** 2 / max(rings[ring, 1], np.pi * ring, 1)
    return scores
