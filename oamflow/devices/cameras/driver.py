"""What the camera drivers have in common: choosing a device, its features, and the pixels in a buffer."""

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
BUFFERS = 16  # The driver's own, which bridge a hiccup of the reading thread.


@dataclass(frozen=True)
class CameraInfo:
    """A device that was found. `via` is its interface, if the driver has several."""

    id: str
    model: str
    name: str
    via: str = ""

    def __str__(self) -> str:
        return f"{self.id} ({', '.join(filter(None, [self.model, self.name]))})"


@dataclass(frozen=True)
class GrabResult:
    """One frame's id, if the camera tells, and its pixels, or why there are none."""

    frame_id: int | None
    image: Array | None
    problem: str = ""


class CameraDriver(ABC):
    """An open camera, whose features have the names of GenICam's Standard Features Naming Convention."""

    errors: ClassVar[tuple[type[Exception], ...]]  # Its driver's.
    info: CameraInfo
    features: list[str]  # The names of all that it has.
    notes: Sequence[str] = ()  # What the user should know about how it was opened.

    @abstractmethod
    def writable(self, name: str) -> bool: ...

    @abstractmethod
    def choices(self, name: str) -> Sequence[str]:
        """The values of an enumeration, or none for a feature of another type."""

    @abstractmethod
    def unit(self, name: str) -> str:
        """The unit that a feature states, such as "dB", or "" if it states none."""

    @abstractmethod
    def get(self, name: str) -> str: ...

    @abstractmethod
    def put(self, name: str, text: str) -> None:
        """Set a feature, or execute a command."""

    @abstractmethod
    def start(self) -> None: ...

    def trigger(self) -> bool:
        """Ask for one frame. Say whether that could be done yet."""
        self.put("TriggerSoftware", "")
        return True

    @abstractmethod
    def grab(self, pixel_format: str) -> GrabResult | None:
        """A copy of the next frame, whose buffer is already back with the driver. None after `GRAB_SECONDS`."""

    @abstractmethod
    def close(self) -> None: ...


def require_driver(extra: str, module: str) -> None:
    """Refuse to go on without a driver, and do not pay for importing it."""
    if not importlib.util.find_spec(module):
        raise ValueError(f"it {needs_extra(extra, module)}")


def choose_camera(found: Sequence[CameraInfo], wanted: str | None, where: str) -> int:
    """The index of the one device that has this id, name or model."""
    if not found:
        raise ValueError(f"no camera was found {where}")
    matches = [i for i, each in enumerate(found) if wanted is None or wanted in (each.id, each.name, each.model)]
    if len(matches) != 1:
        problem = "there are several cameras" if matches else f"there is no camera {wanted!r}"
        raise ValueError(f"{problem}; set `device` to one of {', '.join(map(str, found))}")
    return matches[0]


@contextlib.contextmanager
def explain_driver_errors(errors: tuple[type[Exception], ...], what: str) -> Iterator[None]:
    """Turn a driver's exception into a message, without the place in the driver's source that raised it."""
    try:
        yield
    except errors as error:
        cause = re.split(r" : \w+Exception thrown", str(error))[0].strip()
        raise ValueError(f"{what}: {cause}") from error


def set_feature(camera: CameraDriver, name: str, value: str | float) -> None:
    """Set a feature by its name. An enumeration's value may be in any case."""
    if name not in camera.features:
        raise ValueError(f"{camera.info.model}: {unknown('feature', name, camera.features)}")
    with explain_driver_errors(camera.errors, f"{name} cannot be set to {value}"):
        choices = {choice.lower(): choice for choice in camera.choices(name)}
        if choices and str(value).lower() not in choices:
            raise ValueError(f"{name} cannot be {value}; choose from {', '.join(choices.values())}")
        camera.put(name, str(int(value)) if isinstance(value, bool) else choices.get(str(value).lower(), str(value)))


def decode_pixels(buffer: bytes | memoryview, pixel_format: str, width: int, height: int, padding: int) -> Array:
    """A copy of an image whose rows each end with `padding` bytes.

    >>> decode_pixels(bytes.fromhex("214365 00 ffffff 00"), "Mono12p", 2, 2, 1).tolist()
    [[801, 1620], [4095, 4095]]
    """
    sample = PIXEL_FORMATS[pixel_format]
    rows, count = (height, width) if padding else (1, width * height)  # Packed pixels may straddle two rows.
    size = -(-count * sample.bits // 8)
    stored = np.frombuffer(buffer, np.uint8, rows * (size + padding)).reshape(rows, -1)[:, :size].copy()
    return sample.decode(stored, count).reshape(height, width)
