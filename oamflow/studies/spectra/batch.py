"""What the receiver has measured in some successive frames."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oamflow import Array, Batch, Spec


@dataclass(frozen=True)
class SpectraBatch:
    """The spectra of successive frames of one recording. Each list and array has an entry a frame, unless it says."""

    spec: Spec  # Of `pairs`.
    pairs: Batch  # The output of the `demux` block: A · exp(iΔφ) as [frame, mode], with the calibration's tags.
    files: list[str]  # Empty text for frames that came from an array.
    total_counts: Array  # Of the whole beam, above the background.
    profiles: Array  # The restored profiles, as [frame, azimuth].
    # Calibrated counts, by frame number, of just two frames: the recording's first, and its first with a beam.
    example_counts: Mapping[int, Array]
    origin: tuple[int, int]  # Where the first pixel of a calibrated image lies in the whole frame, as (x, y).

    def __len__(self) -> int:
        return len(self.pairs)

    @cached_property
    def modes(self) -> Array:
        """The pair mode p of each column of `amplitudes` and `phases`."""
        return np.array(self.spec.meta["modes"])

    @cached_property
    def amplitudes(self) -> Array:
        """Each pair's total counts, as [frame, mode]."""
        return np.asarray(np.abs(np.nan_to_num(self.pairs.data)))

    @cached_property
    def phases(self) -> Array:
        """Each pair's Δφ in radians, as [frame, mode]."""
        return np.angle(np.nan_to_num(self.pairs.data))

    @cached_property
    def strongest(self) -> Array:
        """The mode with the largest amplitude, or 0 where all amplitudes are 0."""
        return np.where(self.amplitudes.any(axis=1), self.modes[self.amplitudes.argmax(axis=1)], 0)

    @cached_property
    def visibility(self) -> Array:
        """The largest amplitude over the beam's total counts, or 0 where the beam has none."""
        totals = self.total_counts
        return np.asarray(np.divide(self.amplitudes.max(axis=1), totals, out=np.zeros(len(self)), where=totals > 0))

    @cached_property
    def tags(self) -> list[Mapping[str, Any]]:
        """The tags of each frame."""
        return [self.pairs.tags.get(number, {}) for number in self.pairs.seq.tolist()]

    def center(self, row: int) -> list[float] | None:
        """The beam's [x, y] in pixels in one frame, or None for a ring array and until a beam has been seen."""
        center = self.tags[row].get("center")
        return [round(each, 4) for each in center] if center else None

    def warnings(self, row: int) -> list[str]:
        """One frame's warnings, each as a name, a colon and a remark."""
        return list(self.tags[row].get("warnings", []))

    def warning_names(self, row: int) -> list[str]:
        """One frame's warnings without their remarks."""
        return [warning.partition(":")[0] for warning in self.warnings(row)]
