"""The results of a benchmark as plain data. docs/tasks/measuring.md describes the fields."""

import platform
from typing import Any

import oamflow
from oamflow.studies.bench.study import Bench, BenchCase
from oamflow.studies.bench.timed_run import TimedRun

VERSION = 1


def json_report(bench: Bench) -> dict[str, Any]:
    """Return the settings, the machine and every measured case, as `oamflow bench --json` prints them."""
    return {
        "version": VERSION,
        "oamflow": oamflow.__version__,
        "machine": {"cores": bench.cores, "system": platform.platform(), "python": platform.python_version()},
        "warm_up": bench.warm_up,
        "seconds": bench.seconds,
        "notes": bench.notes,
        "fastest": bench.cases.index(bench.fastest) if bench.cases else None,
        "cases": [_case_report(bench, case) for case in bench.cases],
    }


def _case_report(bench: Bench, case: BenchCase) -> dict[str, Any]:
    typical, all_runs = case.typical, [*case.runs, *filter(None, [case.idle])]
    return {
        "placement": case.placement,
        "transport": case.transport,
        "processes": case.processes,
        "layout": [{"blocks": list(group.blocks), "replicas": group.replicas} for group in case.layout],
        "frames_per_second": typical.frames_per_second,
        "runs": [run.frames_per_second for run in case.runs],
        "sustained": all(run.sustained for run in case.runs),
        "megabits_per_second": typical.frames_per_second * typical.bits_per_frame / 1e6,
        "megabytes_per_second": typical.bytes_per_second / 1e6,
        "latency": _latency_report(typical),
        "idle_latency": case.idle and _latency_report(case.idle),
        "cpu": typical.cpu,
        "bottleneck": bench.bottleneck(case)._asdict(),
        "missing_frames": sum(run.missing_frames for run in all_runs),
        "dropped_frames": sum(block["dropped"] for run in case.runs for block in run.report.blocks.values()),
        "blocks": {
            name: {"frames_per_second": load.frames_per_second, "cpu": load.cpu, "memory_bytes": load.memory_bytes}
            | load.time
            for name, load in typical.blocks.items()
        },
        "results": typical.report.results,
    }


def _latency_report(run: TimedRun) -> dict[str, float]:
    return dict(zip(("median", "p99"), run.latency, strict=True))
