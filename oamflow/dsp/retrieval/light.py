"""Correct an image's pixels and subtract its background, with the means of calibration."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.binned_image import DETECTION_SIGMAS, BinnedImage
from oamflow.dsp.calibration.beam.search import SearchResult, search
from oamflow.dsp.calibration.pixels.background import background_surface
from oamflow.dsp.calibration.pixels.correction import Workspace, correct_annulus
from oamflow.dsp.calibration.pixels.saturation import SaturationCheck
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.numerics.ellipse import Ellipse

# Shares of the peak by which parts of a frame may be darker than its border. A lit border gives more than the first,
# and an uneven background gives up to the second.
_SLIGHTLY_DARKER, _MUCH_DARKER = 0.01, 0.05
_MOST_AT_LOWEST = 0.02  # The share of the pixels that may have the lowest count, unless the noise is clipped.


@dataclass(frozen=True)
class Light:
    """One image's counts above the background, within the region of interest and any margins."""

    image: Array  # float32 [y, x].
    origin: complex  # Where its first pixel lies in the whole frame.
    noise: float  # The standard deviation of a pixel, in counts.
    guess: complex | None  # The centre that pair modes would have in `image`, or None if there is no light.
    zero_is_unknown: bool  # The light covers the border, and no dark level was given.
    clipped_at_zero: bool  # Much of the frame has the lowest count, as with no pedestal.
    warnings: list[str]


def find_light(counts: Array, sensor: CameraSensor, black_level: float | None) -> Light:
    """Correct one frame of `counts` [y, x]. `black_level` is what no light gives after any dark frame, if known."""
    counts, whole = np.ascontiguousarray(counts), np.empty(sensor.shape, np.float32)
    found = search(counts, whole, sensor, None, 0j, False)
    warnings = [faults.MISSING_VALUES] * (found.missing > 0)
    warnings += [faults.SATURATION] * _is_saturated(counts, sensor, found)
    # The search may take a bright arc for the beam and its surroundings for background, so that step is done again.
    left, top, right, bottom = found.correction.picture
    whole = found.correction.sign * whole + background_surface(found.correction.background, whole.shape)
    image, corner = np.ascontiguousarray(whole[top:bottom, left:right], np.float32), complex(left, top)
    background, zero_is_unknown = _background(image, found.count_step, found.noise, black_level)
    image -= background
    noise = max(found.noise, 1e-4 * float(image.max()))
    guess = found.center - corner if found.rings else None
    some = sensor.crop(counts)[top:bottom:3, left:right:3]
    clipped = bool(np.mean(some == some.min()) > _MOST_AT_LOWEST)
    return Light(image, corner + complex(*sensor.corner), noise, guess, zero_is_unknown, clipped, warnings)


def _background(image: Array, count_step: float, noise: float, black_level: float | None) -> tuple[Array | float, bool]:
    """The counts to subtract from an image, and whether they are only a guess.

    They are the surface through the frame's border, unless parts of the frame are darker still, which shows that a
    broad reference lights the border too.
    """
    cells = BinnedImage(image, 0j, count_step, False)
    peak, below = float(cells.light.max()), -float(cells.light.min())
    slightly = max(DETECTION_SIGMAS * noise / cells.step, _SLIGHTLY_DARKER * peak)
    much = below > max(slightly, min(DETECTION_SIGMAS * cells.noise, _MUCH_DARKER * peak))
    if not (much or (below > slightly and np.median(cells.light) > slightly)):
        return background_surface(cells.fit, image.shape), False
    if black_level is not None:
        return black_level, False
    smooth = ndimage.uniform_filter(image, 2 * cells.step + 1)
    y, x = np.unravel_index(smooth.argmin(), smooth.shape)
    # A reference that fades is darkest at the edge. Under an even one, the darkest place is a fringe, which is no zero.
    if min(x, y, image.shape[1] - 1 - x, image.shape[0] - 1 - y) < min(image.shape) / 8:
        return float(smooth[y, x]), much
    return min(0.0, float(smooth[y, x])), True


def _is_saturated(counts: Array, sensor: CameraSensor, found: SearchResult) -> bool:
    """Whether counts are clipped anywhere, apart from hot pixels."""
    shape, everywhere = sensor.shape, (Ellipse(0j).coefficients(), (0.0, 1e6))
    correction = found.correction._replace(bad=np.union1d(found.correction.bad, found.spikes))
    work, image = Workspace.allocate(shape, 2 * len(correction.bad) + 2 * found.missing + 1), np.empty(shape, "f4")
    high, *_ = correct_annulus(counts, correction, 0.0, (math.inf, -math.inf), *everywhere, work, image)
    check = SaturationCheck(sensor.ceiling, found.count_step)
    return bool(high and check(counts, correction, work.tiles[work.listed[1, :high]], *everywhere, image))
