"""The look that every picture shares, and how it is saved."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from oamflow.core.files import replacing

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
def picture(stem: Path, width: float, height: float, suffixes: Sequence[str] = (".png", ".pdf")) -> Iterator[Figure]:
    """A figure of so many inches, which is then saved under each suffix."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width, height), layout="constrained")
        yield figure
        for suffix in suffixes:
            with replacing(stem.with_suffix(suffix)) as fresh:
                figure.savefig(fresh, dpi=200)
            figure.set_layout_engine("none")  # Once is enough.


def colours(count: int) -> list[Any]:
    """An ordered set that survives greyscale and colour blindness."""
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.88, count)))


def literal(text: str, most: int = 40) -> str:
    """A user's text as a label: short, on one line, and never read as mathematics."""
    text = "".join(char if char.isprintable() else " " for char in text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
