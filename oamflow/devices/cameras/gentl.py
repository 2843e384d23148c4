"""Any camera that has a GenTL producer, through harvesters. Importing this module loads that library."""

import contextlib
import logging
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from genicam import genapi, gentl
from harvesters.core import Callback, Harvester, ImageAcquirer

from oamflow.devices.cameras.driver import (
    BUFFERS,
    GRAB_SECONDS,
    CameraDriver,
    CameraInfo,
    GrabResult,
    choose_camera,
    decode_pixels,
    explain_driver_errors,
)
from oamflow.devices.cameras.gentl_payload import find_image, optional_info

PATH_VARIABLE = "GENICAM_GENTL64_PATH"
_NETWORK_TRANSPORTS = ("GEV", "Mixed", "Ethernet")

_silent_logger = logging.Logger("harvesters")  # harvesters logs a traceback for each feature that a producer lacks.
_silent_logger.addHandler(logging.NullHandler())


def installed_producers() -> list[Path]:
    """List the producers' .cti files in the folders that GENICAM_GENTL64_PATH names."""
    folders = filter(None, os.environ.get(PATH_VARIABLE, "").split(os.pathsep))
    return list(dict.fromkeys(path for folder in folders for path in sorted(Path(folder).glob("*.cti"))))


def is_networked(path: Path) -> bool:
    """Tell whether a search with this producer may broadcast. Raise ValueError if the file is not a producer."""
    with explain_driver_errors(GenTLDriver.errors, f"{path} cannot be loaded as a GenTL producer"):
        producer = gentl.GenTLProducer.create_producer()
        producer.open(str(path))
        try:
            return producer.create_system().tl_type in _NETWORK_TRANSPORTS
        finally:
            producer.close()


def find_cameras(producer: Path) -> list[CameraInfo]:
    """List the cameras that one producer finds."""
    with Harvester(logger=_silent_logger) as harvester:
        return [camera for camera, _ in _search(harvester, [producer])]


def _search(harvester: Any, producers: Sequence[Path]) -> list[tuple[CameraInfo, Any]]:
    """Return each camera that these producers find, with harvesters' own description of it."""
    for path in producers:
        harvester.add_file(str(path))
    with explain_driver_errors(GenTLDriver.errors, "cannot search for cameras"):
        harvester.update()
    found = []
    for info in harvester.device_info_list:
        properties = info.property_dict
        serial = properties["serial_number"] or properties["id_"]
        found.append((CameraInfo(serial, properties["model"] or "", properties["user_defined_name"] or ""), info))
    return found


def _local_producers() -> list[Path]:
    """List the installed producers that do not use the network. Raise ValueError if there are none."""
    usable = []
    for path in installed_producers():
        with contextlib.suppress(ValueError):  # `oamflow devices` reports a broken one.
            usable += [] if is_networked(path) else [path]
    if not usable:
        raise ValueError(
            f"{PATH_VARIABLE} lists no GenTL producer that stays off the network; "
            "install the camera vendor's, and give its .cti file as `producer`"
        )
    return usable


@contextlib.contextmanager
def _restore_ctrl_c_handler() -> Iterator[None]:
    """Restore the Ctrl-C handler after a `with` block.

    harvesters installs its own, which destroys the camera, so the run could not finish its frames.
    """
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)


class _IncompleteBufferFlag(Callback):  # type: ignore[misc]
    """Records that harvesters has discarded an incomplete buffer, which it reports only through a callback."""

    happened = False

    def emit(self, context: object = None) -> None:
        self.happened = True


class GenTLDriver(CameraDriver):
    """An open camera behind a GenTL `producer`, chosen by its serial number, name or model as `device`.

    With no `producer`, all the installed ones that do not use the network are searched.
    """

    errors = (gentl.GenericException, genapi.GenericException)

    def __init__(self, producer: Path | None, device: str | None) -> None:
        if producer:
            is_networked(producer)  # Called for its error, since harvesters silently ignores a broken file.
        producers = [producer] if producer else _local_producers()
        self._harvester = Harvester(logger=_silent_logger)
        try:
            found = _search(self._harvester, producers)
            where = f"through {', '.join(path.name for path in producers)}"
            self.info, info = found[choose_camera([camera for camera, _ in found], device, where)]
            problem = f"{self.info} cannot be opened, perhaps because another program has it"
            with explain_driver_errors(self.errors, problem), _restore_ctrl_c_handler():
                self._acquirer = self._harvester.create(info)
                self._keep_first_stream()
        except BaseException:
            self._harvester.reset()
            raise
        self._nodes = {node.node.name: node for node in self._acquirer.remote_device.node_map.nodes}
        self._incomplete = _IncompleteBufferFlag()
        self._acquirer.add_callback(ImageAcquirer.Events.INCOMPLETE_BUFFER, self._incomplete)
        self.features = [name for name, node in self._nodes.items() if node.node.is_feature()]

    def writable(self, name: str) -> bool:
        return bool(genapi.is_writable(self._nodes[name]))

    def choices(self, name: str) -> Sequence[str]:
        return tuple(getattr(self._nodes[name], "symbolics", ()))

    def unit(self, name: str) -> str:
        return str(getattr(self._nodes[name], "unit", ""))

    def get(self, name: str) -> str:
        return str(self._nodes[name].to_string())

    def put(self, name: str, text: str) -> None:
        node = self._nodes[name]
        node.execute() if hasattr(node, "execute") else node.from_string(text)

    def start(self) -> None:
        self._size = int(self.get("Width")), int(self.get("Height"))
        self._acquirer.num_buffers = max(BUFFERS, self._acquirer.min_num_buffers)
        self._acquirer.start()

    def stop(self) -> None:
        self._acquirer.stop()

    def grab(self, pixel_format: str) -> GrabResult | None:
        self._incomplete.happened = False
        buffer = self._acquirer.try_fetch(timeout=GRAB_SECONDS, is_raw=True)
        if not buffer:
            return GrabResult(None, None, "its buffer was incomplete") if self._incomplete.happened else None
        try:
            offset, padding = find_image(buffer, pixel_format, *self._size)
            image = decode_pixels(memoryview(buffer.raw_buffer)[offset:], pixel_format, *self._size, padding)
            return GrabResult(optional_info(buffer, "frame_id"), image)
        finally:
            buffer.parent.queue_buffer(buffer)

    def close(self) -> None:
        self._nodes.clear()
        with contextlib.suppress(*self.errors):  # The camera may have been unplugged.
            self._harvester.reset()

    def _keep_first_stream(self) -> None:
        """Close all data streams but the first, since harvesters waits on each in turn, even on an idle one."""
        streams = self._acquirer.data_streams
        if len(streams) > 1:
            self.notes = [f"{self.info} has {len(streams)} data streams, and only the first is read"]
        while len(streams) > 1:
            del self._acquirer._new_buffer_event_monitor_dict[stream := streams.pop()]
            stream.close()
