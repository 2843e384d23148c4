"""Reduce colour or multichannel images to one count per pixel, with no perceptual weighting and no rescaling."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import ReadOptions, Unreadable
from oamflow.formats.recordings.images.false_colour import (
    colour_maps,
    identify_colour_map,
    invert_colour_map,
    looks_like_false_colour,
)

_T = TypeVar("_T")
_UNKNOWN = -1  # In place of the channel that was chosen for earlier frames, if those have not been decoded.
_COLOURS = ("red", "green", "blue")
_CONTRAST_SAMPLES = 2**18  # Enough to choose a colour by, and few enough to keep up with a camera.
MOSAIC_NOTE = "the Bayer mosaic is read as it is, so each pixel keeps the count behind its own colour filter"
FALSE_COLOUR_NOTE = (
    "the picture looks like false colour, in a map that cannot be undone, so its amplitudes may be wrong; "
    "save it in grey, or as counts"
)


class EarlierChannelNeeded(Exception):
    """Raised to `ChannelHistory` when an image's channel depends on earlier images that have not been decoded."""


class MonochromeConverter:
    """Reduces images to one channel: the one that the option `colour` names, or else the one with most contrast.

    It remembers its choice as `channel`, so use one instance for a whole recording.
    """

    def __init__(self, options: ReadOptions, channel: int | None = None) -> None:
        self._options = options
        self.channel = channel

    def __call__(self, images: Array) -> Array:
        """Convert [frame, y, x, colour] to [frame, y, x]. Transparency is ignored, and a known colour map is undone."""
        if images.shape[3] < 3:
            return images[..., 0]
        return np.stack([self._from_colours(image[..., :3]) for image in images])

    def from_channels(self, image: Array) -> Array:
        """Convert [y, x, channel] to [y, x], for channels that are not colours.

        The option `colour` chooses the first three channels as red, green and blue.
        """
        if self._options.colour:
            return self._requested_channel(image)
        best = self._best_channel(image)
        self._options.note(
            f"of the {image.shape[2]} channels, number {best + 1} is read; "
            "`colour` chooses the first as red, the second as green, or the third as blue"
        )
        return image[..., best]

    def from_camera(self, image: Array) -> Array:
        """Convert a live camera's [y, x, colour] to [y, x], or pass on its [y, x]. It is never false colour."""
        if image.ndim == 2:
            if self._options.colour:
                self._options.note("the camera gives one count a pixel, so `colour` has no effect")
            return image
        if self._options.colour:
            return self._requested_channel(image)
        stride = 1 + math.isqrt(image.size // _CONTRAST_SAMPLES)
        return image[..., self._best_colour(image[::stride, ::stride])]

    def _from_colours(self, image: Array) -> Array:
        if self._options.colour:
            return self._requested_channel(image)
        if all(np.array_equal(image[..., 0], image[..., other]) for other in (1, 2)):
            return image[..., 0]
        if image.dtype == np.uint8:
            if name := identify_colour_map(image):
                self._options.note(f"the false colour ({name}) is undone, and its levels 0 to 255 are read as counts")
                return invert_colour_map(image, colour_maps()[name])
            if looks_like_false_colour(image):
                self._options.note(FALSE_COLOUR_NOTE)
        return image[..., self._best_colour(image)]

    def _best_colour(self, image: Array) -> int:
        best = self._best_channel(image)
        self._options.note(f"of the colours, {_COLOURS[best]} is read; `colour` chooses another")
        return best

    def _requested_channel(self, image: Array) -> Array:
        if self._options.colour == "mean":
            return np.asarray(image.mean(axis=2, dtype=np.float32))
        if (channel := _COLOURS.index(str(self._options.colour))) >= image.shape[2]:
            raise Unreadable(f"has {image.shape[2]} channels, so `colour` can be red for the first, or green")
        return image[..., channel]

    def _best_channel(self, image: Array) -> int:
        contrast = [image[..., channel].std(dtype=np.float32) for channel in range(image.shape[2])]
        best = int(np.argmax(contrast))
        # Keep the earlier choice unless it is clearly wrong, as a choice made on a dark frame may be.
        acceptable = {channel for channel, each in enumerate(contrast) if not max(contrast) > 2 * each}
        if self.channel == _UNKNOWN and acceptable != {best}:
            raise EarlierChannelNeeded
        if self.channel is None or self.channel not in acceptable:
            self.channel = best
        return self.channel


class ChannelHistory:
    """Lets chunks be converted in any order, with the channels that one `MonochromeConverter` would choose in turn.

    Earlier chunks are decoded only for an image in which no channel has over twice the contrast of every other.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._channel_before: dict[int, int | None] = {0: None}  # Keyed by the chunk's number.
        self._unresolved: dict[int, Callable[[MonochromeConverter], object]] = {}  # Their last channel is not known.

    def defer(self, number: int, decode: Callable[[MonochromeConverter], _T]) -> Callable[[], _T]:
        """Register the function that decodes a chunk, and return one that calls it with the right converter.

        Register the chunks in order, numbered from 0.
        """
        self._unresolved[number] = decode
        return partial(self._decode, number, decode)

    def _decode(self, number: int, decode: Callable[[MonochromeConverter], _T]) -> _T:
        with contextlib.suppress(EarlierChannelNeeded):
            return self._attempt(number, decode)
        # Look back in growing strides for a chunk that settles the channel, and then decode forwards from there.
        start, stride = number, 1
        while start not in self._channel_before:
            start, stride = max(0, number - stride + 1), 2 * stride
            if start not in self._channel_before:
                with contextlib.suppress(EarlierChannelNeeded):
                    self._attempt(start - 1, self._unresolved[start - 1])
        for earlier in range(start, number):
            if earlier + 1 not in self._channel_before:
                self._attempt(earlier, self._unresolved[earlier])
        return self._attempt(number, decode)

    def _attempt(self, number: int, decode: Callable[[MonochromeConverter], _T]) -> _T:
        converter = MonochromeConverter(self._options, self._channel_before.get(number, _UNKNOWN))
        decoded = decode(converter)
        if converter.channel != _UNKNOWN:
            self._channel_before[number + 1] = converter.channel
            self._unresolved.pop(number, None)
        return decoded


def split_bayer_mosaic(images: Array, first_two: str, options: ReadOptions) -> Array:
    """Split Bayer frames [frame, y, x] into [frame, y / 2, x / 2, colour] if the option `colour` is set.

    Otherwise return them unchanged. `first_two` has the colours of the first two pixels: "rg", "gr", "gb" or "bg".
    """
    if not options.colour:
        options.note(MOSAIC_NOTE)
        return images
    options.note("each 2 × 2 cell of the Bayer mosaic gives one pixel, so the images have half the size")
    y, x = divmod(("rg", "gr", "gb", "bg").index(first_two), 2)  # The red pixel's place in each cell.
    whole = images[:, : images.shape[1] // 2 * 2, : images.shape[2] // 2 * 2]
    return np.stack([whole[:, y::2, x::2], whole[:, y::2, 1 - x :: 2], whole[:, 1 - y :: 2, 1 - x :: 2]], axis=3)


def is_colour_map(palette: Array) -> bool:
    """Tell whether an [index, colour] palette is a smooth colour map, whose indices are therefore the counts."""
    steps = np.abs(np.diff(palette.astype(np.int64), axis=0))
    return bool(np.ptp(palette, axis=1).any() and len(palette) >= 64 and steps.max() <= palette.max() / 8)


def apply_palette(indices: Array, palette: Array, options: ReadOptions) -> Array:
    """Convert an indexed image to colours with an [index, colour] palette.

    If the palette is a colour map, return the indices unchanged, as counts.
    """
    if is_colour_map(palette):
        options.note("the colour map is ignored, and its indices are read as counts")
        return indices
    return np.asarray(palette[indices])
