"""One TIFF page: whether all of its pixels are there, and what its samples mean."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from oamflow.core.stream import Array, freeze
from oamflow.formats.recordings.frames import ReadOptions, Unreadable, truncation_error
from oamflow.formats.recordings.images.colour import MOSAIC, Monochrome, through_palette
from oamflow.formats.recordings.raw import stored
from oamflow.formats.sample_types import SampleType

THUMBNAILS = "thumbnail pages are left out"
_NOT_LIGHT = {PHOTOMETRIC.SEPARATED: "CMYK", PHOTOMETRIC.CIELAB: "Lab", PHOTOMETRIC.ICCLAB: "Lab"}
_JPEG = (6, 7, 33007, 34892)  # Compressions whose decoder turns YCbCr into RGB.


def is_thumbnail(page: Any, main: Any) -> bool:
    """Whether a page is a smaller version of pages like `main`. Some programs do not mark theirs."""
    small = 3 * page.imagewidth <= main.imagewidth and 3 * page.imagelength <= main.imagelength
    return bool(page.is_reduced or small or (page.is_subifd and page.imagewidth < main.imagewidth))


def planes_of(page: Any, done: int) -> Array:
    """A page's pixels as [plane, y, x, sample], after `done` whole frames. tifffile would fill in what is absent."""
    model, sizes = page.keyframe, page.databytecounts
    if max(map(sum, zip(page.dataoffsets, sizes, strict=False)), default=0) > page.parent.filehandle.size:
        raise truncation_error(done)
    if len(sizes) < len(page.dataoffsets):
        raise Unreadable(f"is truncated or damaged: the sizes of the strips of frame {done} are lost")
    if sum(sizes) != model.nbytes or model.compression != 1:
        _check_complete(page, done)
    return freeze(page.asarray(maxworkers=1)).reshape(-1, *model.shaped[2:])


def _check_complete(page: Any, done: int) -> None:
    model = page.keyframe
    sizes = [size for start, size in zip(page.dataoffsets, page.databytecounts, strict=False) if start and size]
    if model.is_tiled:
        if len(sizes) < (tiles := math.prod(model.chunked)):
            raise Unreadable(f"is incomplete: frame {done} has {len(sizes)} of its {tiles} tiles")
        return
    planes, rows = model.shaped[0] * model.shaped[1], model.imagelength
    held = planes * rows if len(sizes) >= math.prod(model.chunked) else len(sizes) * model.rowsperstrip
    if model.compression == 1 and not model.is_subsampled and isinstance(model.bitspersample, int):
        row_bytes = -(-model.imagewidth * model.shaped[4] * model.bitspersample // 8)
        held = sum(sizes) // row_bytes
        # Some programs miscount the bytes of a page's only strip. Its rows are there if nothing else is in their place.
        if len(page.dataoffsets) == 1 and _room(page) >= planes * rows * row_bytes:
            return
    if held < planes * rows:
        raise Unreadable(f"is incomplete: the strips of frame {done} hold {held // planes} of its {rows} rows")


def _room(page: Any) -> int:
    """The bytes from the start of a page's pixels to the next page's tags, or to the end of the file."""
    start, pages = page.dataoffsets[0], page.parent.pages
    near = [pages[page.index + 1].offset] if not page.is_subifd and page.index + 1 < len(pages) else []
    return int(min(end for end in (page.offset, *near, page.parent.filehandle.size) if end >= start) - start)


def contiguous_planes(page: Any, start: int, count: int) -> Iterator[Array]:
    """The pixels of `count` pages like this one, which follow each other from `start`, as [plane, y, x, sample]."""
    with Path(page.parent.filehandle.path).open("rb") as file:
        file.seek(start)
        for chunk in stored(file, SampleType.of(page.dtype.newbyteorder(page.parent.byteorder)), page.shape, count):
            yield chunk.reshape(-1, *page.shaped[2:])


def images_of(page: Any, planes: Array, options: ReadOptions, monochrome: Monochrome) -> Array:
    """[plane, y, x, sample] to [frame, y, x], with a last axis of colours if the page has them."""
    if page.photometric in _NOT_LIGHT:
        raise Unreadable(f"stores {_NOT_LIGHT[page.photometric]} colours, which are not counts; save it as grey or RGB")
    if (separate := page.shaped[0]) > 1 and (options.colour or not _is_plain_stack(page)):
        pages = planes.reshape(-1, separate, page.shaped[1], *planes.shape[1:3])
        planes = np.moveaxis(pages, 1, 4).reshape(-1, *planes.shape[1:3], separate)
    elif separate > 1 and page.photometric == PHOTOMETRIC.RGB:
        options.note("the colour planes are read as frames; if they are one picture, set `colour`")
    if planes.shape[3] > 1:
        if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
            options.note("of the file's YCbCr colours, the brightness is read")
            return planes[..., 0]
        if page.photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE):
            return planes
        alphas = [1 + place for place, kind in enumerate(page.extrasamples) if kind != EXTRASAMPLE.UNSPECIFIED]
        planes = np.delete(planes, alphas, axis=3)
    images = np.stack([monochrome.of_channels(each) for each in planes]) if planes.shape[3] > 1 else planes[..., 0]
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        options.note("the file stores white as zero, so its counts are inverted")
        return np.asarray(2**page.bitspersample - 1 - images if images.dtype.kind == "u" else -1.0 * images)
    if page.photometric == PHOTOMETRIC.PALETTE and not (page.is_imagej or page.is_lsm):
        return through_palette(images, (page.colormap.T >> 8 * (page.colormap.max() > 255)).astype(np.uint8), options)
    if page.photometric == PHOTOMETRIC.CFA:
        options.note(MOSAIC)
        if (table := page.tags.valueof("LinearizationTable")) is not None:
            options.note("the counts are taken through the file's linearisation table")
            return np.asarray(table, np.uint16).take(images, mode="clip")
    return images


def _is_plain_stack(page: Any) -> bool:
    """Whether a page's planes were an array [frame, y, x]. tifffile marks one of three or four frames as colour."""
    if not page.is_shaped:
        return False
    described = json.loads(page.shaped_description) if page.shaped_description.startswith("{") else {}
    lengths = [length for length in described.get("shape", ()) if length > 1]
    return len(lengths) <= 3 and not {"S", "C"} & set(described.get("axes", ""))
