"""Set a camera up by GenICam's standard features, under their present names or their older ones."""

import string
from collections.abc import Callable, Iterator, Sequence

from oamflow.core.errors import unknown
from oamflow.devices.cameras.driver import CameraDriver, set_feature
from oamflow.formats.sample_types import PIXEL_FORMATS

_DEPTHS = ("12", "12p", "12Packed", "14", "16", "10", "10p", "10Packed", "8")  # The most wanted first.
_PER_SECOND = {"s": 1.0, "ms": 1e3, "ns": 1e9}  # Any other unit of exposure is the standard's, the microsecond.
_FACTORS = ("x", "×", "times", "factor")  # The units of a linear gain.


def set_exposure(camera: CameraDriver, seconds: float) -> None:
    _if_writable(camera, "ExposureAuto", "Off")
    _if_writable(camera, "ExposureMode", "Timed")
    name = _first(camera, "exposure", "ExposureTime", "ExposureTimeAbs")
    set_feature(camera, name, round(seconds * 1e9) / (1e9 / _PER_SECOND.get(camera.unit(name), 1e6)))


def set_gain(camera: CameraDriver, decibels: float, warn: Callable[[str], None]) -> None:
    """The standard leaves the unit of Gain to the camera. A factor is one of counts, so 6 dB doubles them."""
    name = _first(camera, "gain", "Gain", "GainAbs")
    unit, value = camera.unit(name).strip(), decibels
    instead = f"give the camera's own number as `features: {{{name}: ...}}` in place of `gain`"
    if unit.lower() in _FACTORS:
        value = 10 ** (decibels / 20)
    elif not unit:
        warn(f"{camera.info.model} states no unit for {name}, which is taken to be dB; if it is not, {instead}")
    elif unit.lower() != "db":
        raise ValueError(f"{camera.info.model} has its {name} in {unit!r}, and not in dB; {instead}")
    _if_writable(camera, "GainAuto", "Off")
    set_feature(camera, name, value)


def set_rate(camera: CameraDriver, hertz: float) -> None:
    _if_writable(camera, "AcquisitionFrameRateEnable", True)
    set_feature(camera, _first(camera, "rate", "AcquisitionFrameRate", "AcquisitionFrameRateAbs"), hertz)


def set_region(camera: CameraDriver, roi: Sequence[int]) -> None:
    """The offsets go to 0 first, since they limit the size."""
    left, top, right, bottom = roi
    for offset, size, start, stop in (("OffsetX", "Width", left, right), ("OffsetY", "Height", top, bottom)):
        _if_writable(camera, offset, 0)
        set_feature(camera, size, stop - start)
        if start:
            set_feature(camera, _first(camera, "roi", offset), start)


def disarm_triggers(camera: CameraDriver) -> None:
    """Turn off every trigger, such as one that starts a burst, and leave the selector as it was."""
    for _ in _each_trigger(camera):
        if camera.get("TriggerMode") == "On":
            _if_writable(camera, "TriggerMode", "Off")


def set_trigger(camera: CameraDriver, source: str) -> None:
    if source.lower() == "off" and "TriggerMode" not in camera.features:
        return
    _first(camera, "trigger", "TriggerMode")
    if "TriggerSelector" in camera.features and "FrameStart" in camera.choices("TriggerSelector"):
        set_feature(camera, "TriggerSelector", "FrameStart")
    if source.lower() != "off":
        set_feature(camera, "TriggerSource", source)
    set_feature(camera, "TriggerMode", "Off" if source.lower() == "off" else "On")


def active_trigger(camera: CameraDriver) -> str | None:
    """What the camera waits for, if anything. That trigger is left selected, for TriggerSoftware to reach it."""
    for _ in _each_trigger(camera):
        if "TriggerSource" in camera.features and camera.get("TriggerMode") == "On":
            return camera.get("TriggerSource")
    return None


def check_pixel_format(name: str) -> None:
    """Raise ValueError if frames of this pixel format cannot be read."""
    if name not in PIXEL_FORMATS:
        raise ValueError(f"`pixel_format`: {unknown('pixel format', name, PIXEL_FORMATS)}")


def set_pixel_format(camera: CameraDriver, wanted: str | None, warn: Callable[[str], None]) -> str:
    """The one that is asked for, or the camera's present one, or failing that its best: monochrome before Bayer."""
    present, usable = (
        camera.get("PixelFormat"),
        [each for each in camera.choices("PixelFormat") if each in PIXEL_FORMATS],
    )
    if not usable:
        raise ValueError(f"{camera.info.model} offers no Mono or Bayer pixel format that oamflow reads")
    usable.sort(key=lambda name: (name.startswith("Bayer"), _DEPTHS.index(name.lstrip(string.ascii_letters))))
    if not wanted and present not in usable:
        warn(f"the camera was set to {present}, which oamflow does not read, and is now set to {usable[0]}")
    chosen = wanted or (present if present in usable else usable[0])
    if chosen not in usable:
        raise ValueError(f"{camera.info.model} has no {chosen}; set `pixel_format` to {' or '.join(usable)}")
    if chosen != present:
        set_feature(camera, "PixelFormat", chosen)
    return chosen


def set_continuous_uncompressed(camera: CameraDriver) -> None:
    """Frames without end, and not compressed."""
    _if_writable(camera, "AcquisitionMode", "Continuous")
    if is_compressing(camera):
        _if_writable(camera, "ImageCompressionMode", "Off")


def is_compressing(camera: CameraDriver) -> bool:
    name = "ImageCompressionMode"
    return (
        name in camera.features
        and camera.writable(name)
        and "Off" in camera.choices(name)
        and camera.get(name) != "Off"
    )


def _each_trigger(camera: CameraDriver) -> Iterator[None]:
    """Select each trigger in turn, FrameStart first, and after the last the one that was selected before."""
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


def _if_writable(camera: CameraDriver, name: str, value: str | int) -> None:
    if name in camera.features and camera.writable(name):
        set_feature(camera, name, value)


def _first(camera: CameraDriver, parameter: str, *names: str) -> str:
    for name in names:
        if name in camera.features:
            return name
    raise ValueError(
        f"{camera.info.model} has no feature {names[0]}; leave `{parameter}` out, "
        "or set the camera's own feature under `features`"
    )
