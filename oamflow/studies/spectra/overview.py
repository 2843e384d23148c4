"""What is kept of a recording's spectra for a person to read."""

import numpy as np

from oamflow.studies.spectra.outputs import names
from oamflow.studies.spectra.receiver import Spectra

_FRAMES, _MODES, _BAR = 10, 16, 24
FRAME_HEADINGS = ["file", "frame", "x", "y", "strongest", "visibility", "warnings"]


class Digest:
    """The first few frames, the first with a beam for the plot, and the mean spectrum."""

    def __init__(self) -> None:
        self.count = 0
        self.example: tuple[Spectra, int] | None = None
        self._rows: list[list[str]] = []
        self._sum = np.zeros(1)

    def __call__(self, spectra: Spectra) -> None:
        for i, file in enumerate(spectra.files[: _FRAMES - len(self._rows)]):
            center = [f"{each:.2f}" for each in spectra.center(i) or []] or ["-", "-"]
            found = [str(spectra.strongest(i) or "-"), f"{spectra.visibility(i):.2f}"]
            self._rows.append([file, str(spectra.indices[i]), *center, *found, ", ".join(names(spectra.warnings(i)))])
        if not (self.example and self.example[0].counts[self.example[1]] > 0):
            lit = spectra.counts > 0
            self.example = (spectra, int(lit.argmax())) if lit.any() or not self.example else self.example
        self._sum = self._sum + spectra.amplitudes.sum(axis=0, dtype=np.float64)
        self.count += len(spectra.files)

    def frame_rows(self) -> list[list[str]]:
        more = [[f"and {self.count - _FRAMES:,} more", *[""] * 6]] if self.count > _FRAMES else []
        return [*self._rows, *more]

    def mode_rows(self) -> list[list[str]]:
        """The spectrum, or its strongest modes. Only a single frame has phases."""
        if not (self.example and self._sum.any()):
            return []
        mean, phases = self._sum / self.count, self.example[0].phases[0]
        rows = [["p", "amplitude" if self.count == 1 else "mean amplitude", "share", "phase" * (self.count == 1), ""]]
        for k in np.sort(np.argsort(-mean, kind="stable")[:_MODES]):
            phase = f"{phases[k]:+.2f}" * (self.count == 1)
            bar = "#" * round(_BAR * mean[k] / mean.max())
            rows.append([str(k + 1), f"{mean[k]:.4g}", f"{mean[k] / mean.sum():6.1%}", phase, bar])
        return rows

    @property
    def modes_left_out(self) -> int:
        return max(0, len(self._sum) - _MODES) if self._sum.any() else 0
