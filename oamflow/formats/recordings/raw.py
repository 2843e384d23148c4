"""Samples that lie one after another: a raw file, and the body of most other formats."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from oamflow.core.errors import unknown
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import (
    CHUNK_BYTES,
    Frames,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    truncation_error,
)
from oamflow.formats.recordings.heuristics import clearly_smoother, roughness, rows_fit_better, stretches_of
from oamflow.formats.recordings.images.colour import from_mosaic
from oamflow.formats.sample_types import SAMPLE_TYPES, SampleType


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    name = str(options.raw).lower()
    if name not in SAMPLE_TYPES:
        raise Unreadable(f"`raw`: {unknown('sample type', name, SAMPLE_TYPES)}")
    if bool(options.size) == bool(options.detectors):
        raise Unreadable("has no header, so `raw` needs either `size`, for images, or `detectors`, for a ring")
    shape = options.size[::-1] if options.size else [options.detectors or 0]
    with path.open("rb") as file:
        _check_type(stretches_of(file, options.skip), name, options)
        file.seek(options.skip)
        try:
            for index, data in enumerate(stored(file, SAMPLE_TYPES[name], shape)):
                if options.size and not index and rows_fit_better(data[0], shape[0]):
                    options.note(f"a width of {shape[0]} fits better than {shape[1]}; `size` gives the width first")
                if options.size and name.startswith("bayer"):
                    data = from_mosaic(data, name[5:7], options)
                yield Frames("image" if options.size else "ring", data)
        except Unreadable as error:
            raise Unreadable(f"{error}; check `raw`, `skip` and `{'size' if options.size else 'detectors'}`") from None


def _check_type(stretches: Array, name: str, options: ReadOptions) -> None:
    """Warn if [stretch, byte] of a file are much smoother as a type that is easily mistaken for the given one."""

    def values(name: str) -> Array:
        decoded = SAMPLE_TYPES[name].decode(stretches, 8 * stretches.shape[1] // SAMPLE_TYPES[name].bits)
        return decoded[:, ::2] if mosaic else decoded  # A mosaic's pixels are alike only within a colour.

    if not len(stretches):
        return
    sample, mosaic, rivals = SAMPLE_TYPES[name], name.startswith("bayer"), {}
    if sample.bits > 12:
        plain = "int24" if sample.unpack else sample.dtype.name
        swapped = plain if name.endswith("be") else f"{plain}be"
        advice = f"the other byte order fits better than {options.raw}; if so, set `raw` to {swapped}"
        rivals[advice] = roughness(values(swapped))
    pixel = re.fullmatch(r"(mono|bayer..)(1[024])(p|packed|)", name)
    if pixel and (pixel[3] or values(name).max() >> int(pixel[2])):  # It is packed, or has counts beyond its depth.
        sensor, depth = pixel[1][:5].title() + pixel[1][5:].upper(), int(pixel[2]) if pixel[3] else 16
        for bits, packing in ((10, "p"), (12, "p"), (12, "Packed")):
            rival = f"{sensor}{bits}{packing}"
            unfair = max(0, depth - bits)  # Any bytes are that much smoother in fewer bits.
            rivals[f"{rival} fits better than {options.raw}; check `raw`"] = roughness(values(rival.lower())) + unfair
    if best := clearly_smoother(roughness(values(name)), rivals):
        options.note(best)


def stored(file: IO[bytes], sample: SampleType, shape: Sequence[int], claimed: int | None = None) -> Iterator[Array]:
    """Frames from the file's position on: as many as `claimed`, or else to its end."""
    checked_frame_bytes(shape, sample.dtype)
    size, done = -(-math.prod(shape) * sample.bits // 8), 0
    while done != claimed:
        wanted = min(max(1, CHUNK_BYTES // size), claimed - done if claimed else CHUNK_BYTES)
        chunk = file.read(wanted * size)
        if whole := len(chunk) // size:
            rows = np.frombuffer(chunk, np.uint8, whole * size).reshape(whole, size)
            yield sample.decode(rows, math.prod(shape)).reshape(whole, *shape)
        done += whole
        if whole < wanted:
            if claimed or len(chunk) % size:
                raise truncation_error(done, claimed)
            return


def ring_frames(chunks: Iterator[Array], rate: float | None) -> Iterator[Frames]:
    """The frames of a digitiser that took `rate` of them a second."""
    done = 0
    for data in chunks:
        yield Frames("ring", data, (done + np.arange(len(data))) / rate if rate else None)
        done += len(data)
