"""Run a plan once, and measure its frame rate, its latency and the load on each block."""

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
_EXTRA_WAIT_SECONDS = 30.0  # How much longer to wait if no frames have reached a sink.


@dataclass(frozen=True)
class BlockLoad:
    """One block's load in a timed run.

    `time` maps each of the meter's `STATES` to the share of the time spent in it, averaged over the block's replicas.
    """

    frames_per_second: float
    cpu: float  # The CPU time of the block's own work, in cores.
    memory_bytes: int | None  # The memory of the block's processes. Fused blocks share it.
    time: dict[str, float]


@dataclass(frozen=True)
class TimedRun:
    """The measurements of one run.

    `sustained` is false if the stream ended too soon for a warm-up, in which case the figures cover the whole stream.
    """

    frames_per_second: float
    bits_per_frame: int
    bytes_per_second: float  # On the edge that carries the most bytes.
    latency: tuple[float, float]  # The median and the 99th percentile, in seconds.
    cpu: float | None  # The CPU time of all the run's processes, in cores.
    blocks: dict[str, BlockLoad]
    sustained: bool
    missing_frames: int
    report: Report


@dataclass(frozen=True)
class _MeterSnapshot:
    """The run's counters at one moment.

    `meters` is keyed by block and then by process id. `usage` has each process's CPU seconds and bytes of memory.
    """

    meters: Mapping[str, Mapping[int, Mapping[str, Any]]]
    usage: dict[int, tuple[float, int]] = field(default_factory=dict)
    at: float = field(default_factory=time.monotonic)

    def frames(self, name: str) -> int:
        return sum(meter["last"][0] for meter in self.meters[name].values())


class _MeasuringWindow:
    """A progress callback that takes one snapshot after the warm-up and another `seconds` later.

    It returns True, which stops the run, once it has both or has waited too long for frames.
    """

    def __init__(self, sinks: list[str], warm_up: float, seconds: float) -> None:
        self.start: _MeterSnapshot | None = None
        self.end: _MeterSnapshot | None = None
        self._sinks, self._due, self._seconds = sinks, warm_up, seconds
        self._deadline = warm_up + seconds + _EXTRA_WAIT_SECONDS

    def __call__(self, blocks: BlockStatistics, seconds: float) -> bool:
        if self.end or not seconds or seconds < self._due or not all("meters" in block for block in blocks.values()):
            return self.end is not None
        now = _MeterSnapshot(_meters(blocks))
        if any(now.frames(sink) > (self.start.frames(sink) if self.start else 0) for sink in self._sinks):
            for pid in {pid for meters in now.meters.values() for pid in meters if isinstance(pid, int)}:
                with contextlib.suppress(psutil.Error):
                    now.usage[pid] = _process_usage(psutil.Process(pid))
            self.start, self.end = (self.start, now) if self.start else (now, None)
            self._due = seconds + self._seconds
        return self.end is not None or seconds > self._deadline


def _meters(blocks: BlockStatistics) -> dict[str, Any]:
    return {name: block["meters"] for name, block in blocks.items()}


def _process_usage(process: Any) -> tuple[float, int]:
    """Return a process's CPU seconds and bytes of memory.

    Shared pages are divided among the processes that share them, where the system reports that.
    """
    memory = process.memory_full_info()
    return sum(process.cpu_times()[:2]), getattr(memory, "pss", memory.uss)


def measure(plan: Plan, options: Options, warm_up: float, seconds: float) -> TimedRun:
    """Run a plan for `warm_up` seconds, and then measure it for `seconds`. `options.metered` must be set."""
    sinks = [name for name in plan.blocks if all(edge.source != name for edge in plan.edges)]
    window = _MeasuringWindow(sinks, warm_up, seconds)
    report = execute(plan, options, window)
    start, end = window.start if window.end else None, window.end or _MeterSnapshot(_meters(report.blocks))
    loads = {name: _block_load(name, start, end, report.stream_seconds) for name in plan.blocks}
    inputs = {name: next(iter(meters.values()))["inputs"] for name, meters in end.meters.items()}
    if not (active_sinks := [name for name in sinks if loads[name].frames_per_second and inputs[name]]):
        raise FlowgraphError("no frame reached a sink, so there is nothing to measure")

    # As in `oamflow run`, the sink that counts is the one that took the most bits, or else the most frames.
    bits = {name: inputs[name][0]["bits"] for name in active_sinks}
    sink = max(
        active_sinks, key=lambda name: (bits[name] * loads[name].frames_per_second, loads[name].frames_per_second)
    )
    latencies = _latency_histogram(end, sink) - _latency_histogram(start, sink)
    pids = start.usage.keys() & end.usage.keys() if start else set()
    local_start = None if plan.hosts else start  # Other hosts' processes are not watched.
    return TimedRun(
        frames_per_second=loads[sink].frames_per_second,
        bits_per_frame=bits[sink] or 8 * inputs[sink][0]["bytes"],
        bytes_per_second=max(loads[name].frames_per_second * each["bytes"] for name in inputs for each in inputs[name]),
        latency=(quantile(latencies, 0.5), quantile(latencies, 0.99)),
        cpu=sum(end.usage[pid][0] - local_start.usage[pid][0] for pid in pids) / (end.at - local_start.at)
        if local_start
        else None,
        blocks=loads,
        sustained=start is not None,
        missing_frames=count_missing_frames(plan, report.blocks),
        report=report,
    )


def _block_load(name: str, start: _MeterSnapshot | None, end: _MeterSnapshot, stream_seconds: float) -> BlockLoad:
    """Work out a block's load between two snapshots or, with no `start`, over the whole stream."""
    rate = cpu = 0.0
    shares = dict.fromkeys(STATES, 0.0)
    for pid, now in (meters := end.meters[name]).items():
        then = start.meters[name].get(pid) if start else None
        frames, last_step_at = now["last"]
        if then:
            seconds = {state: now["seconds"][state] - then["seconds"][state] for state in STATES}
            # Time from the end of one step to the end of another, so that no batch is counted in part.
            rate += (frames - then["last"][0]) / (last_step_at - then["last"][1]) if frames > then["last"][0] else 0
        else:
            seconds = now["seconds"] | {"starved": 0.0}  # The starved time began before the stream did.
            seconds["starved"] = max(0.0, stream_seconds - sum(seconds.values()))
            rate += frames / stream_seconds
        span = sum(seconds.values()) or 1.0
        cpu += (now["cpu"] - (then["cpu"] if then else 0)) / span
        shares = {state: share + seconds[state] / span / len(meters) for state, share in shares.items()}
    memory = sum(end.usage[pid][1] for pid in meters) if meters.keys() <= end.usage.keys() else None
    return BlockLoad(rate, cpu, memory, shares)


def _latency_histogram(snapshot: _MeterSnapshot | None, sink: str) -> Counter[int]:
    return Counter(dict(next(iter(snapshot.meters[sink].values()))["latencies"])) if snapshot else Counter()


def count_missing_frames(plan: Plan, blocks: BlockStatistics) -> int:
    """Count the frames that were sent to a block but were neither processed nor counted as dropped.

    Blocks that stopped before the end of their input are left out.
    """
    missing = 0
    for name, block in blocks.items():
        if (feeds := plan.feeds(name)) and all(meter["drained"] for meter in block["meters"].values()):
            sent = min(blocks[edge.source]["frames_out"] for edge in feeds)
            # A join also discards the frames that have no partner.
            missing += max(0, sent - block["frames"] - block["lost" if len(feeds) > 1 else "dropped"])
    return missing
