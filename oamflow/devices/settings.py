"""Set a camera up by GenICam's standard features, under their present names or their older ones."""

from collections.abc import Callable, Sequence

from oamflow.devices.camera import MONO, Camera, set_feature


def set_exposure(camera: Camera, seconds: float) -> None:
    _if_writable(camera, "ExposureAuto", "Off")
    _if_writable(camera, "ExposureMode", "Timed")
    set_feature(camera, _first(camera, "exposure", "ExposureTime", "ExposureTimeAbs"), round(seconds * 1e6, 3))


def set_gain(camera: Camera, decibels: float) -> None:
    _if_writable(camera, "GainAuto", "Off")
    set_feature(camera, _first(camera, "gain", "Gain", "GainAbs"), decibels)


def set_rate(camera: Camera, hertz: float) -> None:
    _if_writable(camera, "AcquisitionFrameRateEnable", True)
    set_feature(camera, _first(camera, "rate", "AcquisitionFrameRate", "AcquisitionFrameRateAbs"), hertz)


def set_region(camera: Camera, roi: Sequence[int]) -> None:
    """The offsets go to 0 first, since they limit the size."""
    left, top, right, bottom = roi
    for offset, size, start, stop in (("OffsetX", "Width", left, right), ("OffsetY", "Height", top, bottom)):
        _if_writable(camera, offset, 0)
        set_feature(camera, size, stop - start)
        if start:
            set_feature(camera, _first(camera, "roi", offset), start)


def set_trigger(camera: Camera, source: str) -> None:
    if source.lower() == "off" and "TriggerMode" not in camera.features:
        return
    _first(camera, "trigger", "TriggerMode")
    if "TriggerSelector" in camera.features and "FrameStart" in camera.choices("TriggerSelector"):
        set_feature(camera, "TriggerSelector", "FrameStart")
    if source.lower() != "off":
        set_feature(camera, "TriggerSource", source)
    set_feature(camera, "TriggerMode", "Off" if source.lower() == "off" else "On")


def trigger_of(camera: Camera) -> str | None:
    """What the camera waits for before each frame, if anything."""
    armed = {"TriggerMode", "TriggerSource"} <= set(camera.features) and camera.get("TriggerMode") == "On"
    return camera.get("TriggerSource") if armed else None


def set_pixel_format(camera: Camera, wanted: str | None, warn: Callable[[str], None]) -> str:
    """The one that is asked for, or the camera's present one, or failing that its best monochrome one."""
    present, usable = camera.get("PixelFormat"), [each for each in MONO if each in camera.choices("PixelFormat")]
    if not usable:
        raise ValueError(f"{camera.attached.model} offers none of the pixel formats {', '.join(MONO)}")
    if not wanted and present not in usable:
        warn(f"the camera was set to {present}, which oamflow does not read, and is now set to {usable[0]}")
    chosen = wanted or (present if present in usable else usable[0])
    if chosen not in usable:
        raise ValueError(f"{camera.attached.model} has no {chosen}; set `pixel_format` to {' or '.join(usable)}")
    if chosen != present:
        set_feature(camera, "PixelFormat", chosen)
    return chosen


def set_continuous(camera: Camera) -> None:
    _if_writable(camera, "AcquisitionMode", "Continuous")


def _if_writable(camera: Camera, name: str, value: str | int) -> None:
    if name in camera.features and camera.writable(name):
        set_feature(camera, name, value)


def _first(camera: Camera, parameter: str, *names: str) -> str:
    for name in names:
        if name in camera.features:
            return name
    raise ValueError(
        f"{camera.attached.model} has no feature {names[0]}; leave `{parameter}` out, "
        "or set the camera's own feature under `features`"
    )
