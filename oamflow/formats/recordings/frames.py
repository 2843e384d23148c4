"""What every reader takes, gives and raises."""

import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from oamflow.core.errors import needs_extra
from oamflow.core.stream import MAX_FRAME_BYTES, Array, Spec

CHUNK_BYTES = 8 * 2**20
UNIT_KEY = "_unit"  # In the nominal values of a table whose header gives a unit, such as "mV".

FrameKind: TypeAlias = Literal["image", "ring"]
Colour: TypeAlias = Literal["red", "green", "blue", "mean"]
ColumnChoice: TypeAlias = str | list[int | str]  # Of columns, such as "2-9,CH12" or [2, "CH3-CH8"].


class Unreadable(ValueError):
    """What is wrong with a file, worded to follow its name."""


@dataclass(frozen=True)
class ReadOptions:
    """The user's answers to what a file may leave open. `recording_source` describes them."""

    kind: FrameKind | None = None
    dataset: str | None = None
    frame_axis: Literal["first", "last"] | None = None
    colour: Colour | None = None
    decimal: Literal["point", "comma"] | None = None
    columns: ColumnChoice | None = None
    raw: str | None = None
    size: Sequence[int] | None = None
    detectors: int | None = None
    skip: int = 0
    note: Callable[[str], None] = lambda _: None  # Told of whatever was assumed, changed or left out.
    recorded: Spec | None = None  # From the journal, if oamflow wrote the file.
    unit: str | None = None  # That of the tables which this one goes with.


# Those that `recording_source` has as parameters, and the commands as flags.
USER_OPTIONS = tuple(each.name for each in fields(ReadOptions) if each.name not in ("note", "recorded", "unit"))


@dataclass(frozen=True)
class Frames:
    """Successive frames. From a reader, images may still have a last axis of colours."""

    kind: str
    data: Array
    seconds: Array | None = None  # When each was taken, from any origin.
    meta: Mapping[str, Any] = field(default_factory=dict)
    seq: Array | None = None
    tags: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)


def checked_frame_bytes(shape: Sequence[int], dtype: DTypeLike) -> int:
    """The bytes in a frame that a header describes. Call it before taking memory for one."""
    if np.dtype(dtype).kind not in "biufc":
        raise Unreadable(f"holds {np.dtype(dtype)}, not numbers")
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if min(shape, default=1) < 1:
        raise Unreadable(f"holds no frames: its header gives the size {format_shape(shape)}")
    if size > MAX_FRAME_BYTES:
        raise Unreadable(
            f"claims frames of {format_shape(shape)} values, {size / 2**20:,.0f} MiB each; "
            f"the limit is {MAX_FRAME_BYTES // 2**20} MiB"
        )
    return size


def truncation_error(whole: int, claimed: int | None = None) -> Unreadable:
    """
    >>> print(truncation_error(1, 5))
    is truncated: it has 1 whole frame of the 5 that its header claims
    """
    rest = f" of the {claimed:,} that its header claims" if claimed else ", and then breaks off"
    return Unreadable(f"is truncated: it has {whole:,} whole frame{'s' * (whole != 1)}{rest}")


def format_shape(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def format_names(names: Sequence[str]) -> str:
    """
    >>> format_names("abcdefg")
    'a, b, c, d, e and 2 more'
    """
    return ", ".join(names[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)


def import_extra(name: str, module: str, form: str) -> Any:
    """Import the library of one of oamflow's extras, for a file in the format `form`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Unreadable(f"is {form}, which {needs_extra(name, module)}") from None
