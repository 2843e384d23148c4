"""TIFF files whose metadata arranges their planes, such as OME, MetaMorph's and Zeiss's, by tifffile's series."""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import (
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    format_names,
    truncation_error,
)
from oamflow.formats.recordings.images.colour import Monochrome
from oamflow.formats.recordings.images.tiff_page import (
    THUMBNAILS,
    contiguous_planes,
    images_of,
    is_thumbnail,
    planes_of,
)

_DIALECTS = ("ome", "stk", "lsm", "fluoview", "scanimage", "sis")
_MOST_COMPRESSION = 2**16


def series_of(tiff: Any, options: ReadOptions) -> list[Any]:
    """The series to read. There are none unless metadata arranges the planes and accounts for every page."""
    shaped = re.search(r'"axes": "\w*C', tiff.pages.first.shaped_description or "")
    if not (shaped or imagej_channels(tiff, options) > 1 or tiff.flags.intersection(_DIALECTS)):
        return []
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # The pages can be read without their metadata.
        found = [each for each in tiff.series if each.kind not in ("generic", "uniform")]
        if sum(each.size // each.keyframe.size for each in found) >= len(tiff.pages):
            main = max((each.keyframe for each in found), key=lambda page: page.size)
            kept = [each for each in found if each.keyframe is main or not is_thumbnail(each.keyframe, main)]
            if len(kept) < len(found) or any(each.is_pyramidal for each in kept):
                options.note(THUMBNAILS)
            return kept
    return []


def imagej_channels(tiff: Any, options: ReadOptions) -> int:
    """The channels of an ImageJ stack. tifffile gives that name to the frames of any plain stack that it writes."""
    about = tiff.imagej_metadata or {}
    channels = int(about.get("channels", 1))
    marked = about.get("mode") in ("composite", "color") or (options.colour and channels <= 4)
    return channels if marked or about.get("images", 1) > channels else 1


def numbered_images(tiff: Any, found: list[Any], options: ReadOptions) -> Iterator[tuple[int, Array]]:
    """Each frame's number, and the frame as [1, y, x], perhaps with colours."""
    monochrome, absent = Monochrome(options), []
    frames = ((series, places) for series in found for places in _places(tiff, series, options))
    for number, (series, places) in enumerate(frames):
        planes = [plane for place in places.tolist() if (plane := _plane(series, place, number)) is not None]
        if len(planes) < len(places):
            absent.append(str(number))
        else:
            channels = [images_of(series.keyframe, plane, options, monochrome) for plane in planes]
            yield number, one_channel(channels, monochrome)
    if absent:
        options.note(f"left out, as listed in the file but never written: the frames {format_names(absent)}")


def one_channel(channels: list[Array], monochrome: Monochrome) -> Array:
    """One frame, from each of its channels as [1, y, x], perhaps with colours."""
    if len(channels) == 1:
        return channels[0]
    greys = [monochrome(each)[0] if each.ndim == 4 else each[0] for each in channels]
    return monochrome.of_channels(np.stack(greys, axis=2))[None]


def _places(tiff: Any, series: Any, options: ReadOptions) -> Array:
    """The index of each plane of a series, as [frame, channel]."""
    count = series.size // series.keyframe.size
    if count * checked_frame_bytes(series.keyframe.shape, series.dtype) > _MOST_COMPRESSION * tiff.filehandle.size:
        raise Unreadable(f"claims {count:,} planes, more than the file can hold")
    outer = next(n for n in range(len(series.shape) + 1) if math.prod(series.shape[:n]) >= count)
    if (axis := series.axes.find("C", 0, outer)) < 0 or (series.shape[axis] == count and _is_plain_ome(tiff, options)):
        return np.arange(count)[:, None]
    return np.moveaxis(np.arange(count).reshape(series.shape[:outer]), axis, -1).reshape(-1, series.shape[axis])


def _is_plain_ome(tiff: Any, options: ReadOptions) -> bool:
    """Whether tifffile wrote a plain stack as OME, in which it calls the frames channels and gives them no names."""
    by_tifffile = tiff.is_ome and "tifffile" in tiff.pages.first.software
    return bool(by_tifffile and not options.colour and not re.search(r"<Channel [^>]*Name=", tiff.ome_metadata))


def _plane(series: Any, index: int, done: int) -> Array | None:
    """None if it was never written. A series may list only its first page, with all the planes behind that."""
    page = series.keyframe
    if len(series.pages) * page.size == series.size and not series.is_truncated:
        return None if series[index] is None else planes_of(series[index], done)
    if not page.is_final:
        raise Unreadable("is a compressed stack in one page, which cannot be read; save it uncompressed")
    if (start := page.dataoffsets[0] + index * page.nbytes) + page.nbytes > page.parent.filehandle.size:
        raise truncation_error(done)
    return next(contiguous_planes(page, start, 1))
