"""Round numbers for results that people read."""

from typing import Any


def short_floats(values: Any) -> list[float]:
    """A 1-D array as a list of floats that print with no more digits than a float32 has.

    >>> import numpy as np
    >>> short_floats(np.float32([0.1]))
    [0.1]
    """
    return [float(f"{value:.7g}") for value in values.tolist()]
