"""MATLAB files before version 7.3. SciPy reads a variable whole; the format allows one 2 GiB at most."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from oamflow.core.stream import Array
from oamflow.formats.arrays import Stack, choose, frames_of
from oamflow.formats.frames import Frames, Reading, Unreadable, dimensions

_NUMBERS = ("double", "single", "int", "uint", "logical")
_BEST_COMPRESSION = 1032  # Of zlib.


def read(path: Path, reading: Reading) -> Iterator[Frames]:
    with path.open("rb") as file:

        def load(name: str) -> Any:
            return scipy.io.loadmat(file, variable_names=[name], mat_dtype=True, struct_as_record=False)[name]

        shapes = {}
        fields: dict[str, Array] = {}
        for name, shape, kind in scipy.io.whosmat(file):
            if math.prod(shape) > min(2**31, _BEST_COMPRESSION * path.stat().st_size):
                raise Unreadable(f"claims that {name} has {dimensions(shape)} values, more than the file can hold")
            if kind.startswith(_NUMBERS):
                shapes[name] = shape
            elif kind == "struct":
                fields |= dict(_fields(name, load(name)))
        name = choose(shapes | {name: array.shape for name, array in fields.items()}, reading)
        array = fields[name] if name in fields else load(name)
    yield from frames_of(Stack.of(array), reading, matlab=True)


def _fields(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The arrays in a struct, as struct/field, which is how version 7.3 names them."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield name, value
    elif isinstance(value, np.ndarray) and value.size == 1:
        for field in getattr(value.item(), "_fieldnames", []):
            yield from _fields(f"{name}/{field}", getattr(value.item(), field))
