"""Guess from the values what a file does not state: whether a matrix is an image, and whether raw bytes are misread."""

import io
from collections.abc import Mapping
from typing import IO

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import FrameKind, ReadOptions, Unreadable

_EXCERPT_BYTES = 840  # This many bytes hold a whole number of samples of every type.


def rows_for_guess(columns: int) -> int:
    """Return how many rows of a matrix with this many columns to give to `guess_frame_kind`."""
    return max(1, min(4096, 2**22 // columns))


def guess_frame_kind(rows: Array, options: ReadOptions) -> FrameKind:
    """Decide whether a [row, column] matrix is one image or a ring frame in each row, and note the decision.

    Raise `Unreadable`, asking the user to set `kind`, if the values leave any doubt.
    """
    values = np.nan_to_num(rows.real.astype(np.float32), posinf=0, neginf=0)
    if values.size and values.shape[1] > 4:
        values -= values.mean()
        if _looks_like_ring_frames(values):
            options.note("each row is read as a ring frame; if the matrix is one image, set `kind` to image")
            return "ring"
        if _looks_like_image(values):
            options.note("the matrix is read as one image; if its rows are ring frames, set `kind` to ring")
            return "image"
    if np.iscomplexobj(rows):
        raise Unreadable("holds complex numbers, and counts are real; of a field, save the squared magnitude")
    raise Unreadable("holds a matrix that could be one image or many ring frames; set `kind` to image or ring")


def _looks_like_ring_frames(rows: Array) -> bool:
    """Tell whether nearly every row repeats after half a turn, as the light of pair modes does.

    An image fails this test, at least in its dark rows.
    """
    power = np.abs(np.fft.rfft(rows)[:, 1:]) ** 2
    odd, even = power[:, 0::2].sum(axis=1), power[:, 1::2].sum(axis=1)
    return bool(np.mean((even > 1.5 * odd) & (even > 0.05 * np.median(even)) & (even > 0.01 * even.max())) > 0.9)


def _looks_like_image(image: Array) -> bool:
    """Tell whether neighbouring rows are still correlated once the mean of each row and column is removed."""
    if min(image.shape) < 12 or max(image.shape) > 4 * min(image.shape):
        return False
    residual = image - image.mean(axis=0) - image.mean(axis=1)[:, None]
    return bool((residual[1:] * residual[:-1]).sum() > min(0.5, 8 / np.sqrt(residual.size)) * (residual**2).sum() > 0)


def sample_file(file: IO[bytes], start: int) -> Array:
    """Read up to 256 short excerpts, spread evenly over a file from byte `start` on, as uint8 [excerpt, byte].

    Each excerpt begins on a sample boundary, whatever the sample type.
    """
    count, excerpts = max(0, file.seek(0, io.SEEK_END) - start) // _EXCERPT_BYTES, []
    for index in np.linspace(0, count - 1, min(count, 256)).astype(int).tolist():
        file.seek(start + index * _EXCERPT_BYTES)
        excerpts.append(file.read(_EXCERPT_BYTES))
    return np.frombuffer(b"".join(excerpts), np.uint8).reshape(-1, _EXCERPT_BYTES)


def roughness(values: Array) -> Array:
    """Return the mean number of bits in the step between neighbouring samples, for each row of [excerpt, sample].

    Low bits that never change do not count. Bytes that are decoded as the wrong type are rougher.

    >>> roughness(np.array([[0, 1, 2], [0, 256, 512], [0, 1, 256]])).tolist()
    [1.0, 1.0, 4.5]
    """
    if values.dtype.kind == "f":  # Floats in the wrong byte order have exponents of every size.
        with np.errstate(all="ignore"):
            return np.asarray(16 * ((np.abs(np.log10(np.abs(values))) > 20) & (values != 0)).mean(axis=1))
    steps = np.abs(np.diff(values.astype(np.int64), axis=1))
    used_bits = np.bitwise_or.reduce(steps, axis=1, keepdims=True)
    return np.asarray(np.log2(1 + steps / np.maximum(used_bits & -used_bits, 1)).mean(axis=1))


def smoother_alternative(baseline: Array, alternatives: Mapping[str, Array]) -> str | None:
    """Return the name of the alternative that is clearly smoother than the baseline, or None.

    Each array has the `roughness` of every excerpt. An alternative must be 2 bits smoother in several excerpts, and 2
    bits rougher in hardly any.
    """
    gains = {name: baseline - alternative for name, alternative in alternatives.items()}
    clear = [name for name, gain in gains.items() if (gain > 2).sum() > 2 + 10 * (gain < -2).sum()]
    return max(clear, key=lambda name: gains[name].sum(), default=None)


def width_fits_better(image: Array, width: int) -> bool:
    """Tell whether a [y, x] image would be much smoother down its columns if its rows had this width instead.

    Pixels two rows apart are compared, since those have the same colour in a Bayer mosaic.
    """
    flat, stride = image.ravel(), 1 + image.size // 2**15 | 1

    def mean_square_difference(lag: int) -> float:
        return float(np.square(flat[lag::stride].astype(np.float64) - flat[:-lag:stride]).mean())

    with np.errstate(all="ignore"):
        height, given_width = image.shape
        if min(height, given_width) <= 8:
            return False
        return 4 * mean_square_difference(2 * width) < mean_square_difference(2 * given_width)
