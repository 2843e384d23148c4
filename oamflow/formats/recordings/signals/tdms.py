"""Read National Instruments' TDMS files through npTDMS. Each channel of one group is a detector."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.arrays.frame_axes import LazyArray, choose_array, read_array_frames
from oamflow.formats.recordings.frames import (
    CHUNK_BYTES,
    Chunk,
    ReadOptions,
    Unreadable,
    format_names,
    import_extra,
    truncation_error,
)
from oamflow.formats.recordings.raw import timed_ring_frames

_TIME_CHANNEL = re.compile(r"(?i)(?:t|time|time ?stamps?|zeit|x_value|index|samples?)\*?(?:\s*[(\[].*)?")
_LEAD_IN_BYTES, _BIG_ENDIAN_FLAG = 28, 64


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of the group that the option `dataset` names, or of the only one that could hold frames."""
    nptdms = import_extra("formats", "nptdms", "TDMS")
    nptdms.log.log_manager.set_level(logging.CRITICAL)  # The problems that it logs are raised as errors here.
    with options.keep_open(path.open("rb")) as file, options.keep_open(nptdms.TdmsFile.open(file)) as tdms:
        truncated, done = tdms.file_status.channel_statuses or {}, 0
        if groups := {group.name: found for group in tdms.groups() if (found := _detector_channels(group, truncated))}:
            name = choose_array({name: (max(map(len, found)), len(found)) for name, found in groups.items()}, options)
            if others := [
                channel.name for channel in tdms[name].channels() if channel not in groups[name] and len(channel)
            ]:
                options.note(f"left out, as not detectors: the channels {format_names(others)}")
            for chunk in _channel_frames(tdms, groups[name], options):
                yield chunk
                done += chunk.count
        if truncated or _is_truncated(path):
            raise truncation_error(done)
        if not groups:
            raise Unreadable("is TDMS, but has no channel of numbers")


def _is_truncated(path: Path) -> bool:
    """Tell whether the last segment ends anywhere but at the end of the file.

    npTDMS silently skips a segment that is cut off before its values.
    """
    end, size = 0, path.stat().st_size
    with path.open("rb") as file:
        while end + _LEAD_IN_BYTES <= size:
            file.seek(end)
            lead_in = file.read(_LEAD_IN_BYTES)
            end += _LEAD_IN_BYTES + int.from_bytes(lead_in[12:20], "big" if lead_in[4] & _BIG_ENDIAN_FLAG else "little")
    return end != size


def _detector_channels(group: Any, truncated: Collection[str]) -> list[Any]:
    """List a group's numeric channels, other than times, that have about the usual length.

    The channels whose paths are in `truncated`, which were being written when the file ended, may have any length.
    """
    channels = [channel for channel in group.channels() if len(channel) or channel.path in truncated]
    channels = [
        channel for channel in channels if channel.dtype.kind in "iufc" and not _TIME_CHANNEL.fullmatch(channel.name)
    ]
    lengths = Counter(map(len, channels))
    usual = max(lengths, key=lambda length: (lengths[length], length), default=0)
    return [channel for channel in channels if usual / 2 < len(channel) < 2 * usual or channel.path in truncated]


def _channel_frames(tdms: Any, channels: list[Any], options: ReadOptions) -> Iterator[Chunk]:
    first, length = channels[0], min(map(len, channels))
    if len(channels) == 1:  # One ring frame, or with `size`, images.
        array = LazyArray((length,), first.dtype, lambda _, start, stop: first[start:stop])
        yield from read_array_frames(array, options)
        return
    if len(units := {str(channel.properties.get("unit_string", "")) for channel in channels} - {""}) > 1:
        options.note(f"the channels have different units, {format_names(sorted(units))}, and are read as they are")
    if length < max(map(len, channels)):
        options.note(f"the channels differ in length, so what follows the first {length:,} samples is left out")
    interval = first.properties.get("wf_increment")
    rate, done = 1 / interval if isinstance(interval, float) and interval > 0 else None, 0
    for data in _interleave(tdms, channels):
        yield timed_ring_frames(data, done, rate)
        done += len(data)


def _interleave(tdms: Any, channels: list[Any]) -> Iterator[Array]:
    """Yield chunks of [frame, detector] in one pass over the file.

    A chunk of the file may hold more samples of one channel than of another.
    """
    pending: list[list[Array]] = [[] for _ in channels]
    counts, dtype = np.zeros(len(channels), int), np.result_type(*(channel.dtype for channel in channels))
    left, step = min(map(len, channels)), max(1, CHUNK_BYTES // (dtype.itemsize * len(channels)))
    for chunk in tdms.data_chunks():
        for index, channel in enumerate(channels):
            pending[index].append(values := chunk[channel.group_name][channel.name][:])
            counts[index] += len(values)
        if (ready := counts.min()) and ready >= min(step, left):
            columns = [np.concatenate(parts, dtype=dtype) for parts in pending]
            for start in range(0, ready, step):
                yield np.stack([column[start : min(start + step, ready)] for column in columns], axis=1)
            pending, counts, left = [[column[ready:]] for column in columns], counts - ready, left - ready
