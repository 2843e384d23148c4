"""The journal beside a recording: what its format cannot hold of a stream. It is JSON lines, and only grows.

The first line is the spec. Each other is a run of frames with no gap: its first number, its length, the
times and checksums of its first and last frames, and its tags. A line is written after its frames.
"""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.json_text import from_exact_json, to_exact_json
from oamflow.core.stream import Array, Batch, Spec, runs
from oamflow.formats.recordings.frames import Frames, ReadOptions, Unreadable

VERSION = 1
SUFFIX = ".oamflow.jsonl"
_CHECKED_VALUES = 4096


def beside(recording: Path) -> Path:
    return recording.with_name(recording.name + SUFFIX)


def describe(spec: Spec) -> dict[str, Any]:
    return {"version": VERSION, "kind": spec.kind, "dtype": spec.dtype.name, "shape": spec.shape, "meta": spec.meta}


def described(fields: Mapping[str, Any]) -> Spec:
    if fields["version"] != VERSION:
        raise Unreadable(f"was recorded in version {brief(fields['version'])}; this oamflow reads version {VERSION}")
    return Spec(fields["kind"], fields["dtype"], fields["shape"], fields["meta"])


def to_json(value: Any, indent: int | None = None) -> bytes:
    return to_exact_json(value, indent).encode() + b"\n"


def entries(batch: Batch) -> bytes:
    """The lines for a batch."""
    return b"".join(to_json(_entry(batch[run])) for run in runs(batch.seq))


def _entry(run: Batch) -> dict[str, Any]:
    return {
        "seq": int(run.seq[0]),
        "count": len(run),
        "time": run.time[[0, -1]].tolist(),
        "tags": dict(run.tags),
        "check": [_checksum(run.data[0]), _checksum(run.data[-1])],
    }


def _checksum(frame: Array) -> int:
    """The CRC-32 of values from all over a frame. That of a whole image would take longer than writing it."""
    values = frame.reshape(-1)[:: frame.size // _CHECKED_VALUES | 1]
    return zlib.crc32(values.astype(values.dtype.newbyteorder("<")).tobytes())


def read_spec(journal: Path) -> Spec:
    for line in _lines(journal):
        return described(line)
    raise Unreadable(f"has an empty journal, {journal.name}; remove that to read the frames alone")


def replay(chunks: Iterator[Frames], journal: Path, spec: Spec, options: ReadOptions) -> Iterator[Frames]:
    """Give a file's frames their spec, numbers, times and tags back."""
    lines = _lines(journal)
    next(lines)
    rest: Array = np.empty(0)
    start, expected = None, 0
    for line in lines:
        first, count, (began, ended) = line["seq"], line["count"], line["time"]
        if first != expected:
            options.note("frames were lost before they were recorded, and their numbers are left as gaps")
        expected = first + count
        start, done = began if start is None else start, 0
        while done < count:
            if not len(rest):
                if (chunk := next(chunks, None)) is None:
                    raise Unreadable(f"is truncated: it ends before frame {first + done:,}, which its journal lists")
                rest = _checked(chunk, spec, journal)
            data, rest = rest[: count - done], rest[count - done :]
            places = done + np.arange(len(data))
            for end, number, checksum in zip((0, -1), (0, count - 1), line.get("check", ()), strict=False):
                if places[end] == number and _checksum(data[end]) != checksum:
                    raise Unreadable(
                        f"differs in frame {first + number:,} from what {journal.name} describes, so that journal "
                        "belongs to another recording; remove it to read the frames alone"
                    )
            seconds = (began - start + (ended - began) * (places / max(count - 1, 1))) / 1e9
            tags = {int(n): tag for n, tag in line["tags"].items() if 0 <= int(n) - first - done < len(data)}
            yield Frames(spec.kind, data, seconds, spec.meta, first + places, tags)
            done += len(data)
    if len(rest) or next(chunks, None):
        options.note(
            "frames after the journal's last entry are left out: either the run was killed while writing them, "
            f"or {journal.name} belongs to another recording, and should be removed"
        )


def _checked(chunk: Frames, spec: Spec, journal: Path) -> Array:
    if chunk.data.shape[1:] != spec.shape or chunk.data.dtype.name != spec.dtype.name:
        raise Unreadable(f"no longer holds the {spec} of {journal.name}; remove that to read the frames alone")
    return chunk.data


def _lines(journal: Path) -> Iterator[Any]:
    with journal.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                yield from_exact_json(line)
            except ValueError:
                if line.endswith(b"\n") and line.strip():  # A kill may cut the last line.
                    raise Unreadable(f"has a damaged journal: {journal.name}:{number}") from None
