"""Read MATLAB files older than version 7.3. SciPy loads a whole variable at once, which the format limits to 2 GiB."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from oamflow.core.stream import Array
from oamflow.formats.recordings.arrays.frame_axes import LazyArray, choose_array, read_array_frames
from oamflow.formats.recordings.frames import Chunk, ReadOptions, Unreadable, format_shape

_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical")
_MAX_COMPRESSION_RATIO = 1032  # The best that zlib can do.


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of the array that the option `dataset` names, or of the only one that could hold frames."""
    with path.open("rb") as file:
        shapes = {}
        nested: dict[str, tuple[Array, bool]] = {}
        for name, shape, kind in scipy.io.whosmat(file):
            if math.prod(shape) > min(2**31, _MAX_COMPRESSION_RATIO * path.stat().st_size):
                raise Unreadable(f"claims that {name} has {format_shape(shape)} values, more than the file can hold")
            if kind.startswith(_NUMERIC_CLASSES):
                shapes[name] = shape
            elif kind in ("struct", "cell"):
                nested |= _load_variable(file, name)
        shapes |= {name: array.shape for name, (array, _) in nested.items()}
        name = choose_array(shapes, options, minor={name for name, (_, stacked) in nested.items() if stacked})
        array, _ = (nested if name in nested else _load_variable(file, name))[name]
    yield from read_array_frames(LazyArray.of(array), options, matlab=True)


def _load_variable(file: IO[bytes], name: str) -> dict[str, tuple[Array, bool]]:
    """Load the arrays in a variable, in MATLAB's own types. The result has the form of `_nested_arrays`.

    SciPy drops imaginary parts when it restores those types, so a variable with complex arrays is loaded twice.
    """

    def load(typed: bool) -> dict[str, tuple[Array, bool]]:
        return _nested_arrays(
            name, scipy.io.loadmat(file, variable_names=[name], mat_dtype=typed, struct_as_record=False)[name]
        )

    with warnings.catch_warnings(record=True, action="always") as caught:
        arrays = load(typed=True)
    if any(each.category is np.exceptions.ComplexWarning for each in caught):
        arrays |= {key: found for key, found in load(typed=False).items() if np.iscomplexobj(found[0])}
    return arrays


def _nested_arrays(name: str, value: Any) -> dict[str, tuple[Array, bool]]:
    """Map the name of each numeric array in a value to the array, and to whether it was stacked from elements.

    A struct's arrays are named struct/field, as in version 7.3. Arrays of equal shape in the elements of a cell array
    or a struct array are stacked along a new last axis.
    """
    if hasattr(value, "_fieldnames"):
        fields = [_nested_arrays(f"{name}/{field}", getattr(value, field)) for field in value._fieldnames]
        return {key: found for each in fields for key, found in each.items()}
    if not isinstance(value, np.ndarray) or not value.size or value.dtype.kind not in "biufcO":
        return {}
    if value.dtype.kind != "O":
        return {name: (value, False)}
    elements = [_nested_arrays(name, element) for element in value.ravel("F")]
    if len(elements) == 1:
        return elements[0]
    alike = [key for key in elements[0] if len({key in each and each[key][0].shape for each in elements}) == 1]
    return {key: (np.stack([each[key][0] for each in elements], axis=-1), True) for key in alike}
