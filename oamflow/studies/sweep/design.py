"""A sweep's grid of points, and the trials that each point has so far."""

import hashlib
import inspect
import itertools
import json
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType
from typing import Any

from oamflow.core.errors import FlowgraphError, unknown
from oamflow.core.parameters import parameters
from oamflow.graph.code_files import is_built_in
from oamflow.graph.declarations import Recipe
from oamflow.graph.export import export
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import make_plan, outline
from oamflow.studies.sweep.axes import MAX_POINTS, Axis

_FEWEST_TRIALS = 2  # A target of errors stops a point only after so many, so that it has a spread.


@dataclass(frozen=True)
class Trial:
    """One finished run of a point. `measures` has each number in its results, under "sink.field".

    `oamflow` is the version that ran it.
    """

    number: int
    seed: int
    measures: dict[str, float | None]
    warnings: list[str]
    oamflow: str


@dataclass(eq=False)
class Point:
    """One point of the grid. `index` is its place on each axis, and `settings` are those values as text."""

    index: tuple[int, ...]
    settings: dict[str, str]
    seed: int = 0
    fingerprint: str = ""  # See `Sweep.identify`. It is empty if the flowgraph refuses the settings.
    trials: dict[int, Trial] = field(default_factory=dict)
    counted: list[Trial] = field(default_factory=list)  # The trials 0, 1, ... that make up its result.
    errors: float = 0  # The sum of the errors in `counted`.
    problem: tuple[str, str] | None = None  # "invalid" or "failed", and why.

    def seed_of(self, trial: int) -> int:
        """Return a trial's seed. Trial 0 has the flowgraph's own, and all points have the same seeds."""
        digest = hashlib.blake2b(f"{self.seed}:{trial}".encode(), digest_size=6).digest()
        return int.from_bytes(digest) if trial else self.seed


@dataclass(eq=False)
class Sweep:
    """A flowgraph, the grid that `axes` span, and the results so far.

    Each point gets `trials` runs, or fewer once they hold `target` errors. `settings` apply to every point. The journal
    and the tables go in `folder`; with none, nothing is written.
    """

    name: str
    graph: Flowgraph
    axes: list[Axis]
    trials: int
    folder: Path | None
    settings: dict[str, str] = field(default_factory=dict)
    target: int | None = None
    measure: str | None = None  # By default a BER, or else the first number in the results.
    points: list[Point] = field(init=False)
    _measure_chosen: bool = field(default=False, init=False)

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
        """Return a copy of the flowgraph with the sweep's own settings and those of a point."""
        return self.graph._with_text_values(self.settings, "--set")._with_text_values(settings, "--over")

    def identify(self, settings: Mapping[str, str]) -> tuple[int, str]:
        """Return a point's seed and its fingerprint: a digest of its flowgraph and of the code of the user's blocks."""
        plan = outline(self.graph_at(settings))
        text = json.dumps(export(plan, defaults=False), sort_keys=True)
        text += "".join(map(_code_digest, plan.blocks.values()))
        return plan.seed, hashlib.sha256(text.encode()).hexdigest()[:24]

    def check(self) -> None:
        """Raise `FlowgraphError` if an axis changes nothing, or if no point at all can be run."""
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
        """Keep a trial. Trials count in the order of their numbers, whatever the order in which they end."""
        if not self._measure_chosen:
            self._choose_measure(trial)
        point.trials[trial.number] = trial
        while not self._complete(point) and len(point.counted) in point.trials:
            point.counted.append(point.trials[len(point.counted)])
            point.errors += self.count(point.counted[-1], "errors") or 0

    def count(self, trial: Trial, what: str) -> float | None:
        """Return a trial's value of another field, such as "errors", of the sink that the measure is from."""
        return trial.measures.get(f"{str(self.measure).partition('.')[0]}.{what}")

    def status(self, point: Point) -> str:
        """Return "ok", "invalid", "failed" or "unfinished"."""
        return "ok" if self._complete(point) else point.problem[0] if point.problem else "unfinished"

    def _complete(self, point: Point) -> bool:
        """Whether a point has all its trials, or enough of them to hold the target of errors."""
        enough = self.target is not None and point.errors >= self.target
        return len(point.counted) >= (min(self.trials, _FEWEST_TRIALS) if enough else self.trials)

    def _choose_measure(self, trial: Trial) -> None:
        """Choose or check the measure. That waits for the first trial, since only a result shows its fields."""
        names = list(trial.measures)
        self.measure = self.measure or next((name for name in names if name.endswith(".ber")), names[0])
        if self.measure not in names:
            raise FlowgraphError(unknown("measure", self.measure, names), "--measure")
        if self.target and self.count(trial, "errors") is None:
            raise FlowgraphError(f"{self.measure} is not from a sink that counts `errors`", "--errors")
        self._measure_chosen = True


def _code_digest(recipe: Recipe) -> str:
    """Return a digest of the code of a user's block, or "" for an installed type."""
    if not isinstance(recipe.kind, str):
        # A class or a function from a notebook has no file, and may be defined anew between two calls.
        defaults = {key: each.field.default for key, each in parameters(recipe.cls).items()}
        owners = [vars(cls) for cls in recipe.cls.__mro__ if not is_built_in(cls.__module__)]
        members = [inspect.unwrap(member) for owner in owners for member in owner.values()]
        codes = [_describe_code(member.__code__) for member in members if inspect.isfunction(member)]
        return hashlib.sha256(repr([defaults, codes]).encode()).hexdigest()
    path = getattr(sys.modules.get(recipe.cls.__module__), "__file__", None) if ":" in recipe.kind else None
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if path else ""


def _describe_code(code: Any) -> Any:
    """Return a function's code, or one of its constants, in a form that has no file name, line or address."""
    if isinstance(code, CodeType):
        return code.co_code, code.co_names, [*map(_describe_code, code.co_consts)]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else code
