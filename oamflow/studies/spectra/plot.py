"""A row of panels for each recording: the frame and the ring that was found, the profile, the spectrum."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter

from oamflow.core.outputs import OutputFile
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.studies.drawing import colours, figure_in_output, label_text
from oamflow.studies.spectra.outputs import names
from oamflow.studies.spectra.receiver import Spectra

_FOUND = "#00e5ff"


def draw(output: OutputFile, examples: Sequence[tuple[Spectra, int]]) -> None:
    with figure_in_output(output, 11, 3.1 * len(examples)) as figure:
        for row, (spectra, i) in zip(figure.subfigures(len(examples), squeeze=False)[:, 0], examples, strict=True):
            frame, profile, spectrum = row.subplots(1, 3, width_ratios=[1.1, 1.4, 1.2])
            title = f"{label_text(Path(spectra.files[i]).name, 60)}, frame {spectra.indices[i]}"
            row.suptitle(" · ".join([title, *names(spectra.warnings(i))]), x=0.01, ha="left")
            (_image if spectra.examples[spectra.indices[i]].ndim == 2 else _detectors)(frame, spectra, i)
            _profile(profile, spectra, i)
            _spectrum(spectrum, spectra, i)


def _image(axes: Any, spectra: Spectra, i: int) -> None:
    image, (left, top) = spectra.examples[spectra.indices[i]], spectra.origin
    right, bottom = left + image.shape[1], top + image.shape[0]
    edges = np.array([left, right, bottom, top]) - 0.5
    shown = axes.imshow(image, cmap="inferno", extent=edges, vmin=0, vmax=max(image.max(), 1e-30))
    axes.figure.colorbar(shown, ax=axes, shrink=0.85, label="counts above the background")
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", title="no beam")
    center, geometry = spectra.center(i), Geometry.from_tag(spectra.tags[i], 0j)
    if not (center and geometry and geometry.beam):
        return
    oval, turn = geometry.ellipse, np.exp(1j * np.linspace(0, 2 * np.pi, 361))
    ring = geometry.beam.ring_radius(np.array([spectra.strongest(i) or 1]))[0]
    for radius, style, colour in ((geometry.inner, "--", "0.7"), (ring, "-", _FOUND), (geometry.outer, "--", "0.7")):
        line = oval.to_frame(radius * turn)
        axes.plot(line.real, line.imag, style, color=colour, linewidth=0.6)
    axes.plot(*center, "+", color=_FOUND, markersize=8, markeredgewidth=0.8)
    axes.set(xlim=edges[:2], ylim=edges[2:], title="centre ({:.2f}, {:.2f})".format(*center))
    if (half := 1.25 * geometry.outer) < max(image.shape) / 4:  # Too small to see: the whole frame goes in a corner.
        whole = axes.inset_axes([0.72, 0.72, 0.27, 0.27], xticks=[], yticks=[], anchor="NE")
        whole.imshow(image, cmap="inferno", extent=edges, norm=shown.norm)
        whole.plot(*center, "s", color=_FOUND, markerfacecolor="none", markersize=6, markeredgewidth=0.6)
        whole.spines[:].set(visible=True, color="0.6")
        axes.set(xlim=(center[0] - half, center[0] + half), ylim=(center[1] + half, center[1] - half))


def _detectors(axes: Any, spectra: Spectra, i: int) -> None:
    counts = spectra.examples[spectra.indices[i]]
    places = np.exp(2j * np.pi * np.arange(len(counts)) / len(counts))
    order = np.argsort(counts)  # So that the bright ones are not covered.
    shown = axes.scatter(places.real[order], places.imag[order], c=counts[order], cmap="inferno", s=30, linewidths=0)
    axes.figure.colorbar(shown, ax=axes, shrink=0.85, label="counts")
    axes.set(aspect=1, title=f"{len(counts):,} detectors, from 0 at the right")
    axes.invert_yaxis()
    axes.set_axis_off()


def _profile(axes: Any, spectra: Spectra, i: int) -> None:
    profile = spectra.profiles[i]
    axes.axhline(0, color="0.8", linewidth=0.7)
    axes.plot(360 * np.arange(len(profile)) / len(profile), profile, color=colours(3)[1], linewidth=0.7)
    axes.set(
        xlim=(0, 360), xticks=range(0, 361, 90), xlabel="azimuth (degrees)", ylabel="counts", title="restored profile"
    )


def _spectrum(axes: Any, spectra: Spectra, i: int) -> None:
    amplitudes = spectra.amplitudes[i]
    modes = np.arange(1, len(amplitudes) + 1)
    axes.bar(modes, amplitudes, width=0.8 if len(modes) <= 64 else 1, color=colours(3)[0])
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    strongest = f": p = {p}, visibility {spectra.visibility(i):.2f}" if (p := spectra.strongest(i)) else ""
    axes.set(xlim=(0.4, len(modes) + 0.6), ylim=(0, None), xlabel="pair mode p", ylabel="total counts")
    axes.set_title(f"spectrum{strongest}")
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
