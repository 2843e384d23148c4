"""Read one TIFF page: check that all of its pixels are in the file, and convert its samples to counts."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from oamflow.core.stream import Array, freeze
from oamflow.formats.recordings.frames import Deferred, ReadOptions, Unreadable, truncation_error
from oamflow.formats.recordings.images.colour import MOSAIC_NOTE, MonochromeConverter, apply_palette
from oamflow.formats.recordings.raw import read_contiguous_frames
from oamflow.formats.sample_types import SampleType

THUMBNAILS_NOTE = "thumbnail pages are left out"
_UNSUPPORTED_COLOURS = {PHOTOMETRIC.SEPARATED: "CMYK", PHOTOMETRIC.CIELAB: "Lab", PHOTOMETRIC.ICCLAB: "Lab"}
_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)  # Compressions whose decoder turns YCbCr into RGB.


def is_thumbnail(page: Any, main: Any) -> bool:
    """Tell whether a page is a reduced version of pages like `main`. Some programs do not mark their thumbnails."""
    small = 3 * page.imagewidth <= main.imagewidth and 3 * page.imagelength <= main.imagelength
    return bool(page.is_reduced or small or (page.is_subifd and page.imagewidth < main.imagewidth))


def read_planes(page: Any, frame_number: int) -> Deferred[Array]:
    """Return a page's pixels, deferred, as [plane, y, x, sample]. `frame_number` is used in error messages.

    Raise `Unreadable` if any pixels are missing, which tifffile would silently fill in.
    """
    keyframe, sizes = page.keyframe, page.databytecounts
    if max(map(sum, zip(page.dataoffsets, sizes, strict=False)), default=0) > page.parent.filehandle.size:
        raise truncation_error(frame_number)
    if len(sizes) < len(page.dataoffsets):
        raise Unreadable(f"is truncated or damaged: the sizes of the strips of frame {frame_number} are lost")
    if sum(sizes) != keyframe.nbytes or keyframe.compression != 1:
        _check_complete(page, frame_number)
    return Deferred(
        math.prod(keyframe.shaped[:2]),
        _layout(keyframe),
        lambda: freeze(page.asarray(maxworkers=1)).reshape(-1, *keyframe.shaped[2:]),
    )


def _layout(page: Any) -> tuple[Any, ...]:
    return page.shaped, page.dtype, page.photometric, page.compression


def _check_complete(page: Any, frame_number: int) -> None:
    """Raise `Unreadable` unless the page's strips or tiles cover the whole image."""
    keyframe = page.keyframe
    sizes = [size for start, size in zip(page.dataoffsets, page.databytecounts, strict=False) if start and size]
    if keyframe.is_tiled:
        if len(sizes) < (tiles := math.prod(keyframe.chunked)):
            raise Unreadable(f"is incomplete: frame {frame_number} has {len(sizes)} of its {tiles} tiles")
        return
    planes, rows = keyframe.shaped[0] * keyframe.shaped[1], keyframe.imagelength
    stored_rows = planes * rows if len(sizes) >= math.prod(keyframe.chunked) else len(sizes) * keyframe.rowsperstrip
    if keyframe.compression == 1 and not keyframe.is_subsampled and isinstance(keyframe.bitspersample, int):
        row_bytes = -(-keyframe.imagewidth * keyframe.shaped[4] * keyframe.bitspersample // 8)
        stored_rows = sum(sizes) // row_bytes
        # Some programs miscount the bytes of a page's only strip. Its rows are there if nothing else is in their place.
        if len(page.dataoffsets) == 1 and _bytes_available(page) >= planes * rows * row_bytes:
            return
    if stored_rows < planes * rows:
        raise Unreadable(
            f"is incomplete: the strips of frame {frame_number} hold {stored_rows // planes} of its {rows} rows"
        )


def _bytes_available(page: Any) -> int:
    """Return the bytes from the start of a page's pixels to the next directory of tags, or to the end of the file."""
    start, pages = page.dataoffsets[0], page.parent.pages
    next_page = [pages[page.index + 1].offset] if not page.is_subifd and page.index + 1 < len(pages) else []
    return int(min(end for end in (page.offset, *next_page, page.parent.filehandle.size) if end >= start) - start)


def read_contiguous_planes(page: Any, start: int, count: int) -> Iterator[Deferred[Array]]:
    """Yield the pixels of `count` pages like `page`, stored end to end from byte `start`, as [plane, y, x, sample]."""
    file, sample = page.parent.filehandle, SampleType.of(page.dtype.newbyteorder(page.parent.byteorder))
    file.seek(start)
    for chunk in read_contiguous_frames(file, sample, page.shape, count, file.size):
        planes = chunk.then(lambda pages: pages.reshape(-1, *page.shaped[2:]), chunk.count * math.prod(page.shaped[:2]))
        yield replace(planes, layout=_layout(page))


def planes_per_image(page: Any, options: ReadOptions) -> int:
    """Return how many of a page's planes make one image, which is more than 1 if they are its colours or channels."""
    return int(page.shaped[0]) if page.shaped[0] > 1 and (options.colour or not _is_plain_stack(page)) else 1


def planes_to_images(page: Any, planes: Array, options: ReadOptions, monochrome: MonochromeConverter) -> Array:
    """Convert [plane, y, x, sample] to [frame, y, x], or to [frame, y, x, colour] for a colour page."""
    if page.photometric in _UNSUPPORTED_COLOURS:
        raise Unreadable(
            f"stores {_UNSUPPORTED_COLOURS[page.photometric]} colours, which are not counts; save it as grey or RGB"
        )
    if (separate := planes_per_image(page, options)) > 1:
        pages = planes.reshape(-1, separate, page.shaped[1], *planes.shape[1:3])
        planes = np.moveaxis(pages, 1, 4).reshape(-1, *planes.shape[1:3], separate)
    elif page.shaped[0] > 1 and page.photometric == PHOTOMETRIC.RGB:
        options.note("the colour planes are read as frames; if they are one picture, set `colour`")
    if planes.shape[3] > 1:
        if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG_COMPRESSIONS:
            options.note("of the file's YCbCr colours, the brightness is read")
            return planes[..., 0]
        if page.photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE):
            return planes
        alphas = [1 + place for place, kind in enumerate(page.extrasamples) if kind != EXTRASAMPLE.UNSPECIFIED]
        planes = np.delete(planes, alphas, axis=3)
    images = np.stack([monochrome.from_channels(each) for each in planes]) if planes.shape[3] > 1 else planes[..., 0]
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        options.note("the file stores white as zero, so its counts are inverted")
        return np.asarray(2**page.bitspersample - 1 - images if images.dtype.kind == "u" else -1.0 * images)
    if page.photometric == PHOTOMETRIC.PALETTE and not (page.is_imagej or page.is_lsm):
        return apply_palette(images, (page.colormap.T >> 8 * (page.colormap.max() > 255)).astype(np.uint8), options)
    if page.photometric == PHOTOMETRIC.CFA:
        options.note(MOSAIC_NOTE)
        if (table := page.tags.valueof("LinearizationTable")) is not None:
            options.note("the counts are taken through the file's linearisation table")
            return np.asarray(table, np.uint16).take(images, mode="clip")
    return images


def _is_plain_stack(page: Any) -> bool:
    """Tell whether a page was written from a [frame, y, x] array. tifffile marks three or four frames as colours."""
    if not page.is_shaped:
        return False
    described = json.loads(page.shaped_description) if page.shaped_description.startswith("{") else {}
    lengths = [length for length in described.get("shape", ()) if length > 1]
    return len(lengths) <= 3 and not {"S", "C"} & set(described.get("axes", ""))
