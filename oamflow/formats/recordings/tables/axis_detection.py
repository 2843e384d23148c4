"""Tell whether a column or a row of numbers is an axis, such as times or positions, or a measurement of light."""

import numpy as np

from oamflow.core.stream import Array


def even_step(values: Array) -> float | None:
    """Return the step between values that rise or fall evenly, or None if they do not.

    NaN is ignored, and the values may occasionally restart from the first one.

    >>> even_step(np.tile(np.arange(12.0), 3)), even_step(np.array([1.0, 2.0, 4.0]))
    (1.0, None)
    """
    steps = forward_steps(values)
    if len(steps) < 2:
        return None
    few_steps, step = len(steps) <= 8, float(np.median(steps))
    even = (steps * step > 0).all() and np.ptp(steps) <= (1e-3 if few_steps else 0.5) * abs(steps.mean())
    return step if even and (step > 0 or not few_steps) else None


def forward_steps(values: Array) -> Array:
    """Return the differences between successive finite values, leaving out occasional jumps back to the first value."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    restarts = (values[1:] == values[:1]) & (steps != 0)
    return steps[~restarts] if 8 * restarts.sum() <= len(steps) else steps


def are_close(values: Array, others: Array, tolerance: float = 0.2) -> bool:
    """Tell whether the median difference between two columns is under `tolerance` times the range of `values`."""
    both = np.isfinite(values + others)
    return bool(both.any() and np.median(np.abs(values - others)[both]) < tolerance * np.ptp(values[both]))


def is_steady_light(steady: Array, neighbour: Array, others: Array) -> bool:
    """Tell whether a column that changes steadily is a measurement of light, and not an axis.

    It is light if it resembles the `neighbour` column, as a sloping background does, or if the [row, column] `others`
    follow the same trend.
    """
    compared = [neighbour, *others.T[:: 1 + others.shape[1] // 32]]
    if any(are_close(steady, other, 0.05) for other in compared):
        return True
    steps, starts_like_index = forward_steps(steady), steady[0] in (0, 1)
    exact = np.ptp(steps) <= 0.02 * abs(steps.mean()) and (starts_like_index or len(steps) > 3)
    if exact and not any(map(even_step, compared)):
        return False
    if are_close(steady, neighbour) and (even_step(neighbour) or not starts_like_index):
        return True
    steady, others = np.nan_to_num(steady), np.nan_to_num(others)
    same_scale = np.abs(steady).max() < 4 * np.abs(others).max()
    trend, changes = steady - steady.mean(), others - others.mean(axis=0)
    correlated = np.abs(trend @ changes) > 0.9 * np.linalg.norm(trend) * np.linalg.norm(changes, axis=0)
    return bool(same_scale and not starts_like_index and (correlated.mean() > 0.1 or len(steady) < 5))
