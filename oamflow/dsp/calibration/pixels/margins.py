"""Find the lines at a frame's edges that are not picture: a camera's stamp, or an exported picture's border.

These end along a straight line across the frame, which light never does. The tests of one edge get the frame oriented
so that this edge is its first row, and return how many rows to leave out.
"""

import numpy as np
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.defects import robust_std

Rectangle = tuple[slice, slice]  # Rows and columns.

_MIN_PICTURE_SIDE = 12  # In pixels.
_STAMP_ROWS = 4
_BLUR_ROWS = 3  # Rows over which resizing or compression may smear a border's edge.
_SAMPLES_PER_LINE = 48


def find_picture(image: Array, count_step: float) -> Rectangle:
    """The slices of rows and columns inside any stamp and border. `count_step` is 1 for whole counts, or else 0."""
    depths = np.zeros(4, np.int64)  # From the top, the bottom, the left and the right.

    def trim(more: Array) -> None:
        if more.any() and min(image[_inside(image.shape, depths + more)].shape) >= _MIN_PICTURE_SIDE:
            depths[:] += more

    if min(image.shape) > _MIN_PICTURE_SIDE:
        trim(np.array(_drawn_border_depths(image)))
        for test, sides in (_noisy_border_depth, range(4)), (_stamp_depth, range(2)):
            for side in sides:
                trim((np.arange(4) == side) * test(_sides(image[_inside(image.shape, depths)])[side], count_step))
    return _inside(image.shape, depths)


def _inside(shape: tuple[int, ...], depths: Array) -> Rectangle:
    top, bottom, left, right = depths.tolist()
    return slice(top, max(shape[0] - bottom, 0)), slice(left, max(shape[1] - right, 0))


def _sides(image: Array) -> tuple[Array, ...]:
    return image, image[::-1], image.T, image.T[::-1]


def _drawn_border_depths(image: Array) -> list[int]:
    """The depth on each side of a border whose lines are each of one value."""
    blank, grew = np.zeros(4, np.int64), True
    while grew:  # A row may be of one value only between the borders at its ends.
        before = blank.sum()
        for side in range(4):
            for line in _sides(image[_inside(image.shape, blank)])[side]:
                if not line.size or (line != line[0]).any():
                    break
                blank[side] += 1
        grew = blank.sum() > before
    rows, columns = _inside(image.shape, blank)
    if not blank.any() or min(image[rows, columns].shape) < 2:
        return [0] * 4
    strips = _sides(image[:, columns])[:2] + _sides(image[rows])[2:]
    return [_border_among(strip, count) for strip, count in zip(strips, blank.tolist(), strict=True)]


def _border_among(rows: Array, blank: int) -> int:
    """How many of the first `blank` rows, each of one value, are a border and not a background free of noise."""
    if not blank:
        return 0
    # A picture starts abruptly and from end to end. A beam's tails start in places, and grow.
    change = np.abs(rows[blank : blank + 5] - rows[blank - 1])
    end = max(1, rows.shape[1] // 6)
    at_ends = min(np.mean(change[0, :end] > 0), np.mean(change[0, -end:] > 0))
    if at_ends > 0.15 and change[0].mean() > 0.5 * change[-1].mean():
        return blank
    steps = np.abs(np.diff(rows[:blank, 0]))
    return int(np.flatnonzero(steps > 0.5 * change[-1].min()).max(initial=-1)) + 1


def _noisy_border_depth(rows: Array, count_step: float) -> int:
    """The depth of a border that compression, resizing or noise has left only roughly even."""
    lines = rows[: len(rows) // 3 + 9, :: max(1, rows.shape[1] // _SAMPLES_PER_LINE)]
    levels = np.sort(lines)[:, lines.shape[1] // 2]
    # The picture may start at any row whose level is kept from there on, and is far from that of a row just before.
    ahead = np.lib.stride_tricks.sliding_window_view(levels, 6)[_BLUR_ROWS:]
    before = levels[np.maximum(np.arange(len(ahead)) - 1, 0)]
    steps = np.abs(before - ahead[:, 0])
    for index in np.flatnonzero(steps > np.maximum(5 * np.ptp(ahead, axis=1), 2 * count_step))[::-1].tolist():
        start, step, border = index + _BLUR_ROWS, steps[index], slice(max(index, 1))
        noise = robust_std(np.diff(lines[start : start + 6], axis=0)) / np.sqrt(2)
        uneven = np.quantile(np.abs(lines[border] - levels[border, None]), 0.8, axis=1).max()
        apart = np.abs(levels[:start] - levels[start])
        if apart[border].min() > max(2.5 * noise, 0.1 * step) and uneven < 0.2 * step + 2 * noise:
            return int(np.flatnonzero(apart > max(noise, 0.02 * step))[-1]) + 1
    return 0


def _stamp_depth(rows: Array, count_step: float) -> int:
    """The depth of a stamp: rows that differ from the next far more than later rows differ from each other."""
    steps = np.abs(np.diff(rows[: _STAMP_ROWS + 4], axis=0))
    threshold = max(6 * robust_std(steps[_STAMP_ROWS:]), 4 * count_step)
    if steps[:_STAMP_ROWS].max() <= threshold:
        return 0
    threshold = max(threshold, 1e-3 * float(np.ptp(rows[::8, ::8])))
    for count in range(_STAMP_ROWS, 0, -1):
        usual = ndimage.maximum_filter1d(steps[count : count + 3].max(axis=0), 9)
        stamped = steps[count - 1] > np.maximum(4 * usual, threshold)
        # Further rows are stamped only when the first is full. Light near the edge leaves most of that row as it is.
        if stamped.any() and (count == 1 or np.mean(np.abs(rows[0] - rows[count]) > threshold) > 0.02):
            return count
    return 0
