"""A bench's figures as plain data. docs/performance.md describes the fields."""

import platform
from typing import Any

import oamflow
from oamflow.studies.bench.study import Bench, Case
from oamflow.studies.bench.timed_run import TimedRun

VERSION = 1


def document(bench: Bench) -> dict[str, Any]:
    return {
        "version": VERSION,
        "oamflow": oamflow.__version__,
        "machine": {"cores": bench.cores, "system": platform.platform(), "python": platform.python_version()},
        "warm_up": bench.warm_up,
        "seconds": bench.seconds,
        "notes": bench.notes,
        "fastest": bench.cases.index(bench.fastest) if bench.cases else None,
        "cases": [_case(bench, case) for case in bench.cases],
    }


def _case(bench: Bench, case: Case) -> dict[str, Any]:
    trial, runs = case.typical, [*case.trials, *filter(None, [case.idle])]
    return {
        "placement": case.placement,
        "transport": case.transport,
        "processes": case.processes,
        "layout": [{"blocks": list(group.blocks), "replicas": group.replicas} for group in case.layout],
        "frames_per_second": trial.frames_per_second,
        "runs": [each.frames_per_second for each in case.trials],
        "sustained": all(each.sustained for each in case.trials),
        "megabits_per_second": trial.frames_per_second * trial.bits_a_frame / 1e6,
        "megabytes_per_second": trial.bytes_per_second / 1e6,
        "latency": _latency(trial),
        "idle_latency": case.idle and _latency(case.idle),
        "cpu": trial.cpu,
        "bottleneck": bench.bottleneck(case)._asdict(),
        "missing_frames": sum(each.missing_frames for each in runs),
        "dropped_frames": sum(block["dropped"] for each in case.trials for block in each.report.blocks.values()),
        "blocks": {
            name: {"frames_per_second": load.frames_per_second, "cpu": load.cpu, "memory_bytes": load.memory_bytes}
            | load.time
            for name, load in trial.blocks.items()
        },
        "results": trial.report.results,
    }


def _latency(trial: TimedRun) -> dict[str, float]:
    return dict(zip(("median", "p99"), trial.latency, strict=True))
