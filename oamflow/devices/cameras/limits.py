"""Check a region or an exposure against a camera's limits, for drivers that do not say why they refuse one."""

import math
from collections.abc import Callable, Sequence

from oamflow.core.units import DURATION

_EXPOSURE_TOLERANCE = 0.05  # A camera rounds an exposure to its own steps.


def check_region(roi: Sequence[int], width: int, height: int) -> None:
    """Raise ValueError if [x0, y0, x1, y1] reaches beyond an image."""
    if roi[2] > width or roi[3] > height:
        raise ValueError(f"`roi` cannot be {list(roi)}; the camera has {width} × {height} pixels")


def check_exposure(seconds: float, shortest: float, longest: float) -> None:
    """Raise ValueError if an exposure is out of a camera's range."""
    if not shortest * (1 - 1e-9) <= seconds <= longest * (1 + 1e-9):
        asked, low, high = map(DURATION.format, (seconds, shortest, longest))
        raise ValueError(f"`exposure` cannot be {asked}; the camera allows {low} to {high}")


def report_exposure(seconds: float, actual: float, warn: Callable[[str], None]) -> None:
    """Warn if the exposure that a camera took is not near the one that it was given."""
    if not math.isclose(actual, seconds, rel_tol=_EXPOSURE_TOLERANCE):
        warn(f"the camera exposes for {DURATION.format(actual)}, and not {DURATION.format(seconds)}")
