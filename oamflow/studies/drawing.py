"""The matplotlib style that every figure shares, and the ways to save or return a figure."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from oamflow.core.outputs import OutputFile, writing

_DPI = 200
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "figure.titlesize": 10,
    "grid.color": "0.9",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # Journals refuse Type 3.
}


@contextlib.contextmanager
def saved_figure(stem: Path, width: float, height: float) -> Iterator[Figure]:
    """Give a figure of this size in inches to draw on, and then save it as `stem` with the endings .png and .pdf."""
    with _style():
        yield (figure := Figure((width, height), layout="constrained"))
        for ending in ("png", "pdf"):
            with writing(stem.with_suffix(f".{ending}"), overwrite=True) as file:
                figure.savefig(file, format=ending, dpi=_DPI)
            figure.set_layout_engine("none")  # The layout is slow, and the second format can use the first's.


@contextlib.contextmanager
def figure_in_output(output: OutputFile, width: float, height: float) -> Iterator[Figure]:
    """Give a figure to draw on, and then save it in a command's output file, whose ending chooses the format."""
    with output.all_or_nothing() as file, _style():
        yield (figure := Figure((width, height), layout="constrained"))
        figure.savefig(file, format=output.path.suffix[1:].lower(), dpi=_DPI)
    output.finish()


@contextlib.contextmanager
def interactive_figure(width: float, height: float) -> Iterator[Figure]:
    """Give a figure to draw on that belongs to pyplot, for a script or a notebook to show."""
    from oamflow.notebook.figure import new_figure  # The commands never load pyplot.

    # A first figure sets up the backend, and leaving the style's context would undo some of that.
    figure = new_figure(width, height)
    with _style():
        yield figure


@contextlib.contextmanager
def _style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def colours(count: int) -> list[Any]:
    """Return `count` colours in an order that is still clear in greyscale and to colour-blind readers."""
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.88, count)))


def label_text(text: str, most: int = 40) -> str:
    """Make a user's text fit for a label: one line of at `most` so many characters, never typeset as mathematics."""
    text = "".join(char if char.isprintable() else " " for char in text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
