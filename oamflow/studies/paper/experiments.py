"""The sweeps behind the paper's table of values, Figures 4 and 5, and its claims."""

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
MODES = "modes=8:512:x2"
# The product's own receiver, in place of the fitted one. The noise is then on the pixels.
DEFAULT_RECEIVER = {
    "restorer.method": "integrate",
    "restorer.subtract": "mean",
    "restorer.interpolation": "cubic",
    "restorer.samples": "null",
    "restorer.samples_per_mode": "0",
}
_TABLE = {"noise": "2%,5%", "range": "0.1,0.8", "order": "4,8"}
_FIGURE_4 = {"noise": "0:10%:1%", "range": "0.1:0.8:0.1", "order": "2,4,8"}
_FIGURE_5 = {"strehl": "0.95,0.9,0.8", "contrast": "0.05,0.15,0.3"}


class Size(NamedTuple):
    trials: int
    frames: int

    def __str__(self) -> str:
        return f"{self.trials} trial{'s' * (self.trials > 1)} of {self.frames} frames"


@dataclass(frozen=True)
class Effort:
    """How much is run. Even the quick table leaves over four standard deviations to each tolerance."""

    name: str
    table: Mapping[str, Size]
    default_receiver: Size
    figure_4: Size
    figure_5: Size
    claims: Size


FULL = Effort(
    "full", {"pv": Size(20, 80), "radial": Size(20, 20)}, Size(20, 10), Size(20, 2), Size(20, 10), Size(4, 10)
)
QUICK = Effort("quick", {"pv": Size(5, 80), "radial": Size(8, 20)}, Size(2, 10), Size(2, 2), Size(1, 5), Size(1, 10))


def flowgraph(link: str, seed: int) -> Flowgraph:
    """The shipped one, whatever files lie in the current folder."""
    path = shipped()[f"paper_{link}"]
    return read(path, path.name).set("seed", seed)


class Experiments:
    """The sweeps that some figures need, by names such as "figure4-pv-noise"."""

    def __init__(self, figures: Collection[int], effort: Effort, seed: int, folder: Path) -> None:
        self.effort, self.seed = effort, seed
        self.sweeps: dict[str, Sweep] = {}
        self._folder = folder / f"{effort.name}-seed-{seed}"
        self._graphs = {link: flowgraph(link, seed) for link in LINKS}
        for link in reversed(LINKS):  # The slowest first, so that no core idles at the end.
            for name, values in _FIGURE_5.items() if 5 in figures else ():
                self._add(f"figure5-{link}-{name}", effort.figure_5, [MODES, f"{name}={values}"], noise="0")
            for name, values in _FIGURE_4.items() if 4 in figures else ():
                self._add(f"figure4-{link}-{name}", effort.figure_4, [MODES, f"{name}={values}"])
                if link == "pv" or name != "order":
                    self._add_table(link, name)
        if 4 in figures:
            self._add("claims-pv-limit", effort.claims, ["modes=512,700,750,785,786"], noise="0", **DEFAULT_RECEIVER)
            self._add("claims-pv-laser", effort.claims, ["synth.coherent=true"], noise="0", **DEFAULT_RECEIVER)

    def at(self, name: str, *values: float | str) -> Summary:
        """One point of a sweep, by its value on each axis."""
        sweep = self.sweeps[name]
        index = tuple(axis.values.index(value) for axis, value in zip(sweep.axes, values, strict=True))
        return summarize(sweep, next(point for point in sweep.points if point.index == index))

    def grid(self, name: str) -> Array:
        """A figure's sweep: the BER's mean and standard deviation, as [2, modes, second axis]."""
        sweep = self.sweeps[name]
        figures = [(each.mean, each.std) for each in (summarize(sweep, point) for point in sweep.points)]
        return np.array(figures, float).T.reshape(2, len(sweep.axes[0].texts), -1)

    @staticmethod
    def family(sweep: Sweep, point: Point) -> Hashable:
        """Points with the same beam and receiver."""
        modes = point.settings.get("modes")
        return sweep.name, modes, None if modes else tuple(sweep.settings.keys() & DEFAULT_RECEIVER)

    def _add_table(self, link: str, name: str) -> None:
        self._add(f"table-{link}-{name}", self.effort.table[link], [f"{name}={_TABLE[name]}"])
        axis, settings = f"{name}={_TABLE[name]}", dict(DEFAULT_RECEIVER)
        if link == "radial":
            settings |= {"noise": "0"} | ({} if name == "noise" else {"sensor.noise": "2%"})
            axis = axis.replace("noise", "sensor.noise")
        self._add(f"default-{link}-{name}", self.effort.default_receiver, [axis], **settings)

    def _add(self, name: str, size: Size, axes: list[str], /, **settings: str) -> None:
        link = name.split("-")[1]
        settings["frames"] = str(size.frames)
        grid, folder = list(map(parse_axis, axes)), self._folder / name
        self.sweeps[name] = Sweep(f"paper_{link}", self._graphs[link], grid, size.trials, folder, settings)
