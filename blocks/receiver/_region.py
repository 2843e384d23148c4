"""The `roi` and `center` parameters of a block that searches an image."""

from typing import TypeAlias

from pydantic import NonNegativeInt

from oamflow import Spec

Region: TypeAlias = tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt, NonNegativeInt]
_SMALLEST_SIDE = 8


def checked_region(spec: Spec, roi: Region | None, center: tuple[float, float] | None) -> Region:
    """The x0, y0, x1, y1 to search in images of `spec`. Raises ValueError unless `roi` and `center` lie within them."""
    if len(spec.shape) != 2:
        raise ValueError(f"an image has two axes, not {spec}")
    rows, columns = spec.shape
    left, top, right, bottom = roi or (0, 0, columns, rows)
    if right > columns or bottom > rows:
        raise ValueError(f"`roi` reaches to ({right}, {bottom}), beyond a frame of {columns} × {rows} pixels")
    if min(right - left, bottom - top) < _SMALLEST_SIDE:
        what = "`roi` is x0, y0, x1, y1, and" if roi else "an image"
        raise ValueError(
            f"{what} must be at least {_SMALLEST_SIDE} pixels each way, not {right - left} × {bottom - top}"
        )
    if center and not (left <= center[0] <= right - 1 and top <= center[1] <= bottom - 1):
        raise ValueError(f"`center` lies outside the pixels from ({left}, {top}) to ({right - 1}, {bottom - 1})")
    return left, top, right, bottom
