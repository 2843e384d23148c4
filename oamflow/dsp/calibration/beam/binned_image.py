"""Find a beam roughly, on an image that is binned into coarse cells.

Pair modes are the same after half a turn, so a frame's convolution with itself has a peak at twice the beam's centre.
It has other peaks between petals and between beams. Of all these, the centre is the one about which the light is most
nearly a function of the radius alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.background import background_surface, bin_image, fit_background
from oamflow.dsp.calibration.pixels.defects import robust_std
from oamflow.numerics.kernel import kernel

_MAX_CELLS = 80  # Along the frame's longer side.
_MAX_CANDIDATES = 40
# In standard deviations of the background: the peak that a patch of light needs, and the level at which it ends.
DETECTION_SIGMAS, _LIT_SIGMAS = 7.0, 4.0
_HYSTERESIS = 1.15  # Another centre must score this many times better to replace the last frame's.


@dataclass(frozen=True)
class BeamEstimate:
    """A rough position of a beam: its centre as x + iy, and the radii that enclose its light, in pixels."""

    center: complex
    inner: float
    outer: float
    bright_center: bool  # The light is brightest in its middle, which a pair mode's never is.
    exact: bool = False  # The centre comes from narrow petals, which fix it better than harmonics could.


def window(shape: tuple[int, ...], center: complex, half: float) -> tuple[slice, slice]:
    """The slices of rows and columns within `half` pixels of `center`, clipped to a frame of this `shape`."""
    rows, columns = (
        slice(int(np.clip(middle - half, 0, length - 1)), int(np.clip(middle + half + 2, 1, length)))
        for middle, length in zip((center.imag, center.real), shape, strict=True)
    )
    return rows, columns


class BinnedImage:
    """An image binned into cells of `step` × `step` pixels. `light` holds the cells, smoothed and less the background.

    `origin` is the position x + iy of the image's first pixel in the frame. `count_step` is 1 for whole counts and
    otherwise 0, and `mosaic` says that the sensor has a colour mosaic.
    """

    def __init__(self, image: Array, origin: complex, count_step: float, mosaic: bool) -> None:
        step = max(1, min(math.ceil(max(image.shape) / _MAX_CELLS), min(image.shape) // 16))
        self.mosaic = mosaic
        self.step = step = step + step % 2 * mosaic  # Each cell of a mosaic has the same share of each colour.
        self._origin = origin + (1 + 1j) * (step - 1) / 2
        self.count_step, cells = count_step, bin_image(image, step)
        y, x = np.indices(cells.shape)
        self._positions = np.asarray(x + 1j * y)
        self.fit, quiet = fit_background(cells, step, image.shape)
        above = cells - background_surface(self.fit, image.shape, step)
        # The last cells may have fewer pixels, and so more noise.
        above[-1] *= math.sqrt(((len(image) - 1) % step + 1) / step)
        above[:, -1] *= math.sqrt(((image.shape[1] - 1) % step + 1) / step)
        self.light = ndimage.gaussian_filter(above, 0.6, mode="constant")
        self.noise = max(robust_std(self.light[quiet]), 0.3 * count_step / step, 1e-6 * np.abs(cells).max())
        self.median_level = 0.0  # Half of the light is in cells brighter than this.

    def find(self, last: complex | None, fixed: bool, part: Array | None = None) -> BeamEstimate | None:
        """Find the most likely beam, or return None if nothing stands out from the noise.

        `last` is the previous centre, which is preferred, or kept if it is `fixed`. `part` is an array of cells to look
        at in place of `light`.
        """
        light = self.light if part is None else part
        if not light.max() > DETECTION_SIGMAS * self.noise:
            return None
        patches, count = ndimage.label(light > _LIT_SIGMAS * self.noise)
        peaks = np.zeros(count + 1)
        np.maximum.at(peaks, patches.ravel(), light.ravel())
        seen = (patches > 0) & (peaks[patches] > DETECTION_SIGMAS * self.noise)
        bright = np.sort(self.light[seen])
        self.median_level = float(bright[np.searchsorted(np.cumsum(bright), bright.sum() / 2)])
        self._seen, lit = seen, np.where(seen & (light > 0.03 * self.median_level), light, 0)
        # Take the square root, so that the brighter of two petals does not outweigh their symmetry. A dim glow is
        # weighted down.
        field = np.sqrt(lit * np.minimum(2.5 * peaks[patches] / peaks.max(), 1) ** 2)
        known = [] if last is None else [(last - self._origin) / self.step]
        # An odd number of petals has no half-turn symmetry, so the centroid is a candidate too.
        centers = np.array(
            known if fixed else [*known, *_symmetry_centers(field), np.average(self._positions, weights=field)]
        )
        on_axis = ndimage.map_coordinates(lit, [centers.imag, centers.real], order=1) / lit.max()
        scores = _roundness(field, centers) * (1 - 0.3 * on_axis)  # A round petal is not a beam of its own.
        scores[: len(known)] *= _HYSTERESIS
        center = complex(centers[np.argmax(scores)])
        if not fixed and on_axis[len(known)] > 0.3:
            # Two of three lobes in a row look like a pair, but all three are far more symmetric.
            own, best = (np.sum(field * self._rotated_180(field, each)) for each in (center, centers[len(known)]))
            if best > 0.9 * np.sum(field**2) and own < 0.85 * best:
                center = complex(centers[len(known)])

        opposite = self._rotated_180(lit, center)
        paired = np.minimum(lit, 4 * opposite)  # Another beam has no light opposite it.
        r = np.abs(self._positions - center).astype(np.int64)
        flux = np.cumsum(np.bincount(r.ravel(), (paired if paired.any() else lit).ravel()))
        inner, outer = np.searchsorted(flux, np.array([0.002, 0.998]) * flux[-1]).tolist()
        bright_center = bool(lit[r == r.min()].max() > 0.8 * np.minimum(lit, opposite)[r <= outer].max())
        radii = max(inner - 1, 0) * self.step, (outer + 2) * self.step
        return BeamEstimate(self._origin + center * self.step, *radii, bright_center)

    def patches(self, fraction: float) -> list[tuple[complex, float]]:
        """The centroid and the radius, in pixels, of each patch of cells brighter than `fraction` of the brightest."""
        labels, _ = ndimage.label(
            self.light > max(fraction * self.light.max(), _LIT_SIGMAS * self.noise), np.ones((3, 3))
        )
        found = []
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            own = labels[box] == label
            light, cells = self.light[box][own], self._positions[box][own]
            if light.max() > max(2 * fraction * self.light.max(), DETECTION_SIGMAS * self.noise):
                middle = complex(light @ cells / light.sum())
                found.append((self._origin + middle * self.step, (np.abs(cells - middle).max() + 1) * self.step))
        return found

    def has_other_beams(self, beam: BeamEstimate) -> bool:
        """Whether the light outside this `beam` is enough to be another one. Call `find` first."""
        beyond = self._outside(beam)
        others, own = self.light[self._seen & beyond], self.light[self._seen & ~beyond]
        peak, total = own.max(initial=0), own.sum()
        # Another beam is comparable; or dim but large; or small but brighter.
        tests = (0.15 * peak, 0.15 * total), (0.01 * peak, 0.25 * total), (peak, 0)
        return any(others[others > level].sum() > flux for level, flux in tests)

    def alternatives(self, spot: BeamEstimate, several: bool) -> Iterator[Array]:
        """Yield other cells for `find` to try, when all that it found is a bright `spot`.

        They are the light outside the spot, if there are `several` beams, and any small, bright detail on top of it.
        """
        if several:
            yield np.where(self._outside(spot), self.light, 0)
        sharp = ndimage.white_tophat(self.light, 5)
        if sharp.max() > 0.5 * self.light.max():
            yield np.where(sharp > 0.2 * sharp.max(), sharp, 0)

    def _rotated_180(self, cells: Array, center: complex) -> Array:
        """The `cells`, rotated by half a turn about `center`."""
        places = 2 * center - self._positions
        return np.asarray(ndimage.map_coordinates(cells, [places.imag, places.real], order=1))

    def _outside(self, beam: BeamEstimate) -> Array:
        return np.asarray(
            np.abs(self._origin + self._positions * self.step - beam.center) > beam.outer + 1.5 * self.step
        )


def _symmetry_centers(field: Array) -> Array:
    """The likeliest centres of half-turn symmetry, as x + iy."""
    size = [scipy.fft.next_fast_len(2 * length, real=True) for length in field.shape]
    overlap = scipy.fft.irfft2(scipy.fft.rfft2(field.astype(np.float32), size) ** 2, size)
    y, x = np.nonzero((overlap == ndimage.maximum_filter(overlap, 3)) & (overlap > 0.05 * overlap.max()))
    return np.asarray((x + 1j * y)[np.argsort(-overlap[y, x], kind="stable")[:_MAX_CANDIDATES]] / 2)


@kernel
def _roundness(field: Array, centers: Array) -> Array:
    """Score each centre by the energy of the field's azimuthal mean, which is highest where the field is round."""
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
