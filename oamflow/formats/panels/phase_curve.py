"""Invert a panel's measured phase against grey level, which may be coarse, noisy, wrapped, falling or offset."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from oamflow.core.stream import Array


def unwrapped(turns: Array) -> Array:
    """Undo the wrapping of phases in turns. Those that run one way have none, however long their steps."""
    steps = np.diff(turns)
    return turns if (steps >= 0).all() or (steps <= 0).all() else np.unwrap(turns, period=1)


def monotonic_fit(values: Array) -> Array:
    """Return the sequence that only rises or only falls and is nearest to the values, by least squares.

    >>> monotonic_fit(np.array([9.0, 4.0, 6.0, 1.0])).tolist()
    [9.0, 5.0, 5.0, 1.0]
    """
    fits = (isotonic_regression(values, increasing=rises).x for rises in (True, False))
    return np.asarray(min(fits, key=lambda fit: np.square(fit - values).sum()))


def levels_for(wanted: Array, levels: Array, turns: Array) -> Array:
    """Return the grey levels for the `wanted` phases, on the monotonic curve of `turns` at `levels`.

    `wanted` is in turns above the curve's lowest phase. Beyond the curve's end, its last level is given.
    """
    phases, group = np.unique(turns - turns.min(), return_inverse=True)
    centres = np.bincount(group, levels) / np.bincount(group)
    return np.asarray(PchipInterpolator(phases, centres)(np.minimum(wanted, phases[-1])))
