"""Errors that say where, what, and what to do."""

import difflib
import traceback
from collections.abc import Iterable
from pathlib import Path


class FlowgraphError(ValueError):
    """A flowgraph cannot run as it is written. Nothing was started."""

    def __init__(self, message: str, where: str = "") -> None:
        super().__init__(f"{where}: {message}" if where else message)


class Cancelled(BaseException):
    """The run was stopped while a block waited to open."""


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not among `known`, and what was probably meant.

    >>> unknown("parameter", "nose", ["noise", "pitch"])
    "unknown parameter 'nose'; did you mean 'noise'?"
    """
    choices = list(known)
    if close := difflib.get_close_matches(name.lower(), choices, n=1):
        advice = f"did you mean {close[0]!r}?"
    else:
        advice = f"choose from {', '.join(choices)}" if choices else "there are none"
    return f"unknown {what} {brief(name)}; {advice}"


def needs_extra(extra: str, module: str) -> str:
    """Say what to install, worded to follow the name of what needs it."""
    return f"needs oamflow's [{extra}] extra; install it with: python -m pip install {module}"


def brief(value: object) -> str:
    """A value as a message quotes it: on one line, and short."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def explain(error: BaseException) -> str:
    """One line for an exception from a block: a refusal as it was worded, a bug with its place."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    frames = traceback.extract_tb(error.__traceback__)
    deliberate = not frames or (frames[-1].line or "").startswith("raise ValueError")
    if isinstance(error, ValueError) and deliberate:
        return str(error)
    place = f" ({Path(frames[-1].filename).name}:{frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
