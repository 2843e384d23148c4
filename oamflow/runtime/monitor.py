"""Gather the workers' heartbeats into progress, warnings, stalls and the report."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from oamflow.graph.plan import Plan
from oamflow.runtime.interrupts import Interrupts
from oamflow.runtime.report import Report

HEARTBEAT_SECONDS = 0.1
QUIET_SECONDS = 5.0
_DEADLOCK_HEARTBEATS = 5

# Called a few times a second with each block's counters, and the seconds since the stream started.
Progress: TypeAlias = Callable[[Mapping[str, Mapping[str, Any]], float], None]

_log = logging.getLogger("oamflow")


class Monitor:
    """The latest that is known of a run."""

    def __init__(self, plan: Plan, interrupts: Interrupts, progress: Progress | None) -> None:
        self.results: dict[str, Any] = {}
        self._plan = plan
        self._interrupts = interrupts
        self._progress = progress
        self._workers: dict[int, dict[str, Any]] = {}
        self._pids: dict[str, int] = {}
        self._still: dict[int, int] = {}  # Each worker's idle heartbeats since any message moved.
        self._warnings: list[str] = []
        self._created = self._moved = self._shown = time.monotonic()
        self._started: float | None = None
        self._ended: float | None = None
        self._frames = 0
        self._quiet = self._draining = False

    def add(self, pid: int, names: list[str]) -> None:
        self._pids |= dict.fromkeys(names, pid)
        self._still[pid] = 0

    def start(self) -> None:
        self._started = self._moved = time.monotonic()
        self._quiet = False

    def end(self) -> None:
        self._ended = self._ended or time.monotonic()

    def update(self, pid: int, status: dict[str, Any]) -> None:
        if status.get("idle") and status["messages"] == self._workers.get(pid, {}).get("messages"):
            self._still[pid] += 1
        else:
            self._still = dict.fromkeys(self._still, 0)
        self._workers[pid] = status
        for name, block in status["blocks"].items():
            for warning in block["warnings"]:
                self._warn(f"{name}: {warning}")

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
        patience = QUIET_SECONDS if self._started else 4 * QUIET_SECONDS  # Opening may compile kernels.
        if (frames := sum(block["frames"] for block in blocks.values())) != self._frames:
            self._frames, self._moved, self._quiet = frames, now, False
        elif now - self._moved > patience and not self._quiet:
            self._quiet = True
            self._warn(f"no frame has moved for {patience:g} s: {self._waits()}")
        if self._progress:
            self._progress(blocks, self._stream_seconds())

    def deadlocked(self) -> bool:
        """Whether every worker has long been asleep with no message on its way."""
        if min(self._still.values()) < _DEADLOCK_HEARTBEATS:
            return False
        return sum(sent - received for sent, received in (w["messages"] for w in self._workers.values())) == 0

    def stall(self) -> str:
        """The message for a deadlock."""
        return (
            f"stalled: {self._waits()}. One branch holds back or leaves out more frames than the other "
            "can queue; give the full connection a larger `buffer`"
        )

    def failure(self) -> str:
        """What blocks gave as their reason to end the stream and fail."""
        return "; ".join(f"{name}: {each['failure']}" for name, each in self._statuses().items() if each.get("failure"))

    def report(self, status: str, error: str | None = None) -> Report:
        self.end()
        return Report(
            status=status,
            error=error,
            seconds=time.monotonic() - self._created,
            stream_seconds=self._stream_seconds(),
            processes=len(self._still),
            blocks=self._blocks(),
            results={name: self.results[name] for name in self._plan.blocks if name in self.results},
            warnings=self._warnings,
        )

    def _stream_seconds(self) -> float:
        return (self._ended or time.monotonic()) - self._started if self._started else 0.0

    def _statuses(self) -> dict[str, dict[str, Any]]:
        found = {name: block for worker in self._workers.values() for name, block in worker["blocks"].items()}
        return {name: found.get(name, {}) for name in self._plan.blocks}

    def _blocks(self) -> dict[str, dict[str, Any]]:
        dropped: Counter[str] = Counter()
        for worker in self._workers.values():
            for index, count in worker["dropped"]:
                dropped[self._plan.edges[index].target] += count
        return {
            name: {
                "type": self._plan.blocks[name].type_name,
                "pid": self._pids.get(name),
                **{key: status.get(key, 0) for key in ("frames", "frames_out", "lost", "busy_seconds")},
                "dropped": dropped[name] + status.get("dropped", 0),
            }
            for name, status in self._statuses().items()
        }

    def _waits(self) -> str:
        waits = []
        for name, status in self._statuses().items():
            state, edge = status.get("state", ("", ""))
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
        return "; ".join(waits)

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            _log.warning("%s", message)
