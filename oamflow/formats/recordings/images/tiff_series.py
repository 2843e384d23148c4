"""Read TIFF files whose metadata arranges their planes into series, such as OME, MetaMorph and Zeiss files."""

import contextlib
import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import (
    Deferred,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    format_names,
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

_DIALECTS = ("ome", "stk", "lsm", "fluoview", "scanimage", "sis")
_MAX_COMPRESSION_RATIO = 2**16


def find_series(tiff: Any, options: ReadOptions) -> list[Any]:
    """List the tifffile series to read. The list is empty unless metadata arranges the planes and covers every page."""
    shaped = re.search(r'"axes": "\w*C', tiff.pages.first.shaped_description or "")
    if not (shaped or count_imagej_channels(tiff, options) > 1 or tiff.flags.intersection(_DIALECTS)):
        return []
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # The pages can be read without their metadata.
        found = [series for series in tiff.series if series.kind not in ("generic", "uniform")]
        if sum(series.size // series.keyframe.size for series in found) >= len(tiff.pages):
            main = max((series.keyframe for series in found), key=lambda page: page.size)
            kept = [series for series in found if series.keyframe is main or not is_thumbnail(series.keyframe, main)]
            if len(kept) < len(found) or any(series.is_pyramidal for series in kept):
                options.note(THUMBNAILS_NOTE)
            return kept
    return []


def count_imagej_channels(tiff: Any, options: ReadOptions) -> int:
    """Return the number of real channels in an ImageJ stack, which is 1 for any other file.

    tifffile labels the frames of a plain stack as channels when it writes one, and those do not count.
    """
    metadata = tiff.imagej_metadata or {}
    channels = int(metadata.get("channels", 1))
    marked = metadata.get("mode") in ("composite", "color") or (options.colour and channels <= 4)
    return channels if marked or metadata.get("images", 1) > channels else 1


def read_series(tiff: Any, all_series: list[Any], options: ReadOptions) -> Iterator[tuple[int, Deferred[Array]]]:
    """Yield each frame's number and its image, as [1, y, x] or [1, y, x, colour]. Unwritten frames leave gaps."""

    def decode(page: Any, planes: list[Deferred[Array]], monochrome: MonochromeConverter) -> Array:
        pixels = [plane.load() for plane in planes]
        return select_channel([planes_to_images(page, each, options, monochrome) for each in pixels], monochrome)

    history = ChannelHistory(options)
    absent: list[str] = []
    frames = ((series, indices) for series in all_series for indices in _plane_indices(tiff, series, options))
    for number, (series, indices) in enumerate(frames):
        planes = [plane for index in indices.tolist() if (plane := _read_plane(series, index, number)) is not None]
        if len(planes) < len(indices):
            absent.append(str(number))
        else:
            count = planes[0].count // planes_per_image(series.keyframe, options) if len(planes) == 1 else 1
            load = history.defer(number - len(absent), partial(decode, series.keyframe, planes))
            yield number, Deferred(count, (planes[0].layout, len(planes)), load)
    if absent:
        options.note(f"left out, as listed in the file but never written: the frames {format_names(absent)}")


def select_channel(channels: list[Array], monochrome: MonochromeConverter) -> Array:
    """Reduce the channels of one frame, each [1, y, x] or [1, y, x, colour], to one. A lone channel is unchanged."""
    if len(channels) == 1:
        return channels[0]
    greys = [monochrome(channel)[0] if channel.ndim == 4 else channel[0] for channel in channels]
    return monochrome.from_channels(np.stack(greys, axis=2))[None]


def _plane_indices(tiff: Any, series: Any, options: ReadOptions) -> Array:
    """Return the index of each plane of a series, as [frame, channel]."""
    count = series.size // series.keyframe.size
    if count * checked_frame_bytes(series.keyframe.shape, series.dtype) > _MAX_COMPRESSION_RATIO * tiff.filehandle.size:
        raise Unreadable(f"claims {count:,} planes, more than the file can hold")
    outer = next(n for n in range(len(series.shape) + 1) if math.prod(series.shape[:n]) >= count)
    if (axis := series.axes.find("C", 0, outer)) < 0 or (series.shape[axis] == count and _is_plain_ome(tiff, options)):
        return np.arange(count)[:, None]
    return np.moveaxis(np.arange(count).reshape(series.shape[:outer]), axis, -1).reshape(-1, series.shape[axis])


def _is_plain_ome(tiff: Any, options: ReadOptions) -> bool:
    """Tell whether tifffile wrote a plain stack as OME. It then labels the frames as channels, with no names."""
    by_tifffile = tiff.is_ome and "tifffile" in tiff.pages.first.software
    return bool(by_tifffile and not options.colour and not re.search(r"<Channel [^>]*Name=", tiff.ome_metadata))


def _read_plane(series: Any, index: int, frame_number: int) -> Deferred[Array] | None:
    """Return one plane of a series as [1, y, x, sample], or None if it was never written.

    A series may list only its first page, with the pixels of all its planes stored after that.
    """
    page = series.keyframe
    if len(series.pages) * page.size == series.size and not series.is_truncated:
        return None if series[index] is None else read_planes(series[index], frame_number)
    if not page.is_final:
        raise Unreadable("is a compressed stack in one page, which cannot be read; save it uncompressed")
    if (start := page.dataoffsets[0] + index * page.nbytes) + page.nbytes > page.parent.filehandle.size:
        raise truncation_error(frame_number)
    return next(read_contiguous_planes(page, start, 1))
