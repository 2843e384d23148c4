"""Whether a matrix is one image or a ring frame in each row."""

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.frames import Kind, Reading, Unreadable


def rows_to_judge(columns: int) -> int:
    return max(1, min(4096, 2**22 // columns))


def image_or_ring(rows: Array, reading: Reading) -> Kind:
    """Go by the values where they leave no doubt, and say so. Otherwise ask."""
    values = np.nan_to_num(rows.real.astype(np.float32), posinf=0, neginf=0)
    if values.size and values.shape[1] > 4:
        values -= values.mean()
        if _repeats(values):
            reading.note("each row is read as a ring frame; if the matrix is one image, set `kind` to image")
            return "ring"
        if _smooth(values):
            reading.note("the matrix is read as one image; if its rows are ring frames, set `kind` to ring")
            return "image"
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
