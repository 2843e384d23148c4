"""Read frames whose samples lie one after another: a raw file, or the body of most other formats."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from oamflow.core.errors import unknown
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import (
    CHUNK_BYTES,
    Chunk,
    Deferred,
    Frames,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    truncation_error,
)
from oamflow.formats.recordings.heuristics import roughness, sample_file, smoother_alternative, width_fits_better
from oamflow.formats.recordings.images.colour import split_bayer_mosaic
from oamflow.formats.sample_types import SAMPLE_TYPES, SampleType


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of a file with no header, from the options `raw`, `skip`, and `size` or `detectors`."""
    name = str(options.raw).lower()
    if name not in SAMPLE_TYPES:
        raise Unreadable(f"`raw`: {unknown('sample type', name, SAMPLE_TYPES)}")
    if bool(options.size) == bool(options.detectors):
        raise Unreadable("has no header, so `raw` needs either `size`, for images, or `detectors`, for a ring")
    shape = options.size[::-1] if options.size else [options.detectors or 0]

    def to_frames(is_first: bool, data: Array) -> Frames:
        if options.size and is_first and width_fits_better(data[0], shape[0]):
            options.note(f"a width of {shape[0]} fits better than {shape[1]}; `size` gives the width first")
        if options.size and name.startswith("bayer"):
            data = split_bayer_mosaic(data, name[5:7], options)
        return Frames("image" if options.size else "ring", data)

    with options.keep_open(path.open("rb")) as file:
        _warn_of_wrong_type(sample_file(file, options.skip), name, options)
        file.seek(options.skip)
        try:
            for index, chunk in enumerate(read_contiguous_frames(file, SAMPLE_TYPES[name], shape)):
                yield chunk.then(partial(to_frames, not index))
        except Unreadable as error:
            raise Unreadable(f"{error}; check `raw`, `skip` and `{'size' if options.size else 'detectors'}`") from None


def _warn_of_wrong_type(excerpts: Array, name: str, options: ReadOptions) -> None:
    """Warn if a file's uint8 [excerpt, byte] look much smoother as a type that is easily confused with `name`."""

    def values(name: str) -> Array:
        decoded = SAMPLE_TYPES[name].decode(excerpts, 8 * excerpts.shape[1] // SAMPLE_TYPES[name].bits)
        return decoded[:, ::2] if mosaic else decoded  # A mosaic's pixels are alike only within a colour.

    if not len(excerpts):
        return
    sample, mosaic, alternatives = SAMPLE_TYPES[name], name.startswith("bayer"), {}
    if sample.bits > 12:
        plain = "int24" if sample.unpack else sample.dtype.name
        swapped = plain if name.endswith("be") else f"{plain}be"
        advice = f"the other byte order fits better than {options.raw}; if so, set `raw` to {swapped}"
        alternatives[advice] = roughness(values(swapped))
    pixel = re.fullmatch(r"(mono|bayer..)(1[024])(p|packed|)", name)
    # Try other packings if the type is packed, or if the counts exceed its bit depth.
    if pixel and (pixel[3] or values(name).max() >> int(pixel[2])):
        sensor, depth = pixel[1][:5].title() + pixel[1][5:].upper(), int(pixel[2]) if pixel[3] else 16
        for bits, packing in ((10, "p"), (12, "p"), (12, "Packed")):
            alternative = f"{sensor}{bits}{packing}"
            handicap = max(0, depth - bits)  # Any bytes look this much smoother when they are read as fewer bits.
            alternatives[f"{alternative} fits better than {options.raw}; check `raw`"] = (
                roughness(values(alternative.lower())) + handicap
            )
    if best := smoother_alternative(roughness(values(name)), alternatives):
        options.note(best)


def read_contiguous_frames(
    file: IO[bytes], sample: SampleType, shape: Sequence[int], claimed: int | None = None, size: int | None = None
) -> Iterator[Deferred[Array]]:
    """Yield chunks of [frame, *shape] from the file's current position: `claimed` frames, or all that remain.

    If the file ends early or within a frame, raise `Unreadable` after yielding the whole frames. Otherwise leave the
    file positioned after them. Give the file's `size` in bytes if it has no descriptor, as a member of an archive.
    """
    checked_frame_bytes(shape, sample.dtype)
    frame_bytes, origin, done = -(-math.prod(shape) * sample.bits // 8), file.tell(), 0

    def load(start: int, count: int) -> Array:
        file.seek(origin + start * frame_bytes)
        if len(content := file.read(count * frame_bytes)) < count * frame_bytes:
            raise truncation_error(start + len(content) // frame_bytes, claimed)
        rows = np.frombuffer(content, np.uint8).reshape(count, frame_bytes)
        return sample.decode(rows, math.prod(shape)).reshape(count, *shape)

    while done != claimed:
        wanted = min(max(1, CHUNK_BYTES // frame_bytes), claimed - done if claimed else CHUNK_BYTES)
        end = os.fstat(file.fileno()).st_size if size is None else size  # The file may still be growing.
        whole, leftover = divmod(max(0, end - origin - done * frame_bytes), frame_bytes)
        if count := min(whole, wanted):
            yield Deferred(count, (sample, *shape), partial(load, done, count))
        done += count
        if count < wanted:
            if claimed or leftover:
                raise truncation_error(done, claimed)
            break
    file.seek(origin + done * frame_bytes)


def timed_ring_frames(data: Array, first: int, rate: float | None) -> Frames:
    """Wrap [frame, detector] as ring frames from the number `first` on, timed at `rate` frames a second if known."""
    return Frames("ring", data, (first + np.arange(len(data))) / rate if rate else None)
