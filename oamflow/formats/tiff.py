"""TIFF, page by page. tifffile's own series hide pages that were appended, and a chain that breaks off."""

import json
import logging
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from oamflow.core.stream import Array, final
from oamflow.formats.colour import through_palette
from oamflow.formats.frames import Frames, Reading, check_frame, cut_short
from oamflow.formats.raw import Sample, stored

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # What it would print is raised here.
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6, "min": 60.0}


def read(path: Path, reading: Reading) -> Iterator[Frames]:
    with tifffile.TiffFile(path) as tiff:
        imagej = tiff.imagej_metadata or {}
        interval = imagej.get("finterval", 0) * _SECONDS.get(imagej.get("tunit", ""), 1)
        interval = interval or 1 / (imagej.get("fps") or math.inf)
        if imagej.get("channels", 1) > 1 and imagej.get("images") != imagej["channels"]:
            reading.note(f"the stack's {imagej['channels']} channels are read in turn, each as a frame")
        done = 0
        for page, planes in _pages(tiff, reading):
            data = _images(page, planes, reading)
            yield Frames("image", data, interval * (done + np.arange(len(data))) if interval else None)
            done += len(data)


def _pages(tiff: Any, reading: Reading) -> Iterator[tuple[Any, Array]]:
    """Each page with its pixels as [plane, y, x, sample]."""
    done = 0
    for page in tiff.pages:
        if page.is_reduced and done:
            reading.note("thumbnail pages are left out")
            continue
        check_frame(page.shape, page.dtype)
        shape = (-1, *page.shaped[2:])
        if (hidden := _in_one_page(tiff, page)) > 1:
            with Path(tiff.filehandle.path).open("rb") as file:
                file.seek(page.dataoffsets[0])
                for chunk in stored(file, Sample.of(page.dtype.newbyteorder(tiff.byteorder)), page.shape, hidden):
                    yield page, chunk.reshape(shape)
        elif max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > tiff.filehandle.size:
            raise cut_short(done)
        else:
            yield page, final(page.asarray(maxworkers=1)).reshape(shape)
        done += hidden
    if _broken(tiff) and not (done > len(tiff.pages) == 1):
        raise cut_short(done)


def _in_one_page(tiff: Any, page: Any) -> int:
    """ImageJ and tifffile put a stack's pixels behind its first page. The other pages come last, or not at all."""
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


def _broken(tiff: Any) -> bool:
    """Whether the last page that could be read points on to another."""
    if not len(tiff.pages):
        return True
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
    return len(pointer) < tiff.tiff.offsetsize or bool(struct.unpack(tiff.tiff.offsetformat, pointer)[0])


def _images(page: Any, planes: Array, reading: Reading) -> Array:
    photometric, separate = tifffile.PHOTOMETRIC, page.shaped[0]
    if page.photometric == photometric.RGB and separate > 1:
        if reading.colour or not page.is_shaped:
            return np.moveaxis(planes.reshape(-1, separate, *planes.shape[1:3]), 1, 3)
        # tifffile marks any stack of three or four frames as colour.
        reading.note("the colour planes are read as frames; if they are one picture, set `colour`")
    if planes.shape[3] > 1:
        return planes
    images = planes[..., 0]
    if page.photometric == photometric.MINISWHITE:
        reading.note("the file stores white as zero, so its counts are inverted")
        return np.asarray(2**page.bitspersample - 1 - images if images.dtype.kind == "u" else -1.0 * images)
    if page.photometric == photometric.PALETTE and not page.is_imagej:
        return through_palette(images, (page.colormap.T >> 8 * (page.colormap.max() > 255)).astype(np.uint8), reading)
    return images
