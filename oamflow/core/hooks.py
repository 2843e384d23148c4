"""The optional parts of a block: methods marked with `hook`, and the traits given as class keywords.

A block's own parameters and methods may have any name, so neither part is an attribute of `Block`. A method counts
as a hook only when it is marked, and traits are kept under a name that no block would choose.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from oamflow.core.errors import unknown

Method = TypeVar("Method", bound=Callable[..., Any])

HOOKS = ("warm_up", "preview", "files", "reads_part", "explain_silence", "fresh_frame", "make_safe")
_HOOK_MARK = "__oamflow_hook__"
_TRAITS = "__oamflow_traits__"


def hook(method: Method) -> Method:
    """Mark a block's method as one of the optional ones that oamflow calls. Its name says which.

    - `warm_up(batch)` loads compiled code before the stream starts.
    - `preview(batch)` returns what the live view draws for the block's input.
    - `files(parameter, path)` lists all the files that a path parameter stands for.
    - `reads_part()` says whether the block reads only the part of each frame that holds the signal.
    - `explain_silence()` says why a device gives no frames.
    - `fresh_frame()` returns one image from an open camera source, whose exposure began after the call.
    - `make_safe()` puts the block's hardware in a safe state, from another thread, when the run is cut short.
    """
    if method.__name__ not in HOOKS:
        raise ValueError(unknown("hook", method.__name__, HOOKS))
    setattr(method, _HOOK_MARK, True)
    return method


def has_hook(cls: type, name: str) -> bool:
    """Whether a block class, or a class that it inherits from, marks the method `name` as a hook."""
    return any(getattr(vars(base).get(name), _HOOK_MARK, False) for base in cls.__mro__)


@dataclass(frozen=True)
class Traits:
    """A block class's keywords, with their defaults. `Block` and `Device` describe each one."""

    writes: tuple[str, ...] = ()
    undoes: tuple[str, ...] = ()
    spec_after_open: bool = False
    replaces_sensor: bool = False
    starts_on_read: bool = False
    numbers_from_zero: bool = False
    sender_waits: bool = False


def declare_traits(cls: type, **keywords: Any) -> None:
    """Record the keywords of a class statement. One that is None is inherited, and one name stands for a tuple."""
    given = {name: (value,) if isinstance(value, str) else value for name, value in keywords.items()}
    setattr(cls, _TRAITS, vars(cls).get(_TRAITS, {}) | {name: each for name, each in given.items() if each is not None})


def traits_of(cls: type) -> Traits:
    """The traits that a block class declares or inherits."""
    declared = {name: value for base in reversed(cls.__mro__) for name, value in vars(base).get(_TRAITS, {}).items()}
    return Traits(**declared)
