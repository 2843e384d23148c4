"""Register the commands with Typer, and turn each kind of error into a message and an exit status."""

import io
import sys
import traceback
from typing import Annotated

import typer

import oamflow
from oamflow.cli import (
    bench,
    blocks,
    calibrate,
    check,
    demux,
    devices,
    graph,
    init,
    keygen,
    new_block,
    paper,
    plan,
    run,
    schema,
    spectrum,
    sweep,
    view,
)
from oamflow.cli.common import BAD_INPUT, FAILED, print_stderr
from oamflow.core.errors import explain
from oamflow.core.terminal import make_warnings_printable

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    run.run,
    view.view,
    demux.demux,
    spectrum.spectrum,
    calibrate.calibrate,
    bench.bench,
    sweep.sweep,
    plan.plan,
    paper.paper,
    check.check,
    graph.graph,
    blocks.blocks,
    devices.devices,
    init.init,
    schema.schema,
    new_block.new_block,
    keygen.keygen,
):
    app.command()(command)


def _print_version(requested: bool) -> None:
    if requested:
        print(f"oamflow {oamflow.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Streaming flowgraphs for optical links over OAM pair modes. Try: oamflow run hello"""


def dispatch() -> None:
    """Run the command that `sys.argv` names, and exit."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For consoles that cannot show every character.
    make_warnings_printable()
    try:
        app(prog_name="oamflow")
    except oamflow.FlowgraphError as error:
        print_stderr(str(error))
        sys.exit(BAD_INPUT)
    except OSError as error:  # Such as a full disk.
        print_stderr(explain(error))
        sys.exit(FAILED)
    except Exception:  # A bug, which may be in a user's block.
        print_stderr(traceback.format_exc().rstrip())
        sys.exit(FAILED)
