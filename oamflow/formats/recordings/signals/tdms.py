"""National Instruments' TDMS, through npTDMS. Each channel of one group is a detector."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.arrays.frame_axes import Stack, choose, frames_of
from oamflow.formats.recordings.frames import (
    CHUNK_BYTES,
    Frames,
    ReadOptions,
    Unreadable,
    format_names,
    import_extra,
    truncation_error,
)
from oamflow.formats.recordings.raw import ring_frames

_CLOCK = re.compile(r"(?i)(?:t|time|time ?stamps?|zeit|x_value|index|samples?)\*?(?:\s*[(\[].*)?")
_LEAD_IN, _BIG_ENDIAN = 28, 64


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    nptdms = import_extra("formats", "nptdms", "TDMS")
    nptdms.log.log_manager.set_level(logging.CRITICAL)  # What it would print is raised here.
    with path.open("rb") as file, nptdms.TdmsFile.open(file) as tdms:
        cut, done = tdms.file_status.channel_statuses or {}, 0
        if groups := {group.name: found for group in tdms.groups() if (found := _detectors(group, cut))}:
            name = choose({name: (max(map(len, found)), len(found)) for name, found in groups.items()}, options)
            if others := [each.name for each in tdms[name].channels() if each not in groups[name] and len(each)]:
                options.note(f"left out, as not detectors: the channels {format_names(others)}")
            for frames in _frames(tdms, groups[name], options):
                yield frames
                done += len(frames.data)
        if cut or _breaks_off(path):
            raise truncation_error(done)
        if not groups:
            raise Unreadable("is TDMS, but has no channel of numbers")


def _breaks_off(path: Path) -> bool:
    """Whether the last segment ends elsewhere than the file. npTDMS passes over one that is cut before its values."""
    end, size = 0, path.stat().st_size
    with path.open("rb") as file:
        while end + _LEAD_IN <= size:
            file.seek(end)
            lead_in = file.read(_LEAD_IN)
            end += _LEAD_IN + int.from_bytes(lead_in[12:20], "big" if lead_in[4] & _BIG_ENDIAN else "little")
    return end != size


def _detectors(group: Any, cut: Collection[str]) -> list[Any]:
    """The channels of numbers that have about the usual length, or that were being written when the file was cut."""
    channels = [each for each in group.channels() if len(each) or each.path in cut]
    channels = [each for each in channels if each.dtype.kind in "iufc" and not _CLOCK.fullmatch(each.name)]
    lengths = Counter(map(len, channels))
    usual = max(lengths, key=lambda length: (lengths[length], length), default=0)
    return [each for each in channels if usual / 2 < len(each) < 2 * usual or each.path in cut]


def _frames(tdms: Any, channels: list[Any], options: ReadOptions) -> Iterator[Frames]:
    first, length = channels[0], min(map(len, channels))
    if len(channels) == 1:  # One ring frame, or with `size`, images.
        return frames_of(Stack((length,), first.dtype, lambda _, start, stop: first[start:stop]), options)
    if len(units := {str(each.properties.get("unit_string", "")) for each in channels} - {""}) > 1:
        options.note(f"the channels have different units, {format_names(sorted(units))}, and are read as they are")
    if length < max(map(len, channels)):
        options.note(f"the channels differ in length, so what follows the first {length:,} samples is left out")
    interval = first.properties.get("wf_increment")
    return ring_frames(_rows(tdms, channels), 1 / interval if isinstance(interval, float) and interval > 0 else None)


def _rows(tdms: Any, channels: list[Any]) -> Iterator[Array]:
    """[frame, detector], in one pass over the file. A chunk may hold more of one channel than of another."""
    held: list[list[Array]] = [[] for _ in channels]
    counts, dtype = np.zeros(len(channels), int), np.result_type(*(each.dtype for each in channels))
    left, step = min(map(len, channels)), max(1, CHUNK_BYTES // (dtype.itemsize * len(channels)))
    for chunk in tdms.data_chunks():
        for index, channel in enumerate(channels):
            held[index].append(values := chunk[channel.group_name][channel.name][:])
            counts[index] += len(values)
        if (ready := counts.min()) and ready >= min(step, left):
            columns = [np.concatenate(parts, dtype=dtype) for parts in held]
            for start in range(0, ready, step):
                yield np.stack([column[start : min(start + step, ready)] for column in columns], axis=1)
            held, counts, left = [[column[ready:]] for column in columns], counts - ready, left - ready
