"""What a sweep is to run, and how far each of its points has got."""

import hashlib
import itertools
import json
import math
import sys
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
    counted: list[Trial] = field(default_factory=list)  # Those that make its result.
    errors: float = 0  # In them.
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
        return self.graph._with_text_values(self.settings, "--set")._with_text_values(settings, "--over")

    def identify(self, settings: Mapping[str, str]) -> tuple[int, str]:
        """A point's seed, and a digest of all that was said about it, and of the user's own blocks."""
        plan = outline(self.graph_at(settings))
        text = json.dumps(export(plan, defaults=False), sort_keys=True)
        text += "".join(_code(recipe.cls) for recipe in plan.blocks.values() if ":" in recipe.type_name)
        return plan.seed, hashlib.sha256(text.encode()).hexdigest()[:24]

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
        """Keep a trial. Trials count in the order of their numbers, whatever the order of work."""
        if not self._measured:
            self._choose_measure(trial)
        point.trials[trial.number] = trial
        while not self._complete(point) and len(point.counted) in point.trials:
            point.counted.append(point.trials[len(point.counted)])
            point.errors += self.count(point.counted[-1], "errors") or 0

    def count(self, trial: Trial, what: str) -> float | None:
        """Another field of the sink that the measure is from."""
        return trial.measures.get(f"{str(self.measure).partition('.')[0]}.{what}")

    def status(self, point: Point) -> str:
        return "ok" if self._complete(point) else point.problem[0] if point.problem else "unfinished"

    def _complete(self, point: Point) -> bool:
        enough = self.target is not None and point.errors >= self.target
        return len(point.counted) >= (min(self.trials, _FEWEST_TRIALS) if enough else self.trials)

    def _choose_measure(self, trial: Trial) -> None:
        """Only a result can show what there is to measure."""
        names = list(trial.measures)
        self.measure = self.measure or next((name for name in names if name.endswith(".ber")), names[0])
        if self.measure not in names:
            raise FlowgraphError(unknown("measure", self.measure, names), "--measure")
        if self.target and self.count(trial, "errors") is None:
            raise FlowgraphError(f"{self.measure} is not from a sink that counts `errors`", "--errors")
        self._measured = True


def _code(cls: type) -> str:
    path = getattr(sys.modules.get(cls.__module__), "__file__", None)
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if path else ""
