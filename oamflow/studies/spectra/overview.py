"""A short account of a recording's spectra, for a table in a terminal or a notebook."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oamflow.studies.spectra.batch import SpectraBatch

FRAME_HEADINGS = ["file", "frame", "x", "y", "strongest", "visibility", "warnings"]
_MOST_FRAMES, _MOST_MODES = 10, 16


class ExampleFrame(NamedTuple):
    """The frame to plot, as a row of a batch."""

    batch: SpectraBatch
    row: int


class SpectraOverview:
    """Keeps the first ten frames' figures, the mean spectrum and an `example` to plot, in memory that does not grow.

    The example is the first frame with a beam, or else the first frame.
    """

    def __init__(self) -> None:
        self.frames = 0
        self.example: ExampleFrame | None = None
        self._rows: list[list[str]] = []
        self._amplitude_sums = np.zeros(1)

    def add(self, batch: SpectraBatch) -> None:
        """Take the next frames into account."""
        for row, file in enumerate(batch.files[: _MOST_FRAMES - len(self._rows)]):
            center = [f"{each:.2f}" for each in batch.center(row) or []] or ["-", "-"]
            peak = [str(batch.strongest[row] or "-"), f"{batch.visibility[row]:.2f}"]
            self._rows.append([file, str(batch.pairs.seq[row]), *center, *peak, ", ".join(batch.warning_names(row))])
        if not (self.example and self.example.batch.total_counts[self.example.row] > 0):
            lit = batch.total_counts > 0
            if lit.any() or not self.example:
                self.example = ExampleFrame(batch, int(lit.argmax()))
        self._amplitude_sums = self._amplitude_sums + batch.amplitudes.sum(axis=0, dtype=np.float64)
        self.frames += len(batch)

    def frame_rows(self) -> list[list[str]]:
        """Return a row under `FRAME_HEADINGS` for each of the first frames."""
        return self._rows

    @property
    def frames_left_out(self) -> int:
        """How many later frames have no row in `frame_rows`."""
        return self.frames - len(self._rows)

    def mode_rows(self, bar: Callable[[float], str]) -> list[list[str]]:
        """Return headings and a row for each of the strongest modes, or nothing if there was no light.

        `bar` draws a mean amplitude as a fraction of the largest. Phases are given only for a single frame.
        """
        if not (self.example and self._amplitude_sums.any()):
            return []
        mean, single, batch = self._amplitude_sums / self.frames, self.frames == 1, self.example.batch
        rows = [["p", "amplitude" if single else "mean amplitude", "share", "phase" if single else "", ""]]
        for k in np.sort(np.argsort(-mean, kind="stable")[:_MOST_MODES]):
            share, phase = f"{mean[k] / mean.sum():6.1%}", f"{batch.phases[0, k]:+.2f}" if single else ""
            rows.append([str(batch.modes[k]), f"{mean[k]:.4g}", share, phase, bar(mean[k] / mean.max())])
        return rows

    @property
    def modes_left_out(self) -> int:
        """How many weaker modes have no row in `mode_rows`."""
        return max(0, len(self._amplitude_sums) - _MOST_MODES) if self._amplitude_sums.any() else 0
