"""What the commands share: their arguments, exit statuses and way of printing."""

import contextlib
import json
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Annotated, TypeAlias

import typer

from oamflow import FlowgraphError, load
from oamflow.core.errors import brief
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


def load_plan(flowgraph: str, settings: list[str] | None) -> Plan:
    """Read a flowgraph, apply each --set, and check it."""
    return make_plan(load(flowgraph)._typed(assignments(settings), "--set"))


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


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text as a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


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


def count(number: int, noun: str) -> str:
    """
    >>> count(1, "block"), count(1200, "process")
    ('1 block', '1,200 processes')
    """
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"
