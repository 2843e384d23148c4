"""The sizes, colours and drawing helpers that the paper's figures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from oamflow.core.stream import Array

FIGURE_WIDTH = 7.2  # In inches: the width of both columns of a journal's page.
BLUE, RED = "#1f6fd0", "#d1372c"


def set_panel_title(axes: Axes, letter: str, text: str) -> None:
    """Give a panel a title that starts with its letter in bold."""
    axes.set_title(rf"$\bf{{{letter})}}$ {text}")


def show_image(axes: Axes, image: Array, pitch: float, **style: Any) -> AxesImage:
    """Draw a [y, x] image centred on the optical axis, with axes in micrometres.

    `pitch` is the side of a pixel in metres, and `style` is passed to `imshow`.
    """
    y, x = (size * pitch / 2e-6 for size in image.shape)
    axes.set(xlabel="x (µm)", ylabel="y (µm)")
    axes.spines[:].set_visible(True)
    return axes.imshow(image, extent=(-x, x, -y, y), origin="lower", **style)
