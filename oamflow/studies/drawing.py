"""The look that every picture shares, and how it is saved."""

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
    """A figure of so many inches, which is then saved as PNG and as PDF."""
    with _styled(width, height) as figure:
        yield figure
        for ending in ("png", "pdf"):
            with writing(stem.with_suffix(f".{ending}"), overwrite=True) as file:
                figure.savefig(file, format=ending, dpi=_DPI)
            figure.set_layout_engine("none")  # Once is enough.


@contextlib.contextmanager
def figure_in_output(output: OutputFile, width: float, height: float) -> Iterator[Figure]:
    """The same in one of a command's outputs, whose ending chooses the format."""
    with output.all_or_nothing() as file, _styled(width, height) as figure:
        yield figure
        figure.savefig(file, format=output.path.suffix[1:].lower(), dpi=_DPI)
    output.finish()


@contextlib.contextmanager
def _styled(width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure((width, height), layout="constrained")


def colours(count: int) -> list[Any]:
    """An ordered set that survives greyscale and colour blindness."""
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.88, count)))


def label_text(text: str, most: int = 40) -> str:
    """A user's text as a label: short, on one line, and never read as mathematics."""
    text = "".join(char if char.isprintable() else " " for char in text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
