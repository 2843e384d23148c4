"""FITS images and cubes, through astropy, which applies their zero and scale."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.arrays.frame_axes import Stack, choose, frames_of
from oamflow.formats.recordings.frames import (
    Frames,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    import_extra,
    truncation_error,
)


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    import_extra("formats", "astropy", "FITS")
    from astropy.io import fits

    with path.open("rb") as file:
        size = path.stat().st_size if file.read(6) == b"SIMPLE" else None  # Unknown if it is compressed.
        file.seek(0)
        with warnings.catch_warnings(action="ignore"):
            units = fits.open(file, memmap=False, lazy_load_hdus=False, ignore_missing_simple=True)
        with units:
            done = 0
            for unit in _chosen(units, options):
                # FITS has no other order of axes, and its matrices are images unless the user says otherwise.
                kind = options.kind or ("image" if len(unit.shape) > 1 and not options.size else None)
                axis = options.frame_axis or ("first" if len(unit.shape) == 3 else None)
                for frames in frames_of(_stack(unit, size), replace(options, kind=kind, frame_axis=axis)):
                    yield frames
                    done += len(frames.data)
            last = units.fileinfo(len(units) - 1)
            file.seek(last["datLoc"] + last["datSpan"])
            if size and file.read(1) == b"X":  # astropy passes over an extension whose header is cut short.
                raise truncation_error(done)


def _chosen(units: Any, options: ReadOptions) -> list[Any]:
    """The header and data units that hold the frames. Like images with one name, or with none, are one series."""
    named: dict[str, list[Any]] = {}
    for index, unit in enumerate(units):
        if unit.is_image and unit.shape:
            name = unit.name or next(iter(named), str(index))
            like = name not in named or named[name][0].shape == unit.shape
            named.setdefault(name if like else str(index), []).append(unit)
    if not named:
        raise Unreadable("is FITS, but holds no image" + "; save its table as CSV" * (len(units) > 1))
    shapes = {name: series[0].shape for name, series in named.items()}
    return named[choose(shapes, options, minor=named.keys() - {"PRIMARY", "SCI"})]


def _stack(unit: Any, file_size: int | None) -> Stack:
    shape, word = unit.shape, abs(unit.header["BITPIX"]) // 8
    checked_frame_bytes(shape[-2:] if len(shape) > 2 else shape[-1:], f"u{word}")
    length = shape[0]
    if file_size and unit.header.get("XTENSION", "IMAGE") == "IMAGE" and not hasattr(unit, "compression_type"):
        length = min(length, (file_size - unit.fileinfo()["datLoc"]) // (word * math.prod(shape[1:])))

    def take(axis: int, start: int, stop: int) -> Array:
        if axis == 0 and (stop := min(stop, length)) <= start:
            return np.empty((0, *shape[1:]))
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(unit.section[(*[slice(None)] * axis, slice(start, stop))])

    return Stack(shape, np.dtype(f"u{word}"), take, slowest=0)
