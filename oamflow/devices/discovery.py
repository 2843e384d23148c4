"""Find the cameras and serial ports that are attached to this computer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from serial.tools.list_ports import comports

from oamflow.core.errors import explain
from oamflow.devices.cameras import micromanager_files
from oamflow.devices.cameras.driver import require_driver


@dataclass(frozen=True)
class FoundDevice:
    """A device's description, and the type and parameters of the block that reads it."""

    description: str
    block: dict[str, Any]


def find_devices(network: bool, producers: Sequence[Path], note: Callable[[str], None]) -> Iterator[FoundDevice]:
    """Yield every camera and serial port.

    `producers` are GenTL files to use as well as the installed ones. Nothing is broadcast unless `network` is set or
    one of `producers` does so. A missing or broken driver is reported to `note`, and the other searches go on.
    """
    searches: dict[str, Callable[[], Iterator[FoundDevice]]] = {
        "Basler cameras": partial(_basler_cameras, network, note),
        "GenICam cameras": partial(_genicam_cameras, network, producers, note),
        "Micro-Manager cameras": partial(_micromanager_cameras, note),
        "webcams": partial(_webcams, note),
        "serial ports": _serial_ports,
    }
    for what, search in searches.items():
        try:
            yield from search()
        except Exception as error:
            note(f"no search for {what}: {explain(error)}")


def _basler_cameras(network: bool, note: Callable[[str], None]) -> Iterator[FoundDevice]:
    require_driver("basler", "pypylon")
    from oamflow.devices.cameras import basler

    for camera in basler.find_cameras(network):
        yield FoundDevice(
            f"{camera.model} {camera.name}".strip(),
            {"type": "basler_source", "interface": camera.via, "device": camera.id},
        )
    if not network:
        note("Basler cameras on the network are searched for only with --network")


def _genicam_cameras(network: bool, requested: Sequence[Path], note: Callable[[str], None]) -> Iterator[FoundDevice]:
    require_driver("genicam", "harvesters")
    from oamflow.devices.cameras import gentl

    producers = list(dict.fromkeys([*requested, *gentl.installed_producers()]))
    if not producers:
        raise ValueError(f"{gentl.PATH_VARIABLE} lists no GenTL producer; give the vendor's .cti file as --producer")
    for path in producers:
        try:
            if gentl.is_networked(path) and not (network or path in requested):
                note(f"{path.name} searches the network, and is used only with --network")
                continue
            for camera in gentl.find_cameras(path):
                block = {"type": "genicam_source", "producer": str(path), "device": camera.id}
                yield FoundDevice(f"{camera.model} {camera.name}".strip(), block)
        except ValueError as error:
            note(str(error))


def _micromanager_cameras(note: Callable[[str], None]) -> Iterator[FoundDevice]:
    """Yield the cameras that .cfg files name. Asking the adapters instead would let each of them probe for hardware."""
    require_driver("micromanager", "pymmcore")
    places = list(dict.fromkeys([Path.cwd(), *micromanager_files.find_folders()]))
    for path in (path for place in places for path in sorted(place.glob("*.cfg"))):
        try:
            configuration = micromanager_files.read_configuration(path)
        except OSError as error:
            note(explain(error))
            continue
        for label in configuration.cameras:
            block = {"type": "micromanager_source", "config": str(path), "device": label}
            yield FoundDevice(" ".join(configuration.devices[label]), block)
    note(f"Micro-Manager cameras are those named, attached or not, by the .cfg files in {', '.join(map(str, places))}")


def _webcams(note: Callable[[str], None]) -> Iterator[FoundDevice]:
    require_driver("video", "av")
    from oamflow.devices.cameras import webcam

    cameras = webcam.find_cameras(note)
    for camera in cameras:
        # A name outlasts a replugging, which a number may not.
        unique = camera.model and [other.model for other in cameras].count(camera.model) == 1
        yield FoundDevice(camera.model, {"type": "webcam_source", "device": camera.model if unique else camera.id})


def _serial_ports() -> Iterator[FoundDevice]:
    for port in sorted(comports()):
        description = "serial port" if port.description == "n/a" else port.description
        yield FoundDevice(description, {"type": "digitiser_source", "address": f"serial://{port.device}"})
