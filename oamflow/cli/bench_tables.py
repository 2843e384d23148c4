"""Format the results of `oamflow bench` as tables for the terminal."""

import shlex
from collections.abc import Mapping
from typing import Any

from oamflow.cli.common import count, format_table
from oamflow.runtime.scheduling.meter import STATES
from oamflow.studies.bench.placements import as_given
from oamflow.studies.bench.study import Bench

_MIN_SPEEDUP = 1.05  # Another placement is recommended only if it is this many times as fast.
# For each cause: the text in the table's "limit" column, and the sentence under the tables.
_BOTTLENECK_TEXTS = {
    "block": ("{}", "{} is the bottleneck"),
    "input": ("input to {}", "{} is the bottleneck: it has no more frames to give"),
    "cores": ("cores; {}", "The cores are the bottleneck, and {} uses the most of them"),
    "transport": ("transport; {}", "Passing frames between processes is the bottleneck, and {} is the busiest block"),
}


def format_report(title: str, bench: Bench, report: Mapping[str, Any]) -> str:
    """Return the heading, the table of cases, the table of blocks and the conclusions, as one text.

    `report` is the result of `json_report(bench)`.
    """
    cases = report["cases"]
    featured = cases[bench.cases.index(bench.featured)]
    runs = min(len(case["runs"]) for case in cases)
    heading = f"{title} on {count(bench.cores, 'core')}: {'the median of ' * (runs > 1)}{count(runs, 'run')}"
    if all(case["sustained"] for case in cases):
        heading += f" of {bench.seconds:g} s, after {bench.warm_up:g} s of warm-up"
    parts = [
        "\n".join([heading, *(f"  {note}" for note in bench.notes)]),
        _case_table(cases),
        _block_table(bench.featured.name, featured),
        "\n".join(_conclusions(bench, cases, featured)),
    ]
    return "\n\n".join(parts)


def _case_table(cases: list[Mapping[str, Any]]) -> str:
    rows = [["placement", "via", "procs", "frames/s", "spread", "Mbit/s", "MB/s", "latency", "99%", "idle", "limit"]]
    for case in cases:
        spread = (max(case["runs"]) - min(case["runs"])) / case["frames_per_second"]
        rates = [_format_number(case[f"{each}_per_second"]) for each in ("frames", "megabits", "megabytes")]
        times = [*case["latency"].values(), (case["idle_latency"] or {}).get("median")]
        limit = _BOTTLENECK_TEXTS[case["bottleneck"]["cause"]][0].format(case["bottleneck"]["block"])
        place = [case["placement"], case["transport"] or "", str(case["processes"])]
        spreads = [f"{spread:.0%}" if len(case["runs"]) > 1 else ""]
        rows.append([*place, rates[0], *spreads, *rates[1:], *map(_format_duration, times), limit])
    return format_table(rows, right=range(2, 10))


def _block_table(name: str, case: Mapping[str, Any]) -> str:
    rows = [[f"block ({name})", "CPU", "memory", *(state.replace("_", " ") for state in STATES)]]
    for group in case["layout"]:
        for index, block_name in enumerate(group["blocks"]):
            block = case["blocks"][block_name]
            memory = "shared" if index else f"{block['memory_bytes'] / 1e6:,.0f} MB" if block["memory_bytes"] else ""
            label = f"{block_name} × {group['replicas']}" if group["replicas"] > 1 else block_name
            rows.append([label, f"{block['cpu']:.0%}", memory, *(f"{block[state]:.0%}" for state in STATES)])
    return format_table(rows, right=range(1, len(rows[0])))


def _conclusions(bench: Bench, cases: list[Mapping[str, Any]], featured: Mapping[str, Any]) -> list[str]:
    lines = [_BOTTLENECK_TEXTS[featured["bottleneck"]["cause"]][1].format(featured["bottleneck"]["block"]) + "."]
    if not any(case["missing_frames"] for case in cases):
        dropped = sum(case["dropped_frames"] for case in cases)
        lines.append(f"Every frame that was sent arrived{f', but for {dropped:,} that were dropped' * bool(dropped)}.")
    for name, result in featured["results"].items():
        if (recipe := bench.plan.blocks[name]).type_name != "null_sink":
            lines.append(f"{name}: {recipe.cls.summary(result)}")
    fastest = bench.fastest
    if (speedup := fastest.typical.frames_per_second / featured["frames_per_second"]) > _MIN_SPEEDUP:
        lines.append(f"The fastest is {fastest.name}, by {speedup:.2f} ×. To run it so, add:")
        lines.append(f"  {shlex.join(_run_flags(bench))}")
    return lines


def _run_flags(bench: Bench) -> list[str]:
    """Return the flags that make `oamflow run` use the fastest case's placement and transport."""
    case = bench.fastest
    if not case.transport:
        return ["--single-process"]
    options = [] if case.transport == "shm" else ["--transport", case.transport]
    for number, group in enumerate(case.layout if case.layout != as_given(bench.plan) else (), 1):
        for name in group.blocks:
            recipe = bench.plan.blocks[name]
            if recipe.process or len(group.blocks) > 1:
                options += ["--set", f"{name}.process=p{number}"]
            if recipe.replicas > 1 or (group.replicas > 1 and name == group.blocks[0]):
                options += ["--set", f"{name}.replicas={group.replicas}"]
    return options


def _format_number(value: float) -> str:
    """Format a number to three significant digits.

    >>> _format_number(1234567), _format_number(0.012345)
    ('1,230,000', '0.0123')
    """
    return f"{float(f'{value:.3g}'):,.12g}"


def _format_duration(seconds: float | None) -> str:
    """Format seconds to two significant digits, in µs, ms or s.

    >>> _format_duration(0.000_123), _format_duration(0.0456), _format_duration(2)
    ('120 µs', '46 ms', '2 s')
    """
    if seconds is None:
        return ""
    seconds = float(f"{seconds:.2g}")
    unit, size = ("µs", 1e-6) if seconds < 1e-3 else ("ms", 1e-3) if seconds < 1 else ("s", 1)
    return f"{seconds / size:g} {unit}"
