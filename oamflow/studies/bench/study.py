"""Which cases a bench runs, in what order, and what it concludes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, get_args

from oamflow.core.device import Device
from oamflow.graph.plan import Plan
from oamflow.runtime.options import Options, TransportName
from oamflow.runtime.supervision.thread_limits import usable_cores
from oamflow.studies.bench import placements
from oamflow.studies.bench.placements import Layout
from oamflow.studies.bench.timed_run import TimedRun, measure

PlacementName: TypeAlias = Literal["one", "fused", "each", "replicas", "given"]
_GLANCE = 0.5  # Seconds, for the runs that only find the blocks' costs or an idle stream's latency.
_SATURATED = 0.75  # Of a process's time, or of all the cores'.


class Bottleneck(NamedTuple):
    """What limits the rate: the `block` itself, its `input`, the `cores`, or the `transport` round it."""

    block: str
    cause: Literal["block", "input", "cores", "transport"]


@dataclass
class Case:
    """One placement with one transport. A single process has none."""

    placement: PlacementName
    layout: Layout
    transport: TransportName | None
    trials: list[TimedRun] = field(default_factory=list)
    idle: TimedRun | None = None  # With one frame in flight at a time.

    @property
    def name(self) -> str:
        return ", ".join(filter(None, [self.placement, self.transport]))

    @property
    def processes(self) -> int:
        return sum(group.replicas for group in self.layout)

    @property
    def typical(self) -> TimedRun:
        """The run with the median rate, or the slower of the middle two."""
        return sorted(self.trials, key=lambda trial: trial.frames_per_second)[(len(self.trials) - 1) // 2]


@dataclass
class Bench:
    """A plan in several cases. With no `placements` it has all, and with no `transports` all on one placement."""

    plan: Plan
    notes: list[str]
    placements: Sequence[PlacementName]
    transports: Sequence[TransportName]
    warm_up: float
    seconds: float
    repeats: int
    cores: int = field(default_factory=usable_cores)
    _cases: list[Case] = field(default_factory=list)

    @property
    def cases(self) -> list[Case]:
        """Those that have been measured."""
        return [case for case in self._cases if case.trials]

    @property
    def fastest(self) -> Case:
        return max(self.cases, key=lambda case: case.typical.frames_per_second)

    @property
    def featured(self) -> Case:
        """The case whose blocks are shown: the flowgraph as it is written, if that was measured."""
        given = placements.as_given(self.plan)
        return next((case for case in self.cases if case.layout == given), self.fastest)

    def run(self, progress: Callable[[int, int], None]) -> None:
        """The cases take turns, so that a busy machine slows them alike."""
        self._cases = cases = self._choose()
        # A device does not wait to be asked, so its frames cannot be sent one at a time.
        live = any(issubclass(recipe.cls, Device) for recipe in self.plan.blocks.values())
        turns = [(case, False) for case in cases] * self.repeats + [(case, True) for case in cases if not live]
        for done, (case, idle) in enumerate(turns):
            progress(done, len(turns))
            plan = placements.placed(self.plan, case.layout)
            options = Options(transport=case.transport or "shm", metered=True, one_by_one=idle)
            if idle:
                case.idle = measure(plan, options, 0.0, min(self.seconds, _GLANCE))
            else:
                case.trials.append(trial := measure(plan, options, self.warm_up, self.seconds))
                if not trial.sustained:
                    self._note("the stream ended too soon for a warm-up, so its figures are of the whole of it")

    def bottleneck(self, case: Case) -> Bottleneck:
        trial = case.typical
        busy = {name: load.time["working"] + load.time["sending"] for name, load in trial.blocks.items()}
        busiest = max((group.blocks for group in case.layout), key=lambda blocks: sum(busy[name] for name in blocks))
        if case.processes > self.cores and (trial.cpu or 0) > _SATURATED * self.cores:
            return Bottleneck(max(busy, key=lambda name: trial.blocks[name].cpu), "cores")
        name = max(busiest, key=busy.__getitem__)
        if sum(busy[each] for each in busiest) < _SATURATED:
            for source, load in trial.blocks.items():
                if trial.sustained and not self.plan.feeds(source) and load.time["starved"] > 0.5:
                    return Bottleneck(source, "input")
            if case.transport:
                return Bottleneck(name, "transport")
        time = trial.blocks[name].time
        return Bottleneck(name, "transport" if case.transport and time["sending"] > time["working"] else "block")

    def _choose(self) -> list[Case]:
        if self.plan.hosts:
            self._note("it names hosts, so only its own placement is measured; latencies need their clocks to agree")
            return [Case("given", placements.as_given(self.plan), each) for each in self._transports(False)]
        plan, wanted = self.plan, list(dict.fromkeys(self.placements or get_args(PlacementName)))
        layouts: dict[PlacementName, Layout | None] = {"one": placements.one_process(plan)}
        layouts |= {"each": placements.one_each(plan), "given": placements.as_given(plan)}
        if {"fused", "replicas"} & {*wanted}:
            alone = placements.placed(plan, placements.one_process(plan))
            blocks = measure(alone, Options(metered=True), self.warm_up, min(self.seconds, _GLANCE)).blocks
            costs = {name: load.time["working"] for name, load in blocks.items()}
            layouts["fused"] = placements.balanced(costs, self.cores)
            layouts["replicas"] = placements.replicated(plan, costs, self.cores)
            if "replicas" in wanted and not layouts["replicas"]:
                self._note("no block is known to allow replicas")
        distinct: dict[Layout, PlacementName] = {}
        for name, layout in layouts.items():  # The plainest name wins.
            if layout and name in wanted:
                distinct.setdefault(layout, name)
        distinct = dict(sorted(distinct.items(), key=lambda item: wanted.index(item[1]))) or {
            layouts["given"] or (): "given"
        }
        spread = [layout for layout in distinct if len(layout) > 1]
        compared = layouts["each"] if layouts["each"] in spread else next(iter(spread), None)
        return [
            Case(name, layout, transport)
            for layout, name in distinct.items()
            for transport in (self._transports(layout == compared) if layout in spread else [None])
        ]

    def _transports(self, compared: bool) -> Sequence[TransportName]:
        return list(dict.fromkeys(self.transports or (get_args(TransportName) if compared else ["shm"])))

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
