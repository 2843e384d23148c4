"""Exceptions, and the wording of messages that say where a mistake is, what it is, and what to do."""

import contextlib
import difflib
import re
import traceback
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

# Similarities of two spellings, from 0 to 1. Unrelated words such as "width" and "pitch" reach 0.6.
_LIKELY_TYPO = 0.75
_POSSIBLE_TYPO = 0.65


class FlowgraphError(ValueError):
    """A flowgraph cannot run as it is written. Nothing was started."""

    def __init__(self, message: str, where: str = "") -> None:
        super().__init__(f"{where}: {message}" if where else message)


class Cancelled(BaseException):
    """The run was stopped while a block waited to open, or was cut short while it waited in `process`."""


def unknown(what: str, name: str, known: Iterable[str], descriptions: Mapping[str, str] | None = None) -> str:
    """Return a message that `name` is not among `known`, with what was probably meant.

    The suggestion is a name of similar spelling, or one whose entry in `descriptions` mentions `name`.

    >>> unknown("parameter", "nose", ["noise", "pitch"])
    "unknown parameter 'nose'; did you mean 'noise'?"
    >>> unknown("parameter", "width", ["size", "pitch"], {"size": "The width and height."})
    "unknown parameter 'width'; did you mean 'size'?"
    """
    choices = list(known)
    meant = (
        difflib.get_close_matches(name.lower(), choices, 1, _LIKELY_TYPO)
        or _described_by(name, descriptions or {})
        or difflib.get_close_matches(name.lower(), choices, 1, _POSSIBLE_TYPO)
    )
    if meant:
        advice = f"did you mean {' or '.join(map(repr, meant))}?"
    else:
        advice = f"choose from {', '.join(choices)}" if choices else "there are none"
    return f"unknown {what} {brief(name)}; {advice}"


def _described_by(name: str, descriptions: Mapping[str, str]) -> list[str]:
    """Return the keys whose descriptions hold every word of `name`, unless they are too many to be of help."""
    words = _words(name)
    found = [key for key, text in descriptions.items() if words <= _words(f"{key} {text}")]
    return found if len(name) > 3 and words and len(found) <= 2 else []


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.lower()))


def needs_extra(extra: str, module: str) -> str:
    """Return the advice to install an optional dependency, worded to follow the name of what needs it."""
    return f"needs oamflow's [{extra}] extra; install it with: python -m pip install {module}"


def brief(value: object) -> str:
    """Return a value's repr on one line of at most 60 characters, for a message to quote."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


@contextlib.contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Turn any error in a `with` block into a ValueError whose message starts with `culprit`."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"{culprit}: {explain(error)}") from error


def explain(error: BaseException) -> str:
    """Return one line about an exception from a block.

    A ValueError that the block raised on purpose keeps its wording. Anything else is a bug, and gets its type and line.
    """
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    frames = traceback.extract_tb(error.__traceback__)
    deliberate = not frames or (frames[-1].line or "").startswith("raise ValueError")
    if isinstance(error, ValueError) and deliberate:
        return str(error)
    place = f" ({Path(frames[-1].filename).name}:{frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
