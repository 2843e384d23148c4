"""A matplotlib figure that a notebook shows exactly once."""

import io
from typing import Any

from matplotlib import pyplot
from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """A pyplot figure that leaves pyplot when a notebook displays it.

    The inline backend displays every open figure at the end of a cell. So a plain figure that is also the value of the
    cell's last line appears twice.
    """

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}

    def _repr_png_(self) -> bytes:
        """The picture for a kernel whose backend is not the inline one, which has a formatter of its own."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches, which `pyplot.show` also shows."""
    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=NotebookFigure)
