"""TIFF, page by page unless metadata arranges its planes.

tifffile's series alone would hide pages that were appended, and a chain of pages that breaks off.
"""

import itertools
import json
import logging
import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import Frames, ReadOptions, Unreadable, checked_frame_bytes, truncation_error
from oamflow.formats.recordings.images.colour import Monochrome
from oamflow.formats.recordings.images.tiff_page import (
    THUMBNAILS,
    contiguous_planes,
    images_of,
    is_thumbnail,
    planes_of,
)
from oamflow.formats.recordings.images.tiff_series import imagej_channels, numbered_images, one_channel, series_of

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # What it would print is raised here.
_DESCRIPTION = 270
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6, "min": 60.0}


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    with np.errstate(all="ignore"):  # Some tags are fractions, and may be 0/0.
        # Each file of a set gives its own planes, or a folder would give the whole set many times.
        tiff = tifffile.TiffFile(path, _multifile=False, is_mmstack=False)
    with tiff:
        if not tiff.pages:
            raise truncation_error(0)
        imagej = tiff.imagej_metadata or {}
        interval = imagej.get("finterval", 0) * _SECONDS.get(imagej.get("tunit", ""), 1)
        interval = interval or 1 / (imagej.get("fps") or math.inf)
        series = series_of(tiff, options)
        for first, data in numbered_images(tiff, series, options) if series else _by_page(tiff, options):
            numbers = first + np.arange(len(data))
            yield Frames("image", data, interval * numbers if interval else None, seq=numbers)


def _by_page(tiff: Any, options: ReadOptions) -> Iterator[tuple[int, Array]]:
    """The number of a frame, and it and the next ones as [frame, y, x], perhaps with colours."""
    if re.search(r'SizeC="(?!1")', tiff.ome_metadata or ""):
        options.note(
            "the OME metadata does not describe this file alone, so each page is a frame, whatever its channel"
        )
    if _lacks_description(tiff):
        options.note("the file's description is cut off or damaged, so each page is a frame, whatever its channel")
    monochrome, done = Monochrome(options), 0
    chunks = _images(tiff, options, monochrome)
    if (count := imagej_channels(tiff, options)) > 1:  # tifffile gives no series for a stack that is cut short.
        planes = (image[None] for chunk in chunks for image in chunk)
        groups = iter(lambda: list(itertools.islice(planes, count)), [])
        chunks = (one_channel(group, monochrome) for group in groups)
    for images in chunks:
        yield done, images
        done += len(images)


def _images(tiff: Any, options: ReadOptions, monochrome: Monochrome) -> Iterator[Array]:
    done = 0
    for page in _full_pages(tiff, options):
        checked_frame_bytes(page.shape, page.dtype)
        count = _in_one_page(tiff, page)
        for planes in contiguous_planes(page, page.dataoffsets[0], count) if count > 1 else [planes_of(page, done)]:
            yield images_of(page, planes, options, monochrome)
        done += count
    if _broken(tiff) and not (done > len(tiff.pages) == 1):
        raise truncation_error(done)


def _full_pages(tiff: Any, options: ReadOptions) -> Iterator[Any]:
    """The pages that are no thumbnails or masks. A DNG file's image is a sub-image of its thumbnail."""
    pages = (each.aspage() for page in tiff.pages for each in [page, *(page.aspage().pages or ())])
    first = list(itertools.islice(pages, 4))
    main = max(first, key=lambda page: (not (page.is_reduced or page.is_mask), page.imagewidth * page.imagelength))
    for page in itertools.chain(first, pages):
        if page is main or not (page.is_mask or is_thumbnail(page, main)):
            yield page
        else:
            options.note("masks of transparency are left out" if page.is_mask else THUMBNAILS)


def _in_one_page(tiff: Any, page: Any) -> int:
    """ImageJ and tifffile put a stack's pixels behind its first page. The other pages come last, or not at all."""
    if page.is_stk and getattr(page.tags.get("UIC2tag"), "count", 1) > 1:
        raise Unreadable("is a MetaMorph stack whose description of its planes is damaged")
    if not page.is_final:
        return 1
    alone = page.index == 0 and (page.is_imagej or page.is_shaped) and len(tiff.pages) == 1
    if page.is_imagej and alone:
        return int(tiff.imagej_metadata.get("images", 1))
    if page.is_shaped and page.shaped_description.startswith("{"):
        described = json.loads(page.shaped_description)
        if alone or described.get("truncated"):
            return max(1, math.prod(map(int, described["shape"])) // int(page.size))
    return 1


def _lacks_description(tiff: Any) -> bool:
    """Whether the first page lists a description that tifffile could not read. OME's comes last in the file."""
    form, page = tiff.tiff, tiff.pages.first
    tiff.filehandle.seek(page.offset)
    (count,) = struct.unpack(form.tagnoformat, tiff.filehandle.read(form.tagnosize))
    codes = np.frombuffer(tiff.filehandle.read(count * form.tagsize), f"{tiff.byteorder}u2")[:: form.tagsize // 2]
    return bool(np.sum(codes == _DESCRIPTION) > len(page.tags.getall(_DESCRIPTION, [])))


def _broken(tiff: Any) -> bool:
    """Whether the last page that could be read points on to another."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
    return len(pointer) < tiff.tiff.offsetsize or bool(struct.unpack(tiff.tiff.offsetformat, pointer)[0])
