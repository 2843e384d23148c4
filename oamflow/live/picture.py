"""Cut out the part of a sensor's frame that a page shows, and find the levels by which it is coloured."""

import math
from typing import Any, NamedTuple

import numpy as np

from oamflow.core.stream import Array, Spec

MOST_PIXELS = 2**21  # In a picture. A larger region is sent at a coarser step.
_HISTOGRAM_BINS, _HISTOGRAM_SAMPLES = 128, 2**15
# Where cameras clip: at the top of 8 to 16 bits, which may lie at either end of a 16-bit word.
_FULL_SCALES = {2**bits - 1 for bits in (8, 10, 12, 14, 16)} | {2**16 - 2 ** (16 - bits) for bits in (8, 10, 12, 14)}


class Region(NamedTuple):
    """The pixels from (`left`, `top`) to just before (`right`, `bottom`), in squares of `step` pixels a side."""

    left: int = 0
    top: int = 0
    right: int = 2**31
    bottom: int = 2**31
    step: int = 1

    def within(self, shape: tuple[int, ...]) -> "Region":
        """The part of this region in a frame [y, x]. It is never empty, and starts at a multiple of its step."""
        rows, columns = shape
        left, top = min(max(self.left, 0), columns - 1), min(max(self.top, 0), rows - 1)
        right, bottom = min(max(self.right, left + 1), columns), min(max(self.bottom, top + 1), rows)
        step = max(min(self.step, max(shape)), math.ceil(math.sqrt((right - left) * (bottom - top) / MOST_PIXELS)))
        left, top = left - left % step, top - top % step
        return Region(left, top, min(right + -right % step, columns), min(bottom + -bottom % step, rows), step)


def brightest_in_squares(image: Array, step: int) -> Array:
    """The highest count in each square of `step` pixels a side, so that no saturated pixel is lost.

    >>> brightest_in_squares(np.array([[1, 2, 3], [9, 5, 6], [7, 8, 4]]), 2).tolist()
    [[9, 6], [8, 4]]
    """
    for _ in range(2 * (step > 1)):  # The rows, and then the columns.
        highest = image[::step].copy(order="K")
        for offset in range(1, step):
            part = image[offset::step]
            np.fmax(highest[: len(part)], part, out=highest[: len(part)])
        image = highest.T
    return image


def picture(frame: Array, spec: Spec, region: Region) -> dict[str, Any]:
    """The `counts` of an image's region, or of all of a ring's detectors with their `angles`.

    They are uint8 or uint16 if the frame is, and otherwise float32.
    """
    place: dict[str, Any]
    if spec.kind == "ring":
        even = np.arange(len(frame)) * spec.meta.get("arc", math.tau) / len(frame)
        counts, place = frame, {"angles": np.asarray(spec.meta.get("angles", even), np.float32)}
    else:
        left, top, right, bottom, step = region.within(frame.shape)
        counts, place = brightest_in_squares(frame[top:bottom, left:right], step), {"region": [left, top, step]}
    with np.errstate(over="ignore"):
        return {"counts": counts if counts.dtype in (np.uint8, np.uint16) else counts.astype(np.float32), **place}


def levels(frame: Array, spec: Spec) -> dict[str, Any]:
    """Describe the counts of a whole frame.

    It gives their `peak`; the count at `saturation`, if that is known, and how many are `saturated`;
    the `contrast` as [black, white]; and a `histogram` of a sample, over the `range`.
    """
    if frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
        usable = np.where(finite, frame, frame[finite].min() if finite.any() else 0)
    else:
        usable = frame
    peak = float(usable.max())
    saturation = _saturation(usable, peak, spec.meta.get("saturation"))
    may_be_clipped = saturation and (peak >= saturation or usable is not frame)
    stride = math.ceil((usable.size / _HISTOGRAM_SAMPLES) ** (1 / usable.ndim))
    sample = np.sort(usable[(slice(None, None, stride),) * usable.ndim].astype(np.float64), axis=None)
    if spec.kind == "ring":
        black, white = sample[0] - 0.2 * (peak - sample[0]), peak  # So that the dimmest detector can still be seen.
    else:
        # A hot pixel has no bright neighbour, so it does not set the white. The median is the background, unless light
        # fills the frame.
        white = float(np.minimum(usable[:-1], usable[1:]).max()) if len(usable) > 1 else peak
        dark = sample[len(sample) // 20]
        black = min(sample[len(sample) // 2], dark + 0.12 * (white - dark))
    low, high = min(0.0, sample[0]), max(saturation or _round_up(peak, frame.dtype), peak)
    high = high if high > low else low + 1
    edges = np.searchsorted(sample, np.linspace(low, high, _HISTOGRAM_BINS + 1)[1:-1])
    return {
        "peak": peak,
        "saturation": saturation,
        "saturated": int(np.count_nonzero(frame >= saturation)) if may_be_clipped else 0,
        "contrast": [float(black), float(white if white > black else black + high - low)],
        "range": [float(low), float(high)],
        "histogram": np.diff(edges, prepend=0, append=len(sample)).astype(np.float32),
    }


def _saturation(frame: Array, peak: float, nominal: float | None) -> float | None:
    """The count at which a frame clips: a camera's full scale if several pixels share it as their peak, or the nominal.

    A file may give 65,535 as the nominal value for 12 bits that stop at 65,520.
    """
    possible = peak in _FULL_SCALES and (not nominal or 0.99 * nominal < peak < nominal)
    if possible and (peak == 2 ** (8 * frame.itemsize) - 1 or np.count_nonzero(frame == peak) >= 3):
        return peak
    return nominal or None


def _round_up(peak: float, dtype: np.dtype[Any]) -> float:
    """A full scale for counts that have no known one. It seldom changes from frame to frame."""
    if dtype.kind == "f":
        return float(2.0 ** min(math.ceil(math.log2(peak)), 1023)) if peak > 0 else 0.0
    return float(4 ** max(4, math.ceil(math.log2(max(peak, 0) + 1) / 2)) - 1)
