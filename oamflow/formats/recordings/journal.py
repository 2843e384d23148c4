"""The journal beside a recording, which keeps the stream's spec and its frames' numbers, times and tags.

It is a file of JSON lines that is only appended to. The first line is the spec. Every other line describes a run of
frames with no gap: its first frame number, its length, the times and checksums of its first and last frames, and its
tags. A line is written only after its frames.
"""

import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.json_text import from_exact_json, to_exact_json
from oamflow.core.stream import Array, Batch, Spec, runs
from oamflow.formats.recordings.frames import Chunk, Deferred, Frames, ReadOptions, Unreadable

VERSION = 1
SUFFIX = ".oamflow.jsonl"
_CHECKED_VALUES = 4096


def journal_path(recording: Path) -> Path:
    """Return the path of a recording's journal, which may not exist."""
    return recording.with_name(recording.name + SUFFIX)


def spec_to_fields(spec: Spec) -> dict[str, Any]:
    """Convert a spec to the JSON fields that a journal and SigMF metadata store."""
    return {"version": VERSION, "kind": spec.kind, "dtype": spec.dtype.name, "shape": spec.shape, "meta": spec.meta}


def spec_from_fields(fields: Mapping[str, Any]) -> Spec:
    """Convert the result of `spec_to_fields` back to a spec. Raise `Unreadable` for another version."""
    if fields["version"] != VERSION:
        raise Unreadable(f"was recorded in version {brief(fields['version'])}; this oamflow reads version {VERSION}")
    return Spec(fields["kind"], fields["dtype"], fields["shape"], fields["meta"])


def json_line(value: Any, indent: int | None = None) -> bytes:
    """Encode a value as UTF-8 JSON that ends in a newline, keeping NaN and infinity recoverable."""
    return to_exact_json(value, indent).encode() + b"\n"


def encode_batch(batch: Batch) -> bytes:
    """Return the journal's lines for a batch: one for each run of frames with no gap."""
    return b"".join(json_line(_run_entry(batch[run])) for run in runs(batch.seq))


def _run_entry(run: Batch) -> dict[str, Any]:
    return {
        "seq": int(run.seq[0]),
        "count": len(run),
        "time": run.time[[0, -1]].tolist(),
        "tags": dict(run.tags),
        "check": [_checksum(run.data[0]), _checksum(run.data[-1])],
    }


def _checksum(frame: Array) -> int:
    """Return the CRC-32 of values spread over a frame. A CRC of a whole image would take longer than writing it."""
    values = frame.reshape(-1)[:: frame.size // _CHECKED_VALUES | 1]
    return zlib.crc32(values.astype(values.dtype.newbyteorder("<")).tobytes())


def read_spec(journal: Path) -> Spec:
    """Read the stream's spec from the first line of a journal."""
    for line in _parsed_lines(journal):
        return spec_from_fields(line)
    raise Unreadable(f"has an empty journal, {journal.name}; remove that to read the frames alone")


def replay(chunks: Iterator[Chunk], journal: Path, spec: Spec, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of `chunks` with the numbers, times, tags and nominal values that the journal recorded.

    Raise `Unreadable` if the frames end early, or do not match the journal's spec and checksums.
    """
    load_once = lru_cache(maxsize=1)(lambda chunk: _checked_data(chunk.load(), spec, journal))  # Runs share a chunk.

    def run_frames(chunk: Chunk, rows: slice, line: Any, done: int, start: int) -> Frames:
        """Return some rows of a chunk as the frames of a line's run that follow its first `done`."""
        data = (load_once(chunk) if isinstance(chunk, Deferred) else _checked_data(chunk, spec, journal))[rows]
        first, count, (began, ended) = line["seq"], line["count"], line["time"]
        offsets = done + np.arange(len(data))
        for end, number, checksum in zip((0, -1), (0, count - 1), line.get("check", ()), strict=False):
            if offsets[end] == number and _checksum(data[end]) != checksum:
                raise Unreadable(
                    f"differs in frame {first + number:,} from what {journal.name} describes, so that journal "
                    "belongs to another recording; remove it to read the frames alone"
                )
        seconds = (began - start + (ended - began) * (offsets / max(count - 1, 1))) / 1e9
        tags = {int(n): tag for n, tag in line["tags"].items() if 0 <= int(n) - first - done < len(data)}
        return Frames(spec.kind, data, seconds, spec.meta, first + offsets, tags)

    lines = _parsed_lines(journal)
    next(lines)
    chunk: Chunk | None = None
    start, expected, used = None, 0, 0  # `used` counts the frames of `chunk` that have been yielded.
    for line in lines:
        first, count, (began, _) = line["seq"], line["count"], line["time"]
        if first != expected:
            options.note("frames were lost before they were recorded, and their numbers are left as gaps")
        expected = first + count
        start, done = began if start is None else start, 0
        while done < count:
            if chunk is None or used == chunk.count:
                if (chunk := next(chunks, None)) is None:
                    raise Unreadable(f"is truncated: it ends before frame {first + done:,}, which its journal lists")
                used = 0
            length = min(count - done, chunk.count - used)
            load = partial(run_frames, chunk, slice(used, used + length), line, done, start)
            # The layout names the journal, so that the checksums of every journal are tried before its count is used.
            yield Deferred(length, (journal, chunk.layout), load) if isinstance(chunk, Deferred) else load()
            done, used = done + length, used + length
    if (chunk and used < chunk.count) or next(chunks, None):
        options.note(
            "frames after the journal's last entry are left out: either the run was killed while writing them, "
            f"or {journal.name} belongs to another recording, and should be removed"
        )


def _checked_data(chunk: Frames, spec: Spec, journal: Path) -> Array:
    if chunk.data.shape[1:] != spec.shape or chunk.data.dtype.name != spec.dtype.name:
        raise Unreadable(f"no longer holds the {spec} of {journal.name}; remove that to read the frames alone")
    return chunk.data


def _parsed_lines(journal: Path) -> Iterator[Any]:
    with journal.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                yield from_exact_json(line)
            except ValueError:
                if line.endswith(b"\n") and line.strip():  # The last line may be incomplete if the run was killed.
                    raise Unreadable(f"has a damaged journal: {journal.name}:{number}") from None
