"""The base class of the sources for GenICam cameras."""

import contextlib
import time
from typing import Any

import numpy as np

from oamflow import Array, Attenuation, Duration, Field, Frequency, Spec, hook
from oamflow.devices.cameras import settings
from oamflow.devices.cameras.driver import CameraDriver, GrabResult, explain_driver_errors, set_feature

from ._image_source import ImageSource

_RETRIGGER_SECONDS = 1.0  # A camera that was not ready ignores a software trigger.


class CameraSource(ImageSource):
    """A source of images from a GenICam camera. A subclass supplies the driver, in `_connect`."""

    live = ("exposure", "gain")

    device: str | None = Field(None, description="The camera's serial number, name or model, if there are several.")
    exposure: Duration | None = Field(None, gt=0, description="The exposure time.")
    gain: Attenuation | None = Field(None, description="The camera's gain: 6 dB doubles the counts.")
    pixel_format: str | None = Field(
        None, description="Such as `Mono12`, `Mono10p` or `BayerRG8`. Packed pixels are unpacked; a mosaic stays one."
    )
    rate: Frequency | None = Field(None, gt=0, description="Frames a second.")
    trigger: str | None = Field(
        None, description="`Off`; an input such as `Line1`; or `Software`, for each frame once the last has come."
    )
    features: dict[str, bool | int | float | str] = Field(
        {}, description="Other GenICam features by name, set in order before those above. A command is executed."
    )

    def _connect(self) -> CameraDriver:
        raise NotImplementedError

    def configure(self) -> Spec | None:
        if self.pixel_format:
            settings.check_pixel_format(self.pixel_format)
        return super().configure()

    def open(self) -> None:
        self._camera = camera = self._connect()
        try:
            with explain_driver_errors(camera.errors, f"{camera.info} cannot be set up"):
                self._set_up(camera)
        except BaseException:
            camera.close()
            raise
        self._failed, self._problem, self._started, self._triggered = 0, "", False, -np.inf
        self._unanswered_triggers, self._single_frames = 0, False

    @hook
    def fresh_frame(self) -> Array:
        """Return one [y, x] image whose exposure began after this call.

        Between calls the camera exposes nothing. It waits for a software trigger if it has one, and is else stopped.
        """
        if self._trigger != "Software" and not self._single_frames:
            self._single_frames = True
            settings.set_single_frame(self._camera)  # Or the next exposure might outlast the stop.
        deadline = time.monotonic() + (self.timeout or np.inf)
        while True:
            self.context.check_cancelled()
            overdue = time.monotonic() > deadline  # Before the grab, in case this process was suspended.
            grab = self._grab()
            if grab and (self._trigger != "Software" or self._unanswered_triggers):
                with self._explaining_errors():
                    self._camera.stop()
                self._started, self._unanswered_triggers = False, 0
            if grab and grab.image is not None:
                return grab.image
            if overdue:
                raise ValueError(self._timed_out(self.explain_silence()))

    def _grab(self) -> GrabResult | None:
        """Start and trigger the camera as needed, and wait briefly for a frame. A failed one is counted."""
        camera = self._camera
        with self._explaining_errors():
            if not self._started:
                camera.start()
                self._started = True
            due = self._trigger == "Software" and time.monotonic() - self._triggered > _RETRIGGER_SECONDS
            if due and camera.trigger():
                self._triggered = time.monotonic()
                self._unanswered_triggers += 1
            grab = camera.grab(self._format)
        if grab:
            self._triggered, self._problem = -np.inf, grab.problem
            self._unanswered_triggers -= 1
            if grab.image is None:
                self._failed += 1
                self.context.warn(f"a frame failed: {grab.problem}")
        return grab

    def _explaining_errors(self) -> contextlib.AbstractContextManager[None]:
        camera = self._camera
        return explain_driver_errors(camera.errors, f"{camera.info} has stopped; was it unplugged? Its driver says")

    def retune(self) -> None:
        if self.exposure:
            settings.set_exposure(self._camera, self.exposure)
        if self.gain is not None:
            settings.set_gain(self._camera, self.gain, self.context.warn)

    def close(self) -> None:
        if self._single_frames:
            with contextlib.suppress(ValueError, *self._camera.errors):  # The camera may have been unplugged.
                self._camera.stop()
                settings.set_continuous_uncompressed(self._camera)
        self._camera.close()

    def result(self) -> dict[str, Any]:
        return super().result() | {"failed_frames": self._failed, "device": self._camera.info.id}

    def _set_up(self, camera: CameraDriver) -> None:
        for note in camera.notes:
            self.context.warn(note)
        settings.set_continuous_uncompressed(camera)
        if self.trigger:
            settings.disarm_triggers(camera)
        for name, value in self.features.items():
            set_feature(camera, name, value)
        if settings.is_compressing(camera):
            raise ValueError("compressed images cannot be read; leave ImageCompressionMode out of `features`")
        self._format = settings.set_pixel_format(camera, self.pixel_format, self.context.warn)
        if self.roi:
            settings.set_region(camera, self.roi)
        self.retune()
        if self.rate:
            settings.set_rate(camera, self.rate)
        if self.trigger:
            settings.set_trigger(camera, self.trigger)
        self._trigger = settings.active_trigger(camera)
        bits = int("".join(filter(str.isdigit, self._format)))
        # Mono16 may hold fewer bits, at either end, so it does not tell the saturation level.
        saturation = 2**bits - 1 if bits < 16 else None
        shape = int(camera.get("Height")), int(camera.get("Width"))
        self._describe(np.uint8 if bits == 8 else np.uint16, shape, saturation)

    @hook
    def explain_silence(self) -> str:
        if self._problem:
            return f"its frames fail: {self._problem}"
        if self._trigger:
            return f"{self._camera.info} waits for a trigger on {self._trigger}"
        return f"{self._camera.info} is silent; check its cable, and that `exposure` and `rate` allow a frame"
