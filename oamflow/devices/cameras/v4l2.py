"""What FFmpeg leaves out of Video4Linux: telling cameras from other devices, and setting the exposure."""

import contextlib
import errno
import os
import struct
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from natsort import natsorted

from oamflow.devices.cameras.driver import CameraInfo
from oamflow.devices.cameras.limits import check_exposure

DEVICES = Path("/dev")
ADVICE: dict[int | None, str] = {
    errno.EACCES: "; add yourself to the group `video`, and log in again",
    errno.EBUSY: "; close the program that has it",
    errno.ENOENT: "; `oamflow devices` lists the cameras",
    errno.ENOTTY: "; it is not a camera",
}
# From linux/videodev2.h: each request's number, and the layout of those fields of its structure that are used.
_QUERY_CAPABILITIES = 0x80685600, "16x32s40xI12x"  # The device's name and abilities.
_QUERY_CONTROL = 0xC0445624, "I36xii20x"  # A control's id, minimum and maximum.
_GET_CONTROL = 0xC008561B, "Ii"  # Its id and value.
_SET_CONTROL = 0xC008561C, "Ii"
_CAPTURES_VIDEO = 1
_EXPOSURE_MODE, _EXPOSURE_TIME, _EXPOSURE_LOWERS_RATE = 0x009A0901, 0x009A0902, 0x009A0903
_MANUAL = 1
_EXPOSURE_STEP = 100e-6


def find_cameras(note: Callable[[str], None]) -> list[CameraInfo]:
    """List the devices that capture video. Each is only asked for its name, which does not start it."""
    found = []
    for path in natsorted(DEVICES.glob("video[0-9]*")):
        try:
            name, abilities = _request(str(path), _QUERY_CAPABILITIES, b"", 0)
        except OSError as error:
            note(f"{path} cannot be opened: {explain_error(error.errno)}")
            continue
        if abilities & _CAPTURES_VIDEO:  # A webcam also has a device for its metadata.
            found.append(CameraInfo(str(path), name.partition(b"\0")[0].decode(errors="replace"), "", "v4l2"))
    return found


def explain_error(number: int | None) -> str:
    """Return the system's words for an error from a camera, with what to do about it."""
    return os.strerror(number or errno.EIO) + ADVICE.get(number, "")


def exposes_automatically(device: str) -> bool:
    """Tell whether a camera says that it chooses its own exposure."""
    with contextlib.suppress(OSError):
        return bool(_request(device, _GET_CONTROL, _EXPOSURE_MODE, 0)[1] != _MANUAL)
    return False


def set_exposure(device: str, seconds: float) -> float:
    """Turn automatic exposure off and set the time, also while the camera runs. Return the time that it then has."""
    try:
        _, low, high = _request(device, _QUERY_CONTROL, _EXPOSURE_TIME, 0, 0)
        check_exposure(seconds, max(low, 1) * _EXPOSURE_STEP, high * _EXPOSURE_STEP)
        for control, value in ((_EXPOSURE_MODE, _MANUAL), (_EXPOSURE_LOWERS_RATE, 0)):
            with contextlib.suppress(OSError):  # Not every camera has these.
                _request(device, _SET_CONTROL, control, value)
        return float(
            _request(device, _SET_CONTROL, _EXPOSURE_TIME, round(seconds / _EXPOSURE_STEP))[1] * _EXPOSURE_STEP
        )
    except OSError as error:
        cause = f"{device} has no such control" if error.errno in (errno.EINVAL, errno.ENOTTY) else error.strerror
        raise ValueError(f"`exposure` cannot be set: {cause}") from error


def _request(device: str, request: tuple[int, str], *fields: int | bytes) -> tuple[Any, ...]:
    """Send a request with these fields, and return the fields of the answer."""
    assert sys.platform == "linux"
    import fcntl

    number, layout = request
    descriptor = os.open(device, os.O_RDWR | os.O_NONBLOCK)
    try:
        return struct.unpack(layout, fcntl.ioctl(descriptor, number, struct.pack(layout, *fields)))
    finally:
        os.close(descriptor)
