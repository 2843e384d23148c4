"""What a sweep is to run, and how far each of its points has got."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from oamflow.core.errors import FlowgraphError, unknown
from oamflow.graph.export import export
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import make_plan, outline
from oamflow.studies.sweep.axes import MAX_POINTS, Axis

_FEWEST_TRIALS = 2  # Before a target of errors stops a point, so that it has a spread.


@dataclass(frozen=True)
class Trial:
    """One run. `measures` has each number in its results, as "sink.field"."""

    number: int
    seed: int
    measures: dict[str, float | None]
    warnings: list[str]
    oamflow: str


@dataclass(eq=False)
class Point:
    """One condition. `index` is its place on each axis, and `settings` those values as text."""

    index: tuple[int, ...]
    settings: dict[str, str]
    seed: int = 0
    fingerprint: str = ""
    trials: dict[int, Trial] = field(default_factory=dict)
    problem: tuple[str, str] | None = None  # "invalid" or "failed", and why.

    def seed_of(self, trial: int) -> int:
        """The same for every point, so that they share their bit streams. The first is the flowgraph's own."""
        digest = hashlib.blake2b(f"{self.seed}:{trial}".encode(), digest_size=6).digest()
        return int.from_bytes(digest) if trial else self.seed


@dataclass(eq=False)
class Sweep:
    """A flowgraph over a grid. `target` stops a point's trials at so many errors."""

    name: str
    graph: Flowgraph
    axes: list[Axis]
    trials: int
    folder: Path
    settings: dict[str, str] = field(default_factory=dict)
    target: int | None = None
    measure: str | None = None  # By default a BER, or else the first number in the results.
    points: list[Point] = field(init=False)
    _measured: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        names = [*self.settings, *(axis.name for axis in self.axes)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise FlowgraphError(f"{twice[0]} is given twice", "--over")
        if (count := math.prod(len(axis.texts) for axis in self.axes)) > MAX_POINTS:
            raise FlowgraphError(f"the grid has {count:,} points; the limit is {MAX_POINTS:,}", "--over")
        self.points = [
            Point(index, {axis.name: axis.texts[i] for axis, i in zip(self.axes, index, strict=True)})
            for index in itertools.product(*(range(len(axis.texts)) for axis in self.axes))
        ]
        for point in self.points:
            try:
                point.seed, point.fingerprint = self.identify(point.settings)
            except FlowgraphError as error:
                point.problem = "invalid", str(error)

    def graph_at(self, settings: Mapping[str, str]) -> Flowgraph:
        return self.graph._typed(self.settings, "--set")._typed(settings, "--over")

    def identify(self, settings: Mapping[str, str]) -> tuple[int, str]:
        """A point's seed, and a digest of all that was said about it."""
        plan = outline(self.graph_at(settings))
        return plan.seed, hashlib.sha256(json.dumps(export(plan, defaults=False), sort_keys=True).encode()).hexdigest()[
            :24
        ]

    def check(self) -> None:
        """Raise `FlowgraphError` if an axis is idle, or if no point at all can be run."""
        for k, axis in enumerate(self.axes):
            lines = {(point.index[:k], point.index[k + 1 :], point.fingerprint or point.index) for point in self.points}
            if len(axis.texts) > 1 and len(lines) * len(axis.texts) == len(self.points):
                raise FlowgraphError("its values change nothing in the flowgraph", f"--over {axis.name}")
        errors = []
        for point in self.points:
            try:
                make_plan(self.graph_at(point.settings))
                return
            except FlowgraphError as error:
                errors.append(error)
        raise errors[0]

    def add(self, point: Point, trial: Trial) -> None:
        """Keep a trial. Only the first result can show whether there is such a measure as was asked for."""
        point.trials[trial.number] = trial
        if self._measured:
            return
        self._measured = True
        names = list(trial.measures)
        self.measure = self.measure or next((name for name in names if name.endswith(".ber")), names[0])
        if self.measure not in names:
            raise FlowgraphError(unknown("measure", self.measure, names), "--measure")
        if self.target and self.count(trial, "errors") is None:
            raise FlowgraphError(f"{self.measure} is not from a sink that counts `errors`", "--errors")

    def count(self, trial: Trial, what: str) -> float | None:
        """Another field of the sink that the measure is from."""
        return trial.measures.get(f"{str(self.measure).partition('.')[0]}.{what}")

    def counted(self, point: Point) -> tuple[list[Trial], bool]:
        """The trials that make a point's result, and whether that is all. They do not depend on the order of work."""
        trials: list[Trial] = []
        errors = 0.0
        while len(trials) < self.trials and len(trials) in point.trials:
            trials.append(point.trials[len(trials)])
            errors += self.count(trials[-1], "errors") or 0
            if self.target and errors >= self.target and len(trials) >= _FEWEST_TRIALS:
                return trials, True
        return trials, len(trials) == self.trials

    def status(self, point: Point) -> str:
        return "ok" if self.counted(point)[1] else point.problem[0] if point.problem else "unfinished"
