"""Read PNG, BMP, JPEG, GIF and WebP pictures. Pillow decodes them, except where it would change the counts."""

import io
import itertools
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from oamflow.core.stream import MAX_FRAME_BYTES, Array
from oamflow.formats.recordings.frames import Chunk, Deferred, Frames, ReadOptions, Unreadable, checked_frame_bytes
from oamflow.formats.recordings.images.colour import apply_palette, is_colour_map
from oamflow.formats.recordings.images.false_colour import invert_colour_map

_FORMATS = ["PNG", "BMP", "JPEG", "GIF", "WEBP"]
_UNCONVERTED_MODES = ("1", "L", "LA", "I", "I;16", "I;16B", "F", "RGB", "RGBA")
_END_MARKERS = {"PNG": b"IEND\xaeB`\x82", "JPEG": b"\xff\xd9", "MPO": b"\xff\xd9"}
_INDEX_MARK = (1, 254)  # A colour with this green and blue has a palette index as its red.


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a picture, or each frame of an animation with its time."""
    with options.keep_open(_open(path)) as image:
        checked_frame_bytes(image.size[::-1], np.uint32 if len(image.getbands()) > 1 else np.uint16)
        with path.open("rb") as file:
            head = file.read(25)
            is_whole = _is_whole(file, head, image.format)
        depth = head[24] if image.format == "PNG" else 8
        if is_whole and (image.format == "MPO" or getattr(image, "n_frames", 1) == 1):
            yield Deferred(1, (image.size, image.mode, depth), lambda: next(_decode(path, image, depth, options)))
        else:
            yield from _decode(path, image, depth, options)


def _is_whole(file: IO[bytes], head: bytes, format_name: str) -> bool:
    """Tell whether a picture's file has its format's end marker, or the size that its first bytes, `head`, state."""
    size = file.seek(0, io.SEEK_END)
    if format_name == "BMP":
        return size == int.from_bytes(head[2:6], "little")
    if format_name == "WEBP":
        return size == 8 + int.from_bytes(head[4:8], "little")
    file.seek(max(0, size - 8))
    return format_name in _END_MARKERS and file.read().endswith(_END_MARKERS[format_name])


def _decode(path: Path, image: Any, depth: int, options: ReadOptions) -> Iterator[Frames]:
    """Yield each frame of an open Pillow image that has `depth` bits per sample."""
    first = int(bool(image.info.get("default_image")))
    if first:
        options.note("the still picture that stands in for the animation is left out")
    pictures: Iterable[tuple[Any, Array]]
    if depth == 16 and image.mode.startswith(("RGB", "LA")):  # Pillow would keep 8 bits.
        pictures = zip(_each_frame(image, first), _png_16_bit_frames(path, image, first), strict=True)
    elif image.format == "GIF" and image.mode == "P" and is_colour_map(palette := _palette(image)):
        pictures = _gif_indices(path, palette, options)
    else:
        pictures = ((frame, _pixels(frame, depth, options)) for frame in _each_frame(image, first))
    seconds = 0.0
    for frame, data in pictures:
        duration = frame.info.get("duration")
        yield Frames("image", data[None], np.array([seconds]) if duration else None)
        seconds += (duration or 0) / 1000


def _open(source: Path | IO[bytes]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return Image.open(source, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise Unreadable(f"claims a frame too large to read; the limit is {MAX_FRAME_BYTES // 2**20} MiB") from None
    except UnidentifiedImageError:
        raise Unreadable("starts as a picture does, but its header is truncated or damaged") from None


def _each_frame(image: Any, first: int = 0) -> Iterator[Any]:
    """Seek a Pillow image to each of its frames in turn, from `first` on, and yield it each time."""
    for index in itertools.count(first):
        image.seek(index)
        yield image
        if image.format == "MPO" or index + 1 == getattr(image, "n_frames", 1):  # A JPEG's other frames are previews.
            return


def _palette(image: Any) -> Array:
    return np.array(image.getpalette(), np.uint8).reshape(-1, 3)


def _pixels(image: Any, depth: int, options: ReadOptions) -> Array:
    """Return the current frame of a Pillow image as [y, x] or [y, x, colour], with its counts unscaled."""
    if image.mode == "P":
        return apply_palette(np.asarray(image), _palette(image), options)
    if depth in (2, 4) and image.mode == "L":  # Pillow stretches these to 8 bits.
        return np.asarray(np.asarray(image) // (255 // (2**depth - 1)))
    return np.asarray(image if image.mode in _UNCONVERTED_MODES else image.convert("RGB"))


def _png_16_bit_frames(path: Path, image: Any, first: int) -> Iterator[Array]:
    """Yield the frames of a PNG with 16 bits per colour, as [y, x, colour]."""
    import imagecodecs

    data, count = path.read_bytes(), image.n_frames - first
    if image.n_frames == 1:
        yield imagecodecs.png_decode(data)
    elif 8 * count * image.width * image.height <= MAX_FRAME_BYTES:
        yield from imagecodecs.apng_decode(data).reshape(count, image.height, image.width, -1)
    else:  # Slower, since each frame is decoded from the file's start, but memory holds only one.
        yield from (imagecodecs.apng_decode(data, index) for index in range(count))


def _gif_indices(path: Path, palette: Array, options: ReadOptions) -> Iterator[tuple[Any, Array]]:
    """Yield each frame of a colour-mapped GIF, with its palette indices as [y, x].

    Pillow returns the later frames as colours, and a map such as jet has the same colour at several indices. So the
    palette is first replaced by colours that encode their own index. A frame with a different palette gets the index of
    the nearest colour.
    """
    marked = np.array([(index, *_INDEX_MARK) for index in range(len(palette))], np.uint8)
    with _open(io.BytesIO(path.read_bytes().replace(palette.tobytes(), marked.tobytes()))) as image:
        for frame in _each_frame(image):
            colours = np.asarray(frame.convert("RGB"))
            has_index = (colours[..., 1:] == _INDEX_MARK).all(axis=2)
            indices = np.where(
                has_index, colours[..., 0], 0 if has_index.all() else invert_colour_map(colours, palette)
            )
            yield frame, apply_palette(indices, palette, options)
