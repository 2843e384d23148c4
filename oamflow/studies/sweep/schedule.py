"""Share the trials of some sweeps among processes, here or on a cluster."""

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import oamflow
from oamflow.studies.sweep import journal, pool, tables
from oamflow.studies.sweep.design import Point, Sweep, Trial

# Called a few times a second with the number of trials that are done or not needed, and the number in all.
Progress: TypeAlias = Callable[[int, int], None]
# Points with the same key share their geometry, so one process takes them in a row.
Family: TypeAlias = Callable[[Sweep, Point], Hashable]


class _Task(NamedTuple):
    """One trial to run, by its number at a point of a sweep."""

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
    """Run the trials that each sweep still lacks, `jobs` at once, and add them to it.

    A sweep with a folder resumes from it, and its tables are written there even after Ctrl-C.
    """
    for sweep in sweeps:
        sweep.check()
    with contextlib.ExitStack() as stack:
        graphs = [sweep.graph_at({}) for sweep in sweeps]
        workers = stack.enter_context(_kind_of_pool(on_cluster)(graphs, jobs, timeout))
        journals = {sweep: stack.enter_context(journal.resuming(sweep)) for sweep in sweeps if sweep.folder}
        try:
            _run_trials(sweeps, workers, journals, _TrialQueue(sweeps, family), progress)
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


class _TrialQueue:
    """Hands out trials. A worker keeps to one family of points, then takes an untouched one, and last helps others."""

    def __init__(self, sweeps: Sequence[Sweep], family: Family) -> None:
        families: dict[Hashable, deque[tuple[Sweep, Point]]] = {}
        for sweep in sweeps:
            for point in sweep.points:
                families.setdefault(family(sweep, point), deque()).append((sweep, point))
        self._untouched = deque(families.values())
        self._own: dict[pool.Worker, deque[tuple[Sweep, Point]]] = {}
        self._numbers = {point: itertools.count() for sweep in sweeps for point in sweep.points}

    def take(self, worker: pool.Worker) -> _Task | None:
        """Return this worker's next trial, or None if none is left."""
        while not (task := self._next_of(self._own.setdefault(worker, deque()))) and self._untouched:
            self._own[worker] = self._untouched.popleft()
        return task or next(filter(None, map(self._next_of, self._own.values())), None)

    def _next_of(self, points: deque[tuple[Sweep, Point]]) -> _Task | None:
        while points:
            sweep, point = points[0]
            trial = next(number for number in self._numbers[point] if number not in point.trials)
            if trial < sweep.trials and sweep.status(point) == "unfinished":
                return _Task(sweep, point, trial)
            points.popleft()
        return None


def _run_trials(
    sweeps: Sequence[Sweep],
    workers: pool.Pool,
    journals: dict[Sweep, journal.Journal],
    queue: _TrialQueue,
    progress: Progress,
) -> None:
    total = sum(sweep.trials * len(sweep.points) for sweep in sweeps)
    done = sum(_trials_done(sweep, point) for sweep in sweeps for point in sweep.points)
    busy: dict[pool.Worker, _Task] = {}
    while True:
        for worker in workers.workers:
            if worker not in busy and (task := queue.take(worker)):
                busy[worker], seed = task, task.point.seed_of(task.trial)
                if task.sweep in journals:
                    journals[task.sweep].begin(task.point, seed)
                worker.begin(sweeps.index(task.sweep), task.point.settings, seed)
        progress(done, total)
        if not busy:
            return
        workers.wait(list(busy), 0.2)
        for worker, task in list(busy.items()):
            if outcome := worker.outcome():
                done -= _trials_done(task.sweep, task.point)
                _record(busy.pop(worker), *outcome, journals.get(task.sweep))
                done += _trials_done(task.sweep, task.point)


def _record(task: _Task, status: str, value: Any, record: journal.Journal | None) -> None:
    """Add a trial's outcome to its sweep and, if it is a result, to the journal."""
    sweep, point, number = task
    if status == "ok":
        trial = Trial(number, point.seed_of(number), value[0], value[1], oamflow.__version__)
        if record:
            record.write(point, trial)
        sweep.add(point, trial)
    elif not point.problem:
        point.problem = status, value if status == "invalid" else f"{value} (seed {point.seed_of(number)})"


def _trials_done(sweep: Sweep, point: Point) -> int:
    """Return how many of a point's trials are done or will not be needed."""
    return len(point.counted) if sweep.status(point) == "unfinished" else sweep.trials
