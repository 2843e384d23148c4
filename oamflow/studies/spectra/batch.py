"""What has been measured in some successive frames: the spectra of pair modes, or of a coherent beam's charges."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from oamflow import Array, Batch, Spec
from oamflow.graph.registry import block_class
from oamflow.numerics.rounding import short_floats


@dataclass(frozen=True)
class SpectraBatch(ABC):
    """The spectra of successive frames of one recording. Each list and array has an entry a frame, unless it says."""

    SYMBOL: ClassVar[str]  # Of a mode's number.
    SIZE_NAME: ClassVar[str]  # Of one of `sizes`.
    PEAK_HEADINGS: ClassVar[tuple[str, str]]  # Of `peak_cells`.

    spec: Spec  # Of `output`.
    output: Batch  # Of the block that measures: complex [frame, mode], with tags that give the centre and warnings.
    files: list[str]  # Empty text for frames that came from an array.
    # Counts, by frame number, of just two frames: the recording's first, and its first with a beam.
    example_counts: Mapping[int, Array]

    def __len__(self) -> int:
        return len(self.output)

    @property
    @abstractmethod
    def modes(self) -> Array:
        """The number of the mode in each column of `sizes` and `phases`."""

    @property
    @abstractmethod
    def sizes(self) -> Array:
        """How strong each mode is, as [frame, mode]."""

    @property
    @abstractmethod
    def has_beam(self) -> Array:
        """Whether a beam was measured."""

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """The arrays by frame that only this kind of spectrum has, by their names in the library's result."""

    @abstractmethod
    def json_fields(self, row: int) -> dict[str, Any]:
        """One frame's spectrum, as fields of its JSON object."""

    def figures(self, row: int) -> dict[str, Any]:
        """Any single numbers of one frame, by their names in the JSON and the CSV."""
        return {}

    @abstractmethod
    def peak_cells(self, row: int) -> tuple[str, str]:
        """One frame's strongest mode and its strength, for a table."""

    @abstractmethod
    def size_columns(self, sizes: Array, prefix: str) -> dict[str, list[str]]:
        """A table's columns for `sizes` [mode], by their headings. `prefix` goes before the name of a size."""

    @abstractmethod
    def summary(self, results: Mapping[str, Any]) -> str:
        """A line about the recording, from the `results` of its run."""

    @cached_property
    def phases(self) -> Array:
        """Each mode's phase in radians, as [frame, mode]."""
        return np.angle(np.nan_to_num(self.output.data))

    @cached_property
    def tags(self) -> list[Mapping[str, Any]]:
        """The tags of each frame."""
        return [self.output.tags.get(number, {}) for number in self.output.seq.tolist()]

    def center(self, row: int) -> list[float] | None:
        """The beam's [x, y] in pixels in one frame, or None for a ring array and where no beam has been seen."""
        center = self.tags[row].get("center")
        return [round(each, 4) for each in center] if center else None

    def warnings(self, row: int) -> list[str]:
        """One frame's warnings, each as a name, a colon and a remark."""
        return list(self.tags[row].get("warnings", []))

    def warning_names(self, row: int) -> list[str]:
        """One frame's warnings without their remarks."""
        return [warning.partition(":")[0] for warning in self.warnings(row)]


@dataclass(frozen=True)
class PairBatch(SpectraBatch):
    """Spectra of pair modes, from the `demux` block. A size is a pair's total counts, and a phase its Δφ."""

    SYMBOL, SIZE_NAME, PEAK_HEADINGS = "p", "amplitude", ("strongest", "visibility")

    total_counts: Array  # Of the whole beam, above the background.
    profiles: Array  # The restored profiles, as [frame, azimuth].
    origin: tuple[int, int]  # Where the first pixel of a calibrated image lies in the whole frame, as (x, y).

    @cached_property
    def modes(self) -> Array:
        return np.array(self.spec.meta["modes"])

    @cached_property
    def sizes(self) -> Array:
        return np.asarray(np.abs(np.nan_to_num(self.output.data)))

    @property
    def has_beam(self) -> Array:
        return self.total_counts > 0

    @cached_property
    def strongest(self) -> Array:
        """The mode with the largest amplitude, or 0 where all amplitudes are 0."""
        return np.where(self.sizes.any(axis=1), self.modes[self.sizes.argmax(axis=1)], 0)

    @cached_property
    def visibility(self) -> Array:
        """The largest amplitude over the beam's total counts, or 0 where the beam has none."""
        totals = self.total_counts
        return np.asarray(np.divide(self.sizes.max(axis=1), totals, out=np.zeros(len(self)), where=totals > 0))

    def arrays(self) -> dict[str, Array]:
        return {"amplitudes": self.sizes, "strongest": self.strongest, "visibility": self.visibility}

    def json_fields(self, row: int) -> dict[str, Any]:
        return {"amplitudes": short_floats(self.sizes[row]), "phases": short_floats(self.phases[row])}

    def figures(self, row: int) -> dict[str, Any]:
        return {"strongest": int(self.strongest[row]) or None, "visibility": round(float(self.visibility[row]), 5)}

    def peak_cells(self, row: int) -> tuple[str, str]:
        return str(self.strongest[row] or "-"), f"{self.visibility[row]:.2f}"

    def size_columns(self, sizes: Array, prefix: str) -> dict[str, list[str]]:
        return {f"{prefix}amplitude": [f"{each:.4g}" for each in sizes], "share": _shares(sizes)}

    def summary(self, results: Mapping[str, Any]) -> str:
        return block_class("calibration").summary(results.get("calibration", {}))


@dataclass(frozen=True)
class ChargeBatch(SpectraBatch):
    """A coherent beam's spectra, from the `oam_spectrum` block. A size is a charge's share of the beam's power."""

    SYMBOL, SIZE_NAME, PEAK_HEADINGS = "l", "power", ("strongest", "power")

    @cached_property
    def modes(self) -> Array:
        return np.array(self.spec.meta["charges"])

    @cached_property
    def sizes(self) -> Array:
        power = np.abs(self.output.data.astype(np.complex128)) ** 2
        return np.asarray(power / np.where(self.has_beam, power.sum(axis=1), 1)[:, None])

    @property
    def has_beam(self) -> Array:
        return np.asarray(self.output.data.any(axis=1))

    def arrays(self) -> dict[str, Array]:
        return {"power": self.sizes}

    def json_fields(self, row: int) -> dict[str, Any]:
        power, phases = short_floats(self.sizes[row]), short_floats(self.phases[row])
        return {"modes": self.modes.tolist(), "power": power, "phases": phases}

    def peak_cells(self, row: int) -> tuple[str, str]:
        power = self.sizes[row]
        return (str(self.modes[power.argmax()]), f"{power.max():.1%}") if power.any() else ("-", "-")

    def size_columns(self, sizes: Array, prefix: str) -> dict[str, list[str]]:
        return {f"{prefix}power": _shares(sizes)}

    def summary(self, results: Mapping[str, Any]) -> str:
        return f"charges {self.modes[0]} to {self.modes[-1]} against a reference of {self.spec.meta['reference']}"


def _shares(sizes: Array) -> list[str]:
    return [f"{each:6.1%}" for each in sizes / sizes.sum()]
