"""Whether a column or a row of numbers is an axis, such as times or positions, and not light."""

import numpy as np

from oamflow.core.stream import Array


def even_step(values: Array) -> float | None:
    """The step of numbers that rise or fall evenly, and may start again now and then. NaN is passed over.

    >>> even_step(np.tile(np.arange(12.0), 3)), even_step(np.array([1.0, 2.0, 4.0]))
    (1.0, None)
    """
    steps = forward_steps(values)
    if len(steps) < 2:
        return None
    few, step = len(steps) <= 8, float(np.median(steps))
    even = (steps * step > 0).all() and np.ptp(steps) <= (1e-3 if few else 0.5) * abs(steps.mean())
    return step if even and (step > 0 or not few) else None


def forward_steps(values: Array) -> Array:
    """The differences between successive numbers, without a few that lead back to the first."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    again = (values[1:] == values[:1]) & (steps != 0)
    return steps[~again] if 8 * again.sum() <= len(steps) else steps


def are_alike(values: Array, others: Array, tolerance: float = 0.2) -> bool:
    """Whether most of some numbers are near their counterparts, as a share of the range that they cover."""
    both = np.isfinite(values + others)
    return bool(both.any() and np.median(np.abs(values - others)[both]) < tolerance * np.ptp(values[both]))


def is_light(steady: Array, neighbour: Array, others: Array) -> bool:
    """Whether a steady column is only a sloping background, or light that grows in the [row, column] `others` too."""
    some = [neighbour, *others.T[:: 1 + others.shape[1] // 32]]
    if any(are_alike(steady, other, 0.05) for other in some):
        return True
    steps, counts = forward_steps(steady), steady[0] in (0, 1)
    exact = np.ptp(steps) <= 0.02 * abs(steps.mean()) and (counts or len(steps) > 3)
    if exact and not any(map(even_step, some)):
        return False
    if are_alike(steady, neighbour) and (even_step(neighbour) or not counts):
        return True
    steady, others = np.nan_to_num(steady), np.nan_to_num(others)
    among = np.abs(steady).max() < 4 * np.abs(others).max()
    trend, changes = steady - steady.mean(), others - others.mean(axis=0)
    follow = np.abs(trend @ changes) > 0.9 * np.linalg.norm(trend) * np.linalg.norm(changes, axis=0)
    return bool(among and not counts and (follow.mean() > 0.1 or len(steady) < 5))
