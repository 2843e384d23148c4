"""Turn the workers' status messages into progress, warnings, stall errors and the final report."""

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

WorkerKey: TypeAlias = int | str  # Identifies a worker: its process id, or a random name if it is on another host.

_log = logging.getLogger("oamflow")


class Monitor:
    """The latest known state of one run. `results` holds the blocks' results by name, as they come in."""

    def __init__(self, plan: Plan, interrupts: Interrupts, progress: Progress | None, control: RunControl) -> None:
        self.results: dict[str, Any] = {}
        self._plan = plan
        self._interrupts = interrupts
        self._progress = progress
        self._control = control
        self.delivering, self.receive_frame = control.delivering, control.receive_frame
        self._worker_statuses: dict[WorkerKey, dict[str, Any]] = {}
        self._replica_keys: dict[str, list[WorkerKey]] = {name: [] for name in plan.blocks}
        self._idle_heartbeats: dict[WorkerKey, int] = {}  # For each worker, since any message last moved.
        self._warnings: list[str] = []
        self._created = self._last_movement = self._last_tick = time.monotonic()
        self._started: float | None = None
        self._ended: float | None = None
        self._frames, self._quiet_warning = 0, ""
        self._stall_seconds: float | None = None
        self._warned_of_quiet = self._announced_drain = self._stop_requested = False

    @property
    def stopping(self) -> bool:
        """Whether Ctrl-C, the `RunControl` or the progress callback has asked the sources to stop."""
        return self._stop_requested or self._control.stopping or self._interrupts.count > 0

    @property
    def ended(self) -> bool:
        """Whether `end` has been called."""
        return self._ended is not None

    def add_worker(self, key: WorkerKey, names: list[str]) -> None:
        """Register a worker, with the names of the blocks that it runs."""
        for name in names:
            self._replica_keys[name].append(key)
        self._idle_heartbeats[key] = 0

    def start(self, stall: float | None = None) -> None:
        """Record that the stream has started. `stall_error` reports a pause of more than `stall` seconds."""
        self._started = self._last_movement = time.monotonic()
        self._warned_of_quiet, self._stall_seconds = False, stall

    def end(self) -> None:
        """Record that the stream has ended. Later calls do nothing."""
        self._ended = self._ended or time.monotonic()

    def update(self, key: WorkerKey, status: dict[str, Any]) -> None:
        """Store a worker's latest `Scheduler.status`, and pass on its blocks' warnings and replies."""
        if status.get("idle") and status["messages"] == self._worker_statuses.get(key, {}).get("messages"):
            self._idle_heartbeats[key] += 1
        else:
            self._idle_heartbeats = dict.fromkeys(self._idle_heartbeats, 0)
        self._worker_statuses[key] = status
        if status["compiled_kernels"]:
            compiling.announce()
        for name, block in status["blocks"].items():
            for warning in block["warnings"]:
                self._warn(f"{name}: {warning}")
            for reply in block["answers"]:
                self._control.record_reply(name, self._stream_seconds(), *reply)

    def take_requests(self) -> list[list[Any]]:
        """Remove and return the `RunControl`'s requests for blocks. There are none until the stream has started."""
        return self._control.take_requests() if self._started else []

    def tick(self) -> None:
        """Report progress, at most once a heartbeat, and warn once each time that frames stop moving."""
        now = time.monotonic()
        if now - self._last_tick < HEARTBEAT_SECONDS:
            return
        self._last_tick = now
        if self._interrupts.count and not self._announced_drain:
            self._announced_drain = True
            _log.info("finishing the frames in flight; press Ctrl-C again to stop at once")
        blocks = self._block_counters()
        quiet_seconds = QUIET_SECONDS if self._started else 4 * QUIET_SECONDS  # Opening may take long.
        # A compilation counts as movement for as long as it lasts.
        frames = sum(block["frames"] for block in blocks.values())
        if frames != self._frames or any(worker["compiling"] for worker in self._worker_statuses.values()):
            self._frames, self._last_movement, self._warned_of_quiet = frames, now, False
        elif now - self._last_movement > quiet_seconds and not self._warned_of_quiet:
            self._warned_of_quiet = True
            self._quiet_warning = f"no frame has moved for {quiet_seconds:g} s: {self._describe_waits()}"
            self._warn(self._quiet_warning)
        if self._progress and self._progress(blocks, self._stream_seconds()):
            self._stop_requested = True
        if self._control.on_snapshot:
            self._control.on_snapshot(self._snapshot(blocks))

    def stall_error(self) -> str | None:
        """Return an error message if the run is deadlocked or has passed its stall limit, and else None."""
        if self._deadlocked():
            return self.describe_deadlock()
        if self._stall_seconds and self._last_tick - self._last_movement > self._stall_seconds:
            return f"stalled: no frame has moved for {self._stall_seconds:g} s: {self._describe_waits()}"
        return None

    def _deadlocked(self) -> bool:
        """Return whether every worker has been idle for several heartbeats, with no message in transit."""
        if min(self._idle_heartbeats.values()) < _DEADLOCK_HEARTBEATS:
            return False
        return sum(sent - received for sent, received in (w["messages"] for w in self._worker_statuses.values())) == 0

    def describe_deadlock(self) -> str:
        """Return the error message for a deadlock, which says which block waits for which."""
        return (
            f"stalled: {self._describe_waits()}. One branch holds back or leaves out more frames than the other "
            "can queue; give the full connection a larger `buffer`"
        )

    def failure(self) -> str:
        """Return the reasons that blocks have given to `context.fail`, or an empty string."""
        return "; ".join(
            dict.fromkeys(f"{name}: {each['failure']}" for name, each in self._block_statuses() if each["failure"])
        )

    def report(self, status: str, error: str | None = None) -> Report:
        """End the run, and return its report with this status and error."""
        self.end()
        if self._control.on_snapshot:
            self._control.on_snapshot(self._snapshot(self._block_counters()))
        return Report(
            status=status,
            error=self._with_partial_files(error),
            seconds=time.monotonic() - self._created,
            stream_seconds=self._stream_seconds(),
            processes=len(self._idle_heartbeats),
            blocks=self._block_counters(),
            results={name: self.results[name] for name in self._plan.blocks if name in self.results},
            warnings=self._warnings,
            changes=self._control.changes,
        )

    def _with_partial_files(self, error: str | None) -> str | None:
        """Name each file that is left under a partial name, in the warnings and in any error."""
        for name, status in self._block_statuses():
            for path, note in status["partials"].items():
                if error and path not in error:
                    error += f"\n{name}: {note}"
                    self._warnings.append(f"{name}: {note}")
                elif not error:
                    self._warn(f"{name}: {note}")
        return error

    def _snapshot(self, blocks: dict[str, dict[str, Any]]) -> RunSnapshot:
        edges: dict[int, Counter[str]] = {index: Counter() for index in range(len(self._plan.edges))}
        for worker in self._worker_statuses.values():
            for index, _, backlog, capacity in worker["edges"]:
                edges[index].update(backlog=backlog, capacity=capacity)
            for index, produced in {index: produced for index, produced, *_ in worker["edges"]}.items():
                edges[index].update(produced=produced)
        statuses = dict(self._block_statuses())
        input_kinds, live = ({name: status[key] for name, status in statuses.items()} for key in ("takes", "live"))
        present = [f"{name}: {warning}" for name, status in self._block_statuses() for warning in status["present"]]
        present += [self._quiet_warning] * self._warned_of_quiet
        taps = {name: status["tap"] for name, status in statuses.items() if status["tap"]}
        seconds, warnings = self._stream_seconds(), list(self._warnings)
        return RunSnapshot(seconds, blocks, edges, input_kinds, live, warnings, present, taps, self.ended)

    def _stream_seconds(self) -> float:
        return (self._ended or time.monotonic()) - self._started if self._started else 0.0

    def _replica_statuses(self, name: str) -> dict[WorkerKey, dict[str, Any]]:
        """Return the latest status of each replica of a block that has sent one, by worker."""
        return {
            key: self._worker_statuses[key]["blocks"][name]
            for key in self._replica_keys[name]
            if key in self._worker_statuses
        }

    def _block_statuses(self) -> list[tuple[str, dict[str, Any]]]:
        return [(name, status) for name in self._replica_keys for status in self._replica_statuses(name).values()]

    def _block_counters(self) -> dict[str, dict[str, Any]]:
        dropped: Counter[str] = Counter()
        for worker in self._worker_statuses.values():
            for index, count in worker["dropped"]:
                dropped[self._plan.edges[index].target] += count
        blocks: dict[str, dict[str, Any]] = {}
        for name, keys in self._replica_keys.items():
            statuses = self._replica_statuses(name)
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

    def _pid(self, key: WorkerKey) -> int | None:
        return key if isinstance(key, int) else self._worker_statuses.get(key, {}).get("pid")

    def _describe_waits(self) -> str:
        waits = []
        for name, status in self._block_statuses():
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
