"""Plain data: what a spec, a tag or a result may hold, so that it is the same in every process."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np


def plain(value: Any, *, arrays: bool = False) -> Any:
    """A copy made of dicts, lists, text, bytes, numbers and None. With `arrays`, numeric arrays stay.

    >>> plain({"modes": np.arange(1, 3), "size": (4, np.float32(0.5))})
    {'modes': [1, 2], 'size': [4, 0.5]}
    """
    kind = type(value)  # The usual types first, since every frame may have tags.
    if kind is float or kind is str:
        return value
    if kind is list:
        return [item if type(item) is float else plain(item, arrays=arrays) for item in value]
    if kind is dict and set(map(type, value)) <= {str}:
        return {key: plain(item, arrays=arrays) for key, item in value.items()}
    if arrays and isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biu":
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | bytes | bool | float):
        return value
    if isinstance(value, int) and -(2**63) <= value < 2**64:
        return value
    if isinstance(value, PathLike):
        return str(value)
    if isinstance(value, list | tuple | range):
        return [plain(item, arrays=arrays) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: plain(item, arrays=arrays) for key, item in value.items()}
    raise ValueError(
        f"this {type(value).__name__} cannot pass between processes; "
        "use real numbers, text, lists, and dicts with text keys"
    )
