"""Read FITS images and cubes through astropy, which applies their zero and scale."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.arrays.frame_axes import LazyArray, choose_array, read_array_frames
from oamflow.formats.recordings.frames import (
    Chunk,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    import_extra,
    truncation_error,
)


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of a FITS file, which may be compressed."""
    import_extra("formats", "astropy", "FITS")
    from astropy.io import fits

    with options.keep_open(path.open("rb")) as file:
        # The size of the data is unknown if the file is compressed.
        size = path.stat().st_size if file.read(6) == b"SIMPLE" else None
        file.seek(0)
        with warnings.catch_warnings(action="ignore"):
            hdus = fits.open(file, memmap=False, lazy_load_hdus=False, ignore_missing_simple=True)
        with options.keep_open(hdus):
            done = 0
            for hdu in _choose_hdus(hdus, options):
                # FITS has a fixed order of axes, and a matrix is an image unless the user says otherwise.
                kind = options.kind or ("image" if len(hdu.shape) > 1 and not options.size else None)
                axis = options.frame_axis or ("first" if len(hdu.shape) == 3 else None)
                for chunk in read_array_frames(_as_lazy_array(hdu, size), replace(options, kind=kind, frame_axis=axis)):
                    yield chunk
                    done += chunk.count
            last = hdus.fileinfo(len(hdus) - 1)
            file.seek(last["datLoc"] + last["datSpan"])
            if size and file.read(1) == b"X":  # astropy silently skips an extension whose header is truncated.
                raise truncation_error(done)


def _choose_hdus(hdus: Any, options: ReadOptions) -> list[Any]:
    """Return the header and data units (HDUs) that hold the frames.

    Images of the same shape form one series if they share a name or have none.
    """
    named: dict[str, list[Any]] = {}
    for index, hdu in enumerate(hdus):
        if hdu.is_image and hdu.shape:
            name = hdu.name or next(iter(named), str(index))
            same_shape = name not in named or named[name][0].shape == hdu.shape
            named.setdefault(name if same_shape else str(index), []).append(hdu)
    if not named:
        raise Unreadable("is FITS, but holds no image" + "; save its table as CSV" * (len(hdus) > 1))
    shapes = {name: series[0].shape for name, series in named.items()}
    return named[choose_array(shapes, options, minor=named.keys() - {"PRIMARY", "SCI"})]


def _as_lazy_array(hdu: Any, file_size: int | None) -> LazyArray:
    shape, sample_bytes = hdu.shape, abs(hdu.header["BITPIX"]) // 8
    checked_frame_bytes(shape[-2:] if len(shape) > 2 else shape[-1:], f"u{sample_bytes}")
    length = shape[0]
    is_plain = hdu.header.get("XTENSION", "IMAGE") == "IMAGE" and not hasattr(hdu, "compression_type")
    if file_size and is_plain:
        length = min(length, (file_size - hdu.fileinfo()["datLoc"]) // (sample_bytes * math.prod(shape[1:])))

    def read_slice(axis: int, start: int, stop: int) -> Array:
        if axis == 0 and (stop := min(stop, length)) <= start:
            return np.empty((0, *shape[1:]))
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(hdu.section[(*[slice(None)] * axis, slice(start, stop))])

    def is_stored(axis: int, stop: int) -> bool:
        if not file_size:
            return False
        if is_plain:
            return bool(length >= (shape[0] if axis else stop))
        return bool(hdu.fileinfo()["datLoc"] + hdu.fileinfo()["datSpan"] <= file_size)

    return LazyArray(shape, np.dtype(f"u{sample_bytes}"), read_slice, contiguous_axis=0, is_stored=is_stored)
