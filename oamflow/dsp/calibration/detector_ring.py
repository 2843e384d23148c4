"""Calibrate a ring of detectors: light = (counts − offset) / gain, with dead detectors filled in from others.

Pair modes are the same after half a turn, so each detector should read the same as the one opposite it.
"""

import itertools
import math
from typing import Any

import numpy as np
import scipy.fft

from oamflow.core.stream import Array, freeze
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.findings import RingFindings
from oamflow.dsp.calibration.pixels.defects import FULL_SCALES, robust_std
from oamflow.numerics import simd
from oamflow.numerics.kernel import kernel

f32 = np.float32
_LANES = 16
_NO_BEAM_RATIO = 0.3  # A frame has no beam if its mean is at most this many times its standard deviation.


class RingCalibrator:
    """Corrects the frames of a ring of detectors, starting from the gains, offsets and dead detectors `known`.

    `full_turn` says that the detectors go all the way round, and `dark_known` that the offsets are the true dark level.
    `ceiling` is the count at saturation, if it is known.
    """

    def __init__(self, known: RingFindings, full_turn: bool, dark_known: bool, ceiling: float | None) -> None:
        self._known = known
        self._gains, self._offsets = (simd.aligned(np.array(each)) for each in (known.gains, known.offsets))
        self._full_turn, self._dark_known, self._ceiling, self._highest = full_turn, dark_known, ceiling, -np.inf
        self._set_dead(np.isin(np.arange(known.detectors), known.dead))

    def learn(self, counts: Array) -> None:
        """Find dead detectors in `counts` [frame, detector].

        A detector on a dark fringe is not taken for dead: the one opposite is dark too, and the pattern's bright
        fringes are as far above the typical level.
        """
        light = (counts.astype(np.float32) - self._offsets) / self._gains
        finite = np.isfinite(light)
        dead = self._dead | ~finite.any(axis=0)
        if not finite.all():  # A zero in place of one reading would make the steady detector opposite look stuck.
            light = np.where(finite, light, light.sum(axis=0, where=finite) / np.maximum(finite.sum(axis=0), 1))
        mean, swing = light.mean(axis=0), np.ptp(light, axis=0)
        lowest, typical = np.percentile(mean, [5, 50])
        dead |= typical - mean > max(10 * (typical - lowest), 0.5 * (mean.max() - typical), 1e-4 * abs(typical))
        if self._full_turn:
            floor, opposite = min(mean.min(), 0) if self._dark_known else mean.min(), _opposite_light(mean)
            min_difference = max(
                8 * robust_std(opposite - mean), 0.3 * (typical - floor), 0.02 * np.ptp(mean), 1e-4 * abs(typical)
            )
            dead |= (opposite - mean > min_difference) & (mean - floor < 0.2 * (opposite - floor))
            if len(counts) >= 8:  # A stuck detector never changes, while the one opposite does.
                dead |= (swing == 0) & (np.ptp(_opposite_light(light), axis=0) > max(4, np.median(swing) / 2))
        if dead.mean() <= 0.25:  # If more seem dead, the light is not pair modes at all.
            self._set_dead(dead)

    def __call__(self, counts: Array) -> tuple[Array, dict[int, dict[str, Any]]]:
        """Correct `counts` [frame, detector].

        Returns the light as float32 [frame, detector], and the tags of the frames that have warnings, by their index.
        """
        counts = freeze(np.ascontiguousarray(counts, f32 if counts.dtype == np.float16 else None).view())
        light = np.empty(counts.shape, f32)
        top = float(f32(self._ceiling or self._highest))
        flags, any_flag = _correct(
            counts, self._offsets, self._gains, self._alive, *self._replacements, top, self._dark_known, light
        )
        if not (any_flag or self._interpolates_opposite):
            return light, {}
        high, missing, dim = flags
        if high.any():
            high[high] = self._saturated(counts[high])
        missing[missing] = (counts.dtype.kind == "f") & ~np.isfinite(light[missing]).all(axis=1)
        if self._interpolates_opposite:
            self._fill_from_opposite(light, self._dead)
        for frame in np.flatnonzero(missing):
            self._fill_missing(light[frame : frame + 1], ~np.isfinite(light[frame]))
        if self._dark_known and (changed := missing | self._interpolates_opposite).any():
            dim[changed] = light[changed].mean(axis=1) <= _NO_BEAM_RATIO * light[changed].std(axis=1)
        names, flagged = (faults.SATURATION, faults.MISSING_VALUES, faults.NO_BEAM), np.flatnonzero(flags.any(axis=0))
        return light, {i: {"warnings": list(itertools.compress(names, flags[:, i]))} for i in flagged.tolist()}

    def findings(self) -> RingFindings:
        """The gains and offsets in use, and the dead detectors found so far."""
        return self._known.model_copy(update={"dead": np.flatnonzero(self._dead).tolist()})

    def _set_dead(self, dead: Array) -> None:
        self._dead, self._alive, self._replacements = dead, simd.aligned(~dead), self._plan_replacements(dead)
        self._interpolates_opposite = self._needs_interpolation(dead)

    def _plan_replacements(self, dead: Array) -> tuple[Array, Array]:
        """Plan each dead detector's value as a linear interpolation between two live ones.

        Returns the indices [dead, 3] of the dead one and the two live ones, and the second live one's weight [dead].
        The value is read at the detector opposite if there is one, and otherwise at the dead detector's own place.
        """
        count, live, gaps = len(dead), np.flatnonzero(~dead), np.flatnonzero(dead)
        if not len(live):
            return np.empty((0, 3), np.intp), np.empty(0, f32)
        places = (gaps + count // 2) % count if self._full_turn and count % 2 == 0 else gaps
        left, right = live[np.searchsorted(live, places, "right") - 1], live[np.searchsorted(live, places) % len(live)]
        share = (places - left) % count / ((right - left - 1) % count + 1)
        return np.stack([gaps, left, right], axis=1), share.astype(f32)

    def _needs_interpolation(self, dead: Array) -> bool:
        """Whether dead detectors must be filled in on an odd ring, where the place opposite lies between two."""
        return self._full_turn and len(dead) % 2 == 1 and bool(dead.any())

    def _fill_from_opposite(self, light: Array, dead: Array) -> None:
        light[:, dead] = _opposite_light(light)[:, dead]

    def _fill_missing(self, light: Array, dead: Array) -> None:
        """Fill in the detectors that `dead` masks, in one frame of `light` [1, detector]."""
        light[:, dead] = 0
        _fill_dead(light, 0, *self._plan_replacements(dead))
        if self._needs_interpolation(dead):
            self._fill_from_opposite(light, dead)

    def _saturated(self, counts: Array) -> Array:
        """A mask [frame] of clipped frames. With no known ceiling, two detectors must share a full-scale code."""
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
    replacements: Array,
    shares: Array,
    high: float,
    dark_known: bool,
    light: Array,
) -> tuple[Array, bool]:
    """Correct `counts` into `light`, both [frame, detector]. Returns flags [3, frame], and whether any is set.

    The flags say that a live detector reaches `high` (compared in float32), that the light is not all finite, and, if
    `dark_known`, that there is no beam. `alive` is 1 or 0 for each detector.
    """
    frames, count = counts.shape
    flags = np.empty((3, frames), np.bool_)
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
            filled, filled_power = _fill_dead(light, frame, replacements, shares)
            total, power = total + filled, power + filled_power
        flags[0, frame], flags[1, frame] = top >= high, not math.isfinite(total)
        flags[2, frame] = dark_known and total <= _NO_BEAM_RATIO * math.sqrt(count * power / (1 + _NO_BEAM_RATIO**2))
    return flags, bool(flags.any())


@kernel
def _fill_dead(light: Array, frame: int, replacements: Array, shares: Array) -> tuple[Any, Any]:
    """Fill in one frame's dead detectors, and return the sum and the sum of squares of the new values."""
    total = power = f32(0)
    for i in range(len(shares)):
        left, right = light[frame, replacements[i, 1]], light[frame, replacements[i, 2]]
        value = light[frame, replacements[i, 0]] = left * (f32(1) - shares[i]) + right * shares[i]
        total, power = total + value, power + value * value
    return total, power


def _opposite_light(light: Array) -> Array:
    """The light half a turn from each detector, as [..., detector]. On an odd ring it is Fourier-interpolated."""
    count = light.shape[-1]
    if count % 2 == 0:
        return np.roll(light, count // 2, axis=-1)
    harmonics = scipy.fft.rfft(light)
    harmonics[..., 1::2] *= -1
    return np.asarray(scipy.fft.irfft(harmonics, count))
