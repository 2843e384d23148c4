"""Calibrate a ring of detectors."""

import itertools
import math
from typing import Any

import numpy as np
import scipy.fft

from oamflow.core.stream import Array, freeze
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.findings import RingFindings
from oamflow.dsp.calibration.pixels.defects import FULL_SCALES, spread
from oamflow.numerics import simd
from oamflow.numerics.kernel import kernel

f32 = np.float32
_LANES = 16
_DIM = 0.3  # Light whose mean is at most so many of its standard deviations is no beam.


class RingCalibrator:
    """`full` says that the detectors go all the way round, and `dark` that the offsets are the true dark level."""

    def __init__(self, known: RingFindings, full: bool, dark: bool, ceiling: float | None) -> None:
        self._known = known
        self._gains, self._offsets = (simd.aligned(np.array(each)) for each in (known.gains, known.offsets))
        self._full, self._dark, self._ceiling, self._highest = full, dark, ceiling, -np.inf
        self._set_dead(np.isin(np.arange(known.detectors), known.dead))

    def learn(self, counts: Array) -> None:
        """Find dead detectors from data. A dark fringe has a twin opposite, and belongs to a pattern as strong."""
        light = (counts.astype(np.float32) - self._offsets) / self._gains
        known = np.isfinite(light)
        dead = self._dead | ~known.any(axis=0)
        if not known.all():  # A zero in place of one reading would make the steady detector opposite look stuck.
            light = np.where(known, light, light.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1))
        mean, swing = light.mean(axis=0), np.ptp(light, axis=0)
        lowest, typical = np.percentile(mean, [5, 50])
        dead |= typical - mean > max(10 * (typical - lowest), 0.5 * (mean.max() - typical), 1e-4 * abs(typical))
        if self._full:
            floor, twin = min(mean.min(), 0) if self._dark else mean.min(), _half_turn(mean)
            clear = max(8 * spread(twin - mean), 0.3 * (typical - floor), 0.02 * np.ptp(mean), 1e-4 * abs(typical))
            dead |= (twin - mean > clear) & (mean - floor < 0.2 * (twin - floor))
            if len(counts) >= 8:  # Stuck.
                dead |= (swing == 0) & (np.ptp(_half_turn(light), axis=0) > max(4, np.median(swing) / 2))
        if dead.mean() <= 0.25:  # More is no ring of pairs at all.
            self._set_dead(dead)

    def __call__(self, counts: Array) -> tuple[Array, dict[int, dict[str, Any]]]:
        """[frame, detector] above the offsets, at one gain; and by their index, tags for those with a warning."""
        counts = freeze(np.ascontiguousarray(counts, f32 if counts.dtype == np.float16 else None).view())
        light = np.empty(counts.shape, f32)
        top = float(f32(self._ceiling or self._highest))
        marks, marked = _correct(
            counts, self._offsets, self._gains, self._alive, *self._stand_ins, top, self._dark, light
        )
        if not (marked or self._twinless):
            return light, {}
        high, missing, dim = marks
        if high.any():
            high[high] = self._saturated(counts[high])
        missing[missing] = (counts.dtype.kind == "f") & ~np.isfinite(light[missing]).all(axis=1)
        if self._twinless:
            self._from_opposite(light, self._dead)
        for frame in np.flatnonzero(missing):
            self._replace(light[frame : frame + 1], ~np.isfinite(light[frame]))
        if self._dark and (changed := missing | self._twinless).any():
            dim[changed] = light[changed].mean(axis=1) <= _DIM * light[changed].std(axis=1)
        names, flagged = (faults.SATURATION, faults.MISSING_VALUES, faults.NO_BEAM), np.flatnonzero(marks.any(axis=0))
        return light, {i: {"warnings": list(itertools.compress(names, marks[:, i]))} for i in flagged.tolist()}

    def findings(self) -> RingFindings:
        return self._known.model_copy(update={"dead": np.flatnonzero(self._dead).tolist()})

    def _set_dead(self, dead: Array) -> None:
        self._dead, self._alive, self._stand_ins = dead, simd.aligned(~dead), self._plan_stand_ins(dead)
        self._twinless = self._between_twins(dead)

    def _plan_stand_ins(self, dead: Array) -> tuple[Array, Array]:
        """For each dead detector: its index and those of two live ones, as [dead, 3], and the second one's share.

        It takes the light opposite, and where that is missing too, or there is no detector there, the neighbours'.
        """
        count, live, gaps = len(dead), np.flatnonzero(~dead), np.flatnonzero(dead)
        if not len(live):
            return np.empty((0, 3), np.intp), np.empty(0, f32)
        places = (gaps + count // 2) % count if self._full and count % 2 == 0 else gaps
        left, right = live[np.searchsorted(live, places, "right") - 1], live[np.searchsorted(live, places) % len(live)]
        share = (places - left) % count / ((right - left - 1) % count + 1)
        return np.stack([gaps, left, right], axis=1), share.astype(f32)

    def _between_twins(self, dead: Array) -> bool:
        """Whether some light has to be taken from between the two detectors opposite."""
        return self._full and len(dead) % 2 == 1 and bool(dead.any())

    def _from_opposite(self, light: Array, dead: Array) -> None:
        light[:, dead] = _half_turn(light)[:, dead]

    def _replace(self, light: Array, dead: Array) -> None:
        """Fill in the values that one frame, as [1, detector], is missing."""
        light[:, dead] = 0
        _stand_in(light, 0, *self._plan_stand_ins(dead))
        if self._between_twins(dead):
            self._from_opposite(light, dead)

    def _saturated(self, counts: Array) -> Array:
        live = counts[:, ~self._dead] if self._dead.any() else counts
        tops = live.max(axis=1)
        if self._ceiling:
            return np.asarray(tops >= self._ceiling)
        highest = np.fmax.accumulate(np.append(self._highest, np.where(np.isinf(tops), np.nan, tops)))[1:]
        self._highest = highest[-1]
        suspect = (tops == highest) & np.isin(tops, FULL_SCALES)
        suspect[suspect] = (live[suspect] == tops[suspect, None]).sum(axis=1) > 1
        return np.asarray(suspect)


@kernel
def _correct(
    counts: Array,
    offsets: Array,
    gains: Array,
    alive: Array,
    stand_ins: Array,
    shares: Array,
    high: float,
    dark: bool,
    light: Array,
) -> tuple[Array, bool]:
    """Write [frame, detector] `light`. Give [3, frame] marks, and whether any is set.

    They say that a live count reaches `high` as far as float32 tells, that the light's sum is not finite, and with
    `dark`, that there is no beam. `alive` is 1 or 0 for each detector.
    """
    frames, count = counts.shape
    marks = np.empty((3, frames), np.bool_)
    whole = count - count % _LANES
    for frame in range(frames):
        totals = powers = simd.zeros(_LANES)
        highest = totals - np.inf
        for k in range(0, whole, _LANES):
            values, live = simd.load(counts, frame * count + k, _LANES), simd.load(alive, k, _LANES)
            highest = simd.where_less(0, live, simd.maximum(values, highest), highest)
            values = (values - simd.load(offsets, k, _LANES)) / simd.load(gains, k, _LANES)
            values = simd.where_less(0, live, values, 0)
            simd.store(light, frame * count + k, values)
            totals, powers = totals + values, powers + values * values
        top, total, power = simd.largest(highest), simd.total(totals), simd.total(powers)
        for k in range(whole, count):
            value = light[frame, k] = (f32(counts[frame, k]) - offsets[k]) / gains[k] if alive[k] else f32(0)
            top = f32(counts[frame, k]) if alive[k] and f32(counts[frame, k]) > top else top
            total, power = total + value, power + value * value
        if len(shares):
            filled, filled_power = _stand_in(light, frame, stand_ins, shares)
            total, power = total + filled, power + filled_power
        marks[0, frame], marks[1, frame] = top >= high, not math.isfinite(total)
        marks[2, frame] = dark and total <= _DIM * math.sqrt(count * power / (1 + _DIM**2))
    return marks, bool(marks.any())


@kernel
def _stand_in(light: Array, frame: int, stand_ins: Array, shares: Array) -> tuple[Any, Any]:
    """Give a frame's dead detectors their light. Give its sum, and its sum of squares."""
    total = power = f32(0)
    for i in range(len(shares)):
        left, right = light[frame, stand_ins[i, 1]], light[frame, stand_ins[i, 2]]
        value = light[frame, stand_ins[i, 0]] = left * (f32(1) - shares[i]) + right * shares[i]
        total, power = total + value, power + value * value
    return total, power


def _half_turn(light: Array) -> Array:
    """The light opposite each detector, which pairs make the same. On an odd ring that lies between two."""
    count = light.shape[-1]
    if count % 2 == 0:
        return np.roll(light, count // 2, axis=-1)
    harmonics = scipy.fft.rfft(light)
    harmonics[..., 1::2] *= -1
    return np.asarray(scipy.fft.irfft(harmonics, count))
