"""Write JSON that any parser reads. Python's own module writes NaN and Infinity, which are not JSON."""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def to_json(value: Any, indent: int | None = None) -> str:
    """A result as JSON. Arrays become lists, complex numbers [re, im], bytes hexadecimal, and NaN or infinity null.

    >>> to_json({"ber": math.nan, "field": np.array([1j, math.inf])})
    '{"ber": null, "field": [[0.0, 1.0], [null, 0.0]]}'
    """
    return _dumps(value, indent, lambda each: each.hex() if isinstance(each, bytes) else None)


def to_exact_json(value: Any, indent: int | None = None) -> str:
    """Plain data as JSON that `from_exact_json` gives back unchanged, even with bytes, NaN or infinity.

    >>> to_exact_json([b"Hi", -math.inf])
    '[{"$bytes": "4869"}, {"$float": "-inf"}]'
    """
    return _dumps(
        value, indent, lambda each: {"$bytes": each.hex()} if isinstance(each, bytes) else {"$float": str(each)}
    )


def from_exact_json(text: str | bytes) -> Any:
    """Read what `to_exact_json` wrote, or any other JSON. A bare NaN or Infinity is read too."""
    return json.loads(text, object_hook=_restored)


def _restored(fields: dict[str, Any]) -> Any:
    if fields.keys() == {"$bytes"}:
        return bytes.fromhex(fields["$bytes"])
    if fields.keys() == {"$float"} and fields["$float"] in ("nan", "inf", "-inf"):
        return float(fields["$float"])
    return fields


def _dumps(value: Any, indent: int | None, substitute: Callable[[bytes | float], Any]) -> str:
    """`substitute` gives what is written in place of bytes, NaN or an infinity."""

    def convert(item: Any) -> Any:
        if isinstance(item, float | np.floating):
            return number if math.isfinite(number := float(item)) else substitute(number)
        if isinstance(item, complex | np.complexfloating):
            return [convert(item.real), convert(item.imag)]
        if isinstance(item, np.ndarray | np.generic):
            return convert(item.tolist())
        if isinstance(item, Mapping):
            return {key: convert(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return [*map(convert, item)]
        return substitute(item) if isinstance(item, bytes) else item

    try:
        return json.dumps(value, indent=indent, allow_nan=False)  # Most values need no converting, which is slow.
    except (TypeError, ValueError):
        return json.dumps(convert(value), indent=indent, allow_nan=False)
