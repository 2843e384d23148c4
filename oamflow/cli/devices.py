"""`oamflow devices`: list the attached cameras and serial ports."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from oamflow.cli.common import format_table, json_on_error, print_stderr, printable
from oamflow.core.json_text import to_json
from oamflow.graph.document import quoted


def devices(
    network: Annotated[bool, typer.Option("--network", help="Also search the network for GigE cameras.")] = False,
    producers: Annotated[
        list[Path] | None,
        typer.Option("--producer", metavar="FILE", exists=True, dir_okay=False, help="A GenTL .cti file. Repeatable."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List the cameras and serial ports, each with the block that reads it."""
    from oamflow.devices.discovery import find_devices

    notes: list[str] = []
    with json_on_error(as_json):
        found = list(find_devices(network, [path.absolute() for path in producers or []], notes.append))
    if as_json:
        print(to_json({"devices": list(map(asdict, found)), "notes": notes}))
        return
    rows = [
        (device.description, "{" + ", ".join(_yaml_setting(*item) for item in device.block.items()) + "}")
        for device in found
    ]
    print(printable(format_table(rows)) or "no device was found", flush=True)
    for note in notes:
        print_stderr(f"note: {note}")


def _yaml_setting(name: str, value: str) -> str:
    """Format `name: value` so that it can be pasted into a flowgraph, quoting the value if needed."""
    return f"{name}: {value if value.isidentifier() else quoted(value.replace('$', '$$'))}"
