"""`oamflow keygen`: write the key file for an encrypted ZeroMQ link."""

from pathlib import Path
from typing import Annotated

import typer

from oamflow import FlowgraphError
from oamflow.cli.common import printable
from oamflow.net import keys


def keygen(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it.")] = Path("link.key"),
) -> None:
    """Make the key that a zmq_sink and a zmq_source share."""
    try:
        keys.save(keys.Keys.new(), path)
    except FileExistsError:
        raise FlowgraphError("exists already; give another name, or delete it first", str(path)) from None
    except OSError as error:
        raise FlowgraphError(f"cannot be written: {error.strerror}", str(path)) from None
    print(printable(f"wrote {path}; copy it to the other machine, and give it to both ends as `key`"))
