"""Find clusters and lines of hot pixels.

Light that came through optics falls off gradually, however small its spot. A cluster does not: on every side it drops
within one pixel to smooth surroundings. So a region is grown from each such drop until other drops enclose it, and is
then tested for gradual tails. `noise` is a pixel's standard deviation, and `threshold` a height, both in counts.
"""

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration.pixels.defects import count_steep_pixels, max_faulty_pixels
from oamflow.numerics.kernel import kernel

_MAX_THICKNESS = 5  # Pixels across a cluster or a line.
_MAX_LINES, _MAX_CLUSTERS = 12, 40  # Any more are taken for fringes.
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0))
_AROUND = (*_SIDES, (1, 1), (1, -1), (-1, 1), (-1, -1))


def find_clusters(image: Array, noise: float, threshold: float, mosaic: bool) -> Array:
    """The flat indices of the pixels in hot clusters that stand at least `threshold` above their surroundings.

    If there are a few whole hot rows or columns, only those are returned. `mosaic` says that the sensor has one.
    """
    rows, columns = _hot_columns(image.T, threshold), _hot_columns(image, threshold)
    if 0 < len(rows) + len(columns) <= _MAX_LINES:
        lines = np.zeros(image.shape, bool)
        lines[rows] = lines[:, columns] = True
        return np.flatnonzero(lines)
    found, ends = np.empty(image.size, np.int64), np.zeros(max_faulty_pixels(image.shape) + 12, np.int64)
    count, regions = _scan_for_clusters(image, float(noise), float(threshold), found, ends)
    # Too many regions are signal, as when photons are counted. But in a mosaic every lit pixel is a region.
    ends = ends[: count if mosaic or regions < len(ends) else 0]
    sizes, isolated = np.diff(ends, prepend=0), _are_isolated(image, found, ends, float(noise))
    if mosaic and len(ends):  # A tiny petal lights the pixels of one colour, and a cluster is hot in all of them.
        pixels = found[: ends[-1]]
        excess = image.flat[pixels] - np.median(image[::8, ::8])
        signed = np.where(np.add(*np.divmod(pixels, image.shape[1])) % 2, excess, -excess)
        isolated &= (sizes == 1) | (
            np.abs(np.add.reduceat(signed, ends - sizes)) < 0.5 * np.add.reduceat(excess, ends - sizes)
        )
    if np.sum(~isolated) > max(2, isolated.sum() / 4) or np.sum(sizes[isolated] > 2) > _MAX_CLUSTERS:
        isolated[:] = False  # They are all of one fine pattern.
    return np.sort(found[: sizes.sum()][np.repeat(isolated, sizes)])


def _hot_columns(image: Array, threshold: float) -> Array:
    """The indices of the columns that are hot from end to end, even if they show no drop where they cross the beam."""
    if min(image.shape) < 16:
        return np.empty(0, np.int64)
    rows = image[:: len(image) // 16]
    beside = np.pad(rows, [(0, 0), (2, 2)], "reflect")
    hot = rows - np.maximum(beside[:, :-4], beside[:, 4:]) > threshold / 2
    return np.flatnonzero((hot.mean(axis=0) > 0.6) & hot[:2].any(axis=0) & hot[-2:].any(axis=0))


@kernel
def _edge_profile(image: Array, y: int, x: int, dy: int, dx: int) -> tuple[float, float, float]:
    """The drop to the next pixel in one direction, and the slope and the curvature beyond. That pixel must exist."""
    bottom, right = image.shape[0] - 1, image.shape[1] - 1
    first = image[y + dy, x + dx]
    second = image[min(max(y + 2 * dy, 0), bottom), min(max(x + 2 * dx, 0), right)]
    third = image[min(max(y + 3 * dy, 0), bottom), min(max(x + 3 * dx, 0), right)]
    return image[y, x] - first, first - second, first - 2 * second + third


@kernel
def _in_frame(image: Array, y: int, x: int) -> bool:
    return bool(0 <= y < image.shape[0] and 0 <= x < image.shape[1])


@kernel
def _drops(image: Array, y: int, x: int, dy: int, dx: int, noise: float, threshold: float) -> bool:
    """Whether the counts fall in this direction by more than `threshold`, and far more steeply than they go on."""
    if not _in_frame(image, y + dy, x + dx):
        return False
    drop, slope, curvature = _edge_profile(image, y, x, dy, dx)
    return bool(
        drop > threshold and (drop > 3 * (slope - 3 * noise) or drop - slope > max(threshold, 3 * abs(curvature)))
    )


@kernel
def _on_edge(image: Array, y: int, x: int, noise: float, threshold: float) -> bool:
    """Whether a pixel stands above level ground on some side, as one at the edge of a cluster does."""
    for dy, dx in _SIDES:
        if _in_frame(image, y + dy, x + dx):
            drop, slope, curvature = _edge_profile(image, y, x, dy, dx)
            if (
                drop > threshold
                and min(drop, drop - slope) > 3 * (abs(curvature) - 5 * noise)
                and drop - slope > threshold
            ):
                return True
    return False


@kernel
def _grow_region(
    image: Array, owners: Array, region: Array, noise: float, threshold: float, uneven: bool
) -> tuple[int, bool]:
    """Grow `region`, from the flat index in its first element, as far as the drops round it.

    Returns its size, and whether drops enclose it. `owners` labels each pixel of a region with that first index plus 1.
    An `uneven` region may have drops within it.
    """
    width, mark = image.shape[1], region[0] + 1
    top, left = bottom, right = divmod(region[0], width)
    owners[top, left], size, done = mark, 1, 0
    while done < size:
        y, x = divmod(region[done], width)
        done += 1
        for dy, dx in _AROUND:
            v, u = y + dy, x + dx
            if not _in_frame(image, v, u) or owners[v, u] == mark:
                continue
            if _drops(image, y, x, dy, dx, noise, threshold / 2) and not (
                uneven and _on_edge(image, v, u, noise, threshold)
            ):
                continue
            top, bottom, left, right = min(top, v), max(bottom, v), min(left, u), max(right, u)
            if owners[v, u] or size >= _MAX_THICKNESS * max(_MAX_THICKNESS, bottom - top + 1, right - left + 1):
                return size, False
            owners[v, u], region[size] = mark, v * width + u
            size += 1
    return size, True


@kernel
def _region_continues(owners: Array, y: int, x: int, dy: int, dx: int) -> bool:
    """Whether a pixel's region continues in this direction within three pixels, or the frame ends next to it."""
    for far in range(1, 4):
        if not _in_frame(owners, y + far * dy, x + far * dx):
            return far == 1
        if owners[y + far * dy, x + far * dx] == owners[y, x]:
            return True
    return False


@kernel
def _has_sharp_edges(image: Array, owners: Array, region: Array, noise: float) -> bool:
    """Whether a region falls most of its height at once, to smooth surroundings that do not rise towards it."""
    level = ground = rise = 0.0
    top = rim = -np.inf
    edges, drops, roughness = np.zeros(2), np.zeros(2), np.zeros(2)  # Along x, and along y.
    for index in region:
        y, x = divmod(index, image.shape[1])
        level, top = level + image[y, x] / len(region), max(top, image[y, x])
        for dy, dx in _SIDES:
            if not _region_continues(owners, y, x, dy, dx):
                drop, slope, curvature = _edge_profile(image, y, x, dy, dx)
                edges[abs(dy)] += 1
                drops[abs(dy)] += drop
                roughness[abs(dy)] += min(abs(curvature), 2 * abs(slope))
                ground, rim = ground + image[y + dy, x + dx], max(rim, image[y, x])
                rise += min(max(slope, -2 * noise), max(curvature, 0.0) + noise)
    count, fall = edges.sum(), drops.sum()
    smooth = roughness < 0.25 * drops + 2 * noise * edges
    if fall < 0.6 * (level * count - ground):
        return False
    if top > rim and fall < 0.7 * (top * count - ground):  # A dome may be a tiny petal, so its test is stricter.
        return bool(
            rise < 0.01 * fall + 2 * noise * count**0.5 and (roughness < 0.05 * drops + 3 * noise * edges).all()
        )
    # Smoothness along one axis is enough, since a broken line has no more.
    return bool(rise < 0.06 * fall + 3.5 * noise * count**0.5 and smooth.any())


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
def _are_isolated(image: Array, found: Array, ends: Array, noise: float) -> Array:
    """For each cluster, whether it is not among fringes."""
    hot, isolated, start = np.zeros(image.shape if len(ends) else (0, 0), np.bool_), np.empty(len(ends), np.bool_), 0
    for index in found[: ends[-1] if len(ends) else 0]:
        hot.flat[index] = True
    for i, end in enumerate(ends):
        isolated[i], start = not _among_fringes(image, hot, found[start:end], noise), end
    return isolated


@kernel
def _scan_for_clusters(image: Array, noise: float, threshold: float, found: Array, ends: Array) -> tuple[int, int]:
    """Return the number of clusters, and the number of regions that drops enclose.

    The clusters' flat indices go into `found`, one cluster after another, and `ends` says where each one stops.
    """
    height, width = image.shape
    owners = np.zeros(image.shape, np.int32)
    count = clusters = regions = 0
    min_step = float(threshold)  # It rises with each region of light, which bounds the time spent on fine fringes.
    for y in range(height):
        row, above, below = image[y], image[max(y - 1, 0)], image[min(y + 1, height - 1)]
        for x in range(width if count_steep_pixels(image, y, min_step) else 0):
            step = row[x] - min(above[x], below[x], row[max(x - 1, 0)])
            if step <= min_step or owners[y, x] or not _on_edge(image, y, x, noise, threshold):
                continue
            for uneven in (True, False):  # The flank of a small petal can pass for more of an uneven cluster.
                found[count] = y * width + x
                size, enclosed = _grow_region(image, owners, found[count:], noise, threshold, uneven)
                regions += enclosed and uneven
                if (
                    enclosed
                    and clusters < len(ends)
                    and _has_sharp_edges(image, owners, found[count : count + size], noise)
                ):
                    count += size
                    ends[clusters] = count
                    clusters += 1
                    break
                min_step *= 1.003
                # Light stays marked, so as not to be tried again. What is far brighter may be a cluster on top of it.
                for index in found[count : count + size]:
                    if uneven or image.flat[index] > row[x] + step:
                        owners.flat[index] = 0
    return clusters, regions
