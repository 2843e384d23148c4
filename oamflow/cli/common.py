"""What the commands share: their arguments, exit statuses and way of printing."""

import contextlib
import json
import math
import os
import sys
import unicodedata
from collections.abc import Container, Iterator, Sequence
from enum import StrEnum
from typing import Annotated, Any, TypeAlias

import numpy as np
import typer

from oamflow import Flowgraph, FlowgraphError, load
from oamflow.core.errors import brief
from oamflow.core.outputs import Outputs
from oamflow.graph.plan import Plan, make_plan

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

FlowgraphArgument: TypeAlias = Annotated[
    str, typer.Argument(metavar="FLOWGRAPH", help="A YAML file, or a shipped name such as hello.")
]
SetOption: TypeAlias = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change one of `params`, or a BLOCK.PARAMETER. Repeatable."),
]
JobsOption: TypeAlias = Annotated[
    int | None, typer.Option(min=1, max=1024, metavar="N", help="Trials at once. By default one a core.")
]


class Transport(StrEnum):
    shm = "shm"
    ipc = "ipc"
    tcp = "tcp"


def load_graph(flowgraph: str, settings: list[str] | None) -> Flowgraph:
    """Read a flowgraph, and apply each --set."""
    return load(flowgraph)._typed(assignments(settings), "--set")


def load_plan(flowgraph: str, settings: list[str] | None) -> Plan:
    return make_plan(load_graph(flowgraph, settings))


def assignments(settings: list[str] | None) -> dict[str, str]:
    """Each --set by its name."""
    texts = {}
    for setting in settings or []:
        name, equals, value = setting.partition("=")
        if not equals:
            raise FlowgraphError(f"expected NAME=VALUE, not {brief(setting)}", "--set")
        texts[name.strip()] = value
    return texts


@contextlib.contextmanager
def json_on_error(as_json: bool) -> Iterator[None]:
    """With --json there is one object on standard output, even when nothing could be started."""
    try:
        yield
    except FlowgraphError as error:
        if as_json:
            print(json.dumps({"status": "invalid", "error": str(error)}))
        raise


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep what blocks and their drivers print out of the JSON."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def jsonable(value: Any) -> Any:
    """Arrays become lists, complex numbers [re, im], bytes hexadecimal, and NaN or infinity null."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [jsonable(item) for item in value]
    if isinstance(value, complex):
        return jsonable([value.real, value.imag])
    if isinstance(value, bytes):
        return value.hex()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def aligned(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> str:
    """Rows of text as a table. The columns numbered in `right` are set flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{'>' if column in right else '<'}{width}" for column, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, row, forms)).rstrip() for row in rows)


def printable(text: str) -> str:
    r"""Text with its control characters spelled out, so that it cannot drive the terminal.

    >>> print(printable("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) == "Cc" and char not in "\n\t" else char for char in text
    )


def complain(message: str) -> None:
    print(printable(message), file=sys.stderr)


def conclude(outputs: Outputs, status: int) -> list[str]:
    """Let a command's finished files replace old ones if it ended well or by Ctrl-C. Give what went wrong."""
    outputs.close()
    if status in (0, INTERRUPTED) and not outputs.failure():
        outputs.commit(if_empty=not status)
    return [*filter(None, [outputs.failure()]), *outputs.partials().values()]


def count(number: int, noun: str) -> str:
    """
    >>> count(1, "block"), count(1200, "process")
    ('1 block', '1,200 processes')
    """
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"
