"""`oamflow init`: copy a shipped flowgraph for the user to edit."""

from pathlib import Path
from typing import Annotated

import typer

from oamflow import FlowgraphError
from oamflow.cli.common import printable
from oamflow.core.errors import unknown
from oamflow.core.outputs import writing
from oamflow.graph.shipped import shipped


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of: {', '.join(shipped())}.")],
    path: Annotated[
        Path | None, typer.Argument(metavar="[PATH]", help="Where to write it; by default NAME.yaml.")
    ] = None,
) -> None:
    """Copy a shipped flowgraph, to edit."""
    source = shipped().get(name.removesuffix(".yaml"))
    if not source:
        raise FlowgraphError(unknown("shipped flowgraph", name, shipped()))
    path = path or Path()
    target = path / source.name if path.is_dir() else path
    try:
        with writing(target, overwrite=False) as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise FlowgraphError(
            f"exists already; give another path, as in `oamflow init {name} mine.yaml`", str(target)
        ) from None
    except OSError as error:
        raise FlowgraphError(f"cannot be written: {error.strerror}", str(target)) from None
    print(printable(f"wrote {target}; edit it, then give it to `oamflow run`"))
