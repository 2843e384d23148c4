"""MATLAB files before version 7.3. SciPy reads a variable whole; the format allows one 2 GiB at most."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from oamflow.core.stream import Array
from oamflow.formats.recordings.arrays.frame_axes import Stack, choose, frames_of
from oamflow.formats.recordings.frames import Frames, ReadOptions, Unreadable, format_shape

_NUMBERS = ("double", "single", "int", "uint", "logical")
_BEST_COMPRESSION = 1032  # Of zlib.


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    with path.open("rb") as file:
        shapes = {}
        nested: dict[str, tuple[Array, bool]] = {}
        for name, shape, kind in scipy.io.whosmat(file):
            if math.prod(shape) > min(2**31, _BEST_COMPRESSION * path.stat().st_size):
                raise Unreadable(f"claims that {name} has {format_shape(shape)} values, more than the file can hold")
            if kind.startswith(_NUMBERS):
                shapes[name] = shape
            elif kind in ("struct", "cell"):
                nested |= _load(file, name)
        shapes |= {name: array.shape for name, (array, _) in nested.items()}
        name = choose(shapes, options, minor={name for name, (_, gathered) in nested.items() if gathered})
        array, _ = (nested if name in nested else _load(file, name))[name]
    yield from frames_of(Stack.of(array), options, matlab=True)


def _load(file: IO[bytes], name: str) -> dict[str, tuple[Array, bool]]:
    """A variable's arrays in MATLAB's own types, each with whether it was gathered from several elements.

    When SciPy restores those types it drops imaginary parts, so a variable that has any is loaded again.
    """

    def load(typed: bool) -> dict[str, tuple[Array, bool]]:
        return _arrays(
            name, scipy.io.loadmat(file, variable_names=[name], mat_dtype=typed, struct_as_record=False)[name]
        )

    with warnings.catch_warnings(record=True, action="always") as caught:
        arrays = load(typed=True)
    if any(each.category is np.exceptions.ComplexWarning for each in caught):
        arrays |= {key: found for key, found in load(typed=False).items() if np.iscomplexobj(found[0])}
    return arrays


def _arrays(name: str, value: Any) -> dict[str, tuple[Array, bool]]:
    """The arrays in a value. A struct's are named struct/field, as version 7.3 names them.

    Like arrays in the elements of a cell or a struct array are stacked along a new last axis.
    """
    if hasattr(value, "_fieldnames"):
        fields = [_arrays(f"{name}/{field}", getattr(value, field)) for field in value._fieldnames]
        return {key: found for each in fields for key, found in each.items()}
    if not isinstance(value, np.ndarray) or not value.size or value.dtype.kind not in "biufcO":
        return {}
    if value.dtype.kind != "O":
        return {name: (value, False)}
    elements = [_arrays(name, element) for element in value.ravel("F")]
    if len(elements) == 1:
        return elements[0]
    alike = [key for key in elements[0] if len({key in each and each[key][0].shape for each in elements}) == 1]
    return {key: (np.stack([each[key][0] for each in elements], axis=-1), True) for key in alike}
