"""Calibrate a ring of detectors."""

from typing import Any

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.findings import RingFindings
from oamflow.dsp.calibration.pixels import FULL_SCALES, spread


class RingCalibrator:
    """`full` says that the detectors go all the way round, and `dark` that the offsets are the true dark level."""

    def __init__(self, known: RingFindings, full: bool, dark: bool, ceiling: float | None) -> None:
        self._known = known
        self._gains, self._offsets = np.array(known.gains, np.float32), np.array(known.offsets, np.float32)
        self._dead = np.isin(np.arange(known.detectors), known.dead)
        self._full, self._dark, self._ceiling, self._highest = full, dark, ceiling, -np.inf

    def learn(self, counts: Array) -> None:
        """Find dead detectors from data. A dark fringe has a twin opposite, and belongs to a pattern as strong."""
        light = (counts.astype(np.float32) - self._offsets) / self._gains
        dead = self._dead | ~np.isfinite(light).any(axis=0)
        light = np.nan_to_num(light, posinf=0, neginf=0)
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
            self._dead = dead

    def __call__(self, counts: Array) -> tuple[Array, dict[int, dict[str, Any]]]:
        """[frame, detector] above the offsets, at one gain; and by their index, tags for those with a warning."""
        light = counts.astype(np.float32)
        light -= self._offsets
        light /= self._gains
        self._replace(light, self._dead)
        missing = ~np.isfinite(light).all(axis=1) if counts.dtype.kind == "f" else np.zeros(len(light), bool)
        for frame in np.flatnonzero(missing):
            self._replace(light[frame : frame + 1], ~np.isfinite(light[frame]))
        found: dict[str, Any] = {faults.SATURATION: self._saturated(counts), faults.NOT_NUMBERS: missing}
        if self._dark:
            found[faults.NO_BEAM] = light.mean(axis=1) <= 0.3 * light.std(axis=1)
        flagged = np.flatnonzero(np.any(list(found.values()), axis=0)).tolist()
        return light, {i: {"warnings": [fault for fault, mask in found.items() if mask[i]]} for i in flagged}

    def findings(self) -> RingFindings:
        return self._known.model_copy(update={"dead": np.flatnonzero(self._dead).tolist()})

    def _replace(self, light: Array, dead: Array) -> None:
        """By the light opposite, and where that is missing too, by the neighbours."""
        count, live, gaps = len(dead), np.flatnonzero(~dead), np.flatnonzero(dead)
        if not (len(live) and len(gaps)):
            light[:, gaps] = 0
            return
        after = np.searchsorted(live, gaps)
        left, right = live[after - 1], live[after % len(live)]
        share = ((gaps - left) % count / ((right - left - 1) % count + 1)).astype(np.float32)
        light[:, gaps] = light[:, left] * (1 - share) + light[:, right] * share
        if self._full:
            light[:, gaps] = _half_turn(light)[:, gaps]

    def _saturated(self, counts: Array) -> Array:
        live = counts[:, ~self._dead] if self._dead.any() else counts
        tops = live.max(axis=1)
        if self._ceiling:
            return np.asarray(tops >= self._ceiling)
        highest = np.fmax.accumulate(np.append(self._highest, tops))[1:]
        self._highest = highest[-1]
        suspect = (tops == highest) & np.isin(tops, FULL_SCALES)
        suspect[suspect] = (live[suspect] == tops[suspect, None]).sum(axis=1) > 1
        return np.asarray(suspect)


def _half_turn(light: Array) -> Array:
    """The light opposite each detector, which pairs make the same. On an odd ring that lies between two."""
    count = light.shape[-1]
    if count % 2 == 0:
        return np.roll(light, count // 2, axis=-1)
    harmonics = scipy.fft.rfft(light)
    harmonics[..., 1::2] *= -1
    return np.asarray(scipy.fft.irfft(harmonics, count))
