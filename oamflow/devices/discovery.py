"""What is attached to this computer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from serial.tools.list_ports import comports

from oamflow.core.errors import explain
from oamflow.devices.cameras.driver import require_driver


@dataclass(frozen=True)
class FoundDevice:
    """A device, and the block that reads it."""

    description: str
    block: dict[str, Any]


def find_devices(network: bool, producers: Sequence[Path], note: Callable[[str], None]) -> Iterator[FoundDevice]:
    """A driver that is missing or broken is noted, and hides nothing else."""
    searches: dict[str, Callable[[], Iterator[FoundDevice]]] = {
        "Basler cameras": partial(_basler, network, note),
        "GenICam cameras": partial(_genicam, network, producers, note),
        "serial ports": _serial,
    }
    for what, search in searches.items():
        try:
            yield from search()
        except Exception as error:
            note(f"no search for {what}: {explain(error)}")


def _basler(network: bool, note: Callable[[str], None]) -> Iterator[FoundDevice]:
    require_driver("basler", "pypylon")
    from oamflow.devices.cameras import basler

    for each in basler.find_cameras(network):
        yield FoundDevice(
            f"{each.model} {each.name}".strip(), {"type": "basler_source", "interface": each.via, "device": each.id}
        )
    if not network:
        note("Basler cameras on the network are searched for only with --network")


def _genicam(network: bool, named: Sequence[Path], note: Callable[[str], None]) -> Iterator[FoundDevice]:
    require_driver("genicam", "harvesters")
    from oamflow.devices.cameras import gentl

    producers = list(dict.fromkeys([*named, *gentl.installed_producers()]))
    if not producers:
        raise ValueError(f"{gentl.PATH_VARIABLE} lists no GenTL producer; give the vendor's .cti file as --producer")
    for path in producers:
        try:
            if gentl.is_networked(path) and not (network or path in named):
                note(f"{path.name} searches the network, and is used only with --network")
                continue
            for each in gentl.find_cameras(path):
                block = {"type": "genicam_source", "producer": str(path), "device": each.id}
                yield FoundDevice(f"{each.model} {each.name}".strip(), block)
        except ValueError as error:
            note(str(error))


def _serial() -> Iterator[FoundDevice]:
    for port in sorted(comports()):
        description = "serial port" if port.description == "n/a" else port.description
        yield FoundDevice(description, {"type": "digitiser_source", "address": f"serial://{port.device}"})
