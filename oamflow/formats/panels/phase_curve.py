"""Invert a panel's measured phase against grey level, which may be coarse, noisy, wrapped, falling or offset."""

import math
import re
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from oamflow.core.errors import brief
from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import Unreadable

_NAME_THE_UNIT = "name the unit in a header, as phase (rad), phase (deg), phase (waves) or phase (pi)"


class PhaseUnit(NamedTuple):
    """A unit of phase, and how to recognise it."""

    name: str
    turn: float  # Its value for 2π.
    pattern: str  # How a header writes it, in lower case.
    # The ranges, in turns, that tell it from the others where no header does. A range of 1.3 could be waves or π.
    ranges: tuple[float, float]


_UNITS = (  # In the order in which they are looked for, since "π rad" means units of π.
    PhaseUnit(
        "waves",
        1,
        r"\b(?:waves?|turns?|cycles?)\b|(?:[/(\[×*] ?|of |\bx ?)(?:2 ?\*? ?pi\b|lambda\b(?! ?=))",
        (0.95, 1.05),
    ),
    PhaseUnit("units of π", 2, r"(?<![\d*])(?<!\d )(?<!to )\bpi\b|(?<!\d)\* ?pi\b|\bxpi\b", (0.95, 1.05)),
    PhaseUnit("radians", 2 * math.pi, r"\brad(?:s|ians?)?\b", (0.7, 4)),
    PhaseUnit("degrees", 360, r"\bdeg(?:s|rees?)?\b|°(?!c)", (0.3, 2.5)),
)


def named_unit(label: str) -> PhaseUnit | None:
    """Return the unit of phase in a column's label, which is in lower case with π as "pi". None if it has none.

    >>> named_unit("phase / 2pi").name, named_unit("phase (pi rad)").name, named_unit("phase 0 to 2pi")
    ('waves', 'units of π', None)
    """
    label = re.sub(r"[-−±] ?pi\b(?:.{1,6}pi\b)?", "", label)  # A range, such as -pi to pi.
    return next((unit for unit in _UNITS if re.search(unit.pattern, label)), None)


def phase_unit(phases: Array, label: str) -> PhaseUnit:
    """Return the unit that the label names, or else the only one that fits the range of the phases."""
    if unit := named_unit(label):
        return unit
    if other := re.search(r"[(\[/] ?([nµμu]m|mrad|%)", label):
        raise Unreadable(f"gives the phase in {brief(other[1])}; convert it, and {_NAME_THE_UNIT}")
    for unit in _UNITS:
        if unit.ranges[0] <= np.ptp(phases) / unit.turn <= unit.ranges[1]:
            return unit
    raise Unreadable(
        f"has phases from {phases.min():.4g} to {phases.max():.4g}, which leaves their unit open; {_NAME_THE_UNIT}"
    )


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
    """Return the grey levels, unrounded, for the `wanted` phases on the monotonic curve of `turns` at `levels`.

    `wanted` is in turns above the curve's lowest phase. Beyond the curve's end, its last level is given.
    """
    phases, group = np.unique(turns - turns.min(), return_inverse=True)
    centres = np.bincount(group, levels) / np.bincount(group)
    # Where the curve starts or ends flat, it leaves that phase at the inner edge of the flat part.
    for end, inner in ((0, 1), (-1, -2)):
        flat = levels[group == end % len(phases)]
        centres[end] = flat[np.argmin(np.abs(flat - centres[inner]))]
    return np.asarray(PchipInterpolator(phases, centres)(np.minimum(wanted, phases[-1])))
