"""Recognise and undo false colour: pictures in which a viewer has drawn the counts through a colour map."""

import functools

import numpy as np

from oamflow.core.stream import Array

# matplotlib's names. Only maps in which a colour stands for one level can be undone.
_MAP_NAMES = (
    *("jet", "turbo", "rainbow", "nipy_spectral", "coolwarm", "cubehelix", "gnuplot", "gnuplot2", "CMRmap"),
    *("viridis", "inferno", "magma", "plasma", "cividis", "hot", "afmhot", "gist_heat"),
)
_SAMPLED_PIXELS = 2**16  # About this many pixels of an image are examined.
_MAX_COLOURS = 1024  # A map has 256 colours, and labels add a few. A colour camera's noise gives many more.
_TOLERANCE = 3.5  # In levels of 255. Programs round a map differently.


@functools.cache
def colour_maps() -> dict[str, Array]:
    """Return each known colour map by name, as uint8 [level, colour] with 256 levels."""
    from matplotlib import colormaps

    maps = {name: colormaps[name](np.arange(256), bytes=True)[:, :3] for name in _MAP_NAMES}
    ramps = 1.5 - np.abs(4 * np.linspace(0, 1, 256)[:, None] - [3, 2, 1])
    return {**maps, "MATLAB's and OpenCV's jet": np.rint(255 * ramps.clip(0, 1)).astype(np.uint8)}


def identify_colour_map(image: Array) -> str | None:
    """Return the name of the known colour map that a uint8 [y, x, colour] image was drawn with, or None."""
    codes, pixels = np.unique(_pack_rgb(_sample_pixels(image)), return_counts=True)
    colours = _unpack_rgb(codes)
    if len(colours) > _MAX_COLOURS or _could_be_true_colour(colours):
        return None
    errors, commonest = {}, colours[np.argmax(pixels)]
    for name, palette in colour_maps().items():
        if np.square(palette - commonest).sum(axis=1).min() > _TOLERANCE**2:
            continue
        distances = _nearest_entries(colours, palette)[0]
        if np.average(distances <= _TOLERANCE, weights=pixels) > 0.98 and np.median(distances) <= _TOLERANCE:
            errors[name] = np.average(distances.clip(max=_TOLERANCE), weights=pixels)
    return min(errors, key=errors.__getitem__, default=None)


def invert_colour_map(image: Array, palette: Array) -> Array:
    """Convert uint8 [y, x, colour] to the uint8 [y, x] index of the nearest colour in an [index, colour] palette.

    A colour that appears several times in the palette gives the mean of its indices.

    >>> palette = np.uint8([[0, 0, 9], [9, 0, 0], [9, 0, 0], [9, 0, 0]])
    >>> invert_colour_map(np.uint8([[[9, 0, 1], [0, 0, 9]]]), palette).tolist()
    [[2, 0]]
    """
    distinct, entry = np.unique(_pack_rgb(palette), return_inverse=True)
    middles = np.rint(np.bincount(entry, np.arange(len(palette))) / np.bincount(entry)).astype(np.uint8)
    codes, pixel_codes = np.unique(_pack_rgb(image).ravel(), return_inverse=True)
    _, nearest = _nearest_entries(_unpack_rgb(codes), _unpack_rgb(distinct))
    return np.asarray(middles[nearest][pixel_codes].reshape(image.shape[:2]))


def looks_like_false_colour(image: Array) -> bool:
    """Tell whether a uint8 [y, x, colour] image seems to be drawn with a colour map, even an unknown one.

    Its colours then lie along one curve, and change hue in a way that more light alone never does. The test also works
    on a picture that compression has blurred.
    """
    sample = _sample_pixels(image)
    planes = np.ascontiguousarray(sample.T, np.int16)
    coloured = np.ptp(planes, axis=0) > 16  # Margins and labels are grey.
    red, green, blue = planes
    red_and_blue = (red - np.maximum(green, 3 * blue) > 64).sum(), (blue - np.maximum(red, green) > 64).sum()
    min_pixels = max(0.002 * coloured.sum(), 8)
    odd_hues = min(red_and_blue) > min_pixels
    # Against a coloured background, a map lowers one channel while it raises another.
    if not odd_hues and coloured.mean() > 0.9:
        change = planes - np.median(planes[:, ::17], axis=1).astype(np.int16)[:, None]
        odd_hues = ((change.min(axis=0) < -32) & (change.max(axis=0) > 64)).sum() > min_pixels
    if not odd_hues:
        return False
    cells = np.sort(np.unique(_pack_rgb(sample[coloured] >> 5), return_counts=True)[1])
    return bool(cells[:-64].sum() <= 0.05 * cells.sum())


def _could_be_true_colour(colours: Array) -> bool:
    """Tell whether [colour, RGB] values are all dark, or one hue rising from near black, as a camera would record."""
    brightness = colours.max(axis=1)
    hue = colours[np.argmax(colours.sum(axis=1))]
    off_hue = colours - np.outer(colours @ hue / max(hue @ hue, 1), hue)
    return bool(brightness.max() < 48 or (brightness.min() < 64 and np.abs(off_hue).max() <= 2 * _TOLERANCE))


def _sample_pixels(image: Array) -> Array:
    """Return evenly spaced pixels of an image as [pixel, colour], with each colour contiguous in memory."""
    step = int(np.sqrt(image.shape[0] * image.shape[1] / _SAMPLED_PIXELS)) + 1
    return np.stack([image[::step, ::step, colour].ravel() for colour in range(3)]).T


def _pack_rgb(colours: Array) -> Array:
    """Pack [..., colour] into one 24-bit integer per pixel."""
    return np.asarray(colours[..., 0].astype(np.int32) << 16 | colours[..., 1].astype(np.int32) << 8 | colours[..., 2])


def _unpack_rgb(codes: Array) -> Array:
    return np.asarray(codes[:, None] >> np.array([16, 8, 0]) & 255, np.float64)


def _nearest_entries(colours: Array, palette: Array) -> tuple[Array, Array]:
    """Return each colour's distance to the nearest entry of the palette, and the index of that entry."""
    from scipy.spatial import KDTree

    distances, indices = KDTree(palette).query(colours)
    return distances, indices
