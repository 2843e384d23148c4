"""Read TIFF files, page by page unless their metadata arranges the planes into a series.

tifffile's series alone are not enough: they hide pages that were appended later, and a chain of pages that breaks off.
"""

import itertools
import json
import logging
import math
import re
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import (
    Chunk,
    Deferred,
    Frames,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    truncation_error,
)
from oamflow.formats.recordings.images.colour import ChannelHistory, MonochromeConverter
from oamflow.formats.recordings.images.tiff_page import (
    THUMBNAILS_NOTE,
    is_thumbnail,
    planes_per_image,
    planes_to_images,
    read_contiguous_planes,
    read_planes,
)
from oamflow.formats.recordings.images.tiff_series import (
    count_imagej_channels,
    find_series,
    read_series,
    select_channel,
)

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # The problems that it logs are raised as errors here.
_IMAGE_DESCRIPTION_TAG = 270
_SECONDS_PER_UNIT = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6, "min": 60.0}


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the images of a TIFF file, with times if ImageJ's metadata gives an interval."""
    with np.errstate(all="ignore"):  # Some tags are fractions, and may be 0/0.
        # Read only this file's planes. Otherwise each file of a multi-file set would give the whole set.
        tiff = tifffile.TiffFile(path, _multifile=False, is_mmstack=False)
    with options.keep_open(tiff):
        if not tiff.pages:
            raise truncation_error(0)
        imagej = tiff.imagej_metadata or {}
        interval = imagej.get("finterval", 0) * _SECONDS_PER_UNIT.get(imagej.get("tunit", ""), 1)
        interval = interval or 1 / (imagej.get("fps") or math.inf)
        series = find_series(tiff, options)

        def to_frames(first: int, data: Array) -> Frames:
            numbers = first + np.arange(len(data))
            return Frames("image", data, interval * numbers if interval else None, seq=numbers)

        for first, images in read_series(tiff, series, options) if series else _read_by_page(tiff, options):
            yield images.then(partial(to_frames, first)) if isinstance(images, Deferred) else to_frames(first, images)


def _read_by_page(tiff: Any, options: ReadOptions) -> Iterator[tuple[int, Array | Deferred[Array]]]:
    """Yield chunks of [frame, y, x] or [frame, y, x, colour], each with the number of its first frame."""
    if re.search(r'SizeC="(?!1")', tiff.ome_metadata or ""):
        options.note(
            "the OME metadata does not describe this file alone, so each page is a frame, whatever its channel"
        )
    if _lacks_description(tiff):
        options.note("the file's description is cut off or damaged, so each page is a frame, whatever its channel")

    def decode(page: Any, planes: Deferred[Array], monochrome: MonochromeConverter) -> Array:
        return planes_to_images(page, planes.load(), options, monochrome)

    chunks = _page_planes(tiff, options)
    if (count := count_imagej_channels(tiff, options)) > 1:  # tifffile gives no series for a stack that is cut short.
        monochrome = MonochromeConverter(options)
        images = (image[None] for page, planes in chunks for image in decode(page, planes, monochrome))
        groups = iter(lambda: list(itertools.islice(images, count)), [])
        yield from enumerate(select_channel(group, monochrome) for group in groups)
        return
    history, done = ChannelHistory(options), 0
    for number, (page, planes) in enumerate(chunks):
        count = planes.count // planes_per_image(page, options)
        yield done, Deferred(count, planes.layout, history.defer(number, partial(decode, page, planes)))
        done += count


def _page_planes(tiff: Any, options: ReadOptions) -> Iterator[tuple[Any, Deferred[Array]]]:
    """Yield each page with chunks of its planes. Raise `Unreadable` afterwards if the chain of pages breaks off."""
    done = 0
    for page in _full_pages(tiff, options):
        checked_frame_bytes(page.shape, page.dtype)
        count = _planes_in_page(tiff, page)
        chunks = read_contiguous_planes(page, page.dataoffsets[0], count) if count > 1 else [read_planes(page, done)]
        for planes in chunks:
            yield page, planes
        done += count
    if _chain_is_broken(tiff) and not (done > len(tiff.pages) == 1):
        raise truncation_error(done)


def _full_pages(tiff: Any, options: ReadOptions) -> Iterator[Any]:
    """Yield the pages and subpages that are not thumbnails or masks. A DNG's image is a subpage of its thumbnail."""
    pages = (subpage.aspage() for page in tiff.pages for subpage in [page, *(page.aspage().pages or ())])
    first = list(itertools.islice(pages, 4))
    main = max(first, key=lambda page: (not (page.is_reduced or page.is_mask), page.imagewidth * page.imagelength))
    for page in itertools.chain(first, pages):
        if page is main or not (page.is_mask or is_thumbnail(page, main)):
            yield page
        else:
            options.note("masks of transparency are left out" if page.is_mask else THUMBNAILS_NOTE)


def _planes_in_page(tiff: Any, page: Any) -> int:
    """Return the number of planes whose pixels follow one another from this page's data offset.

    ImageJ and tifffile store all of a stack's pixels after its first page. The other pages come last, or not at all.
    """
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
    """Tell whether the first page lists a description that tifffile could not read.

    OME stores its description at the end of the file, so a truncated file loses it.
    """
    layout, page = tiff.tiff, tiff.pages.first
    tiff.filehandle.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, tiff.filehandle.read(layout.tagnosize))
    codes = np.frombuffer(tiff.filehandle.read(count * layout.tagsize), f"{tiff.byteorder}u2")[:: layout.tagsize // 2]
    return bool(np.sum(codes == _IMAGE_DESCRIPTION_TAG) > len(page.tags.getall(_IMAGE_DESCRIPTION_TAG, [])))


def _chain_is_broken(tiff: Any) -> bool:
    """Tell whether the last readable page points to a further page, or has its pointer cut off."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
    return len(pointer) < tiff.tiff.offsetsize or bool(struct.unpack(tiff.tiff.offsetformat, pointer)[0])
