"""Read SigMF recordings, as a pair of files or as an archive, and make the metadata for writing one.

The sigmf package is not used, because it converts every sample to float32.
"""

import itertools
import math
import os
import re
import tarfile
import zipfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from oamflow.core.errors import brief, unknown
from oamflow.core.json_text import from_exact_json
from oamflow.core.stream import Array, Spec
from oamflow.formats.recordings.frames import (
    Chunk,
    Frames,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    truncation_error,
)
from oamflow.formats.recordings.journal import spec_from_fields, spec_to_fields
from oamflow.formats.recordings.raw import read_contiguous_frames
from oamflow.formats.sample_types import SampleType

META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"
_DATATYPE = re.compile(r"([rc])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
_SPEC_KEY = "oamflow:stream"
_MAX_METADATA_BYTES = 2**28
_GAP_NOTE = "samples were lost between captures, by core:global_index, and their numbers are left as gaps"


def make_metadata(spec: Spec) -> dict[str, Any]:
    """Return the SigMF metadata for a stream, in which each frame is one sample of many channels.

    A type that SigMF lacks is declared as the unsigned words that it is made of. The true spec is kept in an extension.
    """
    dtype = spec.dtype
    if dtype.kind == "b" or dtype.name in ("int64", "uint64", "float16"):
        dtype = np.dtype(f"u{min(dtype.itemsize, 4)}")
    name = f"cf{4 * dtype.itemsize}" if dtype.kind == "c" else f"r{dtype.kind}{8 * dtype.itemsize}"
    return {
        "global": {
            "core:version": "1.2.0",
            "core:datatype": name + "_le" * (dtype.itemsize > 1),
            "core:num_channels": spec.frame_bytes // dtype.itemsize,
            "core:recorder": "oamflow",
            "core:extensions": [{"name": "oamflow", "version": "1.0.0", "optional": True}],
            _SPEC_KEY: spec_to_fields(spec),
        },
        "captures": [{"core:sample_start": 0}],
        "annotations": [],
    }


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of a recording, given the path of its .sigmf-meta file."""
    with path.open("rb") as file:
        document = _read_metadata(file)
    data = path.with_name(Path(document["global"].get("core:dataset", path.with_suffix(DATA_SUFFIX))).name)
    if not data.is_file():
        raise Unreadable(f"describes {data.name}, which is not beside it")
    with options.keep_open(data.open("rb")) as file:
        yield from _read_frames(document, file, None, options)


def read_archive(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of a recording in a tar archive, which may be compressed."""
    with options.keep_open(tarfile.open(path)) as archive:
        members = {member.name: member for member in archive if member.isfile()}
        name = _choose_recording(members, options)
        meta, data = (archive.extractfile(members[name + suffix]) for suffix in (META_SUFFIX, DATA_SUFFIX))
        assert meta and data
        yield from _read_frames(_read_metadata(meta), data, members[name + DATA_SUFFIX].size, options)


def read_compressed(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of a recording in a zip archive or a compressed tar archive."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    if not zipped:
        yield from read_archive(path, options)
        return
    with options.keep_open(zipfile.ZipFile(path)) as archive:
        name = _choose_recording(archive.namelist(), options)
        with archive.open(name + META_SUFFIX) as meta, options.keep_open(archive.open(name + DATA_SUFFIX)) as data:
            yield from _read_frames(_read_metadata(meta), data, archive.getinfo(name + DATA_SUFFIX).file_size, options)


def _choose_recording(members: Collection[str], options: ReadOptions) -> str:
    """Return the name, without its suffix, of the recording that `dataset` names or of the archive's only one."""
    names = [name.removesuffix(META_SUFFIX) for name in members if name.endswith(META_SUFFIX)]
    names = [name for name in names if name + DATA_SUFFIX in members and not Path(name).name.startswith("._")]
    if not names:
        raise Unreadable("is an archive with no SigMF recording; unpack it first")
    short = [Path(name).name for name in names]
    if options.dataset and options.dataset not in short:
        raise Unreadable(unknown("`dataset`", options.dataset, short))
    if len(names := [name for name in names if options.dataset in (None, Path(name).name)]) > 1:
        raise Unreadable(f"holds several; choose one with `dataset`: {', '.join(short)}")
    return names[0]


def _read_metadata(file: IO[bytes]) -> Any:
    text = b"".join(itertools.islice(iter(lambda: file.read(2**20), b""), _MAX_METADATA_BYTES // 2**20))
    document = from_exact_json(text)
    if not isinstance(document.get("global"), dict):
        raise Unreadable("is JSON, but not SigMF metadata")
    return document


def _integer_field(fields: Mapping[str, Any], name: str, default: int) -> int:
    """Return the field "core:`name`" as an integer of at least 0, or raise `Unreadable`."""
    value = fields.get(f"core:{name}", default)
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if not (isinstance(value, int | float) and 0 <= value < 2**62 and value == int(value)):
        raise Unreadable(f"has {brief(value)} as core:{name}, which should be a whole number from 0 to 2⁶²")
    return int(value)


@dataclass(frozen=True)
class _SampleRun:
    """Samples with no gap or header between them.

    `start` is the index of the first one in the data file, `number` is its frame number, and `header_bytes` precede it.
    """

    start: int
    number: int
    header_bytes: int


def _sample_runs(document: Any, options: ReadOptions) -> list[_SampleRun]:
    """Split the samples into runs at each gap and each header. The first sample has the frame number 0."""
    captures = sorted(document.get("captures") or [{}], key=lambda each: _integer_field(each, "sample_start", 0))
    offset = _integer_field(document["global"], "offset", 0)
    # Many programs count sample_start from 0 despite the offset.
    offset *= _integer_field(captures[0], "sample_start", 0) >= offset
    runs, lost, origin = [_SampleRun(0, 0, _integer_field(captures[0], "header_bytes", 0))], 0, None
    for index, capture in enumerate(captures):
        start, gap = _integer_field(capture, "sample_start", 0) - offset, 0
        if "core:global_index" in capture or not index:
            ahead = _integer_field(capture, "global_index", start + offset) - start
            gap, origin = 0 if origin is None else ahead - origin, ahead
        if gap:
            options.note(
                _GAP_NOTE if gap > 0 else "core:global_index goes back, so the frames are numbered straight on"
            )
        lost += max(gap, 0)
        if index and ((header_bytes := _integer_field(capture, "header_bytes", 0)) or gap > 0):
            runs.append(_SampleRun(start, start + lost, header_bytes))
    return runs


def _read_frames(document: Any, file: IO[bytes], member_size: int | None, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames in an open data file, as its metadata `document` describes them.

    `member_size` is the file's size in bytes if it is in an archive, and None otherwise.
    """
    size = os.fstat(file.fileno()).st_size if member_size is None else member_size
    global_fields = document["global"]
    if not (match := _DATATYPE.fullmatch(str(global_fields.get("core:datatype")))):
        raise Unreadable(f"has the datatype {brief(global_fields.get('core:datatype'))}, which SigMF does not define")
    component_type = np.dtype(f"{'>' if match[3] == 'b' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")
    if _SPEC_KEY in global_fields:
        spec = spec_from_fields(global_fields[_SPEC_KEY])
        sample = SampleType.of(spec.dtype.newbyteorder("<"))
        for chunk in read_contiguous_frames(file, sample, spec.shape, size=member_size):
            yield chunk.then(partial(Frames, spec.kind, meta=spec.meta))
        return
    shape = [_integer_field(global_fields, "num_channels", 1), *[2] * (match[1] == "c")]
    rate = global_fields.get("core:sample_rate")
    rate = rate if isinstance(rate, int | float) and 0 < rate < math.inf else None
    runs = _sample_runs(document, options)
    payload = size - sum(run.header_bytes for run in runs) - _integer_field(global_fields, "trailing_bytes", 0)
    count, leftover = divmod(max(payload, 0), checked_frame_bytes(shape, component_type))

    def to_frames(first: int, data: Array) -> Frames:
        seq = first + np.arange(len(data))
        data = data[..., 0] + 1j * data[..., 1] if match[1] == "c" else data
        return Frames("ring", data, seq / rate if rate else None, seq=seq)

    for run, end in zip(runs, [*(run.start for run in runs[1:]), count], strict=True):
        file.seek(min(file.tell() + run.header_bytes, size))
        number = run.number
        length = max(0, min(end, count) - run.start)
        for chunk in read_contiguous_frames(file, SampleType.of(component_type), shape, length, size):
            yield chunk.then(partial(to_frames, number))
            number += chunk.count
    if runs[-1].start > count or (leftover and not global_fields.get("core:trailing_bytes")):
        raise truncation_error(count)
