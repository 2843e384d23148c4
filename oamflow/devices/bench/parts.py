"""The types that a bench's `panel` and `camera` may have, beside those that slmsuite's have by name."""

from oamflow.core.block import Block, Source
from oamflow.core.device import Device
from oamflow.core.hooks import has_hook, traits_of
from oamflow.core.panel import Panel
from oamflow.devices.bench.slmsuite_cameras import camera_for_subclass
from oamflow.devices.bench.slmsuite_driver import is_slmsuite
from oamflow.devices.bench.slmsuite_panels import panel_for_subclass


def as_panel(cls: type) -> type[Block]:
    """The block class that drives a panel of this class. Raises ValueError if it is no panel."""
    if is_slmsuite(cls, "SLM"):
        return panel_for_subclass(cls)
    if not issubclass(cls, Panel):
        raise ValueError(f"{cls.__name__} is not a subclass of oamflow.Panel or of slmsuite's SLM")
    if cls.show is Panel.show:
        raise ValueError(f"{cls.__name__} has no `show` method")
    return cls


def as_camera(cls: type) -> type[Block]:
    """The block class that drives a camera of this class. Raises ValueError if it cannot give fresh frames."""
    if is_slmsuite(cls, "Camera"):
        return camera_for_subclass(cls)
    if not issubclass(cls, Source):
        raise ValueError(f"{cls.__name__} is not a subclass of oamflow.Device or of slmsuite's Camera")
    if has_hook(cls, "fresh_frame"):
        return cls
    if hasattr(cls, "fresh_frame"):
        raise ValueError(f"mark the `fresh_frame` of {cls.__name__} with @oamflow.hook")
    # Opening a camera again empties its buffers. The built-in links have frames queued at their other end too.
    if not issubclass(cls, Device) or traits_of(cls).sender_waits or cls.__module__.startswith("oamflow_blocks."):
        raise ValueError(f"{cls.__name__} has no `fresh_frame` hook, so it might give a frame of an earlier hologram")
    return cls
