"""SigMF: a pair of files, or their archive. The sigmf package would turn every sample into a float32."""

import itertools
import math
import re
import tarfile
import zipfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from oamflow.core.errors import brief, unknown
from oamflow.core.json_text import from_exact_json
from oamflow.core.stream import Spec
from oamflow.formats.recordings.frames import Frames, ReadOptions, Unreadable, checked_frame_bytes, truncation_error
from oamflow.formats.recordings.journal import describe, described
from oamflow.formats.recordings.raw import stored
from oamflow.formats.sample_types import SampleType

META, DATA = ".sigmf-meta", ".sigmf-data"
_DATATYPE = re.compile(r"([rc])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
_STREAM = "oamflow:stream"
_LARGEST_META = 2**28
_GAP = "samples were lost between captures, by core:global_index, and their numbers are left as gaps"


def metadata(spec: Spec) -> dict[str, Any]:
    """A frame is one sample of many channels. A type that SigMF lacks is stored as the words that it is made of."""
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
            _STREAM: describe(spec),
        },
        "captures": [{"core:sample_start": 0}],
        "annotations": [],
    }


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    """`path` is the metadata."""
    with path.open("rb") as file:
        document = _document(file)
    data = path.with_name(Path(document["global"].get("core:dataset", path.with_suffix(DATA))).name)
    if not data.is_file():
        raise Unreadable(f"describes {data.name}, which is not beside it")
    with data.open("rb") as file:
        yield from _frames(document, file, data.stat().st_size, options)


def read_archive(path: Path, options: ReadOptions) -> Iterator[Frames]:
    """A tar archive, which may be compressed."""
    with tarfile.open(path) as archive:
        members = {member.name: member for member in archive if member.isfile()}
        name = _chosen(members, options)
        meta, data = (archive.extractfile(members[name + suffix]) for suffix in (META, DATA))
        assert meta and data
        yield from _frames(_document(meta), data, members[name + DATA].size, options)


def read_compressed(path: Path, options: ReadOptions) -> Iterator[Frames]:
    """A zip archive, or a compressed tar archive."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    if not zipped:
        yield from read_archive(path, options)
        return
    with zipfile.ZipFile(path) as archive:
        name = _chosen(archive.namelist(), options)
        with archive.open(name + META) as meta, archive.open(name + DATA) as data:
            yield from _frames(_document(meta), data, archive.getinfo(name + DATA).file_size, options)


def _chosen(members: Collection[str], options: ReadOptions) -> str:
    """The name, without its ending, of the archive's only recording or of the one that was asked for."""
    names = [name.removesuffix(META) for name in members if name.endswith(META)]
    names = [name for name in names if name + DATA in members and not Path(name).name.startswith("._")]
    if not names:
        raise Unreadable("is an archive with no SigMF recording; unpack it first")
    short = [Path(name).name for name in names]
    if options.dataset and options.dataset not in short:
        raise Unreadable(unknown("`dataset`", options.dataset, short))
    if len(names := [name for name in names if options.dataset in (None, Path(name).name)]) > 1:
        raise Unreadable(f"holds several; choose one with `dataset`: {', '.join(short)}")
    return names[0]


def _document(file: IO[bytes]) -> Any:
    text = b"".join(itertools.islice(iter(lambda: file.read(2**20), b""), _LARGEST_META // 2**20))
    document = from_exact_json(text)
    if not isinstance(document.get("global"), dict):
        raise Unreadable("is JSON, but not SigMF metadata")
    return document


def _whole(fields: Mapping[str, Any], name: str, default: int) -> int:
    value = fields.get(f"core:{name}", default)
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if not (isinstance(value, int | float) and 0 <= value < 2**62 and value == int(value)):
        raise Unreadable(f"has {brief(value)} as core:{name}, which should be a whole number from 0 to 2⁶²")
    return int(value)


@dataclass(frozen=True)
class _Capture:
    """A run of samples: the index of its first in the data, that one's number, and the bytes of header before it."""

    start: int
    number: int
    header: int


def _captures(document: Any, options: ReadOptions) -> list[_Capture]:
    """The runs that a gap or a header separates. The data's first sample has the number 0."""
    listed = sorted(document.get("captures") or [{}], key=lambda each: _whole(each, "sample_start", 0))
    offset = _whole(document["global"], "offset", 0)
    offset *= _whole(listed[0], "sample_start", 0) >= offset  # Many programs count from 0 all the same.
    runs, lost, origin = [_Capture(0, 0, _whole(listed[0], "header_bytes", 0))], 0, None
    for index, capture in enumerate(listed):
        start, gap = _whole(capture, "sample_start", 0) - offset, 0
        if "core:global_index" in capture or not index:
            ahead = _whole(capture, "global_index", start + offset) - start
            gap, origin = 0 if origin is None else ahead - origin, ahead
        if gap:
            options.note(_GAP if gap > 0 else "core:global_index goes back, so the frames are numbered straight on")
        lost += max(gap, 0)
        if index and ((header := _whole(capture, "header_bytes", 0)) or gap > 0):
            runs.append(_Capture(start, start + lost, header))
    return runs


def _frames(document: Any, file: IO[bytes], size: int, options: ReadOptions) -> Iterator[Frames]:
    about = document["global"]
    if not (match := _DATATYPE.fullmatch(str(about.get("core:datatype")))):
        raise Unreadable(f"has the datatype {brief(about.get('core:datatype'))}, which SigMF does not define")
    parts = np.dtype(f"{'>' if match[3] == 'b' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")
    if _STREAM in about:
        spec = described(about[_STREAM])
        for data in stored(file, SampleType.of(spec.dtype.newbyteorder("<")), spec.shape):
            yield Frames(spec.kind, data, meta=spec.meta)
        return
    shape = [_whole(about, "num_channels", 1), *[2] * (match[1] == "c")]
    rate = about.get("core:sample_rate")
    rate = rate if isinstance(rate, int | float) and 0 < rate < math.inf else None
    runs = _captures(document, options)
    payload = size - sum(run.header for run in runs) - _whole(about, "trailing_bytes", 0)
    count, spare = divmod(max(payload, 0), checked_frame_bytes(shape, parts))
    for run, end in zip(runs, [*(run.start for run in runs[1:]), count], strict=True):
        file.seek(min(file.tell() + run.header, size))
        number = run.number
        for data in stored(file, SampleType.of(parts), shape, max(0, min(end, count) - run.start)):
            seq = number + np.arange(len(data))
            number += len(data)
            data = data[..., 0] + 1j * data[..., 1] if match[1] == "c" else data
            yield Frames("ring", data, seq / rate if rate else None, seq=seq)
    if runs[-1].start > count or (spare and not about.get("core:trailing_bytes")):
        raise truncation_error(count)
