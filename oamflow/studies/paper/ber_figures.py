"""Draw the paper's Figures 4 and 5, which show the bit error rate over each sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from oamflow.core.stream import Array
from oamflow.studies.drawing import colours, saved_figure
from oamflow.studies.paper.capture import capture_outputs
from oamflow.studies.paper.experiments import LINKS, Experiments, SweepSize, paper_flowgraph
from oamflow.studies.paper.panels import FIGURE_WIDTH, RED, set_panel_title, show_image
from oamflow.studies.paper.published import PUBLISHED

# For each swept parameter: the axis label, the fixed settings, and the ticks.
_FIGURE_4_PANELS = {
    "noise": ("Noise (% of the peak)", "2-PAM ±0.5", range(0, 11, 2)),
    "range": ("Amplitude range (±)", "2-PAM, 2% noise", [0.2, 0.4, 0.6, 0.8]),
    "order": ("PAM order", "±0.5, 2% noise", [2, 4, 8]),
}
_SHORT_LINK_NAMES = {"pv": "PV scan", "radial": "Radial"}


def draw_operating_limits(stem: Path, experiments: Experiments) -> None:
    """Draw Figure 4, the BER against noise, amplitude range and PAM order, as `stem`.png and .pdf."""
    with saved_figure(stem, FIGURE_WIDTH, 5.0) as figure:
        rows = figure.subplots(2, 3, sharey=True, sharex="col")
        for row, letter, link in zip(rows, "ab", LINKS, strict=True):
            for number, (axes, (name, (label, fixed, ticks))) in enumerate(
                zip(row, _FIGURE_4_PANELS.items(), strict=True), 1
            ):
                key = f"figure4-{link}-{name}"
                (modes, x_axis), curves = experiments.sweeps[key].axes, np.moveaxis(experiments.ber_grid(key), 1, 0)
                for count, colour, curve in zip(modes.texts, colours(7), curves, strict=True):
                    _plot_ber(axes, x_axis.numbers_in_unit, curve, color=colour, label=count)
                published = [point for point in PUBLISHED if (point.link, point.parameter) == (link, name)]
                x = [x_axis.numbers_in_unit[x_axis.values.index(point.value)] for point in published]
                marks = {"marker": "*", "s": 55, "color": RED, "edgecolor": "white", "linewidth": 0.4, "zorder": 5}
                axes.scatter(x, [point.percent for point in published], label="128, published", **marks)
                if name == "order":
                    axes.set_xscale("log", base=2)
                axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
                axes.set(xlabel=label, ylabel="BER (%)", ylim=(-2, 56))
                axes.label_outer()
                set_panel_title(axes, f"{letter}{number}", f"{_SHORT_LINK_NAMES[link]}, {fixed}")
        handles = rows[0, 0].get_legend_handles_labels()
        order = sorted(zip(*handles, strict=True), key=lambda pair: "published" in pair[1])
        legend = {"title": "Pair modes", "loc": "outside upper center", "ncols": 8, "columnspacing": 1.2}
        figure.legend(*zip(*order, strict=True), **legend)
        figure.supxlabel(_footnote(experiments, experiments.effort.figure_4), size=8, color="0.3")


def draw_turbulence_and_speckle(stem: Path, experiments: Experiments) -> None:
    """Draw Figure 5, the BER against the mode count under turbulence and speckle, as `stem`.png and .pdf."""
    settings = {"modes": "8", "strehl": "0.8", "contrast": "0.3", "frames": "1", "turbulence.grid_pitch": "2 um"}
    example = capture_outputs(paper_flowgraph("pv", experiments.seed), settings, "turbulence.screen", "speckle.mask")
    with saved_figure(stem, FIGURE_WIDTH, 4.9) as figure:
        rows = figure.subplots(2, 3)
        for row, letter, name in zip(rows, "ab", ("strehl", "contrast"), strict=True):
            row[1].sharey(row[0])
            for number, (axes, link) in enumerate(zip(row, LINKS, strict=False), 1):
                key = f"figure5-{link}-{name}"
                (modes, strengths), curves = experiments.sweeps[key].axes, np.moveaxis(experiments.ber_grid(key), 2, 0)
                for value, colour, curve in zip(strengths.numbers, colours(3)[::-1], curves, strict=True):
                    _plot_ber(axes, modes.numbers_in_unit, curve, color=colour, label=f"{value:.2f}")
                axes.set_xscale("log", base=2)
                axes.set_xticks(modes.numbers_in_unit, modes.texts, size=8)
                axes.set(xlabel="Pair modes", ylabel="BER (%)" * (number == 1))
                set_panel_title(
                    axes,
                    f"{letter}{number}",
                    f"{_SHORT_LINK_NAMES[link]}, {'turbulence' if name == 'strehl' else 'speckle'}",
                )
            top = row[0].get_ylim()[1]
            row[0].set_ylim(-0.03 * top, 1.15 * top)
            label = "Strehl ratio" if name == "strehl" else "Contrast"
            row[1].legend(
                title=label,
                loc="upper center",
                ncols=3,
                columnspacing=0.7,
                handlelength=1,
                handletextpad=0.4,
                borderaxespad=0,
                title_fontsize=8,
            )
        pictures = [
            ("turbulence.screen", "Screen, Strehl 0.8", "Phase (rad)", {"cmap": "RdBu_r", "vmin": -2, "vmax": 2}),
            ("speckle.mask", "Mask, contrast 0.30", "Intensity factor", {"cmap": "inferno", "vmax": 2.5}),
        ]
        for axes, letter, (output, name, label, style) in zip(rows[:, 2], "ab", pictures, strict=True):
            shown = show_image(axes, example.frames[output][0], example.specs[output].meta["pitch"], **style)
            axes.set(xlim=(-550, 550), ylim=(-550, 550), xticks=[-500, 0, 500], yticks=[-500, 0, 500])
            axes.yaxis.labelpad = -6
            set_panel_title(axes, f"{letter}3", name)
            figure.colorbar(
                shown,
                cax=axes.inset_axes((1.05, 0, 0.06, 1)),
                label=label,
                extend="max" if letter == "b" else "neither",
            )
        conditions = "2-PAM ±0.5, no added noise, 30 µm grain; a new screen each trial, a new mask each frame.\n"
        figure.supxlabel(conditions + _footnote(experiments, experiments.effort.figure_5), size=8, color="0.3")


def _plot_ber(axes: Axes, x: list[float], curve: Array, **style: Any) -> None:
    """Plot a BER in percent, with a band of one standard deviation. `curve` is [mean or deviation, point]."""
    mean, std = 100 * curve
    axes.plot(x, mean, "o-", markersize=2.8, **style)
    axes.fill_between(x, np.maximum(mean - std, 0), mean + std, color=style["color"], alpha=0.18, linewidth=0)
    axes.grid(True)


def _footnote(experiments: Experiments, size: SweepSize) -> str:
    quick = "Quick run, with fewer trials than the paper's 20. " * (experiments.effort.name == "quick")
    return f"{quick}Mean{' ± standard deviation' * (size.trials > 1)} of {size}. Fitted receiver settings."
