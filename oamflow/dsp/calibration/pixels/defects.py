"""Faults of single pixels: hot, dead, and saturated."""

import math

import numpy as np
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.mosaic import is_mosaic
from oamflow.numerics.kernel import inline, kernel

_AROUND = np.array([(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx])
# The highest code of a converter, in the bottom of a word or in the top of sixteen bits.
FULL_SCALES = sorted(
    {2**bits - 1 for bits in (*range(8, 17), 23, 24, 31)} | {2**16 - 2 ** (16 - bits) for bits in (8, 10, 12, 14)}
)


def spread(values: Array) -> float:
    """A standard deviation about zero that outliers do not move."""
    return 1.4826 * float(np.median(np.abs(values))) if values.size else 0.0


def count_step(counts: Array) -> float:
    """1 for whole counts, also where a file stores them as floats, or else 0."""
    if counts.dtype.kind != "f":
        return 1.0
    rows = counts[:: max(1, counts.size // 2**16)]
    return float(np.array_equal(rows, np.rint(rows)) and rows.max() > 1)


def pixel_noise(image: Array) -> float:
    """From the differences between neighbours in a sample of the rows, or those of one colour if they are less."""
    rows = image[:: max(1, image.size // 2**14)]
    return min(spread(rows[..., gap:] - rows[..., :-gap]) for gap in (1, 2) if gap == 1 or rows.shape[-1] > 2) / 2**0.5


def least_excess(image: Array, noise: float, quantum: float) -> float:
    """The counts by which a pixel must exceed those round it to be hot, and to matter."""
    return max(8 * noise, 4 * quantum, 0.02 * float(np.ptp(image[::2])))


def roughness(image: Array, pixels: float) -> float:
    """The size of the second difference down a column that only about so many `pixels` exceed, from some rows."""
    rows = np.arange(1, len(image) - 1, max(1, len(image) // 64))
    bends = np.abs(image[rows - 1] + image[rows + 1] - 2 * image[rows])
    return float(np.quantile(bends, max(0.5, 1 - pixels / image.size), method="lower"))


def most_faulty(shape: tuple[int, ...]) -> int:
    """More isolated bright pixels than this are the signal, as when photons are counted."""
    return max(4, math.prod(shape) // 200)


def spike_threshold(image: Array, noise: float, quantum: float) -> float:
    """`least` for `is_spike`, in counts. It is infinite for a colour mosaic, whose lit pixels all stand alone."""
    return math.inf if is_mosaic(image, noise, quantum) else least_excess(image, noise, quantum)


def find_spikes(image: Array, least: float) -> Array:
    """The flat indices of pixels, alone or in twos, that stand far above all round them.

    It stops at one more than `most_faulty`.
    """
    found = np.empty(most_faulty(image.shape) + 1, np.int64)
    count = _spikes(image, least, found)
    return found[:count]


def hot_pixels_in_dark(dark: Array) -> Array:
    """A mask. Subtracting a hot pixel's mean leaves its noise, and its change with temperature."""
    excess = dark - ndimage.median_filter(dark, 3, mode="mirror")
    return np.asarray(excess > max(10 * pixel_noise(dark), 0.25 * abs(float(np.median(dark))), 1e-3 * np.ptp(dark)))


def relative_gains(flat: Array) -> tuple[Array, Array]:
    """From even light above the dark level: each element's gain, and a mask of those too weak to correct."""
    if not (typical := float(np.median(flat))) > 5 * spread(np.diff(flat)) / np.sqrt(2):
        raise ValueError("the `flat` frames are not evenly lit above the dark level")
    dead = ~(flat > 0.2 * typical)
    return np.where(dead, 1, flat / typical).astype(np.float32), dead


def fill_in(image: Array, bad: Array) -> None:
    """Give the pixels at these flat indices the median of their good neighbours, from the rim of a cluster inwards."""
    image.flat[bad] = np.nan
    if fill_from_neighbours(image, bad):  # The inside of a large hole, which is most likely a mask over the background.
        rest = image[np.isfinite(image)]
        image.flat[bad[np.isnan(image.flat[bad])]] = np.median(rest) if rest.size else 0


@kernel
def fill_from_neighbours(image: Array, bad: Array) -> bool:
    """`fill_in` for pixels that are already NaN, to a depth of three. Say whether any are left."""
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
def is_spike(image: Array, y: int, x: int, least: float) -> bool:
    """Whether a pixel exceeds all its neighbours but one by `least` counts, and by twice their own range."""
    height, width = image.shape
    if image[y, x] - min(image[abs(y - 1), x], image[y + 1 if y + 1 < height else y - 1, x]) <= least:
        return False
    first = second = -np.inf
    lowest = np.inf
    for dy, dx in ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)):
        if 0 <= y + dy < height and 0 <= x + dx < width:
            value = image[y + dy, x + dx]
            first, second, lowest = max(first, value), max(second, min(first, value)), min(lowest, value)
    return bool(image[y, x] - second > max(least, 2 * (second - lowest)))


@kernel
def steep_pixels(image: Array, y: int, least: float) -> int:
    """How many pixels of a row exceed the one above, below or before by `least`. It vectorises, to skip most rows."""
    row, above, below = image[y], image[max(y - 1, 0)], image[min(y + 1, len(image) - 1)]
    limit, count = np.float32(least), int(row[0] - min(above[0], below[0]) > least)
    for x in range(len(row) - 1):
        value = row[x + 1] - limit
        count += (value > above[x + 1]) | (value > below[x + 1]) | (value > row[x])
    return count


@kernel
def _spikes(image: Array, least: float, found: Array) -> int:
    count = 0
    for y in range(len(image)):
        for x in range(image.shape[1] if steep_pixels(image, y, least) else 0):
            if is_spike(image, y, x, least):
                if count < len(found):
                    found[count] = y * image.shape[1] + x
                count += 1
    return count
