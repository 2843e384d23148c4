"""Choose the range of a live parameter's slider, from its type, its limits and its first value."""

import math
from typing import Any

from oamflow.core import units
from oamflow.core.parameters import Parameter

# Spans that suit a bench, in base units. A duration is usually an exposure.
_SPANS = {
    units.ANGLE: (-math.pi, math.pi),
    units.ATTENUATION: (0.0, 24.0),
    units.DURATION: (1e-5, 1.0),
    units.LENGTH: (-1e-4, 1e-4),
}
_PROPORTION_SPAN = (0.0, 0.5)
_RATIO = 10  # A positive value may be made this many times smaller or larger.
_PLACE_SPAN = 50.0  # A pair of plain numbers is a place in pixels, and may move this far.


def sliders(parameter: Parameter, first: Any, now: Any) -> list[dict[str, Any]]:
    """Describe a slider for each number of a parameter's value, or none if it is not made of numbers.

    Each has its `low` and `high` end, its `value` or None, and says whether it is on a `log` scale and takes only
    `whole` numbers. The ends are set by the `first` value, and move only to take in the value `now`.
    """
    if bool in parameter.parts or not parameter.parts & {int, float}:
        return []
    if isinstance(now, list | tuple):
        starts = first if isinstance(first, list | tuple) and len(first) == len(now) else now
        pairs = [*zip(starts, now, strict=True)] if len(now) <= 3 else []
    else:
        unset_has_span = parameter.dimension in _SPANS and not parameter.parts & {list, tuple}
        pairs = [(first if _is_number(first) else now, now)] if now is not None or unset_has_span else []
    if not all(each is None or _is_number(each) for pair in pairs for each in pair):
        return []
    return [_slider(parameter, start, value, len(pairs) > 1) for start, value in pairs]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _slider(parameter: Parameter, first: float | None, now: float | None, is_place: bool) -> dict[str, Any]:
    limits = {
        key: getattr(each, key) for each in parameter.field.metadata for key in ("gt", "ge", "le") if hasattr(each, key)
    }
    whole, positive = float not in parameter.parts, limits.get("gt", -1) >= 0
    least = limits.get("gt", limits.get("ge", -math.inf))
    if span := _PROPORTION_SPAN if parameter.is_proportion else parameter.dimension and _SPANS.get(parameter.dimension):
        low, high = span
        if parameter.dimension is units.LENGTH and first:
            low, high = min(low, -4 * abs(first)), max(high, 4 * abs(first))
    elif is_place and first is not None:
        low, high = first - _PLACE_SPAN, first + _PLACE_SPAN
    elif positive and first:
        low, high = first / _RATIO, first * _RATIO
    else:
        high = 4 * abs(first) if first else 100.0
        low = -high
    if low <= least:
        low = least + (1 if whole else (high - least) / 1000) * ("gt" in limits)
    elif least == 0 and not (positive or is_place):
        low = 0.0
    high = min(high, limits.get("le", math.inf))
    if now is not None:
        low, high = min(low, now), max(high, now)
    return {"low": low, "high": high, "value": now, "log": positive and low > 0, "whole": whole}
