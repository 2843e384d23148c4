"""Lists of pair modes. A count N stands for the modes 1 to N."""

import numpy as np

from oamflow.core.stream import Array, runs

MAX_MODE = 4096


def check_modes(modes: int | list[int]) -> int | list[int]:
    """Return `modes` if it is a valid count or a rising list of pair modes, and otherwise raise ValueError."""
    numbers = [modes] if isinstance(modes, int) else modes
    if not numbers or min(numbers) < 1 or max(numbers) > MAX_MODE:
        raise ValueError(f"pair modes run from 1 to {MAX_MODE}")
    if sorted(set(numbers)) != numbers:
        raise ValueError("list each pair mode once, from the lowest up")
    return modes


def mode_numbers(modes: int | list[int]) -> Array:
    """The pair modes that a count or a list stands for, as integers [mode].

    >>> mode_numbers(3), mode_numbers([2, 5])
    (array([1, 2, 3]), array([2, 5]))
    """
    check_modes(modes)
    return np.arange(1, modes + 1) if isinstance(modes, int) else np.array(modes)


def describe_modes(modes: Array) -> str:
    """Rising mode numbers as a short phrase for a message.

    >>> describe_modes(np.array([1, 2, 3, 7])), describe_modes(np.array([5])), describe_modes(np.arange(2, 20, 2))
    ('modes 1 to 3, 7', 'mode 5', 'modes 2, 4, 6, 8, ...')
    """
    ranges = [" to ".join(dict.fromkeys(map(str, modes[run][[0, -1]]))) for run in runs(modes)]
    return f"mode{'s' * (len(modes) > 1)} {', '.join(ranges[:4] + ['...'] * (len(ranges) > 4))}"
