"""Define the sweeps behind the paper's table of error rates, its Figures 4 and 5, and its claims."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.loader import read
from oamflow.graph.shipped import shipped
from oamflow.studies.sweep.axes import parse_axis
from oamflow.studies.sweep.design import Point, Sweep
from oamflow.studies.sweep.summary import Summary, summarize

LINKS = {"pv": "Perfect vortex, circular scan", "radial": "Laguerre-Gauss, radial integration"}
MODES_AXIS = "modes=8:512:x2"
# These settings select oamflow's default receiver in place of the fitted one. The noise is then on the pixels.
DEFAULT_RECEIVER = {
    "restorer.method": "integrate",
    "restorer.subtract": "mean",
    "restorer.interpolation": "cubic",
    "restorer.samples": "null",
    "restorer.samples_per_mode": "0",
}
_TABLE_AXES = {"noise": "2%,5%", "range": "0.1,0.8", "order": "4,8"}
_FIGURE_4_AXES = {"noise": "0:10%:1%", "range": "0.1:0.8:0.1", "order": "2,4,8"}
_FIGURE_5_AXES = {"strehl": "0.95,0.9,0.8", "contrast": "0.05,0.15,0.3"}


class SweepSize(NamedTuple):
    """The number of trials at each point of a sweep, and of frames in each trial."""

    trials: int
    frames: int

    def __str__(self) -> str:
        return f"{self.trials} trial{'s' * (self.trials > 1)} of {self.frames} frames"


@dataclass(frozen=True)
class Effort:
    """The size of each group of sweeps, for a full or a quick reproduction.

    Even in a quick run, every tolerance in the table is more than four standard deviations from our mean.
    """

    name: str
    table: Mapping[str, SweepSize]
    default_receiver: SweepSize
    figure_4: SweepSize
    figure_5: SweepSize
    claims: SweepSize


FULL = Effort(
    "full",
    {"pv": SweepSize(20, 80), "radial": SweepSize(20, 20)},
    SweepSize(20, 10),
    SweepSize(20, 2),
    SweepSize(20, 10),
    SweepSize(4, 10),
)
QUICK = Effort(
    "quick",
    {"pv": SweepSize(5, 80), "radial": SweepSize(8, 20)},
    SweepSize(2, 10),
    SweepSize(2, 2),
    SweepSize(1, 5),
    SweepSize(1, 10),
)


def paper_flowgraph(link: str, seed: int) -> Flowgraph:
    """Load the shipped flowgraph of a link, "pv" or "radial", even if the current folder has a file of its name."""
    path = shipped()[f"paper_{link}"]
    return read(path, path.name).set("seed", seed)


class Experiments:
    """The sweeps that the requested figures need. `sweeps` has them under names such as "figure4-pv-noise"."""

    def __init__(self, figures: Collection[int], effort: Effort, seed: int, folder: Path) -> None:
        self.effort, self.seed = effort, seed
        self.sweeps: dict[str, Sweep] = {}
        self._folder = folder / f"{effort.name}-seed-{seed}"
        self._graphs = {link: paper_flowgraph(link, seed) for link in LINKS}
        for link in reversed(LINKS):  # The slowest first, so that no core idles at the end.
            for name, values in _FIGURE_5_AXES.items() if 5 in figures else ():
                self._add_sweep(f"figure5-{link}-{name}", effort.figure_5, [MODES_AXIS, f"{name}={values}"], noise="0")
            for name, values in _FIGURE_4_AXES.items() if 4 in figures else ():
                self._add_sweep(f"figure4-{link}-{name}", effort.figure_4, [MODES_AXIS, f"{name}={values}"])
                if link == "pv" or name != "order":
                    self._add_table_sweeps(link, name)
        if 4 in figures:
            self._add_sweep(
                "claims-pv-limit", effort.claims, ["modes=512,700,750,785,786"], noise="0", **DEFAULT_RECEIVER
            )
            self._add_sweep("claims-pv-laser", effort.claims, ["synth.coherent=true"], noise="0", **DEFAULT_RECEIVER)

    def summary_at(self, name: str, *values: float | str) -> Summary:
        """Return the BER statistics of one point of a sweep, chosen by its value on each axis."""
        sweep = self.sweeps[name]
        index = tuple(axis.values.index(value) for axis, value in zip(sweep.axes, values, strict=True))
        return summarize(sweep, next(point for point in sweep.points if point.index == index))

    def ber_grid(self, name: str) -> Array:
        """Return the mean and the standard deviation of a figure's BER, as [2, mode count, second axis]."""
        sweep = self.sweeps[name]
        statistics = [(summary.mean, summary.std) for summary in (summarize(sweep, point) for point in sweep.points)]
        return np.array(statistics, float).T.reshape(2, len(sweep.axes[0].texts), -1)

    @staticmethod
    def family(sweep: Sweep, point: Point) -> Hashable:
        """Return a key that is equal for points with the same beam and receiver, which share their set-up."""
        modes = point.settings.get("modes")
        return sweep.name, modes, None if modes else tuple(sweep.settings.keys() & DEFAULT_RECEIVER)

    def _add_table_sweeps(self, link: str, name: str) -> None:
        """Add the table's sweeps of one parameter: one with the fitted receiver, and one with the default receiver."""
        self._add_sweep(f"table-{link}-{name}", self.effort.table[link], [f"{name}={_TABLE_AXES[name]}"])
        axis, settings = f"{name}={_TABLE_AXES[name]}", dict(DEFAULT_RECEIVER)
        if link == "radial":
            settings |= {"noise": "0"} | ({} if name == "noise" else {"sensor.noise": "2%"})
            axis = axis.replace("noise", "sensor.noise")
        self._add_sweep(f"default-{link}-{name}", self.effort.default_receiver, [axis], **settings)

    def _add_sweep(self, name: str, size: SweepSize, axes: list[str], /, **settings: str) -> None:
        link = name.split("-")[1]
        settings["frames"] = str(size.frames)
        parsed_axes, folder = list(map(parse_axis, axes)), self._folder / name
        self.sweeps[name] = Sweep(f"paper_{link}", self._graphs[link], parsed_axes, size.trials, folder, settings)
