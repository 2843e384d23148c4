"""What the values tell where a file is silent: whether a matrix is one image, and whether raw bytes are misread."""

import io
from collections.abc import Mapping
from typing import IO

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import FrameKind, ReadOptions, Unreadable

_STRETCH = 840  # Bytes that hold whole samples of every type.


def rows_to_judge(columns: int) -> int:
    return max(1, min(4096, 2**22 // columns))


def image_or_ring(rows: Array, options: ReadOptions) -> FrameKind:
    """Go by the values where they leave no doubt, and say so. Otherwise ask."""
    values = np.nan_to_num(rows.real.astype(np.float32), posinf=0, neginf=0)
    if values.size and values.shape[1] > 4:
        values -= values.mean()
        if _repeats(values):
            options.note("each row is read as a ring frame; if the matrix is one image, set `kind` to image")
            return "ring"
        if _smooth(values):
            options.note("the matrix is read as one image; if its rows are ring frames, set `kind` to ring")
            return "image"
    if np.iscomplexobj(rows):
        raise Unreadable("holds complex numbers, and counts are real; of a field, save the squared magnitude")
    raise Unreadable("holds a matrix that could be one image or many ring frames; set `kind` to image or ring")


def _repeats(rows: Array) -> bool:
    """Every ring frame repeats after half a turn. Of an image's rows, the dark ones at least do not."""
    power = np.abs(np.fft.rfft(rows)[:, 1:]) ** 2
    odd, even = power[:, 0::2].sum(axis=1), power[:, 1::2].sum(axis=1)
    return bool(np.mean((even > 1.5 * odd) & (even > 0.05 * np.median(even)) & (even > 0.01 * even.max())) > 0.9)


def _smooth(image: Array) -> bool:
    """Once what all rows share and each row's level are gone, an image's neighbouring rows are still alike."""
    if min(image.shape) < 12 or max(image.shape) > 4 * min(image.shape):
        return False
    rest = image - image.mean(axis=0) - image.mean(axis=1)[:, None]
    return bool((rest[1:] * rest[:-1]).sum() > min(0.5, 8 / np.sqrt(rest.size)) * (rest**2).sum() > 0)


def stretches_of(file: IO[bytes], start: int) -> Array:
    """Up to 256 short stretches from all over a file, as uint8 [stretch, byte], that each begin with a sample."""
    count, stretches = max(0, file.seek(0, io.SEEK_END) - start) // _STRETCH, []
    for place in np.linspace(0, count - 1, min(count, 256)).astype(int).tolist():
        file.seek(start + place * _STRETCH)
        stretches.append(file.read(_STRETCH))
    return np.frombuffer(b"".join(stretches), np.uint8).reshape(-1, _STRETCH)


def roughness(values: Array) -> Array:
    """The bits that a step from one sample to the next takes in each row of [stretch, sample], whatever the scale.

    >>> roughness(np.array([[0, 1, 2], [0, 256, 512], [0, 1, 256]])).tolist()
    [1.0, 1.0, 4.5]
    """
    if values.dtype.kind == "f":  # Floats in the wrong byte order have exponents of every size.
        with np.errstate(all="ignore"):
            return np.asarray(16 * ((np.abs(np.log10(np.abs(values))) > 20) & (values != 0)).mean(axis=1))
    steps = np.abs(np.diff(values.astype(np.int64), axis=1))
    used = np.bitwise_or.reduce(steps, axis=1, keepdims=True)
    return np.asarray(np.log2(1 + steps / np.maximum(used & -used, 1)).mean(axis=1))


def clearly_smoother(given: Array, rivals: Mapping[str, Array]) -> str | None:
    """The rival whose `roughness` is 2 bits below the given one in several stretches, and above it in hardly any."""
    gains = {name: given - each for name, each in rivals.items()}
    clear = [name for name, gain in gains.items() if (gain > 2).sum() > 2 + 10 * (gain < -2).sum()]
    return max(clear, key=lambda name: gains[name].sum(), default=None)


def rows_fit_better(image: Array, width: int) -> bool:
    """Whether an image's pixels are much more like those two rows on, if its rows are taken to have this width."""
    flat, every = image.ravel(), 1 + image.size // 2**15 | 1

    def unlikeness(lag: int) -> float:
        return float(np.square(flat[lag::every].astype(np.float64) - flat[:-lag:every]).mean())

    with np.errstate(all="ignore"):
        return min(image.shape) > 8 and 4 * unlikeness(2 * width) < unlikeness(2 * image.shape[1])
