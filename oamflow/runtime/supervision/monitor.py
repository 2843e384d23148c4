"""Gather the workers' heartbeats into progress, warnings, stalls and the report."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from oamflow.core import compiling
from oamflow.graph.plan import Plan
from oamflow.runtime.report import Report
from oamflow.runtime.supervision.interrupts import Interrupts
from oamflow.runtime.supervision.run_control import RunControl, RunSnapshot

HEARTBEAT_SECONDS = 0.1
QUIET_SECONDS = 5.0
_DEADLOCK_HEARTBEATS = 5
_COUNTERS = ("frames", "frames_out", "lost", "busy_seconds", "dropped")

# Called a few times a second with each block's counters, and the seconds since the stream started.
# If it returns true, the sources stop and the stream drains.
Progress: TypeAlias = Callable[[Mapping[str, Mapping[str, Any]], float], bool | None]

Key: TypeAlias = int | str  # A worker's: its process id, unless it is on another host.

_log = logging.getLogger("oamflow")


class Monitor:
    """The latest that is known of a run."""

    def __init__(self, plan: Plan, interrupts: Interrupts, progress: Progress | None, console: RunControl) -> None:
        self.results: dict[str, Any] = {}
        self._plan = plan
        self._interrupts = interrupts
        self._progress = progress
        self._console = console
        self._workers: dict[Key, dict[str, Any]] = {}
        self._keys: dict[str, list[Key]] = {name: [] for name in plan.blocks}  # One for each replica.
        self._still: dict[Key, int] = {}  # Each worker's idle heartbeats since any message moved.
        self._warnings: list[str] = []
        self._created = self._moved = self._shown = time.monotonic()
        self._started: float | None = None
        self._ended: float | None = None
        self._frames = 0
        self._stall: float | None = None
        self._quiet = self._draining = self._enough = False

    @property
    def stopping(self) -> bool:
        return self._enough or self._console.stopping or self._interrupts.count > 0

    @property
    def ended(self) -> bool:
        return self._ended is not None

    def add_worker(self, key: Key, names: list[str]) -> None:
        for name in names:
            self._keys[name].append(key)
        self._still[key] = 0

    def start(self, stall: float | None = None) -> None:
        self._started = self._moved = time.monotonic()
        self._quiet, self._stall = False, stall

    def end(self) -> None:
        self._ended = self._ended or time.monotonic()

    def update(self, key: Key, status: dict[str, Any]) -> None:
        if status.get("idle") and status["messages"] == self._workers.get(key, {}).get("messages"):
            self._still[key] += 1
        else:
            self._still = dict.fromkeys(self._still, 0)
        self._workers[key] = status
        if status["compiled_kernels"]:
            compiling.announce()
        for name, block in status["blocks"].items():
            for warning in block["warnings"]:
                self._warn(f"{name}: {warning}")
            for answer in block["answers"]:
                self._console.answer(name, self._stream_seconds(), *answer)

    def take_requests(self) -> list[list[Any]]:
        """What the console has for the blocks. It waits until they are running."""
        orders = self._console.orders
        return [orders.popleft() for _ in range(len(orders))] if self._started else []

    def tick(self) -> None:
        """Show progress, and speak up once each time the stream goes quiet."""
        now = time.monotonic()
        if now - self._shown < HEARTBEAT_SECONDS:
            return
        self._shown = now
        if self._interrupts.count and not self._draining:
            self._draining = True
            _log.info("finishing the frames in flight; press Ctrl-C again to stop at once")
        blocks = self._blocks()
        patience = QUIET_SECONDS if self._started else 4 * QUIET_SECONDS  # Opening may take long.
        frames = sum(block["frames"] for block in blocks.values())
        if frames != self._frames or any(worker["compiling"] for worker in self._workers.values()):
            self._frames, self._moved, self._quiet = frames, now, False
        elif now - self._moved > patience and not self._quiet:
            self._quiet = True
            self._warn(f"no frame has moved for {patience:g} s: {self._waits()}")
        if self._progress and self._progress(blocks, self._stream_seconds()):
            self._enough = True
        if self._console.on_snapshot:
            self._console.on_snapshot(self._reading(blocks))

    def stalled(self) -> str | None:
        """Why the run should be given up, if it should."""
        if self._deadlocked():
            return self.describe_deadlock()
        if self._stall and self._shown - self._moved > self._stall:
            return f"stalled: no frame has moved for {self._stall:g} s: {self._waits()}"
        return None

    def _deadlocked(self) -> bool:
        """Whether every worker has long been asleep with no message on its way."""
        if min(self._still.values()) < _DEADLOCK_HEARTBEATS:
            return False
        return sum(sent - received for sent, received in (w["messages"] for w in self._workers.values())) == 0

    def describe_deadlock(self) -> str:
        """The message for a deadlock."""
        return (
            f"stalled: {self._waits()}. One branch holds back or leaves out more frames than the other "
            "can queue; give the full connection a larger `buffer`"
        )

    def failure(self) -> str:
        """What blocks gave as their reason to end the stream and fail."""
        return "; ".join(dict.fromkeys(f"{name}: {each['failure']}" for name, each in self._all() if each["failure"]))

    def report(self, status: str, error: str | None = None) -> Report:
        self.end()
        return Report(
            status=status,
            error=self._with_partial_files(error),
            seconds=time.monotonic() - self._created,
            stream_seconds=self._stream_seconds(),
            processes=len(self._still),
            blocks=self._blocks(),
            results={name: self.results[name] for name in self._plan.blocks if name in self.results},
            warnings=self._warnings,
            changes=self._console.changes,
        )

    def _with_partial_files(self, error: str | None) -> str | None:
        """Name each file that is left under a partial name, in the warnings and in any error."""
        for name, status in self._all():
            for path, note in status["partials"].items():
                if error and path not in error:
                    error += f"\n{name}: {note}"
                    self._warnings.append(f"{name}: {note}")
                elif not error:
                    self._warn(f"{name}: {note}")
        return error

    def _reading(self, blocks: dict[str, dict[str, Any]]) -> RunSnapshot:
        edges: dict[int, Counter[str]] = {index: Counter() for index in range(len(self._plan.edges))}
        for worker in self._workers.values():
            for index, _, backlog, capacity in worker["edges"]:
                edges[index].update(backlog=backlog, capacity=capacity)
            for index, given in {index: given for index, given, *_ in worker["edges"]}.items():
                edges[index].update(produced=given)
        statuses = dict(self._all())
        takes, live = ({name: status[key] for name, status in statuses.items()} for key in ("takes", "live"))
        return RunSnapshot(self._stream_seconds(), blocks, edges, takes, live, list(self._warnings))

    def _stream_seconds(self) -> float:
        return (self._ended or time.monotonic()) - self._started if self._started else 0.0

    def _statuses(self, name: str) -> dict[Key, dict[str, Any]]:
        """By process, of those of a block's replicas that have reported."""
        return {key: self._workers[key]["blocks"][name] for key in self._keys[name] if key in self._workers}

    def _all(self) -> list[tuple[str, dict[str, Any]]]:
        return [(name, status) for name in self._keys for status in self._statuses(name).values()]

    def _blocks(self) -> dict[str, dict[str, Any]]:
        dropped: Counter[str] = Counter()
        for worker in self._workers.values():
            for index, count in worker["dropped"]:
                dropped[self._plan.edges[index].target] += count
        blocks: dict[str, dict[str, Any]] = {}
        for name, keys in self._keys.items():
            statuses = self._statuses(name)
            block: dict[str, Any] = {
                "type": self._plan.blocks[name].type_name,
                "host": self._plan.blocks[name].host,
                "pid": self._pid(keys[0]) if keys else None,
                "replicas": len(keys),
                **{key: sum(status[key] for status in statuses.values()) for key in _COUNTERS},
            }
            block["dropped"] += dropped[name]
            if meters := {key: status["meter"] for key, status in statuses.items() if status["meter"]}:
                block["meters"] = meters
            blocks[name] = block
        return blocks

    def _pid(self, key: Key) -> int | None:
        return key if isinstance(key, int) else self._workers.get(key, {}).get("pid")

    def _waits(self) -> str:
        waits = []
        for name, status in self._all():
            state, edge = status["state"]
            source, _, target = edge.partition(" -> ")
            phrases = {
                "opening": "has not finished opening",
                "busy": "is busy",
                "device": "has no frames to give",
                "frames": f"waits for frames from {source}",
                "room": f"waits for {target} to make room",
                "turn": "waits for its turn in its process",
                "sinks": "waits for its last frames to reach the sinks",
            }
            if state in phrases:
                waits.append(f"{name} {phrases[state]}")
        return "; ".join(dict.fromkeys(waits))

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            _log.warning("%s", message)
