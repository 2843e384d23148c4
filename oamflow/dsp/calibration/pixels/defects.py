"""Find and fill in single hot or dead pixels, and estimate the noise that they must stand out from.

A *spike* is a pixel, or two together, far above all its neighbours in one frame. Images are [y, x], `noise` is a
pixel's standard deviation in counts, and `count_step` is what `find_count_step` returns.
"""

import math

import numpy as np
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.mosaic import is_mosaic
from oamflow.numerics.kernel import inline, kernel

_AROUND = np.array([(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx])
# The highest codes of common converters, whether aligned to the lowest bit or to the top of sixteen bits.
FULL_SCALES = sorted(
    {2**bits - 1 for bits in (*range(8, 17), 23, 24, 31)} | {2**16 - 2 ** (16 - bits) for bits in (8, 10, 12, 14)}
)


def robust_std(values: Array) -> float:
    """The standard deviation of `values` about zero, from their median magnitude, so that outliers do not move it."""
    return 1.4826 * float(np.median(np.abs(values))) if values.size else 0.0


def find_count_step(counts: Array) -> float:
    """The quantisation step of `counts`: 1 if they are whole numbers, even if stored as floats, and otherwise 0."""
    if counts.dtype.kind != "f":
        return 1.0
    rows = counts[:: max(1, counts.size // 2**16)]
    return float(np.array_equal(rows, np.rint(rows)) and rows.max() > 1)


def pixel_noise(image: Array) -> float:
    """Estimate a pixel's standard deviation, from the differences along a sample of the rows.

    Pixels one apart and two apart are compared, and the lower result is used, which allows for a colour mosaic.
    """
    rows = image[:: max(1, image.size // 2**14)]
    return (
        min(robust_std(rows[..., gap:] - rows[..., :-gap]) for gap in (1, 2) if gap == 1 or rows.shape[-1] > 2) / 2**0.5
    )


def hot_threshold(image: Array, noise: float, count_step: float) -> float:
    """The counts by which a pixel must exceed its surroundings to be hot: above the noise, and enough to matter."""
    return max(8 * noise, 4 * count_step, 0.02 * float(np.ptp(image[::2])))


def curvature_quantile(image: Array, pixels: float) -> float:
    """The magnitude of the second difference down a column that only about this number of `pixels` exceed."""
    rows = np.arange(1, len(image) - 1, max(1, len(image) // 64))
    bends = np.abs(image[rows - 1] + image[rows + 1] - 2 * image[rows])
    return float(np.quantile(bends, max(0.5, 1 - pixels / image.size), method="lower"))


def max_faulty_pixels(shape: tuple[int, ...]) -> int:
    """The most isolated bright pixels that count as faults. Any more are signal, as when photons are counted."""
    return max(4, math.prod(shape) // 200)


def spike_threshold(image: Array, noise: float, count_step: float) -> float:
    """The threshold for `is_spike`, in counts. It is infinite for a colour mosaic, whose lit pixels all stand alone."""
    return math.inf if is_mosaic(image, noise, count_step) else hot_threshold(image, noise, count_step)


def find_spikes(image: Array, threshold: float) -> Array:
    """The flat indices of an image's spikes. At most one more than `max_faulty_pixels` are returned."""
    found = np.empty(max_faulty_pixels(image.shape) + 1, np.int64)
    count = _scan_for_spikes(image, threshold, found)
    return found[:count]


def hot_pixels_in_dark(dark: Array) -> Array:
    """A mask of the hot pixels in a mean `dark` frame.

    They must be replaced, since subtracting the dark frame would leave their noise and their drift with temperature.
    """
    excess = dark - ndimage.median_filter(dark, 3, mode="mirror")
    return np.asarray(excess > max(10 * pixel_noise(dark), 0.25 * abs(float(np.median(dark))), 1e-3 * np.ptp(dark)))


def relative_gains(flat: Array) -> tuple[Array, Array]:
    """Each pixel's or detector's gain over the median, and a mask of those that are too weak to correct.

    `flat` is the mean frame under even light, less the dark level.
    """
    if not (typical := float(np.median(flat))) > 5 * robust_std(np.diff(flat)) / np.sqrt(2):
        raise ValueError("the `flat` frames are not evenly lit above the dark level")
    dead = ~(flat > 0.2 * typical)
    return np.where(dead, 1, flat / typical).astype(np.float32), dead


def fill_in(image: Array, bad: Array) -> None:
    """Replace the pixels at the flat indices `bad` by the median of their good neighbours, from the rim inwards."""
    image.flat[bad] = np.nan
    if fill_from_neighbours(image, bad):  # The inside of a large hole, which is most likely a mask over the background.
        rest = image[np.isfinite(image)]
        image.flat[bad[np.isnan(image.flat[bad])]] = np.median(rest) if rest.size else 0


@kernel
def fill_from_neighbours(image: Array, bad: Array) -> bool:
    """Do as `fill_in` for pixels that are already NaN, to a depth of three pixels. Returns whether any NaN is left."""
    (height, width), medians, around = image.shape, np.empty(len(bad), np.float32), np.empty(8, np.float32)
    left = False
    for _ in range(3):
        for i, index in enumerate(bad):
            (y, x), good = divmod(index, width), 0
            for dy, dx in _AROUND:
                value = image[min(max(y + dy, 0), height - 1), min(max(x + dx, 0), width - 1)]
                if math.isnan(image[y, x]) and math.isfinite(value):
                    at, good = good, good + 1
                    while at and around[at - 1] > value:
                        around[at], at = around[at - 1], at - 1
                    around[at] = value
            medians[i] = (around[(good - 1) // 2] + around[good // 2]) / 2 if good else image[y, x]
        left = False
        for i, index in enumerate(bad):
            image[index // width, index % width], left = medians[i], left or math.isnan(medians[i])
        if not left:
            break
    return left


@inline
def is_spike(image: Array, y: int, x: int, threshold: float) -> bool:
    """Whether a pixel exceeds all its neighbours but one by `threshold` counts, and by twice their own range."""
    height, width = image.shape
    if image[y, x] - min(image[abs(y - 1), x], image[y + 1 if y + 1 < height else y - 1, x]) <= threshold:
        return False
    first = second = -np.inf
    lowest = np.inf
    for dy, dx in ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)):
        if 0 <= y + dy < height and 0 <= x + dx < width:
            value = image[y + dy, x + dx]
            first, second, lowest = max(first, value), max(second, min(first, value)), min(lowest, value)
    return bool(image[y, x] - second > max(threshold, 2 * (second - lowest)))


@kernel
def count_steep_pixels(image: Array, y: int, threshold: float) -> int:
    """Count the pixels of row `y` that exceed the one above, below or to the left by `threshold`.

    This is a vectorised first test, by which the searches for spikes and clusters skip most rows.
    """
    row, above, below = image[y], image[max(y - 1, 0)], image[min(y + 1, len(image) - 1)]
    limit, count = np.float32(threshold), int(row[0] - min(above[0], below[0]) > threshold)
    for x in range(len(row) - 1):
        value = row[x + 1] - limit
        count += (value > above[x + 1]) | (value > below[x + 1]) | (value > row[x])
    return count


@kernel
def _scan_for_spikes(image: Array, threshold: float, found: Array) -> int:
    count = 0
    for y in range(len(image)):
        for x in range(image.shape[1] if count_steep_pixels(image, y, threshold) else 0):
            if is_spike(image, y, x, threshold):
                if count < len(found):
                    found[count] = y * image.shape[1] + x
                count += 1
    return count
