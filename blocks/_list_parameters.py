"""Parameters that list a value for each mode or detector, checked and turned into arrays."""

import numpy as np

from oamflow import Array


def detector_mask(dead: list[int], count: int) -> Array:
    """A boolean array [detector] that is true at the indices that the parameter `dead` lists."""
    if wrong := [index for index in dead if not 0 <= index < count]:
        raise ValueError(f"`dead` names detector {wrong[0]}, but they run from 0 to {count - 1}")
    return np.isin(np.arange(count), dead)


def listed_values(name: str, values: list[float], count: int, things: str) -> Array:
    """The parameter `name` as an array. It must list `count` values; `things` says of what, for the error."""
    if len(values) != count:
        raise ValueError(f"`{name}` lists {len(values)} values for {count} {things}")
    return np.array(values)


def drawn_or_listed(name: str, value: float | list[float], count: int, things: str, rng: np.random.Generator) -> Array:
    """`count` errors from the parameter `name`: its list, or normal draws with its standard deviation."""
    draws: Array = rng.standard_normal(count)  # Drawn either way, so that the next parameter's draws stay the same.
    if isinstance(value, list):
        return listed_values(name, value, count, things)
    if value < 0:
        raise ValueError(f"`{name}` is a standard deviation, and cannot be negative")
    return value * draws
