"""The options that every reader takes, the frames that it yields, and the errors that it raises."""

import importlib
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, fields
from typing import Any, Generic, Literal, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from oamflow.core.errors import needs_extra
from oamflow.core.stream import MAX_FRAME_BYTES, Array, Spec

CHUNK_BYTES = 8 * 2**20  # About how much a reader reads at a time.
UNIT_KEY = "_unit"  # The key, in a stream's nominal values, of the unit that a table's header gives, such as "mV".

FrameKind: TypeAlias = Literal["image", "ring"]
Colour: TypeAlias = Literal["red", "green", "blue", "mean"]
ColumnChoice: TypeAlias = str | list[int | str]  # Such as "2-9,CH12" or [2, "CH3-CH8"].
_T = TypeVar("_T")
_U = TypeVar("_U")


class Unreadable(ValueError):
    """A problem with a file. The message is worded to follow the file's name, as in "is truncated"."""


@dataclass(frozen=True)
class ReadOptions:
    """The user's choices for reading a recording, where the file itself leaves them open.

    The `recording_source` block documents the fields from `kind` to `skip`.
    """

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
    # Called with each warning about something that was assumed, changed or left out.
    note: Callable[[str], None] = lambda _: None
    recorded: Spec | None = None  # The spec from the journal, if oamflow wrote the file.
    unit: str | None = None  # The unit to convert a table to, so that it matches the rest of its recording.
    # A reader enters every file that its deferred chunks need through this, as in `with keep_open(path.open()) as`.
    # A caller that loads chunks after the reader has ended passes a function that puts off the closing.
    keep_open: Callable[[Any], AbstractContextManager[Any]] = lambda file: file


# The fields that a user sets, as parameters of `recording_source` or as flags of the commands.
USER_OPTIONS = tuple(
    option.name for option in fields(ReadOptions) if option.name not in ("note", "recorded", "unit", "keep_open")
)


@dataclass(frozen=True)
class Frames:
    """Consecutive frames of a recording, with `data` as [frame, ...].

    Images that come straight from a format's reader may still have a last axis of colours.
    """

    kind: str
    data: Array
    seconds: Array | None = None  # The time of each frame, from any origin.
    meta: Mapping[str, Any] = field(default_factory=dict)  # Nominal values.
    seq: Array | None = None  # The number of each frame. None means that they follow the previous ones with no gap.
    tags: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)  # Keyed by frame number.

    @property
    def count(self) -> int:
        """The number of frames."""
        return len(self.data)

    def load(self) -> Self:
        """Return these frames, so that any `Chunk` can be used alike."""
        return self


@dataclass(frozen=True, eq=False, slots=True)
class Deferred(Generic[_T]):
    """`count` consecutive frames that are not read until `load` is called, in any order and any number of times.

    A reader defers only frames whose bytes it knows to be in the file, so that a truncation shows without a load.
    `layout` is what the headers say of the frames' shape and type: chunks with equal layouts decode alike.
    """

    count: int
    layout: Hashable
    load: Callable[[], _T]

    def then(self, convert: Callable[[_T], _U], count: int | None = None) -> "Deferred[_U]":
        """Return a chunk that applies `convert` to what this one loads. Give `count` if that changes the length."""
        return Deferred(self.count if count is None else count, self.layout, lambda: convert(self.load()))


Chunk: TypeAlias = Frames | Deferred[Frames]  # What a reader yields.


def checked_frame_bytes(shape: Sequence[int], dtype: DTypeLike) -> int:
    """Return the size in bytes of a frame that a header describes. Call it before allocating that frame.

    Raise `Unreadable` if the frame is empty, is too large, or does not hold numbers.
    """
    if np.dtype(dtype).kind not in "biufc":
        raise Unreadable(f"holds {np.dtype(dtype)}, not numbers")
    frame_bytes = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if min(shape, default=1) < 1:
        raise Unreadable(f"holds no frames: its header gives the size {format_shape(shape)}")
    if frame_bytes > MAX_FRAME_BYTES:
        raise Unreadable(
            f"claims frames of {format_shape(shape)} values, {frame_bytes / 2**20:,.0f} MiB each; "
            f"the limit is {MAX_FRAME_BYTES // 2**20} MiB"
        )
    return frame_bytes


def truncation_error(whole: int, claimed: int | None = None) -> Unreadable:
    """Make the error for a file that ends after `whole` frames, when its header may have `claimed` more.

    >>> print(truncation_error(1, 5))
    is truncated: it has 1 whole frame of the 5 that its header claims
    """
    ending = f" of the {claimed:,} that its header claims" if claimed else ", and then breaks off"
    return Unreadable(f"is truncated: it has {whole:,} whole frame{'s' * (whole != 1)}{ending}")


def format_shape(shape: Sequence[int]) -> str:
    """Format a shape for a message, such as "480 × 640"."""
    return " × ".join(map(str, shape))


def format_names(names: Sequence[str]) -> str:
    """Join the first five names for a message, and count the rest.

    >>> format_names("abcdefg")
    'a, b, c, d, e and 2 more'
    """
    return ", ".join(names[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)


def import_extra(name: str, module: str, format_name: str) -> Any:
    """Import a module of the extra `name`. If it is missing, say that files of `format_name` need that extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Unreadable(f"is {format_name}, which {needs_extra(name, module)}") from None
