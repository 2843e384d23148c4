"""Share the trials of some sweeps among processes, here or on a cluster."""

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import oamflow
from oamflow.studies.sweep import journal, pool, tables
from oamflow.studies.sweep.design import Point, Sweep, Trial

# Called a few times a second with the trials that are settled, and how many there are at most.
Progress: TypeAlias = Callable[[int, int], None]
# Points with the same key share their geometry, so one process takes them in a row.
Family: TypeAlias = Callable[[Sweep, Point], Hashable]


class _Task(NamedTuple):
    sweep: Sweep
    point: Point
    trial: int


def run_sweeps(
    sweeps: Sequence[Sweep],
    progress: Progress,
    jobs: int | None = None,
    timeout: float | None = None,
    family: Family = lambda sweep, point: point,
    on_cluster: bool = False,
) -> None:
    """Run what each sweep's folder still lacks. Its tables are written even if Ctrl-C comes."""
    for sweep in sweeps:
        sweep.check()
    with contextlib.ExitStack() as stack:
        graphs = [sweep.graph_at({}) for sweep in sweeps]
        workers = stack.enter_context(_kind_of_pool(on_cluster)(graphs, jobs, timeout))
        journals = {sweep: stack.enter_context(journal.resuming(sweep)) for sweep in sweeps}
        try:
            _work(sweeps, workers, journals, _Queue(sweeps, family), progress)
        except KeyboardInterrupt:
            _write_tables(sweeps)
            raise
        _write_tables(sweeps)


def _kind_of_pool(on_cluster: bool) -> Callable[..., contextlib.AbstractContextManager[Any]]:
    if not on_cluster:
        return pool.processes
    from oamflow.studies.sweep.cluster import cluster  # Only this needs Ray.

    return cluster


def _write_tables(sweeps: Sequence[Sweep]) -> None:
    for sweep in sweeps:
        tables.write(sweep)


class _Queue:
    """A worker keeps to one family of points, then takes an untouched one, and at last helps the others."""

    def __init__(self, sweeps: Sequence[Sweep], family: Family) -> None:
        families: dict[Hashable, deque[tuple[Sweep, Point]]] = {}
        for sweep in sweeps:
            for point in sweep.points:
                families.setdefault(family(sweep, point), deque()).append((sweep, point))
        self._untouched = deque(families.values())
        self._own: dict[pool.Worker, deque[tuple[Sweep, Point]]] = {}
        self._numbers = {point: itertools.count() for sweep in sweeps for point in sweep.points}

    def take(self, worker: pool.Worker) -> _Task | None:
        while not (task := self._from(self._own.setdefault(worker, deque()))) and self._untouched:
            self._own[worker] = self._untouched.popleft()
        return task or next(filter(None, map(self._from, self._own.values())), None)

    def _from(self, points: deque[tuple[Sweep, Point]]) -> _Task | None:
        while points:
            sweep, point = points[0]
            trial = next(number for number in self._numbers[point] if number not in point.trials)
            if trial < sweep.trials and sweep.status(point) == "unfinished":
                return _Task(sweep, point, trial)
            points.popleft()
        return None


def _work(
    sweeps: Sequence[Sweep],
    workers: pool.Pool,
    journals: dict[Sweep, journal.Journal],
    queue: _Queue,
    progress: Progress,
) -> None:
    total = sum(sweep.trials * len(sweep.points) for sweep in sweeps)
    done = sum(_settled(sweep, point) for sweep in sweeps for point in sweep.points)
    busy: dict[pool.Worker, _Task] = {}
    while True:
        for worker in workers.workers:
            if worker not in busy and (task := queue.take(worker)):
                busy[worker], seed = task, task.point.seed_of(task.trial)
                journals[task.sweep].begin(task.point, seed)
                worker.begin(sweeps.index(task.sweep), task.point.settings, seed)
        progress(done, total)
        if not busy:
            return
        workers.wait(list(busy), 0.2)
        for worker, task in list(busy.items()):
            if outcome := worker.outcome():
                done -= _settled(task.sweep, task.point)
                _record(busy.pop(worker), *outcome, journals[task.sweep])
                done += _settled(task.sweep, task.point)


def _record(task: _Task, status: str, value: Any, record: journal.Journal) -> None:
    sweep, point, number = task
    if status == "ok":
        trial = Trial(number, point.seed_of(number), value[0], value[1], oamflow.__version__)
        record.write(point, trial)
        sweep.add(point, trial)
    elif not point.problem:
        point.problem = status, value if status == "invalid" else f"{value} (seed {point.seed_of(number)})"


def _settled(sweep: Sweep, point: Point) -> int:
    """A point's trials that are done, or will not be needed."""
    return len(point.counted) if sweep.status(point) == "unfinished" else sweep.trials
