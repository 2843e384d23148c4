"""Plot a benchmark: each case's frame rate and latency, and how each block spends its time."""

from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, NullFormatter, PercentFormatter

from oamflow.core.outputs import OutputFile
from oamflow.studies.bench.study import Bench
from oamflow.studies.bench.timed_run import TimedRun
from oamflow.studies.drawing import colours, figure_in_output, label_text

_STATE_COLOURS = {"working": "#31688e", "sending": "#35b779", "held_back": "#e8a33d", "ready": "0.65", "starved": "0.9"}
_LEGEND_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 2.2, "columnspacing": 1.0}


def plot_bench(bench: Bench, title: str, output: OutputFile) -> None:
    """Draw the measured cases into `output`, in the format that its suffix names."""
    cases, blocks = len(bench.cases), len(bench.plan.blocks)
    with figure_in_output(output, 7.5, 2.2 + 0.25 * (cases + blocks)) as figure:
        figure.suptitle(f"{label_text(title)} on {bench.cores} core{'s' * (bench.cores > 1)}", x=0.01, ha="left")
        panels = figure.subplot_mosaic("RL;TT", height_ratios=[cases + 1, blocks + 1])
        _plot_rates(panels["R"], bench)
        _plot_latencies(panels["L"], bench)
        _plot_time_shares(panels["T"], bench)


def _plot_rates(axes: Any, bench: Bench) -> None:
    rows = np.arange(len(bench.cases))
    rates = [case.typical.frames_per_second for case in bench.cases]
    axes.barh(rows, rates, 0.65, color="#a9c6dc", label="median")
    runs = [(timed.frames_per_second, row) for row, case in enumerate(bench.cases) for timed in case.runs]
    axes.plot(*zip(*runs, strict=True), "o", color="0.15", label="each run")
    axes.set_yticks(rows, [case.name for case in bench.cases])
    axes.set(title="Frames a second", ylim=(len(rows) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.locator_params("x", nbins=5)
    axes.grid(axis="x")
    axes.legend(ncols=2, **_LEGEND_BELOW)


def _plot_latencies(axes: Any, bench: Bench) -> None:
    series: dict[str, list[TimedRun | None]] = {"at full rate": [case.typical for case in bench.cases]}
    series["idle"] = [case.idle for case in bench.cases]
    for (label, runs), colour, shift in zip(series.items(), colours(3), (0.12, -0.12), strict=False):
        if spans := [(*timed.latency, row + shift) for row, timed in enumerate(runs) if timed]:
            medians, tails, rows = np.transpose(spans)
            axes.errorbar(medians, rows, xerr=[0 * medians, tails - medians], fmt="o", color=colour, label=label)
    axes.set(title="Latency, from the median to 99%", xscale="log", yticks=[], ylim=(len(bench.cases) - 0.5, -0.5))
    axes.xaxis.set(major_formatter=EngFormatter("s"), minor_formatter=NullFormatter())
    low, high = np.log10(axes.get_xlim())
    axes.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.grid(axis="x")
    axes.legend(ncols=2, **_LEGEND_BELOW)


def _plot_time_shares(axes: Any, bench: Bench) -> None:
    case = bench.featured
    loads, bottleneck = case.typical.blocks, bench.bottleneck(case).block
    rows, left = np.arange(len(loads)), np.zeros(len(loads))
    for state, colour in _STATE_COLOURS.items():
        shares = [load.time[state] for load in loads.values()]
        axes.barh(rows, shares, 0.75, left, color=colour, label=state.replace("_", " "))
        left = left + shares
    axes.set_yticks(rows, [label_text(name, 24) for name in loads])
    axes.get_yticklabels()[list(loads).index(bottleneck)].set_fontweight("bold")
    axes.set(title=f"Each block's time ({case.name}), with the bottleneck in bold", xlim=(0, 1))
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(ncols=len(_STATE_COLOURS), **_LEGEND_BELOW)
