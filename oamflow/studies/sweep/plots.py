"""Plot a sweep as curves or as a heat map.

The first axis runs across, the second makes the curves or the rows, and any others make panels.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from oamflow.core.errors import FlowgraphError, unknown
from oamflow.core.stream import Array
from oamflow.studies.drawing import colours, interactive_figure, label_text, saved_figure
from oamflow.studies.sweep.axes import Axis
from oamflow.studies.sweep.design import Sweep
from oamflow.studies.sweep.summary import CONFIDENCE, summarize

MAX_PANELS = 36
_MOST_LABELS = 16
_KINDS = {"curves": 1, "heatmap": 2}  # With the number of axes that each needs.


def save_plots(sweep: Sweep) -> list[str]:
    """Save the pictures that suit a sweep in its folder, as PNG and PDF. Return their names, with no ending."""
    assert sweep.folder
    grid = _Grid(sweep)
    names = [name for name in _KINDS if not grid.obstacle(name)]
    for name in _KINDS:
        if name in names:
            with saved_figure(sweep.folder / name, *grid.figure_size) as figure:
                _draw(figure, grid, name)
        else:  # An earlier run's would not match the tables.
            for suffix in (".png", ".pdf"):
                (sweep.folder / name).with_suffix(suffix).unlink(missing_ok=True)
    return names


def plot_sweep(sweep: Sweep, kind: str) -> Figure:
    """Return a pyplot figure of a sweep's "curves" or "heatmap", or raise `FlowgraphError` if that does not suit it."""
    grid = _Grid(sweep)
    if problem := grid.obstacle(kind) if kind in _KINDS else unknown("kind of plot", str(kind), _KINDS):
        raise FlowgraphError(problem)
    with interactive_figure(*grid.figure_size) as figure:
        _draw(figure, grid, kind)
    return figure


def _draw(figure: Figure, grid: "_Grid", kind: str) -> None:
    figure.suptitle(grid.title)
    (_draw_curves if kind == "curves" else _draw_heat_map)(figure, grid)


class _Grid:
    """The statistics of a sweep's points as arrays of [first axis, second axis, panel]."""

    def __init__(self, sweep: Sweep) -> None:
        self.axes = sweep.axes
        shape = (*[*(len(axis.texts) for axis in sweep.axes), 1, 1][:2], -1)
        summaries = [summarize(sweep, point) for point in sweep.points]
        self.status = np.array([each.status for each in summaries]).reshape(shape)
        self.mean, self.low, self.high = (
            np.array([getattr(each, key) for each in summaries], float).reshape(shape)
            for key in ("mean", "ci_low", "ci_high")
        )
        self.ber = any(each.bits for each in summaries)
        self.measure = "Bit error ratio" if self.ber else label_text(str(sweep.measure))
        positive = self.mean[self.mean > 0]
        self.log = (
            len(positive) > 1 and positive.max() > 30 * positive.min() and (self.ber or not (self.mean <= 0).any())
        )
        self.columns = math.ceil(math.sqrt(self.mean.shape[2]))
        self.rows = math.ceil(self.mean.shape[2] / self.columns)
        trials = f"{'up to ' * bool(sweep.target)}{sweep.trials} trial{'s' * (sweep.trials > 1)}"
        self.title = f"{label_text(sweep.name)}: mean of {trials}"

    @property
    def figure_size(self) -> tuple[float, float]:
        """The width and the height in inches."""
        return 1.6 + 4.2 * self.columns, 0.7 + 3.2 * self.rows

    def obstacle(self, kind: str) -> str | None:
        """Say why this kind of plot cannot be drawn, or return None if it can."""
        if len(self.axes) < _KINDS[kind]:
            return f"a plot of {kind!r} needs {_KINDS[kind]} or more swept parameters, and there are {len(self.axes)}"
        if self.mean.shape[2] > MAX_PANELS:
            return f"the plot would have {self.mean.shape[2]:,} panels, and the limit is {MAX_PANELS}"
        return "no point has a result to plot" if np.isnan(self.mean).all() else None

    def panels(self, figure: Figure) -> Iterator[tuple[int, Axes]]:
        """Add a titled panel for each combination of values on the axes after the second, and yield it by number."""
        rest = [[f"{label_text(axis.name)} = {label_text(text, 20)}" for text in axis.texts] for axis in self.axes[2:]]
        for index, title in enumerate(itertools.product(*rest)):
            yield index, figure.add_subplot(self.rows, self.columns, index + 1, title=", ".join(title))


def _draw_curves(figure: Figure, grid: _Grid) -> None:
    """Draw the means with their intervals. On a logarithmic scale, a mean of zero is drawn as its upper limit."""
    across, series = grid.axes[0], grid.axes[1] if len(grid.axes) > 1 else None
    x = np.array(across.numbers_in_unit or range(len(across.texts)), float)
    order, palette = np.argsort(x), colours(grid.mean.shape[1])
    legend: dict[str, Any] = {}
    for panel, axes in grid.panels(figure):
        if panel:
            axes.sharey(figure.axes[0])
        for i, colour in enumerate(palette):
            mean, low, high, status = (each[order, i, panel] for each in (grid.mean, grid.low, grid.high, grid.status))
            none = (mean == 0) & grid.log
            style = "o-" if across.numbers else "o"
            bars = np.maximum([mean - low, high - mean], 0)
            axes.errorbar(
                x[order], np.where(none, np.nan, mean), bars, fmt=style, color=colour, elinewidth=0.8, capsize=2
            )
            if series and not i % math.ceil(len(palette) / _MOST_LABELS):
                legend[_ticks(series)[i]] = axes.containers[-1][0]
            if none.any():
                (marks,) = axes.plot(x[order][none], high[none], "v", color=colour, mfc="none", ms=5)
                legend.setdefault("no errors:\nupper limit", marks)
            if (missing := np.isnan(mean) & (status != "unfinished")).any():
                on_the_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False, "zorder": 3}
                (marks,) = axes.plot(x[order][missing], np.zeros(missing.sum()), "x", c=colour, ms=6, **on_the_axis)
                legend.setdefault("no result", marks)
        axes.set(xlabel=_label(across), ylabel=f"{grid.measure}, with {CONFIDENCE:.0%} interval")
        axes.set_yscale("log" if grid.log else "linear")
        _scale_across(axes, across, x)
        axes.grid(True)
    if legend:
        labels = sorted(legend, key=lambda label: label in ("no errors:\nupper limit", "no result"))
        title = _label(series) if series else None
        figure.legend([legend[label] for label in labels], labels, title=title, loc="outside right center")


def _scale_across(axes: Axes, axis: Axis, x: Array) -> None:
    """Set the horizontal scale and its ticks. It is logarithmic where that spaces the values more evenly."""
    steps = np.sort(x)
    spread = len(x) > 3 and steps[0] > 0 and steps[-1] >= 8 * steps[0]
    if logarithmic := spread and _unevenness(np.log(steps)) < _unevenness(steps):
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    if not axis.numbers or (logarithmic and len(x) <= 10):
        axes.set_xticks(x, _ticks(axis))
    axes.update_datalim([(steps[0], 1), (steps[-1], 1)], updatey=False)
    axes.autoscale_view()


def _unevenness(values: Array) -> float:
    return float(np.diff(values).std() / np.diff(values).mean())


def _draw_heat_map(figure: Figure, grid: _Grid) -> None:
    """Draw the means as colours. On a logarithmic scale zero is black. A point with no result is grey."""
    zeros = grid.log & (grid.mean == 0)
    norm = (LogNorm if grid.log else Normalize)(lowest := np.nanmin(grid.mean[~zeros]), np.nanmax(grid.mean))
    shown, palette = np.where(zeros, lowest / 10, grid.mean), colormaps["viridis"].with_extremes(under="black")
    shades = np.asarray(norm(shown.ravel())).reshape(shown.shape)
    for panel, axes in grid.panels(figure):
        image = axes.imshow(shown[..., panel].T, palette, norm, origin="lower", aspect="auto", interpolation="nearest")
        for (x, y), mean in np.ndenumerate(grid.mean[..., panel]) if max(shown.shape[:2]) <= 12 else ():
            missing = str(grid.status[x, y, panel]).replace("ok", "no value").replace("unfinished", "")
            text = missing if np.isnan(mean) else f"{mean:.2g}" if abs(mean) < 100 else f"{mean:,.0f}"
            dark = not np.isnan(mean) and shades[x, y, panel] < 0.55
            size = min(8, 52 / shown.shape[0])
            axes.text(x, y, text, ha="center", va="center", size=size, color="white" if dark else "black")
        for side, axis in zip((axes.xaxis, axes.yaxis), grid.axes, strict=False):
            every = math.ceil(len(axis.texts) / 12)
            side.set_ticks(range(0, len(axis.texts), every), _ticks(axis)[::every])
            side.set_label_text(_label(axis))
        axes.set_facecolor("0.93")
    figure.colorbar(image, ax=figure.axes, label=grid.measure, extend="min" if zeros.any() else "neither")


def _label(axis: Axis) -> str:
    return label_text(axis.name) + (f" ({axis.unit.replace('um', 'µm')})" if axis.unit else "")


def _ticks(axis: Axis) -> list[str]:
    return [f"{number:.10g}" for number in axis.numbers_in_unit] or [label_text(text, 20) for text in axis.texts]
