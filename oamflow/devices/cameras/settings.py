"""Configure a camera through GenICam's standard features, under their current names or their older ones."""

import string
from collections.abc import Callable, Iterator, Sequence

from oamflow.core.errors import unknown
from oamflow.devices.cameras.driver import CameraDriver, set_feature
from oamflow.formats.sample_types import PIXEL_FORMATS

_PREFERRED_DEPTHS = ("12", "12p", "12Packed", "14", "16", "10", "10p", "10Packed", "8")  # The best comes first.
_UNITS_PER_SECOND = {"s": 1.0, "ms": 1e3, "ns": 1e9}  # Any other unit of exposure is the standard's, the microsecond.
_LINEAR_GAIN_UNITS = ("x", "×", "times", "factor")


def set_exposure(camera: CameraDriver, seconds: float) -> None:
    """Turn automatic exposure off, and set the exposure time in the unit that the camera uses."""
    _set_if_writable(camera, "ExposureAuto", "Off")
    _set_if_writable(camera, "ExposureMode", "Timed")
    name = _find_feature(camera, "exposure", "ExposureTime", "ExposureTimeAbs")
    set_feature(camera, name, round(seconds * 1e9) / (1e9 / _UNITS_PER_SECOND.get(camera.unit(name), 1e6)))


def set_gain(camera: CameraDriver, decibels: float, warn: Callable[[str], None]) -> None:
    """Turn automatic gain off, and set the gain in the unit that the camera uses, which the standard leaves open.

    A camera whose gain is a factor gets 10^(decibels / 20), so that 6 dB doubles the counts.
    """
    name = _find_feature(camera, "gain", "Gain", "GainAbs")
    unit, value = camera.unit(name).strip(), decibels
    advice = f"give the camera's own number as `features: {{{name}: ...}}` in place of `gain`"
    if unit.lower() in _LINEAR_GAIN_UNITS:
        value = 10 ** (decibels / 20)
    elif not unit:
        warn(f"{camera.info.model} states no unit for {name}, which is taken to be dB; if it is not, {advice}")
    elif unit.lower() != "db":
        raise ValueError(f"{camera.info.model} has its {name} in {unit!r}, and not in dB; {advice}")
    _set_if_writable(camera, "GainAuto", "Off")
    set_feature(camera, name, value)


def set_rate(camera: CameraDriver, hertz: float) -> None:
    """Set the number of frames a second."""
    _set_if_writable(camera, "AcquisitionFrameRateEnable", True)
    set_feature(camera, _find_feature(camera, "rate", "AcquisitionFrameRate", "AcquisitionFrameRateAbs"), hertz)


def set_region(camera: CameraDriver, roi: Sequence[int]) -> None:
    """Set the region of the sensor to read, as pixels [left, top, right, bottom] without the right and bottom ones.

    The offsets are set to 0 first, because they limit the size.
    """
    left, top, right, bottom = roi
    for offset, size, start, stop in (("OffsetX", "Width", left, right), ("OffsetY", "Height", top, bottom)):
        _set_if_writable(camera, offset, 0)
        set_feature(camera, size, stop - start)
        if start:
            set_feature(camera, _find_feature(camera, "roi", offset), start)


def disarm_triggers(camera: CameraDriver) -> None:
    """Turn off every trigger, including one that starts a burst, and leave TriggerSelector as it was."""
    for _ in _select_each_trigger(camera):
        if camera.get("TriggerMode") == "On":
            _set_if_writable(camera, "TriggerMode", "Off")


def set_trigger(camera: CameraDriver, source: str) -> None:
    """Make each frame wait for a `source` such as "Line1" or "Software". With "Off", frames wait for nothing."""
    if source.lower() == "off" and "TriggerMode" not in camera.features:
        return
    _find_feature(camera, "trigger", "TriggerMode")
    if "TriggerSelector" in camera.features and "FrameStart" in camera.choices("TriggerSelector"):
        set_feature(camera, "TriggerSelector", "FrameStart")
    if source.lower() != "off":
        set_feature(camera, "TriggerSource", source)
    set_feature(camera, "TriggerMode", "Off" if source.lower() == "off" else "On")


def active_trigger(camera: CameraDriver) -> str | None:
    """Return the source of the first trigger that is on, or None.

    That trigger is left selected, so that TriggerSoftware applies to it.
    """
    for _ in _select_each_trigger(camera):
        if "TriggerSource" in camera.features and camera.get("TriggerMode") == "On":
            return camera.get("TriggerSource")
    return None


def check_pixel_format(name: str) -> None:
    """Raise ValueError if frames of this pixel format cannot be read."""
    if name not in PIXEL_FORMATS:
        raise ValueError(f"`pixel_format`: {unknown('pixel format', name, PIXEL_FORMATS)}")


def set_pixel_format(camera: CameraDriver, wanted: str | None, warn: Callable[[str], None]) -> str:
    """Set the pixel format, and return its name.

    It is `wanted` if that is given, or else the camera's current format if oamflow reads it, or else the camera's best
    one that oamflow reads, with monochrome preferred to Bayer.
    """
    present = camera.get("PixelFormat")
    usable = [choice for choice in camera.choices("PixelFormat") if choice in PIXEL_FORMATS]
    if not usable:
        raise ValueError(f"{camera.info.model} offers no Mono or Bayer pixel format that oamflow reads")
    usable.sort(key=lambda name: (name.startswith("Bayer"), _PREFERRED_DEPTHS.index(name.lstrip(string.ascii_letters))))
    if not wanted and present not in usable:
        warn(f"the camera was set to {present}, which oamflow does not read, and is now set to {usable[0]}")
    chosen = wanted or (present if present in usable else usable[0])
    if chosen not in usable:
        raise ValueError(f"{camera.info.model} has no {chosen}; set `pixel_format` to {' or '.join(usable)}")
    if chosen != present:
        set_feature(camera, "PixelFormat", chosen)
    return chosen


def set_continuous_uncompressed(camera: CameraDriver) -> None:
    """Make the camera acquire continuously, and turn its compression off."""
    _set_if_writable(camera, "AcquisitionMode", "Continuous")
    if is_compressing(camera):
        _set_if_writable(camera, "ImageCompressionMode", "Off")


def set_single_frame(camera: CameraDriver) -> None:
    """Make the camera expose one frame each time that it is started, if it has such a mode."""
    if "AcquisitionMode" in camera.features and "SingleFrame" in camera.choices("AcquisitionMode"):
        _set_if_writable(camera, "AcquisitionMode", "SingleFrame")


def is_compressing(camera: CameraDriver) -> bool:
    """Tell whether the camera has image compression turned on, and lets it be turned off."""
    name = "ImageCompressionMode"
    return (
        name in camera.features
        and camera.writable(name)
        and "Off" in camera.choices(name)
        and camera.get(name) != "Off"
    )


def _select_each_trigger(camera: CameraDriver) -> Iterator[None]:
    """Select each writable trigger in turn, FrameStart first, and yield each time. Then restore the selection."""
    if "TriggerMode" not in camera.features:
        return
    if not ("TriggerSelector" in camera.features and camera.writable("TriggerSelector")):
        yield
        return
    selected = camera.get("TriggerSelector")
    for name in sorted(camera.choices("TriggerSelector"), key=lambda name: name != "FrameStart"):
        set_feature(camera, "TriggerSelector", name)
        if camera.writable("TriggerMode"):
            yield
    set_feature(camera, "TriggerSelector", selected)


def _set_if_writable(camera: CameraDriver, name: str, value: str | int) -> None:
    if name in camera.features and camera.writable(name):
        set_feature(camera, name, value)


def _find_feature(camera: CameraDriver, parameter: str, *names: str) -> str:
    """Return the first of `names` that the camera has. Otherwise raise ValueError about the block's `parameter`."""
    for name in names:
        if name in camera.features:
            return name
    raise ValueError(
        f"{camera.info.model} has no feature {names[0]}; leave `{parameter}` out, "
        "or set the camera's own feature under `features`"
    )
