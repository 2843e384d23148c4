"""Any camera that has a Micro-Manager adapter, through pymmcore. Importing this module loads that library."""

import contextlib
import ctypes
import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pymmcore

from oamflow.core.errors import unknown
from oamflow.core.stream import Array
from oamflow.core.units import DURATION
from oamflow.devices.cameras.driver import BUFFERS, GRAB_SECONDS, CameraInfo, GrabResult, choose_camera
from oamflow.devices.cameras.driver_thread import DriverThread
from oamflow.devices.cameras.limits import check_exposure, check_region, report_exposure
from oamflow.devices.cameras.micromanager_files import adapter_file, adapters_in, read_configuration
from oamflow.formats.recordings.frames import ReadOptions
from oamflow.formats.recordings.images.colour import MonochromeConverter

_ERRORS = RuntimeError, OSError, ValueError, IndexError, MemoryError  # What pymmcore turns the core's errors into.
_POLL_SECONDS = 0.001
_LEAST_BUFFER_MIB = 32

Properties = Mapping[str, bool | int | float | str]


@dataclass(frozen=True)
class Setup:
    """Which camera to open and how. The block `micromanager_source` documents the fields."""

    config: Path | None
    adapter: str | None
    device: str | None
    properties: Properties
    roi: Sequence[int] | None


class MicroManagerDriver:
    """An open camera, with an adapter from the first of `folders` that has one that fits.

    Its images have the `shape` [y, x] and the `dtype`, and clip at `saturation` if that is known.
    """

    def __init__(self, setup: Setup, folders: Sequence[Path], options: ReadOptions) -> None:
        self._options, self._monochrome = options, MonochromeConverter(options)
        self._thread, self._running = DriverThread(), False
        self._numbers = _FrameNumbers()
        self._taken: deque[GrabResult] = deque()  # Frames that were in the core's buffer when the camera was paused.
        self._core: Any = None
        try:
            self._open(setup, folders)
        except BaseException:
            self.close()
            raise

    def set_exposure(self, seconds: float) -> None:
        """Set the exposure. A running camera is paused until the next `grab`, since many adapters need that."""
        core, milliseconds = self._core, 1e3 * seconds
        if core.hasProperty(self.info.id, "Exposure"):  # The core would ignore one out of range, without a word.
            check_exposure(seconds, *(limit / 1e3 for limit in self._limits("Exposure")))
        with _explained(f"`exposure` cannot be {DURATION.format(seconds)}"):
            if not math.isclose(core.getExposure(), milliseconds):
                self._pause()
                core.setExposure(milliseconds)
            report_exposure(seconds, core.getExposure() / 1e3, self._options.note)

    def grab(self) -> GrabResult | None:
        """Return the next frame of a continuous acquisition, or None if none comes within `GRAB_SECONDS`."""
        if self._taken:
            return self._taken.popleft()
        core, deadline = self._core, time.monotonic() + GRAB_SECONDS
        if not self._running:
            with _explained(f"{self.info} cannot start"):
                core.startContinuousSequenceAcquisition(0)
            self._running = True
        with _explained(f"{self.info} has stopped; was it unplugged? Its adapter says"):
            while (running := core.isSequenceRunning()) and not core.getRemainingImageCount():
                if time.monotonic() > deadline:
                    return None
                time.sleep(_POLL_SECONDS)
            grab = self._pop()
        if not (grab or running):
            raise ValueError(f"{self.info} has stopped by itself; was it unplugged?")
        return grab

    def fresh_frame(self, timeout: float | None, check_cancelled: Callable[[], None]) -> Array:
        """Start one exposure and return its image, or raise TimeoutError."""
        return self._thread.call(self._snap, timeout, check_cancelled)

    def explain_silence(self) -> str:
        """Say why no frame may be coming."""
        return f"{self.info} is silent; check its cable, its `exposure`, and whether it waits for a trigger"

    def close(self) -> None:
        """Stop acquiring, and release the camera and every other device of its configuration."""
        self._thread.close(self._release)

    def _open(self, setup: Setup, folders: Sequence[Path]) -> None:
        if setup.config:
            self._load_configuration(setup.config, setup.device, folders)
        else:
            self._load_camera(str(setup.adapter), setup.device, setup.properties, folders)
        core = self._core
        for name, value in setup.properties.items():
            if setup.config or not self._is_for_initialising(name):
                self._set_property(name, value, initialised=True)
        if setup.roi:
            self._set_region(setup.roi)
        with _explained(f"{self.info} cannot be set up"):
            core.waitForDevice(self.info.id)
            channels, components = core.getNumberOfCameraChannels(), core.getNumberOfComponents()
            self.shape: tuple[int, ...] = core.getImageHeight(), core.getImageWidth()
            size, bits = core.getBytesPerPixel(), core.getImageBitDepth()
            needed = math.ceil(BUFFERS * math.prod(self.shape) * size / 2**20)
            core.setCircularBufferMemoryFootprint(max(needed, _LEAST_BUFFER_MIB))
        if channels > 1:
            raise ValueError(f"{self.info} gives {channels} images at a time; set `device` to one camera")
        self._in_colour = components > 1
        size //= 4 if self._in_colour else 1
        self.dtype = np.dtype("f4" if size == 4 or (self._in_colour and self._options.colour == "mean") else f"u{size}")
        self.saturation: int | None = 2 ** min(bits, 8 * size) - 1 if bits and size < 4 else None

    def _load_configuration(self, config: Path, device: str | None, folders: Sequence[Path]) -> None:
        devices = read_configuration(config).devices
        self._core = core = _core_with(sorted({adapter for adapter, _ in devices.values()}), folders)
        with _explained(f"{config} cannot be loaded"):
            core.loadSystemConfiguration(str(config))
        labels = core.getLoadedDevicesOfType(pymmcore.CameraDevice)
        found = [CameraInfo(label, *devices[label]) for label in labels]
        self.info = found[choose_camera(found, device or core.getCameraDevice() or None, f"in {config}")]
        with _explained(f"{self.info} cannot be chosen"):
            core.setCameraDevice(self.info.id)

    def _load_camera(self, adapter: str, device: str | None, properties: Properties, folders: Sequence[Path]) -> None:
        self._core = core = _core_with([adapter], folders)
        offered = zip(core.getAvailableDevices(adapter), core.getAvailableDeviceTypes(adapter), strict=True)
        found = [CameraInfo(name, adapter, "") for name, kind in offered if kind == pymmcore.CameraDevice]
        where = f"by the adapter {adapter}; check that one is attached, and if it needs a hub, give a `config`"
        self.info = found[choose_camera(found, device, where)]
        failure = f"{self.info} cannot be opened, perhaps because it is off or another program has it"
        with _explained(failure):
            core.loadDevice(self.info.id, adapter, self.info.id)
        for name, value in properties.items():
            if self._is_for_initialising(name):
                self._set_property(name, value, initialised=False)
        with _explained(failure):
            core.initializeDevice(self.info.id)
            core.setCameraDevice(self.info.id)

    def _is_for_initialising(self, name: str) -> bool:
        """Tell whether a property is one that the adapter reads only when it opens the camera."""
        return bool(self._core.hasProperty(self.info.id, name) and self._core.isPropertyPreInit(self.info.id, name))

    def _limits(self, name: str) -> tuple[float, float]:
        core, label = self._core, self.info.id
        if not core.hasPropertyLimits(label, name):
            return -math.inf, math.inf
        return core.getPropertyLowerLimit(label, name), core.getPropertyUpperLimit(label, name)

    def _set_property(self, name: str, value: float | str, *, initialised: bool) -> None:
        """Set one of the camera's properties. The core ignores some mistakes, and gives no cause for the others."""
        core, label = self._core, self.info.id
        if name not in (names := core.getDevicePropertyNames(label)):
            raise ValueError(f"{self.info}: {unknown('property', name, names)}")
        if core.isPropertyReadOnly(label, name):
            raise ValueError(f"{name} is read-only")
        if initialised and self._is_for_initialising(name):
            raise ValueError(f"{name} is read only when the camera is opened, so set it in the `config` file")
        text = str(int(value) if isinstance(value, bool) else value)
        number, kind = _number(text), core.getPropertyType(label, name)
        if choices := core.getAllowedPropertyValues(label, name):
            matches = [each for each in choices if each.lower() == text.lower() or _number(each) == number]
            if not matches:
                raise ValueError(f"{name} cannot be {value}; choose from {', '.join(choices)}")
            text = text if text in matches else matches[0]
        elif kind in (pymmcore.Integer, pymmcore.Float):
            low, high = self._limits(name)
            if not (low <= number <= high and (kind == pymmcore.Float or number.is_integer())):
                whole, limits = "whole " * (kind == pymmcore.Integer), f" from {low:g} to {high:g}" * (high < math.inf)
                raise ValueError(f"{name} cannot be {value}; it is a {whole}number{limits}")
        with _explained(f"{self.info} refuses a property"):
            core.setProperty(label, name, text)

    def _set_region(self, roi: Sequence[int]) -> None:
        core, (left, top, right, bottom) = self._core, roi
        failure = f"`roi` cannot be {list(roi)}"
        with _explained(failure):
            core.clearROI()
        check_region(roi, core.getImageWidth(), core.getImageHeight())
        with _explained(failure):
            core.setROI(left, top, right - left, bottom - top)
            x, y, width, height = core.getROI()
        if (actual := [x, y, x + width, y + height]) != list(roi):
            raise ValueError(f"{failure}; the nearest that {self.info} reads is {actual}")

    def _pop(self) -> GrabResult | None:
        """Take the oldest frame from the core's buffer, if it has any."""
        tags = pymmcore.Metadata()
        try:
            pixels = self._core.popNextImageMD(tags)
        except _ERRORS:  # Asking first would not do, since an overflow empties the buffer at any moment.
            return None
        number, received = (tags.GetSingleTag(key).GetValue() for key in ("ImageNumber", "TimeReceivedByCore"))
        return GrabResult(self._numbers.number(int(number), datetime.fromisoformat(received)), self._counts(pixels))

    def _pause(self) -> None:
        """Stop acquiring, and keep the frames in the core's buffer, which the next start would discard."""
        if self._running:
            self._core.stopSequenceAcquisition()
            self._taken.extend(iter(self._pop, None))
            self._numbers.restart()
            self._running = False

    def _snap(self) -> Array:
        with _explained(f"{self.info} took no image; was it unplugged? Its adapter says"):
            self._pause()
            self._core.snapImage()
            return self._counts(self._core.getImage())

    def _counts(self, pixels: Array) -> Array:
        """Turn pymmcore's [y, x] of unsigned integers, which may each hold a float or four colours, into counts."""
        if self._in_colour:  # Blue comes first, and the fourth is unused.
            pixels = pixels.view(f"u{pixels.itemsize // 4}").reshape(*pixels.shape, 4)[..., 2::-1]
        return self._monochrome.from_camera(pixels.view(np.float32) if pixels.itemsize == 4 else pixels)

    def _release(self) -> None:
        if self._core:
            with contextlib.suppress(*_ERRORS):  # The camera may have been unplugged.
                if self._running:
                    self._core.stopSequenceAcquisition()
            with contextlib.suppress(*_ERRORS):
                self._core.unloadAllDevices()


class _FrameNumbers:
    """Numbers frames by the core's `ImageNumber`, which starts again with each acquisition.

    Older cores also start it again when their buffer overflows. The gap is then estimated from the frames' times.
    """

    def __init__(self) -> None:
        self._offset = self._next = 0
        self._first: tuple[int, datetime] | None = None
        self._last: tuple[int, datetime] | None = None

    def restart(self) -> None:
        self._offset, self._first, self._last = self._next, None, None

    def number(self, image_number: int, received: datetime) -> int:
        if self._first and self._last and image_number + self._offset < self._next:
            frames, span = self._last[0] - self._first[0], self._last[1] - self._first[1]
            step = round(frames * ((received - self._last[1]) / span)) if span else 0
            self._offset = self._last[0] + max(step, 2) - image_number
        self._last = (number := image_number + self._offset), received
        self._first, self._next = self._first or self._last, number + 1
        return number


def _core_with(adapters: Sequence[str], folders: Sequence[Path]) -> Any:
    """Return a core that has loaded the `adapters`, all from the first of the `folders` where that works."""
    problems = []
    for folder in folders:
        if all(adapter_file(folder, adapter).is_file() for adapter in adapters):
            if sys.platform == "win32":  # The vendors' libraries lie beside the adapters.
                os.environ["PATH"] = os.pathsep.join([str(folder), os.getenv("PATH", "")])
            core = pymmcore.CMMCore()
            core.setDeviceAdapterSearchPaths([str(folder)])
            if not (problem := next(filter(None, (_load_adapter(core, folder, each) for each in adapters)), None)):
                return core
            problems.append(problem)
    if not problems:
        known = adapters_in(folders[0])
        missing = next(adapter for adapter in adapters if adapter not in known)
        problems.append(f"{folders[0]}: {unknown('adapter', missing, known)}")
    raise ValueError(problems[0])


def _load_adapter(core: Any, folder: Path, adapter: str) -> str | None:
    """Load an adapter, or return why that fails. pymmcore drops the cause, so the library itself is asked."""
    try:
        core.getAvailableDevices(adapter)
    except _ERRORS as error:
        path, ours = adapter_file(folder, adapter), int(core.getAPIVersionInfo().split(",")[0].split()[-1])
        try:
            theirs = ctypes.CDLL(str(path)).GetDeviceInterfaceVersion()
        except (OSError, AttributeError) as cause:
            return f"the adapter {adapter} cannot be loaded; is its vendor's driver installed? {cause}"
        if theirs == ours:
            return str(error)
        return (
            f"{path} has device interface version {theirs}, but pymmcore {pymmcore.__version__} needs {ours}; "
            f"install a Micro-Manager that has version {ours}, or a pymmcore whose fourth number is {theirs}, "
            "as listed by: python -m pip index versions pymmcore"
        )
    return None


@contextlib.contextmanager
def _explained(action: str) -> Iterator[None]:
    """Turn the core's errors in a `with` block into a ValueError of one line, with the `action` that failed."""
    try:
        yield
    except _ERRORS as error:
        raise ValueError(f"{action}: {' '.join(str(error).split())}") from error


def _number(text: str) -> float:
    """Return the number that a text stands for, or NaN."""
    try:
        return float(text)
    except ValueError:
        return math.nan
