"""The interface of a camera driver, and helpers to choose a camera, set its features and decode its pixels."""

import contextlib
import importlib.util
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oamflow.core.errors import needs_extra, unknown
from oamflow.core.stream import Array
from oamflow.formats.sample_types import PIXEL_FORMATS

GRAB_SECONDS = 0.05
BUFFERS = 16  # The number of buffers in the driver, which hold frames while the reading thread is delayed.


@dataclass(frozen=True)
class CameraInfo:
    """A camera that a search found.

    `id` is its serial number, `name` is the one that its user gave it, and `via` is its interface if the driver has
    several.
    """

    id: str
    model: str
    name: str
    via: str = ""

    def __str__(self) -> str:
        return f"{self.id} ({', '.join(filter(None, [self.model, self.name]))})"


@dataclass(frozen=True)
class GrabResult:
    """One frame from a camera: its id if the camera gives one, and its [y, x] image, or else the `problem` with it."""

    frame_id: int | None
    image: Array | None
    problem: str = ""


class CameraDriver(ABC):
    """An open camera, whose features are named by GenICam's Standard Features Naming Convention."""

    errors: ClassVar[tuple[type[Exception], ...]]  # The exceptions that the vendor's library raises.
    info: CameraInfo
    features: list[str]  # The names of all the camera's features.
    notes: Sequence[str] = ()  # Warnings for the user about how the camera was opened.

    @abstractmethod
    def writable(self, name: str) -> bool:
        """Tell whether a feature can be set in the camera's present state."""

    @abstractmethod
    def choices(self, name: str) -> Sequence[str]:
        """Return the values that an enumeration allows, or none for a feature of another type."""

    @abstractmethod
    def unit(self, name: str) -> str:
        """Return the unit that a feature states, such as "dB", or "" if it states none."""

    @abstractmethod
    def get(self, name: str) -> str:
        """Return a feature's value as text."""

    @abstractmethod
    def put(self, name: str, text: str) -> None:
        """Set a feature from text or, if it is a command, execute it."""

    @abstractmethod
    def start(self) -> None:
        """Start acquiring frames."""

    @abstractmethod
    def stop(self) -> None:
        """Stop acquiring, and discard the frames that wait in the driver's buffers."""

    def trigger(self) -> bool:
        """Send a software trigger for one frame. Return False if the camera was not ready for it."""
        self.put("TriggerSoftware", "")
        return True

    @abstractmethod
    def grab(self, pixel_format: str) -> GrabResult | None:
        """Return a copy of the next frame, or None if none comes within `GRAB_SECONDS`.

        The frame's buffer has already been returned to the driver.
        """

    @abstractmethod
    def close(self) -> None:
        """Stop acquiring, and release the camera."""


def require_driver(extra: str, module: str) -> None:
    """Raise ValueError, naming the extra to install, if a driver's module is missing. The module is not imported."""
    if not importlib.util.find_spec(module):
        raise ValueError(f"it {needs_extra(extra, module)}")


def choose_camera(found: Sequence[CameraInfo], wanted: str | None, where: str) -> int:
    """Return the index of the only camera with the `wanted` id, name or model. With None, any camera matches.

    Raise ValueError unless exactly one matches. `where` completes the message "no camera was found".
    """
    if not found:
        raise ValueError(f"no camera was found {where}")
    matches = [
        i for i, camera in enumerate(found) if wanted is None or wanted in (camera.id, camera.name, camera.model)
    ]
    if len(matches) != 1:
        problem = "there are several cameras" if matches else f"there is no camera {wanted!r}"
        raise ValueError(f"{problem}; set `device` to one of {', '.join(map(str, found))}")
    return matches[0]


@contextlib.contextmanager
def explain_driver_errors(errors: tuple[type[Exception], ...], action: str) -> Iterator[None]:
    """Turn a driver's `errors` in a `with` block into a ValueError that gives the `action` that failed and the cause.

    The place in the driver's source code, which GenICam adds to its messages, is removed.
    """
    try:
        yield
    except errors as error:
        cause = re.split(r" : \w+Exception thrown", str(error))[0].strip()
        raise ValueError(f"{action}: {cause}") from error


def set_feature(camera: CameraDriver, name: str, value: str | float) -> None:
    """Set a feature by name, or raise ValueError with the cause. An enumeration's value may be in any letter case."""
    if name not in camera.features:
        raise ValueError(f"{camera.info.model}: {unknown('feature', name, camera.features)}")
    with explain_driver_errors(camera.errors, f"{name} cannot be set to {value}"):
        choices = {choice.lower(): choice for choice in camera.choices(name)}
        if choices and str(value).lower() not in choices:
            raise ValueError(f"{name} cannot be {value}; choose from {', '.join(choices.values())}")
        camera.put(name, str(int(value)) if isinstance(value, bool) else choices.get(str(value).lower(), str(value)))


def decode_pixels(buffer: bytes | memoryview, pixel_format: str, width: int, height: int, padding: int) -> Array:
    """Decode a buffer into a new [y, x] array. Each row in the buffer ends with `padding` unused bytes.

    >>> decode_pixels(bytes.fromhex("214365 00 ffffff 00"), "Mono12p", 2, 2, 1).tolist()
    [[801, 1620], [4095, 4095]]
    """
    sample = PIXEL_FORMATS[pixel_format]
    rows, count = (height, width) if padding else (1, width * height)  # Packed pixels may straddle two rows.
    size = -(-count * sample.bits // 8)
    packed = np.frombuffer(buffer, np.uint8, rows * (size + padding)).reshape(rows, -1)[:, :size].copy()
    return sample.decode(packed, count).reshape(height, width)
