"""Plot a frame in three panels: its counts with the ring that was found, and two for its spectrum."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter
from scipy import ndimage

from oamflow.core.outputs import OutputFile
from oamflow.core.stream import Array
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.numerics.ellipse import Ellipse
from oamflow.studies.drawing import colours, figure_in_output, interactive_figure, label_text
from oamflow.studies.spectra.batch import ChargeBatch, PairBatch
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
        number = int(batch.output.seq[row])
        title = ", ".join(filter(None, [label_text(Path(batch.files[row]).name, 60), f"frame {number}"]))
        panels.suptitle(" · ".join([title, *batch.warning_names(row)]), x=0.01, ha="left")
        frame, middle, right = panels.subplots(1, 3, width_ratios=[1.1, 1.4, 1.2])
        if (counts := batch.example_counts[number]).ndim == 1:
            _draw_detectors(frame, counts)
        if isinstance(batch, PairBatch):
            if counts.ndim == 2:
                _draw_calibrated_image(frame, counts, batch, row)
            _draw_profile(middle, batch.profiles[row])
            _draw_spectrum(right, batch, row)
        elif isinstance(batch, ChargeBatch):
            if counts.ndim == 2:
                _draw_raw_image(frame, counts, batch, row)
            _draw_charges(middle, right, batch, row)


def _draw_calibrated_image(axes: Any, image: Array, batch: PairBatch, row: int) -> None:
    """Show an image with the centre, the strongest mode's ring and, dashed, the annulus that is read."""
    shown = _show_image(axes, image, batch.origin, (0, max(image.max(), 1e-30)), "counts above the background")
    geometry = Geometry.from_tag(batch.tags[row], 0j)
    if batch.center(row) and geometry and geometry.beam:
        ring = geometry.beam.ring_radius(np.array([batch.strongest[row] or 1]))[0]
        _draw_circle(axes, geometry.ellipse, ring, "-", _MARK_COLOUR)
        _mark_beam(axes, shown, geometry.ellipse, geometry.inner, geometry.outer)


def _draw_raw_image(axes: Any, counts: Array, batch: ChargeBatch, row: int) -> None:
    """Show a sensor's counts with the centre and, dashed, the annulus that was read."""
    finite = np.isfinite(counts)
    image = np.where(finite, counts, counts[finite].min() if finite.any() else 0).astype(np.float32)
    top = float(ndimage.grey_opening(image, 2).max())  # Hot pixels do not set the scale.
    shown = _show_image(axes, image, (0, 0), (min(float(np.quantile(image, 0.01)), top), top), "counts")
    if batch.center(row):
        tag = batch.tags[row]
        _mark_beam(axes, shown, Ellipse(complex(*tag["center"]), complex(*tag["stretch"])), *tag["radii"])


def _show_image(axes: Any, image: Array, origin: tuple[int, int], scale: tuple[float, float], label: str) -> Any:
    """Show an image whose first pixel is at `origin`, with colours from scale[0] to scale[1]. Returns its artist."""
    left, top = origin
    edges = np.array([left, left + image.shape[1], top + image.shape[0], top]) - 0.5
    shown = axes.imshow(image, cmap="inferno", extent=edges, vmin=scale[0], vmax=scale[1])
    axes.figure.colorbar(shown, ax=axes, shrink=0.85, label=label)
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", title="no beam")
    return shown


def _draw_circle(axes: Any, ellipse: Ellipse, radius: float, style: str, colour: str) -> None:
    line = ellipse.to_frame(radius * np.exp(1j * np.linspace(0, 2 * np.pi, 361)))
    axes.plot(line.real, line.imag, style, color=colour, linewidth=0.6)


def _mark_beam(axes: Any, shown: Any, ellipse: Ellipse, inner: float, outer: float) -> None:
    """Mark the centre and the annulus on the image that is `shown`, and zoom in on them if they are small."""
    center, image, edges = (ellipse.center.real, ellipse.center.imag), shown.get_array(), shown.get_extent()
    for radius in inner, outer:
        _draw_circle(axes, ellipse, radius, "--", "0.7")
    axes.plot(*center, "+", color=_MARK_COLOUR, markersize=8, markeredgewidth=0.8)
    axes.set(xlim=edges[:2], ylim=edges[2:], title="centre ({:.2f}, {:.2f})".format(*center))
    if (half := 1.25 * outer) < max(image.shape) / 4:  # Too small to see: the whole frame goes in a corner.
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


def _draw_bars(axes: Any, modes: Array, sizes: Array) -> None:
    axes.bar(modes, sizes, width=0.8 if len(modes) <= 64 else 1, color=colours(3)[0])
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def _draw_spectrum(axes: Any, batch: PairBatch, row: int) -> None:
    _draw_bars(axes, modes := batch.modes, batch.sizes[row])
    strongest = f": p = {p}, visibility {batch.visibility[row]:.2f}" if (p := batch.strongest[row]) else ""
    axes.set(xlim=(0.4, modes[-1] + 0.6), ylim=(0, None), xlabel="pair mode p", ylabel="total counts")
    axes.set_title(f"spectrum{strongest}")
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))


def _draw_charges(bars: Any, dots: Any, batch: ChargeBatch, row: int) -> None:
    """Draw each charge's power as a bar, and its phase as a dot whose area follows that power."""
    modes, power = batch.modes, batch.sizes[row]
    _draw_bars(bars, modes, power)
    strongest = ": l = {} has {}".format(*batch.peak_cells(row)) if power.any() else ""
    bars.set(xlim=(modes[0] - 0.6, modes[-1] + 0.6), ylim=(0, 1.05 * power.max() or 1), xlabel="charge l")
    bars.set(ylabel="share of the beam's power", title=f"spectrum{strongest}")
    bars.yaxis.set_major_formatter(PercentFormatter(1))
    areas = np.clip(1600 / len(modes), 14, 50) * power / (power.max() or 1)
    dots.scatter(modes, batch.phases[row], s=areas, color=colours(3)[1], linewidths=0, clip_on=False)
    dots.sharex(bars)
    dots.set_yticks(np.pi * np.arange(-2, 3) / 2, ["−π", "−π/2", "0", "π/2", "π"])
    dots.set(
        ylim=(-3.4, 3.4), xlabel="charge l", title=f"phase against the reference, l = {batch.spec.meta['reference']}"
    )
    dots.grid(axis="y")
