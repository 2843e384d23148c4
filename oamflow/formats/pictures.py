"""PNG, BMP, JPEG and their like, through Pillow where it keeps the counts."""

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from oamflow.core.stream import MAX_FRAME_BYTES, Array
from oamflow.formats.colour import through_palette
from oamflow.formats.frames import Frames, Reading, Unreadable, check_frame

_FORMATS = ["PNG", "BMP", "JPEG", "GIF", "WEBP"]
_AS_THEY_ARE = ("1", "L", "LA", "I", "I;16", "I;16B", "F", "RGB", "RGBA")


def read(path: Path, reading: Reading) -> Iterator[Frames]:
    with _open(path) as image:
        check_frame(image.size[::-1], np.uint32 if len(image.getbands()) > 1 else np.uint16)
        with path.open("rb") as file:
            depth = file.read(25)[24] if image.format == "PNG" else 8
        if depth == 16 and image.mode.startswith(("RGB", "LA")):  # Pillow would keep 8 bits.
            import imagecodecs

            yield Frames("image", imagecodecs.png_decode(path.read_bytes())[None])
            return
        seconds = 0.0
        for index in itertools.count():
            data = _pixels(image, reading)
            if depth in (2, 4) and image.mode == "L":  # Pillow stretches these to 8 bits.
                data = data // (255 // (2**depth - 1))
            duration = image.info.get("duration")
            yield Frames("image", data[None], np.array([seconds]) if duration else None)
            seconds += (duration or 0) / 1000
            if image.format == "MPO" or index + 1 == getattr(image, "n_frames", 1):  # A JPEG's others are previews.
                return
            image.seek(index + 1)


def _open(path: Path) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return Image.open(path, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise Unreadable(f"claims a frame too large to read; the limit is {MAX_FRAME_BYTES // 2**20} MiB") from None


def _pixels(image: Any, reading: Reading) -> Array:
    if image.mode == "P":
        indices = np.asarray(image)
        return through_palette(indices, np.array(image.getpalette(), np.uint8).reshape(-1, 3), reading)
    return np.asarray(image if image.mode in _AS_THEY_ARE else image.convert("RGB"))
