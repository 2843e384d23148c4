"""What the commands share: their arguments, exit statuses and way of printing."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Container, Iterator, Sequence
from enum import StrEnum
from typing import Annotated, TypeAlias

import typer

from oamflow import Flowgraph, FlowgraphError, RunError, load
from oamflow.cli import ctrl_c
from oamflow.cli.ctrl_c import INTERRUPTED as INTERRUPTED
from oamflow.core.errors import brief, explain
from oamflow.core.json_text import to_json
from oamflow.core.outputs import Outputs
from oamflow.core.terminal import printable as printable
from oamflow.core.terminal import printable_line
from oamflow.graph.plan import Plan, make_plan

FAILED, BAD_INPUT = 1, 2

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
    """The choices of --transport."""

    shm = "shm"
    ipc = "ipc"
    tcp = "tcp"


def load_graph(flowgraph: str, settings: list[str] | None) -> Flowgraph:
    """Read a flowgraph, and apply each --set."""
    return load(flowgraph)._with_text_values(assignments(settings), "--set")


def load_plan(flowgraph: str, settings: list[str] | None) -> Plan:
    """Read a flowgraph, apply each --set, and check it."""
    return make_plan(load_graph(flowgraph, settings))


def assignments(settings: list[str] | None) -> dict[str, str]:
    """Return the text of each --set NAME=VALUE by its name."""
    texts = {}
    for setting in settings or []:
        name, equals, value = setting.partition("=")
        if not equals:
            raise FlowgraphError(f"expected NAME=VALUE, not {brief(setting)}", "--set")
        texts[name.strip()] = value
    return texts


@contextlib.contextmanager
def json_on_error(as_json: bool) -> Iterator[None]:
    """Surround a command's work, so that with --json its standard output is one object however that work ends.

    Whatever is printed meanwhile goes to standard error. The command prints its own object afterwards.
    """
    ctrl_c.command_prints_json = True
    if not as_json:
        yield
        return
    try:
        with stdout_to_stderr():
            yield
    except (FlowgraphError, RunError, OSError) as error:
        status = "invalid" if isinstance(error, FlowgraphError) else "failed"
        print(to_json({"status": status, "error": explain(error) if isinstance(error, OSError) else str(error)}))
        raise
    except KeyboardInterrupt:
        print(ctrl_c.INTERRUPTED_JSON)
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
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)  # What a driver has left in the C library's buffer.
        os.dup2(saved, 1)
        os.close(saved)


def format_table(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> str:
    """Return rows of text as a table that is safe to print. The columns numbered in `right` are set flush right."""
    rows = [[*map(printable_line, row)] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{'>' if column in right else '<'}{width}" for column, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, row, forms)).rstrip() for row in rows)


def print_stderr(message: str) -> None:
    """Print a message on standard error, with its control characters spelled out."""
    print(printable(message), file=sys.stderr)


def commit_outputs(outputs: Outputs, status: int) -> list[str]:
    """Let a command's finished files replace old ones if it ended well or by Ctrl-C. Return any problems."""
    outputs.close()
    if status in (0, INTERRUPTED) and not outputs.failure():
        outputs.commit(if_empty=not status)
    return [*filter(None, [outputs.failure()]), *outputs.partials().values()]


def count(number: int, noun: str) -> str:
    """Return a number with its noun, in the singular or the plural.

    >>> count(1, "block"), count(1200, "process")
    ('1 block', '1,200 processes')
    """
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"
