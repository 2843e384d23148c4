"""slmsuite's cameras, with their settings.

slmsuite's `get_image` returns the driver's next frame, which is an old one if the camera runs free, and its usual
`flush` reads two frames however many are waiting. So each type states how many frames may be stale, and that many are
read and dropped. The counts come from slmsuite's source.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from oamflow.core.block import Source
from oamflow.core.hooks import hook
from oamflow.core.panel import Panel
from oamflow.core.stream import Array, Spec
from oamflow.core.units import Duration, Length
from oamflow.devices.bench.slmsuite_driver import SlmsuiteDriver, is_slmsuite, wrap_subclass
from oamflow.devices.bench.slmsuite_panels import SlmsuitePanel

_STALE_FRAMES = "The most frames that can be waiting or under way. So many are dropped before the one that is kept."


class SlmsuiteCamera(SlmsuiteDriver, Source):
    """Any of slmsuite's cameras."""

    exposure: Duration | None = Field(None, gt=0, description="The exposure time.")
    roi: tuple[NonNegativeInt, NonNegativeInt, PositiveInt, PositiveInt] | None = Field(
        None, description="[x0, y0, x1, y1]: the region of the sensor to read. It excludes x1 and y1."
    )
    stale_frames: NonNegativeInt = Field(0, description=_STALE_FRAMES)
    timeout: Duration = Field(10.0, gt=0, description="Fail if a frame takes so much longer than its exposure.")
    pitch: Length | None = Field(None, gt=0, description="The side of a pixel, if the camera does not state it.")
    meta: dict[str, Any] = Field({}, description="Other nominal values, such as `black_level` or `beam`.")

    _spec: Spec | None = None

    def configure(self) -> Spec | None:
        self._check_installed()
        if self.roi and (self.roi[2] <= self.roi[0] or self.roi[3] <= self.roi[1]):
            raise ValueError("`roi` is x0, y0, x1, y1, and x1 and y1 must be the greater")
        return self._spec

    @hook
    def fresh_frame(self) -> Array:
        """Return one [y, x] image whose exposure began after this call."""
        camera = self._device
        if type(camera).flush.__qualname__ != "Camera.flush":  # A camera's own `flush` empties its queue.
            camera.flush()
        for _ in range(self.stale_frames):
            camera.get_image(self.timeout)
            self.context.check_cancelled()
        return np.asarray(camera.get_image(self.timeout))

    def _set_up(self) -> None:
        camera = self._device
        camera.capture_attempts = 1  # A second trigger could leave the first one's frame waiting, for ever after.
        if self.exposure:
            camera.set_exposure(self.exposure)
        if self.roi:
            (left, top, right, bottom), (height, width) = self.roi, camera.sensor_shape
            if right > width or bottom > height:
                raise ValueError(f"`roi` passes the edge of the sensor, which is {width} × {height} pixels")
            camera.set_woi((left, right - left, top, bottom - top))
        pitch = self.pitch or (None if camera.pitch_um is None else float(camera.pitch_um[0]) / 1e6)
        meta = {"saturation": camera.bitresolution - 1} | ({"pitch": pitch} if pitch else {})
        frame = self.fresh_frame()
        self._spec = Spec("image", frame.dtype, frame.shape, meta | self.meta)


class _SerialCamera(SlmsuiteCamera):
    _arguments: ClassVar[Mapping[str, str]] = {"serial": "serial"}

    serial: str | None = Field(None, description="The serial number, if there are several.")


class AlliedVision(_SerialCamera):
    """It is started for each frame."""

    _driver = "cameras.alliedvision:AlliedVision"


class Basler(_SerialCamera):
    """It is started for each frame."""

    _driver = "cameras.basler:Basler"


class ImagingSource(_SerialCamera):
    """It is started for each frame."""

    _driver = "cameras.imagingsource:ImagingSource"


class Thorlabs(_SerialCamera):
    """Its queue is emptied, and it is triggered for each frame."""

    _driver = "cameras.thorlabs:ThorCam"


class MindVision(_SerialCamera):
    """It is triggered for each frame. The trial frame that slmsuite takes on opening may come late, and then wait."""

    _driver = "cameras.mindvision:MindVision"

    stale_frames: NonNegativeInt = Field(1, description=_STALE_FRAMES)


class Flir(MindVision):
    """It is triggered for each frame, as a MindVision camera is."""

    _driver = "cameras.flir:FLIR"

    def _set_up(self) -> None:
        if not self._device._trigger_is_software:
            raise ValueError("slmsuite could not arm its software trigger; use `genicam_source`, which needs none")
        super()._set_up()


class MicroManager(SlmsuiteCamera):
    """It snaps each frame."""

    _driver = "cameras.mmcore:MMCore"

    config: Path = Field(description="Micro-Manager's configuration file.")
    folder: Path | None = Field(None, description="Where Micro-Manager is installed.")

    def _more_arguments(self) -> dict[str, Any]:
        return {"config": str(self.config.absolute()), "path": self.folder and str(self.folder)}


class Xenics(SlmsuiteCamera):
    """It runs free. Once its queue is emptied, one frame may be in its readout and one in its exposure."""

    _driver = "cameras.xenics:Cheetah640"

    stale_frames: NonNegativeInt = Field(2, description=_STALE_FRAMES)


class Webcam(SlmsuiteCamera):
    """It runs free. OpenCV queues four frames on Linux, and two more may be under way."""

    _driver = "cameras.webcam:Webcam"
    _arguments: ClassVar[Mapping[str, str]] = {"number": "identifier", "size": "resolution"}

    number: int = Field(0, ge=0, description="The camera's number, from 0.")
    size: tuple[PositiveInt, PositiveInt] | None = Field(None, description="[width, height] in pixels.")
    stale_frames: NonNegativeInt = Field(6, description=_STALE_FRAMES)


class FarFieldCamera(SlmsuiteCamera):
    """A camera that computes the far field of slmsuite's simulated panel."""

    def look_at(self, panel: Panel) -> None:
        """Choose the panel, which has to be open before this camera is."""
        if not (isinstance(panel, SlmsuitePanel) and panel.is_simulated):
            raise ValueError("slmsuite's simulated camera needs `panel: {type: simulated}`")
        self._panel = panel

    def _more_arguments(self) -> dict[str, Any]:
        return {"slm": self._panel.device}


class Simulated(FarFieldCamera):
    """slmsuite's simulated camera. A pixel has `gain` × `exposure` × its share of the light, in counts."""

    _driver = "cameras.simulated:SimulatedCamera"
    _arguments: ClassVar[Mapping[str, str]] = {"bits": "bitdepth"}

    bits: int = Field(12, ge=1, le=16, description="The bits of a pixel.")
    gain: float = Field(1e5, gt=0, description="The counts that all of the light gives in a second.")

    def _more_arguments(self) -> dict[str, Any]:
        pixels = math.prod(self._panel.device.shape)  # slmsuite lights each with a power of 1.
        return super()._more_arguments() | {"gain": self.gain / pixels}


class _UnknownCamera(SlmsuiteCamera):
    stale_frames: NonNegativeInt | None = Field(None, description=_STALE_FRAMES)  # type: ignore[assignment]

    def configure(self) -> Spec | None:
        if self.stale_frames is None:
            raise ValueError(
                "give its `stale_frames`: 0 if each `get_image` starts an exposure, "
                "or for a camera that runs free, the frames that its driver can queue plus 2"
            )
        return super().configure()


CAMERA_TYPES: dict[str, type[SlmsuiteCamera]] = {
    "simulated": Simulated,
    "allied_vision": AlliedVision,
    "basler": Basler,
    "flir": Flir,
    "imaging_source": ImagingSource,
    "mindvision": MindVision,
    "mmcore": MicroManager,
    "thorlabs": Thorlabs,
    "webcam": Webcam,
    "xenics": Xenics,
}


def camera_for_subclass(cls: type) -> type[SlmsuiteCamera]:
    """The camera for a user's subclass of slmsuite's Camera. A simulated one gets the panel as its argument `slm`."""
    if is_slmsuite(cls, "SimulatedCamera"):
        return wrap_subclass(cls, FarFieldCamera, ("slm",))
    return wrap_subclass(cls, _UnknownCamera)
