"""Calibrate a ring of detectors."""

from typing import Any

import numpy as np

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
        self._opposed = full and known.detectors % 2 == 0
        self._dark, self._ceiling, self._highest = dark, ceiling, -np.inf

    def learn(self, counts: Array) -> None:
        """Find dead detectors from data: they stay at the bottom, or stuck, while their like see light."""
        light = (counts.astype(np.float32) - self._offsets) / self._gains
        self._dead |= ~np.isfinite(light).any(axis=0)
        light = np.nan_to_num(light, posinf=0, neginf=0)
        mean, swing = light.mean(axis=0), np.ptp(light, axis=0)
        floor = min(mean.min(), 0) if self._dark else mean.min()
        # Next-door detectors see the same light only where the pattern is bright throughout, or finely sampled.
        beside = np.minimum(np.roll(mean, 1), np.roll(mean, -1))
        like = np.roll(mean, len(mean) // 2) if self._opposed else beside
        dark = (like - mean > 8 * spread(like - mean)) & (mean - floor < 0.2 * (like - floor))
        dark &= like - floor > 0.1 * (np.median(mean) - floor) + 1e-4 * np.ptp(mean)
        lowest, typical = np.percentile(mean, [5, 50])
        dark |= typical - mean > 10 * (typical - lowest) + 0.5 * abs(typical - floor) + 1e-6 * abs(typical)
        stuck = (swing == 0) & (np.minimum(np.roll(swing, 1), np.roll(swing, -1)) > 0) & (np.median(swing) > 4)
        if self._opposed:
            stuck &= np.roll(swing, len(mean) // 2) > 4
        found = self._dead | dark | (stuck & (len(counts) >= 8))
        self._dead = found if found.mean() <= 0.25 else self._dead & (not self._dead.all())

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
        """The pattern repeats after half a turn, so the detector opposite is an exact stand-in."""
        count, good = len(dead), ~dead
        if self._opposed:
            twins = np.flatnonzero(dead & np.roll(good, count // 2))
            light[:, twins] = light[:, (twins + count // 2) % count]
            good[twins] = True
        if not good.any():
            light[:] = 0
        elif len(rest := np.flatnonzero(~good)):
            live = np.flatnonzero(good)
            after = np.searchsorted(live, rest)
            left, right = live[after - 1], live[after % len(live)]
            share = ((rest - left) % count / ((right - left - 1) % count + 1)).astype(np.float32)
            light[:, rest] = light[:, left] * (1 - share) + light[:, right] * share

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
