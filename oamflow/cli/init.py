"""`oamflow init`: copy a shipped flowgraph for the user to edit, with the schema that helps an editor."""

import os
from pathlib import Path
from typing import Annotated

import typer

from oamflow import FlowgraphError
from oamflow.cli.common import print_stderr, printable
from oamflow.cli.schema import installed_schema
from oamflow.core.errors import unknown
from oamflow.core.files import is_device
from oamflow.core.outputs import writing
from oamflow.graph.shipped import shipped

SCHEMA_FILE = "oamflow.schema.json"


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of: {', '.join(shipped())}.")],
    path: Annotated[
        Path | None, typer.Argument(metavar="[PATH]", help="Where to write it; by default NAME.yaml.")
    ] = None,
) -> None:
    """Copy a shipped flowgraph, to edit.

    The schema goes beside it, as oamflow.schema.json, so that an editor can complete and check it.
    """
    source = shipped().get(name.removesuffix(".yaml"))
    if not source:
        raise FlowgraphError(unknown("shipped flowgraph", name, shipped()))
    path = path or Path()
    target = path / source.name if path.is_dir() else path
    try:
        with_schema = not is_device(target)
        with writing(target, overwrite=False) as file:
            file.write(f"# yaml-language-server: $schema=./{SCHEMA_FILE}\n".encode() * with_schema)
            file.write(source.read_bytes())
    except FileExistsError:
        raise FlowgraphError(
            f"exists already; give another path, as in `oamflow init {name} mine.yaml`", str(target)
        ) from None
    except OSError as error:
        raise FlowgraphError(f"cannot be written: {error.strerror}", str(target)) from None
    print(printable(f"wrote {target}; edit it, then give it to `oamflow run`"))
    if with_schema:
        _write_schema(target.with_name(SCHEMA_FILE))


def _write_schema(path: Path) -> None:
    """Write the schema, or refresh one that oamflow wrote. The flowgraph runs without it, so a failure only warns."""
    from oamflow.graph.schema.flowgraph import is_unedited

    try:
        if (exists := os.path.lexists(path)) and not (path.is_file() and is_unedited(path.read_bytes())):
            advice = f"to replace it, run `oamflow schema > {path}`"
            print_stderr(f"warning: {path} is kept, since it is not as oamflow wrote it; {advice}")
            return
        text = installed_schema()
        with writing(path, overwrite=exists) as file:
            file.write(text.encode())
    except OSError as error:
        print_stderr(f"warning: {path} cannot be written: {error.strerror}; an editor will not check the flowgraph")
    else:
        print(printable(f"{'refreshed' if exists else 'wrote'} {path}, for completion and checks in an editor"))
