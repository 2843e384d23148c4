"""A short account of a recording's spectra, for a table in a terminal or a notebook."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from oamflow.studies.spectra.batch import SpectraBatch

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
        self.headings: list[str] = []  # Of `frame_rows`.
        self.example: ExampleFrame | None = None
        self._rows: list[list[str]] = []
        self._size_sums = np.zeros(1)

    def add(self, batch: SpectraBatch) -> None:
        """Take the next frames into account."""
        self.headings = ["file", "frame", "x", "y", *batch.PEAK_HEADINGS, "warnings"]
        for row, file in enumerate(batch.files[: _MOST_FRAMES - len(self._rows)]):
            center = [f"{each:.2f}" for each in batch.center(row) or []] or ["-", "-"]
            warnings = ", ".join(batch.warning_names(row))
            self._rows.append([file, str(batch.output.seq[row]), *center, *batch.peak_cells(row), warnings])
        if not self.example or (batch.has_beam.any() and not self.example.batch.has_beam[self.example.row]):
            self.example = ExampleFrame(batch, int(batch.has_beam.argmax()))
        self._size_sums = self._size_sums + batch.sizes.sum(axis=0, dtype=np.float64)
        self.frames += len(batch)

    def summary(self, results: Mapping[str, Any]) -> str:
        """Return a line about a single recording, from the `results` of its run."""
        assert self.example
        return self.example.batch.summary(results)

    def frame_rows(self) -> list[list[str]]:
        """Return a row under `headings` for each of the first frames."""
        return self._rows

    @property
    def frames_left_out(self) -> int:
        """How many later frames have no row in `frame_rows`."""
        return self.frames - len(self._rows)

    def mode_rows(self, bar: Callable[[float], str]) -> list[list[str]]:
        """Return headings and a row for each of the strongest modes, or nothing if there was no light.

        `bar` draws a mean size as a fraction of the largest. Phases are given only for a single frame.
        """
        if not (self.example and self._size_sums.any()):
            return []
        mean, single, batch = self._size_sums / self.frames, self.frames == 1, self.example.batch
        columns = batch.size_columns(mean, "" if single else "mean ")
        rows = [[batch.SYMBOL, *columns, "phase" if single else "", ""]]
        for k in np.sort(np.argsort(-mean, kind="stable")[:_MOST_MODES]):
            sizes, phase = (column[k] for column in columns.values()), f"{batch.phases[0, k]:+.2f}" if single else ""
            rows.append([str(batch.modes[k]), *sizes, phase, bar(mean[k] / mean.max())])
        return rows

    @property
    def modes_left_out(self) -> int:
        """How many weaker modes have no row in `mode_rows`."""
        return max(0, len(self._size_sums) - _MOST_MODES) if self._size_sums.any() else 0
