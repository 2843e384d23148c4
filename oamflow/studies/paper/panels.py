"""What the paper's figures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from oamflow.core.stream import Array

WIDTH = 7.2  # Inches: both columns of a journal's page.
BLUE, RED = "#1f6fd0", "#d1372c"


def title(axes: Axes, letter: str, text: str) -> None:
    axes.set_title(rf"$\bf{{{letter})}}$ {text}")


def show(axes: Axes, image: Array, pitch: float, **style: Any) -> AxesImage:
    """An image about the optical axis, in micrometres."""
    y, x = (size * pitch / 2e-6 for size in image.shape)
    axes.set(xlabel="x (µm)", ylabel="y (µm)")
    axes.spines[:].set_visible(True)
    return axes.imshow(image, extent=(-x, x, -y, y), origin="lower", **style)
