"""Choose the cases of a benchmark, run them, and find each one's bottleneck."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, get_args

from oamflow.core.device import Device
from oamflow.graph.plan import Plan
from oamflow.runtime.options import Options, TransportName
from oamflow.runtime.supervision.thread_limits import usable_cores
from oamflow.studies.bench import placements
from oamflow.studies.bench.placements import ProcessLayout
from oamflow.studies.bench.timed_run import TimedRun, measure

PlacementName: TypeAlias = Literal["one", "fused", "each", "replicas", "given"]
_SHORT_RUN_SECONDS = 0.5  # The length of the runs that only measure the blocks' costs or the idle latency.
_SATURATED_SHARE = 0.75  # A process, or all the cores together, count as fully used above this share of the time.


class Bottleneck(NamedTuple):
    """What limits the frame rate, and the block most involved.

    The `cause` is the "block" itself, a source's lack of "input", too few "cores", or the "transport" between
    processes.
    """

    block: str
    cause: Literal["block", "input", "cores", "transport"]


@dataclass
class BenchCase:
    """One placement with one transport, and its timed runs. A single process has no transport."""

    placement: PlacementName
    layout: ProcessLayout
    transport: TransportName | None
    runs: list[TimedRun] = field(default_factory=list)
    idle: TimedRun | None = None  # A run with only one frame in flight at a time.

    @property
    def name(self) -> str:
        """The placement and the transport, such as "fused, shm"."""
        return ", ".join(filter(None, [self.placement, self.transport]))

    @property
    def processes(self) -> int:
        """The number of worker processes, counting replicas."""
        return sum(group.replicas for group in self.layout)

    @property
    def typical(self) -> TimedRun:
        """The run with the median rate, or the slower of the middle two."""
        return sorted(self.runs, key=lambda timed: timed.frames_per_second)[(len(self.runs) - 1) // 2]


@dataclass
class Bench:
    """A benchmark of one plan in several cases. Each timed run lasts `seconds`, after `warm_up` seconds.

    With no `placements`, all are measured. With no `transports`, one placement is measured with every transport and the
    others with shared memory. `notes` collects remarks for the user.
    """

    plan: Plan
    notes: list[str]
    placements: Sequence[PlacementName]
    transports: Sequence[TransportName]
    warm_up: float
    seconds: float
    repeats: int
    cores: int = field(default_factory=usable_cores)
    _cases: list[BenchCase] = field(default_factory=list)

    @property
    def cases(self) -> list[BenchCase]:
        """The cases that have at least one timed run so far."""
        return [case for case in self._cases if case.runs]

    @property
    def fastest(self) -> BenchCase:
        """The case with the highest median frame rate."""
        return max(self.cases, key=lambda case: case.typical.frames_per_second)

    @property
    def featured(self) -> BenchCase:
        """The case whose blocks are shown in detail: the flowgraph's own layout if it was measured, or the fastest."""
        given = placements.as_given(self.plan)
        return next((case for case in self.cases if case.layout == given), self.fastest)

    def run(self, progress: Callable[[int, int], None]) -> None:
        """Measure every case, calling `progress(done, total)` before each run.

        The cases take turns, so that other load on the machine slows them all alike.
        """
        self._cases = cases = self._choose_cases()
        # A device does not wait to be asked, so its frames cannot be sent one at a time.
        has_device = any(issubclass(recipe.cls, Device) for recipe in self.plan.blocks.values())
        schedule = [(case, False) for case in cases] * self.repeats + [(case, True) for case in cases if not has_device]
        for done, (case, idle) in enumerate(schedule):
            progress(done, len(schedule))
            plan = placements.apply_layout(self.plan, case.layout)
            options = Options(transport=case.transport or "shm", metered=True, one_by_one=idle)
            if idle:
                case.idle = measure(plan, options, 0.0, min(self.seconds, _SHORT_RUN_SECONDS))
            else:
                case.runs.append(timed := measure(plan, options, self.warm_up, self.seconds))
                if not timed.sustained:
                    self._note("the stream ended too soon for a warm-up, so its figures are of the whole of it")

    def bottleneck(self, case: BenchCase) -> Bottleneck:
        """Work out what limited a case's frame rate, from its median run."""
        timed = case.typical
        busy = {name: load.time["working"] + load.time["sending"] for name, load in timed.blocks.items()}
        busiest = max((group.blocks for group in case.layout), key=lambda blocks: sum(busy[name] for name in blocks))
        if case.processes > self.cores and (timed.cpu or 0) > _SATURATED_SHARE * self.cores:
            return Bottleneck(max(busy, key=lambda name: timed.blocks[name].cpu), "cores")
        name = max(busiest, key=busy.__getitem__)
        if sum(busy[each] for each in busiest) < _SATURATED_SHARE:
            for source, load in timed.blocks.items():
                if timed.sustained and not self.plan.feeds(source) and load.time["starved"] > 0.5:
                    return Bottleneck(source, "input")
            if case.transport:
                return Bottleneck(name, "transport")
        time = timed.blocks[name].time
        return Bottleneck(name, "transport" if case.transport and time["sending"] > time["working"] else "block")

    def _choose_cases(self) -> list[BenchCase]:
        """List the cases to measure. Placements that give the same layout are measured only once."""
        if self.plan.hosts:
            self._note("it names hosts, so only its own placement is measured; latencies need their clocks to agree")
            return [BenchCase("given", placements.as_given(self.plan), each) for each in self._transports(False)]
        plan, wanted = self.plan, list(dict.fromkeys(self.placements or get_args(PlacementName)))
        layouts: dict[PlacementName, ProcessLayout | None] = {"one": placements.one_process(plan)}
        layouts |= {"each": placements.one_process_each(plan), "given": placements.as_given(plan)}
        if {"fused", "replicas"} & {*wanted}:
            alone = placements.apply_layout(plan, placements.one_process(plan))
            blocks = measure(alone, Options(metered=True), self.warm_up, min(self.seconds, _SHORT_RUN_SECONDS)).blocks
            costs = {name: load.time["working"] for name, load in blocks.items()}
            layouts["fused"] = placements.balanced(costs, self.cores)
            layouts["replicas"] = placements.replicated(plan, costs, self.cores)
            if "replicas" in wanted and not layouts["replicas"]:
                self._note("no block is known to allow replicas")
        distinct: dict[ProcessLayout, PlacementName] = {}
        for name, layout in layouts.items():  # Of placements with the same layout, the first one here names it.
            if layout and name in wanted:
                distinct.setdefault(layout, name)
        distinct = dict(sorted(distinct.items(), key=lambda item: wanted.index(item[1]))) or {
            layouts["given"] or (): "given"
        }
        multi_process = [layout for layout in distinct if len(layout) > 1]
        compared = layouts["each"] if layouts["each"] in multi_process else next(iter(multi_process), None)
        return [
            BenchCase(name, layout, transport)
            for layout, name in distinct.items()
            for transport in (self._transports(layout == compared) if layout in multi_process else [None])
        ]

    def _transports(self, compare_all: bool) -> Sequence[TransportName]:
        return list(dict.fromkeys(self.transports or (get_args(TransportName) if compare_all else ["shm"])))

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
