"""HDF5, which MATLAB 7.3 files are too."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from oamflow.formats.arrays import Stack, choose, frames_of
from oamflow.formats.frames import Frames, Reading, extra


def read(path: Path, reading: Reading) -> Iterator[Frames]:
    h5py = extra("hdf5", "h5py")
    with h5py.File(path, "r") as file:
        shapes = {}

        def visit(name: str, item: Any) -> None:
            numbers = isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "biufc"
            if numbers and not name.startswith("#") and item.attrs.get("MATLAB_class") != b"char":
                shapes[name] = item.shape

        file.visititems(visit)
        dataset = file[choose(shapes, reading)]
        stack = _written(dataset)
        matlab = file.userblock_size == 512 and _starts_with_matlab(path)
        yield from frames_of(stack.transposed() if matlab else stack, reading, matlab)


def _starts_with_matlab(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"


def _written(dataset: Any) -> Stack:
    """HDF5 gives zeros for what was never written, however much is claimed. End where the storage does."""
    stack = Stack.of(dataset)
    if dataset.is_virtual or dataset.external or not dataset.size:
        return stack
    if not dataset.chunks:
        held = dataset.shape[0] if dataset.id.get_storage_size() else 0
    else:
        across = math.prod(-(-n // chunk) for n, chunk in zip(dataset.shape[1:], dataset.chunks[1:], strict=True))
        held = dataset.id.get_num_chunks() // across * dataset.chunks[0]
    return replace(stack, take=lambda axis, a, b: stack.take(axis, a, b if axis else max(a, min(b, held))))
