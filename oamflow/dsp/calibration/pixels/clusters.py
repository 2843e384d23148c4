"""Clusters and lines of hot pixels.

Light that came through optics has skirts, however small its spot. A cluster has none: on every side it drops in one
pixel to surroundings that are smooth. So a region is grown from each such drop, as far as the drops that enclose it.
"""

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.defects import most_faulty, steep_pixels
from oamflow.numerics.kernel import kernel

_THICKEST = 5  # Pixels across a cluster or a line.
_MOST_LINES, _MOST_CLUSTERS = 12, 40  # More are fringes.
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0))
_AROUND = (*_SIDES, (1, 1), (1, -1), (-1, 1), (-1, -1))


def find_clusters(image: Array, noise: float, least: float, mosaic: bool) -> Array:
    """The flat indices of the hot pixels in clusters that stand at least `least` counts above their surroundings."""
    rows, columns = _hot_columns(image.T, least), _hot_columns(image, least)
    if 0 < len(rows) + len(columns) <= _MOST_LINES:
        lines = np.zeros(image.shape, bool)
        lines[rows] = lines[:, columns] = True
        return np.flatnonzero(lines)
    found, ends = np.empty(image.size, np.int64), np.zeros(most_faulty(image.shape) + 12, np.int64)
    count, regions = _clusters(image, float(noise), float(least), found, ends)
    # So many are the signal, as when photons are counted. In a mosaic each lit pixel is a region of its own.
    ends = ends[: count if mosaic or regions < len(ends) else 0]
    sizes, alone = np.diff(ends, prepend=0), _alone(image, found, ends, float(noise))
    if mosaic and len(ends):  # A tiny petal lights the pixels of one colour, and a cluster is hot in all of them.
        pixels = found[: ends[-1]]
        excess = image.flat[pixels] - np.median(image[::8, ::8])
        signed = np.where(np.add(*np.divmod(pixels, image.shape[1])) % 2, excess, -excess)
        alone &= (sizes == 1) | (
            np.abs(np.add.reduceat(signed, ends - sizes)) < 0.5 * np.add.reduceat(excess, ends - sizes)
        )
    if np.sum(~alone) > max(2, alone.sum() / 4) or np.sum(sizes[alone] > 2) > _MOST_CLUSTERS:
        alone[:] = False  # They are all of one fine pattern.
    return np.sort(found[: sizes.sum()][np.repeat(alone, sizes)])


def _hot_columns(image: Array, least: float) -> Array:
    """Those that are hot from end to end. Where one crosses the beam it may have no drop beside it."""
    if min(image.shape) < 16:
        return np.empty(0, np.int64)
    rows = image[:: len(image) // 16]
    beside = np.pad(rows, [(0, 0), (2, 2)], "reflect")
    hot = rows - np.maximum(beside[:, :-4], beside[:, 4:]) > least / 2
    return np.flatnonzero((hot.mean(axis=0) > 0.6) & hot[:2].any(axis=0) & hot[-2:].any(axis=0))


@kernel
def _profile(image: Array, y: int, x: int, dy: int, dx: int) -> tuple[float, float, float]:
    """The drop to the next pixel in one direction, and the slope and the curvature beyond. That pixel must exist."""
    bottom, right = image.shape[0] - 1, image.shape[1] - 1
    first = image[y + dy, x + dx]
    second = image[min(max(y + 2 * dy, 0), bottom), min(max(x + 2 * dx, 0), right)]
    third = image[min(max(y + 3 * dy, 0), bottom), min(max(x + 3 * dx, 0), right)]
    return image[y, x] - first, first - second, first - 2 * second + third


@kernel
def _within(image: Array, y: int, x: int) -> bool:
    return bool(0 <= y < image.shape[0] and 0 <= x < image.shape[1])


@kernel
def _drops(image: Array, y: int, x: int, dy: int, dx: int, noise: float, least: float) -> bool:
    """Whether the counts fall in this direction by more than `least`, and far more steeply than they go on."""
    if not _within(image, y + dy, x + dx):
        return False
    drop, slope, curvature = _profile(image, y, x, dy, dx)
    return bool(drop > least and (drop > 3 * (slope - 3 * noise) or drop - slope > max(least, 3 * abs(curvature))))


@kernel
def _on_edge(image: Array, y: int, x: int, noise: float, least: float) -> bool:
    """Whether a pixel stands above level ground on some side, as one at the edge of a cluster does."""
    for dy, dx in _SIDES:
        if _within(image, y + dy, x + dx):
            drop, slope, curvature = _profile(image, y, x, dy, dx)
            if drop > least and min(drop, drop - slope) > 3 * (abs(curvature) - 5 * noise) and drop - slope > least:
                return True
    return False


@kernel
def _grow(image: Array, owners: Array, region: Array, noise: float, least: float, uneven: bool) -> tuple[int, bool]:
    """Fill `region`, which starts with one flat index, up to the drops round it. Its size, and whether they enclose it.

    `owners` marks each pixel of a region with that first index, plus 1. An `uneven` region may have drops within it.
    """
    width, mark = image.shape[1], region[0] + 1
    top, left = bottom, right = divmod(region[0], width)
    owners[top, left], size, done = mark, 1, 0
    while done < size:
        y, x = divmod(region[done], width)
        done += 1
        for dy, dx in _AROUND:
            v, u = y + dy, x + dx
            if not _within(image, v, u) or owners[v, u] == mark:
                continue
            if _drops(image, y, x, dy, dx, noise, least / 2) and not (uneven and _on_edge(image, v, u, noise, least)):
                continue
            top, bottom, left, right = min(top, v), max(bottom, v), min(left, u), max(right, u)
            if owners[v, u] or size >= _THICKEST * max(_THICKEST, bottom - top + 1, right - left + 1):
                return size, False
            owners[v, u], region[size] = mark, v * width + u
            size += 1
    return size, True


@kernel
def _meets(owners: Array, y: int, x: int, dy: int, dx: int) -> bool:
    """Whether a pixel's region is next to it in this direction, or goes on after a hole. So does the frame's edge."""
    for far in range(1, 4):
        if not _within(owners, y + far * dy, x + far * dx):
            return far == 1
        if owners[y + far * dy, x + far * dx] == owners[y, x]:
            return True
    return False


@kernel
def _has_no_skirts(image: Array, owners: Array, region: Array, noise: float) -> bool:
    """Whether a region falls most of its height at once, to smooth surroundings that do not rise towards it."""
    level = ground = rise = 0.0
    top = rim = -np.inf
    edges, drops, roughness = np.zeros(2), np.zeros(2), np.zeros(2)  # Along x, and along y.
    for index in region:
        y, x = divmod(index, image.shape[1])
        level, top = level + image[y, x] / len(region), max(top, image[y, x])
        for dy, dx in _SIDES:
            if not _meets(owners, y, x, dy, dx):
                drop, slope, curvature = _profile(image, y, x, dy, dx)
                edges[abs(dy)] += 1
                drops[abs(dy)] += drop
                roughness[abs(dy)] += min(abs(curvature), 2 * abs(slope))
                ground, rim = ground + image[y + dy, x + dx], max(rim, image[y, x])
                rise += min(max(slope, -2 * noise), max(curvature, 0.0) + noise)
    count, fall = edges.sum(), drops.sum()
    smooth = roughness < 0.25 * drops + 2 * noise * edges
    if fall < 0.6 * (level * count - ground):
        return False
    if top > rim and fall < 0.7 * (top * count - ground):  # A dome, as a tiny petal is, gets no benefit of the doubt.
        return bool(
            rise < 0.01 * fall + 2 * noise * count**0.5 and (roughness < 0.05 * drops + 3 * noise * edges).all()
        )
    return bool(rise < 0.06 * fall + 3.5 * noise * count**0.5 and smooth.any())  # One way will do for a broken line.


@kernel
def _among_fringes(image: Array, hot: Array, cluster: Array, noise: float) -> bool:
    """Whether the light near a cluster is nearly as steep, as in fringes that the pixels barely resolve."""
    height, width = image.shape
    y, x = cluster // width, cluster % width
    rows, columns = (
        range(max(y.min() - 8, 1), min(y.max() + 9, height)),
        range(max(x.min() - 8, 1), min(x.max() + 9, width)),
    )
    top, ground = -np.inf, np.inf
    for v in rows:
        for u in columns:
            ground = min(ground, image[v, u])
    for index in cluster:
        top = max(top, image.flat[index])
    steep, count = max(0.3 * (top - ground), 5 * noise), 0
    for v in rows:
        for u in columns:
            for dy, dx in ((1, 0), (0, 1)):
                count += not (hot[v, u] or hot[v - dy, u - dx]) and abs(image[v, u] - image[v - dy, u - dx]) > steep
    return count > 4


@kernel
def _alone(image: Array, found: Array, ends: Array, noise: float) -> Array:
    """For each cluster, whether it is not among fringes."""
    hot, alone, start = np.zeros(image.shape if len(ends) else (0, 0), np.bool_), np.empty(len(ends), np.bool_), 0
    for index in found[: ends[-1] if len(ends) else 0]:
        hot.flat[index] = True
    for i, end in enumerate(ends):
        alone[i], start = not _among_fringes(image, hot, found[start:end], noise), end
    return alone


@kernel
def _clusters(image: Array, noise: float, least: float, found: Array, ends: Array) -> tuple[int, int]:
    """How many clusters, and how many regions enclosed by drops. Each cluster's flat indices in `found` have an end."""
    height, width = image.shape
    owners = np.zeros(image.shape, np.int32)
    count = clusters = regions = 0
    bar = float(least)  # It rises with each region of light, which bounds the time spent on fine fringes.
    for y in range(height):
        row, above, below = image[y], image[max(y - 1, 0)], image[min(y + 1, height - 1)]
        for x in range(width if steep_pixels(image, y, bar) else 0):
            step = row[x] - min(above[x], below[x], row[max(x - 1, 0)])
            if step <= bar or owners[y, x] or not _on_edge(image, y, x, noise, least):
                continue
            for uneven in (True, False):  # The flank of a small petal can pass for more of an uneven cluster.
                found[count] = y * width + x
                size, enclosed = _grow(image, owners, found[count:], noise, least, uneven)
                regions += enclosed and uneven
                if (
                    enclosed
                    and clusters < len(ends)
                    and _has_no_skirts(image, owners, found[count : count + size], noise)
                ):
                    count += size
                    ends[clusters] = count
                    clusters += 1
                    break
                bar *= 1.003
                # Light stays marked, so as not to be tried again. What is far brighter may be a cluster on top of it.
                for index in found[count : count + size]:
                    if uneven or image.flat[index] > row[x] + step:
                        owners.flat[index] = 0
    return clusters, regions
