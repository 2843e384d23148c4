"""Make blocks of plain functions and generators, which take or give one frame at a time."""

import functools
import inspect
import time
import typing
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from oamflow.core.block import Block, Source
from oamflow.core.errors import explain
from oamflow.core.parameters import RESERVED
from oamflow.core.stream import Array, Batch, Spec

_GATHER_SECONDS = 0.01  # A slow generator's frames go on one by one.
_STREAM_PARAMETERS: dict[str, tuple[Any, Any]] = {
    "kind": (str | None, Field(None, description="The output's kind, such as `image`, `ring` or `bits`.")),
    "meta": (dict[str, Any], Field({}, description="Nominal values to add to the output.")),
}


class _Function(Block):
    """A block that wraps a user's function. The function's arguments are the block's parameters."""

    _function: ClassVar[Callable[..., Any]]
    _names: ClassVar[list[str]]  # The function's own parameters.

    def __init__(self, /, **parameters: Any) -> None:
        super().__init__(**parameters)
        # The arguments are taken off the block, since their names may be those of its own attributes.
        self._call = functools.partial(type(self)._function, **{name: vars(self).pop(name) for name in self._names})
        self._kind, self._meta = vars(self).get("kind"), vars(self).get("meta", {})


class _Apply(_Function):
    """A block that calls a function on each frame."""

    stateless = True

    def configure(self, spec: Spec) -> Spec | None:
        if not self.context.outputs:
            return spec
        try:
            with np.errstate(all="ignore"):
                sample = self._call(np.ones(spec.shape, spec.dtype))
        except Exception as error:
            raise ValueError(f"when tried on a frame of ones, to learn what it gives: {explain(error)}") from error
        like = spec if sample is None else np.asarray(sample)
        return spec.derive(self._kind or spec.kind, like.dtype, like.shape, **self._meta)

    def process(self, batch: Batch) -> Batch | None:
        frames = [_copied(self._call(frame)) for frame in batch.data.copy()]  # The function may work in place.
        kept = [frame for frame in frames if frame is not None]
        if not (kept and self.context.outputs):
            return None
        return batch[np.array([frame is not None for frame in frames])].with_data(_stacked(kept))


class _Generate(_Function, Source, replaces_sensor=True):
    """A source whose frames a generator yields."""

    def configure(self) -> Spec | None:
        if not hasattr(self, "_first"):
            return None
        kind = self._kind or {1: "ring", 2: "image"}.get(self._first.ndim, "samples")
        return Spec(kind, self._first.dtype, self._first.shape, self._meta)

    def open(self) -> None:
        self._frames = self._call()
        first = _copied(next(self._frames, None))
        if first is None:
            raise ValueError("it yielded no frame")
        self._first: Array = first
        self._ready = [first]

    def read(self, count: int) -> Array | None:
        frames, self._ready = self._ready, []
        deadline = time.monotonic() + _GATHER_SECONDS
        try:
            while len(frames) < count and time.monotonic() < deadline:
                frames.append(_checked_like(np.array(next(self._frames)), self._first))
        except StopIteration:
            self.context.finish()
        except Exception as error:
            self.context.fail(explain(error))
        return np.array(frames)

    def close(self) -> None:
        self._frames.close()


def _copied(frame: Any) -> Array | None:
    return None if frame is None else np.array(frame)


def _checked_like(frame: Array, first: Array) -> Array:
    if frame.shape != first.shape or not np.can_cast(frame.dtype, first.dtype, "same_kind"):
        found, wanted = (f"{each.dtype}{list(each.shape)}" for each in (frame, first))
        raise ValueError(f"it gave a frame of {found} after one of {wanted}; a stream's frames are all alike")
    return frame


def _stacked(frames: list[Array]) -> Array:
    if len(shapes := {frame.shape for frame in frames}) > 1:
        raise ValueError(f"it gave frames of the shapes {sorted(shapes)}; a stream's frames are all alike")
    return np.array(frames)


def as_block(thing: object) -> type[Block] | None:
    """The block class for a class, a function or a generator function, or None for anything else."""
    if isinstance(thing, type):
        return thing if issubclass(thing, Block) else None
    return _class_for(thing) if callable(thing) and inspect.isfunction(inspect.unwrap(thing)) else None


@functools.lru_cache(256)
def _class_for(function: Callable[..., Any]) -> type[Block]:
    """A generator is a source. Any other function takes a frame, and is a sink if it is declared to return None."""
    plain, name = inspect.unwrap(function), function.__name__
    hints = typing.get_type_hints(plain, include_extras=True)
    arguments = list(inspect.signature(plain).parameters.values())
    generates = inspect.isgeneratorfunction(plain)
    if inspect.iscoroutinefunction(plain) or inspect.isasyncgenfunction(plain):
        raise ValueError(f"{name} is async, and a block cannot be")
    if not generates and (not arguments or arguments.pop(0).kind == inspect.Parameter.KEYWORD_ONLY):
        raise ValueError(f"{name} takes no frame; to start a stream, make it a generator that yields frames")

    is_sink = not generates and hints.get("return") is type(None)
    fields: dict[str, tuple[Any, Any]] = {}
    for each in arguments:
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            if each.name in RESERVED or hasattr(_Generate, each.name) or each.name == "context" or each.name[0] == "_":
                raise ValueError(f"{name} cannot have a parameter {each.name!r}: blocks reserve that name")
            required = each.default is each.empty
            fields[each.name] = hints.get(each.name, _hint_for(each.default)), ... if required else each.default
    namespace = {"_function": function, "_names": list(fields), "__doc__": plain.__doc__}
    fields |= {} if is_sink else {key: field for key, field in _STREAM_PARAMETERS.items() if key not in fields}
    namespace |= {key: default for key, (_, default) in fields.items()} | ({"outputs": ()} if is_sink else {})
    namespace |= {"__annotations__": {key: hint for key, (hint, _) in fields.items()}, "__module__": plain.__module__}
    return type(name, (_Generate if generates else _Apply,), namespace)


def _hint_for(default: object) -> Any:
    """The type of a parameter that has a default and no annotation. An integer default also allows floats."""
    hints: dict[type, Any] = {bool: bool, str: str, float: float, int: int | float}
    return hints.get(type(default), Any)
