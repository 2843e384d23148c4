"""Pictures whose colours stand for counts through a colour map, as a viewer saves them."""

import functools

import numpy as np

from oamflow.core.stream import Array

# matplotlib's names. Only maps in which a colour stands for one level can be undone.
_NAMES = (
    *("jet", "turbo", "rainbow", "nipy_spectral", "coolwarm", "cubehelix", "gnuplot", "gnuplot2", "CMRmap"),
    *("viridis", "inferno", "magma", "plasma", "cividis", "hot", "afmhot", "gist_heat"),
)
_SAMPLE = 2**16  # Pixels that are looked at.
_MOST_COLOURS = 1024  # A map has 256, and labels add some. A colour camera's noise gives many more.
_TOLERANCE = 3.5  # In levels of 255. Programs round a map differently.


@functools.cache
def colour_maps() -> dict[str, Array]:
    """Each known map as uint8 [level, colour], with 256 levels."""
    from matplotlib import colormaps

    maps = {name: colormaps[name](np.arange(256), bytes=True)[:, :3] for name in _NAMES}
    ramps = 1.5 - np.abs(4 * np.linspace(0, 1, 256)[:, None] - [3, 2, 1])
    return {**maps, "MATLAB's and OpenCV's jet": np.rint(255 * ramps.clip(0, 1)).astype(np.uint8)}


def map_of(image: Array) -> str | None:
    """The name of the known map that a uint8 [y, x, colour] image was drawn with, if any."""
    codes, pixels = np.unique(_codes(_sample(image)), return_counts=True)
    colours = _colours(codes)
    if len(colours) > _MOST_COLOURS or _could_be_light(colours):
        return None
    errors, commonest = {}, colours[np.argmax(pixels)]
    for name, palette in colour_maps().items():
        if np.square(palette - commonest).sum(axis=1).min() > _TOLERANCE**2:
            continue
        distances = _nearest(colours, palette)[0]
        if np.average(distances <= _TOLERANCE, weights=pixels) > 0.98 and np.median(distances) <= _TOLERANCE:
            errors[name] = np.average(distances.clip(max=_TOLERANCE), weights=pixels)
    return min(errors, key=errors.__getitem__, default=None)


def levels_of(image: Array, palette: Array) -> Array:
    """Undo a colour map: uint8 [y, x, colour] to the uint8 [y, x] index of the nearest colour.

    A colour that the map repeats gives the middle of its indices.

    >>> levels_of(np.uint8([[[9, 0, 1], [0, 0, 9]]]), np.uint8([[0, 0, 9], [9, 0, 0], [9, 0, 0], [9, 0, 0]])).tolist()
    [[2, 0]]
    """
    distinct, entry = np.unique(_codes(palette), return_inverse=True)
    middles = np.rint(np.bincount(entry, np.arange(len(palette))) / np.bincount(entry)).astype(np.uint8)
    codes, places = np.unique(_codes(image).ravel(), return_inverse=True)
    return np.asarray(middles[_nearest(_colours(codes), _colours(distinct))[1]][places].reshape(image.shape[:2]))


def looks_false(image: Array) -> bool:
    """Whether a uint8 [y, x, colour] image seems drawn with a map, even one that is unknown or blurred by compression.

    Its colours then lie along one curve, on which the hue changes as more light never changes it.
    """
    sample = _sample(image)
    planes = np.ascontiguousarray(sample.T, np.int16)
    coloured = np.ptp(planes, axis=0) > 16  # Margins and labels are grey.
    red, green, blue = planes
    ends = (red - np.maximum(green, 3 * blue) > 64).sum(), (blue - np.maximum(red, green) > 64).sum()
    few = max(0.002 * coloured.sum(), 8)
    odd_hues = min(ends) > few
    if not odd_hues and coloured.mean() > 0.9:  # From a coloured background, one colour falls where another rises.
        change = planes - np.median(planes[:, ::17], axis=1).astype(np.int16)[:, None]
        odd_hues = ((change.min(axis=0) < -32) & (change.max(axis=0) > 64)).sum() > few
    if not odd_hues:
        return False
    cells = np.sort(np.unique(_codes(sample[coloured] >> 5), return_counts=True)[1])
    return bool(cells[:-64].sum() <= 0.05 * cells.sum())


def _could_be_light(colours: Array) -> bool:
    """Whether the colours are dark, or one hue that rises from near black, so that a channel is the counts."""
    brightness = colours.max(axis=1)
    hue = colours[np.argmax(colours.sum(axis=1))]
    across = colours - np.outer(colours @ hue / max(hue @ hue, 1), hue)
    return bool(brightness.max() < 48 or (brightness.min() < 64 and np.abs(across).max() <= 2 * _TOLERANCE))


def _sample(image: Array) -> Array:
    """[pixel, colour], with each colour contiguous."""
    step = int(np.sqrt(image.shape[0] * image.shape[1] / _SAMPLE)) + 1
    return np.stack([image[::step, ::step, colour].ravel() for colour in range(3)]).T


def _codes(colours: Array) -> Array:
    """One integer for each colour."""
    return np.asarray(colours[..., 0].astype(np.int32) << 16 | colours[..., 1].astype(np.int32) << 8 | colours[..., 2])


def _colours(codes: Array) -> Array:
    return np.asarray(codes[:, None] >> np.array([16, 8, 0]) & 255, np.float64)


def _nearest(colours: Array, palette: Array) -> tuple[Array, Array]:
    """The distance to the nearest entry of the palette, and its index."""
    from scipy.spatial import KDTree

    distances, indices = KDTree(palette).query(colours)
    return distances, indices
