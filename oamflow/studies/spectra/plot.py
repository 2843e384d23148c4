"""Plot a frame in three panels: its counts with the ring that was found, its restored profile and its spectrum."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from oamflow.core.outputs import OutputFile
from oamflow.core.stream import Array
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.studies.drawing import colours, figure_in_output, interactive_figure, label_text
from oamflow.studies.spectra.batch import SpectraBatch
from oamflow.studies.spectra.overview import ExampleFrame

_WIDTH, _ROW_HEIGHT = 11, 3.1  # In inches.
_MARK_COLOUR = "#00e5ff"


def save_examples(output: OutputFile, examples: Sequence[ExampleFrame]) -> None:
    """Draw a row of panels for each example, and save the figure in a command's output file."""
    with figure_in_output(output, _WIDTH, _ROW_HEIGHT * len(examples)) as figure:
        _draw_rows(figure, examples)


def plot_example(example: ExampleFrame) -> Figure:
    """Return a pyplot figure with one example's row of panels."""
    with interactive_figure(_WIDTH, _ROW_HEIGHT) as figure:
        _draw_rows(figure, [example])
    return figure


def _draw_rows(figure: Figure, examples: Sequence[ExampleFrame]) -> None:
    for panels, (batch, row) in zip(figure.subfigures(len(examples), squeeze=False)[:, 0], examples, strict=True):
        frame, profile, spectrum = panels.subplots(1, 3, width_ratios=[1.1, 1.4, 1.2])
        number = int(batch.pairs.seq[row])
        title = ", ".join(filter(None, [label_text(Path(batch.files[row]).name, 60), f"frame {number}"]))
        panels.suptitle(" · ".join([title, *batch.warning_names(row)]), x=0.01, ha="left")
        if (counts := batch.example_counts[number]).ndim == 2:
            _draw_image(frame, counts, batch, row)
        else:
            _draw_detectors(frame, counts)
        _draw_profile(profile, batch.profiles[row])
        _draw_spectrum(spectrum, batch, row)


def _draw_image(axes: Any, image: Array, batch: SpectraBatch, row: int) -> None:
    """Show an image with the centre, the strongest mode's ring and, dashed, the annulus that is read."""
    left, top = batch.origin
    right, bottom = left + image.shape[1], top + image.shape[0]
    edges = np.array([left, right, bottom, top]) - 0.5
    shown = axes.imshow(image, cmap="inferno", extent=edges, vmin=0, vmax=max(image.max(), 1e-30))
    axes.figure.colorbar(shown, ax=axes, shrink=0.85, label="counts above the background")
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", title="no beam")
    center, geometry = batch.center(row), Geometry.from_tag(batch.tags[row], 0j)
    if not (center and geometry and geometry.beam):
        return
    oval, turn = geometry.ellipse, np.exp(1j * np.linspace(0, 2 * np.pi, 361))
    ring = geometry.beam.ring_radius(np.array([batch.strongest[row] or 1]))[0]
    for radius, style, colour in (
        (geometry.inner, "--", "0.7"),
        (ring, "-", _MARK_COLOUR),
        (geometry.outer, "--", "0.7"),
    ):
        line = oval.to_frame(radius * turn)
        axes.plot(line.real, line.imag, style, color=colour, linewidth=0.6)
    axes.plot(*center, "+", color=_MARK_COLOUR, markersize=8, markeredgewidth=0.8)
    axes.set(xlim=edges[:2], ylim=edges[2:], title="centre ({:.2f}, {:.2f})".format(*center))
    if (half := 1.25 * geometry.outer) < max(image.shape) / 4:  # Too small to see: the whole frame goes in a corner.
        whole = axes.inset_axes([0.72, 0.72, 0.27, 0.27], xticks=[], yticks=[], anchor="NE")
        whole.imshow(image, cmap="inferno", extent=edges, norm=shown.norm)
        whole.plot(*center, "s", color=_MARK_COLOUR, markerfacecolor="none", markersize=6, markeredgewidth=0.6)
        whole.spines[:].set(visible=True, color="0.6")
        axes.set(xlim=(center[0] - half, center[0] + half), ylim=(center[1] + half, center[1] - half))


def _draw_detectors(axes: Any, counts: Array) -> None:
    places = np.exp(2j * np.pi * np.arange(len(counts)) / len(counts))
    order = np.argsort(counts)  # So that the bright ones are not covered.
    shown = axes.scatter(places.real[order], places.imag[order], c=counts[order], cmap="inferno", s=30, linewidths=0)
    axes.figure.colorbar(shown, ax=axes, shrink=0.85, label="counts")
    axes.set(aspect=1, title=f"{len(counts):,} detectors, from 0 at the right")
    axes.invert_yaxis()
    axes.set_axis_off()


def _draw_profile(axes: Any, profile: Array) -> None:
    axes.axhline(0, color="0.8", linewidth=0.7)
    axes.plot(360 * np.arange(len(profile)) / len(profile), profile, color=colours(3)[1], linewidth=0.7)
    axes.set(
        xlim=(0, 360), xticks=range(0, 361, 90), xlabel="azimuth (degrees)", ylabel="counts", title="restored profile"
    )


def _draw_spectrum(axes: Any, batch: SpectraBatch, row: int) -> None:
    modes = batch.modes
    axes.bar(modes, batch.amplitudes[row], width=0.8 if len(modes) <= 64 else 1, color=colours(3)[0])
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    strongest = f": p = {p}, visibility {batch.visibility[row]:.2f}" if (p := batch.strongest[row]) else ""
    axes.set(xlim=(0.4, modes[-1] + 0.6), ylim=(0, None), xlabel="pair mode p", ylabel="total counts")
    axes.set_title(f"spectrum{strongest}")
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
