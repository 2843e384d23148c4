"""One timed run, and what the meters saw in it."""

import contextlib
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import psutil

from oamflow.core.errors import FlowgraphError
from oamflow.graph.plan import Plan
from oamflow.runtime.launch import execute
from oamflow.runtime.options import Options
from oamflow.runtime.report import Report
from oamflow.runtime.scheduling.meter import STATES, quantile

BlockStatistics: TypeAlias = Mapping[str, Mapping[str, Any]]
_PATIENCE = 30.0  # Seconds more, for a sink that has had no frames.


@dataclass(frozen=True)
class BlockLoad:
    """What one block did. `time` has the share of each of the meter's states, as a mean over its replicas."""

    frames_per_second: float
    cpu: float  # In cores, for its own work.
    memory_bytes: int | None  # Of its processes, which fused blocks share.
    time: dict[str, float]


@dataclass(frozen=True)
class TimedRun:
    """A run's figures. It is `sustained` unless it ended too soon for a warm-up to be left out."""

    frames_per_second: float
    bits_a_frame: int
    bytes_per_second: float  # On the heaviest edge.
    latency: tuple[float, float]  # The median and the 99th percentile, in seconds.
    cpu: float | None  # In cores, of all its processes.
    blocks: dict[str, BlockLoad]
    sustained: bool
    missing_frames: int
    report: Report


@dataclass(frozen=True)
class _Snapshot:
    """The meters by block and process, and each process's seconds of CPU and bytes of memory."""

    meters: Mapping[str, Mapping[int, Mapping[str, Any]]]
    usage: dict[int, tuple[float, int]] = field(default_factory=dict)
    at: float = field(default_factory=time.monotonic)

    def frames(self, name: str) -> int:
        return sum(meter["last"][0] for meter in self.meters[name].values())


class _Window:
    """Follows a run's progress, and stops it once it has been watched for long enough after the warm-up."""

    def __init__(self, sinks: list[str], warm_up: float, seconds: float) -> None:
        self.start: _Snapshot | None = None
        self.end: _Snapshot | None = None
        self._sinks, self._due, self._seconds = sinks, warm_up, seconds
        self._deadline = warm_up + seconds + _PATIENCE

    def __call__(self, blocks: BlockStatistics, seconds: float) -> bool:
        if self.end or not seconds or seconds < self._due or not all("meters" in each for each in blocks.values()):
            return self.end is not None
        now = _Snapshot(_meters(blocks))
        if any(now.frames(sink) > (self.start.frames(sink) if self.start else 0) for sink in self._sinks):
            for pid in {pid for meters in now.meters.values() for pid in meters if isinstance(pid, int)}:
                with contextlib.suppress(psutil.Error):
                    now.usage[pid] = _usage(psutil.Process(pid))
            self.start, self.end = (self.start, now) if self.start else (now, None)
            self._due = seconds + self._seconds
        return self.end is not None or seconds > self._deadline


def _meters(blocks: BlockStatistics) -> dict[str, Any]:
    return {name: block["meters"] for name, block in blocks.items()}


def _usage(process: Any) -> tuple[float, int]:
    """A page that processes share is split between them, where the system can tell."""
    memory = process.memory_full_info()
    return sum(process.cpu_times()[:2]), getattr(memory, "pss", memory.uss)


def measure(plan: Plan, options: Options, warm_up: float, seconds: float) -> TimedRun:
    """Run a plan, with `options` that are metered."""
    sinks = [name for name in plan.blocks if all(edge.source != name for edge in plan.edges)]
    window = _Window(sinks, warm_up, seconds)
    report = execute(plan, options, window)
    start, end = window.start if window.end else None, window.end or _Snapshot(_meters(report.blocks))
    loads = {name: _load(name, start, end, report.stream_seconds) for name in plan.blocks}
    inputs = {name: next(iter(meters.values()))["inputs"] for name, meters in end.meters.items()}
    if not (fed := [name for name in sinks if loads[name].frames_per_second and inputs[name]]):
        raise FlowgraphError("no frame reached a sink, so there is nothing to measure")

    # As in `oamflow run`, the sink that counts is the one that took the most bits, or else the most frames.
    bits = {name: inputs[name][0]["bits"] for name in fed}
    sink = max(fed, key=lambda name: (bits[name] * loads[name].frames_per_second, loads[name].frames_per_second))
    latencies = _latencies(end, sink) - _latencies(start, sink)
    both = start.usage.keys() & end.usage.keys() if start else set()
    here = None if plan.hosts else start  # Other hosts' processes are not watched.
    return TimedRun(
        frames_per_second=loads[sink].frames_per_second,
        bits_a_frame=bits[sink] or 8 * inputs[sink][0]["bytes"],
        bytes_per_second=max(loads[name].frames_per_second * each["bytes"] for name in inputs for each in inputs[name]),
        latency=(quantile(latencies, 0.5), quantile(latencies, 0.99)),
        cpu=sum(end.usage[pid][0] - here.usage[pid][0] for pid in both) / (end.at - here.at) if here else None,
        blocks=loads,
        sustained=start is not None,
        missing_frames=missing_frames(plan, report.blocks),
        report=report,
    )


def _load(name: str, start: _Snapshot | None, end: _Snapshot, whole: float) -> BlockLoad:
    rate = cpu = 0.0
    shares = dict.fromkeys(STATES, 0.0)
    for pid, now in (meters := end.meters[name]).items():
        then = start.meters[name].get(pid) if start else None
        frames, until = now["last"]
        if then:
            seconds = {state: now["seconds"][state] - then["seconds"][state] for state in STATES}
            # From the end of one step to the end of another, so that no batch is counted in part.
            rate += (frames - then["last"][0]) / (until - then["last"][1]) if frames > then["last"][0] else 0
        else:
            seconds = now["seconds"] | {"starved": 0.0}  # Which has run since before the stream.
            seconds["starved"] = max(0.0, whole - sum(seconds.values()))
            rate += frames / whole
        span = sum(seconds.values()) or 1.0
        cpu += (now["cpu"] - (then["cpu"] if then else 0)) / span
        shares = {state: share + seconds[state] / span / len(meters) for state, share in shares.items()}
    memory = sum(end.usage[pid][1] for pid in meters) if meters.keys() <= end.usage.keys() else None
    return BlockLoad(rate, cpu, memory, shares)


def _latencies(snapshot: _Snapshot | None, sink: str) -> Counter[int]:
    return Counter(dict(next(iter(snapshot.meters[sink].values()))["latencies"])) if snapshot else Counter()


def missing_frames(plan: Plan, blocks: BlockStatistics) -> int:
    """The frames that were sent to a block which read to the end, and were neither taken nor counted as dropped."""
    missing = 0
    for name, block in blocks.items():
        if (feeds := plan.feeds(name)) and all(meter["drained"] for meter in block["meters"].values()):
            sent = min(blocks[edge.source]["frames_out"] for edge in feeds)
            # A join also discards the frames that have no partner.
            missing += max(0, sent - block["frames"] - block["lost" if len(feeds) > 1 else "dropped"])
    return missing
