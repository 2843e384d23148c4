"""SigMF: a pair of files, or their archive. The sigmf package would turn every sample into a float32."""

import math
import re
import tarfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.json_text import from_exact_json
from oamflow.core.stream import Spec
from oamflow.formats.frames import Frames, Reading, Unreadable
from oamflow.formats.journal import describe, described
from oamflow.formats.raw import Sample, ring_frames, stored

META, DATA = ".sigmf-meta", ".sigmf-data"
_DATATYPE = re.compile(r"([rc])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
_STREAM = "oamflow:stream"
_LARGEST_META = 2**28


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


def read(path: Path, reading: Reading) -> Iterator[Frames]:
    """`path` is the metadata."""
    with path.open("rb") as file:
        document = _document(file)
    data = path.with_name(Path(document["global"].get("core:dataset", path.with_suffix(DATA))).name)
    if not data.is_file():
        raise Unreadable(f"describes {data.name}, which is not beside it")
    with data.open("rb") as file:
        yield from _frames(document, file, data.stat().st_size)


def read_archive(path: Path, reading: Reading) -> Iterator[Frames]:
    with tarfile.open(path, "r:") as archive:
        members = {member.name: member for member in archive if member.isfile()}
        names = [name.removesuffix(META) for name in members if name.endswith(META)]
        names = [name for name in names if name + DATA in members and reading.dataset in (None, Path(name).name)]
        if len(names) != 1:
            listed = ", ".join(Path(name).name for name in names)
            raise Unreadable(f"holds several; choose one with `dataset`: {listed}" if names else "holds no such SigMF")
        meta, data = (archive.extractfile(members[names[0] + suffix]) for suffix in (META, DATA))
        assert meta and data
        yield from _frames(_document(meta), data, members[names[0] + DATA].size)


def _document(file: IO[bytes]) -> Any:
    document = from_exact_json(file.read(_LARGEST_META))
    if not isinstance(document.get("global"), dict):
        raise Unreadable("is JSON, but not SigMF metadata")
    return document


def _frames(document: Any, file: IO[bytes], size: int) -> Iterator[Frames]:
    about = document["global"]
    if not (match := _DATATYPE.fullmatch(str(about.get("core:datatype")))):
        raise Unreadable(f"has the datatype {brief(about.get('core:datatype'))}, which SigMF does not define")
    parts = np.dtype(f"{'>' if match[3] == 'b' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")
    if _STREAM in about:
        spec = described(about[_STREAM])
        for data in stored(file, Sample.of(spec.dtype.newbyteorder("<")), spec.shape):
            yield Frames(spec.kind, data, meta=spec.meta)
        return
    shape = [int(about.get("core:num_channels", 1)), *[2] * (match[1] == "c")]
    headers = [capture.get("core:header_bytes", 0) for capture in document.get("captures", [])] or [0]
    if any(headers[1:]):
        raise Unreadable("has headers between its captures, which oamflow cannot skip")
    file.seek(headers[0])
    trailing, frame = about.get("core:trailing_bytes", 0), math.prod(shape) * parts.itemsize
    claimed = (size - headers[0] - trailing) // frame if trailing else None
    for frames in ring_frames(stored(file, Sample.of(parts), shape, claimed), about.get("core:sample_rate")):
        yield replace(frames, data=frames.data[..., 0] + 1j * frames.data[..., 1]) if match[1] == "c" else frames
