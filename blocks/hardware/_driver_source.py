"""The base class of the Micro-Manager and webcam sources."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from oamflow import Array, Duration, Field, hook
from oamflow.devices.cameras.driver import CameraInfo, GrabResult
from oamflow.formats.recordings.frames import Colour, ReadOptions

from ._image_source import ImageSource


class Driver(Protocol):
    """An open camera that has been set up, but for its exposure. `fresh_frame` may raise TimeoutError."""

    info: CameraInfo
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    saturation: int | None

    def set_exposure(self, seconds: float) -> None: ...
    def grab(self) -> GrabResult | None: ...
    def fresh_frame(self, timeout: float | None, check_cancelled: Callable[[], None]) -> Array: ...
    def explain_silence(self) -> str: ...
    def close(self) -> None: ...


class DriverSource(ImageSource):
    """A source of images from a driver that sets its own camera up. A subclass supplies it, in `_connect`."""

    live = ("exposure",)

    exposure: Duration | None = Field(None, gt=0, description="The exposure time.")
    colour: Colour | None = Field(None, description="For a colour camera. By default the one with the most contrast.")

    def _connect(self, options: ReadOptions) -> Driver:
        raise NotImplementedError

    def open(self) -> None:
        self._camera = camera = self._connect(ReadOptions(colour=self.colour, note=self.context.warn))
        try:
            self.retune()
        except BaseException:
            camera.close()
            raise
        self._describe(camera.dtype, camera.shape, camera.saturation)

    def _grab(self) -> GrabResult | None:
        return self._camera.grab()

    @hook
    def fresh_frame(self) -> Array:
        """Return one [y, x] image whose exposure began after this call."""
        try:
            return self._camera.fresh_frame(self.timeout, self.context.check_cancelled)
        except TimeoutError:
            raise ValueError(self._timed_out(self.explain_silence())) from None

    def retune(self) -> None:
        if self.exposure:
            self._camera.set_exposure(self.exposure)

    def close(self) -> None:
        self._camera.close()

    def result(self) -> dict[str, Any]:
        return super().result() | {"device": self._camera.info.id}

    @hook
    def explain_silence(self) -> str:
        return self._camera.explain_silence()
