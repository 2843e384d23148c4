from typing import Any

from pydantic import PositiveInt

from oamflow import Array, Duration, Field, Frequency, Spec, hook
from oamflow.devices.cameras.driver import GrabResult, require_driver
from oamflow.formats.recordings.frames import Colour, ReadOptions

from ._image_source import ImageSource


class WebcamSource(ImageSource):
    """Images from a webcam, through PyAV. It needs the `video` extra, and was tested only with simulated cameras.

    Gamma, compression and automatic exposure keep a webcam's counts from being in proportion to the light.
    Its result has `frames`, the `lost_frames` that its time stamps show, the `failed_frames` that came damaged, and
    the `device`.
    """

    live = ("exposure",)

    device: str | None = Field(
        None, description="The camera's name or path, if there are several. `test` is a moving test pattern."
    )
    size: tuple[PositiveInt, PositiveInt] | None = Field(None, description="[width, height], before `roi` is cut out.")
    rate: Frequency | None = Field(None, gt=0, description="Frames a second.")
    pixel_format: str | None = Field(None, description="FFmpeg's name, such as `yuyv422`, `gray` or `mjpeg`.")
    exposure: Duration | None = Field(
        None, gt=0, description="The exposure time, on Linux only. It turns automatic exposure off."
    )
    colour: Colour | None = Field(
        None, description="By default YUV gives its brightness, and RGB the colour with the most contrast."
    )
    stale_frames: int = Field(
        3, ge=0, description="How many frames the camera may have under way, which a bench discards for a fresh one."
    )

    def configure(self) -> Spec | None:
        require_driver("video", "av")
        if self.pixel_format:
            from oamflow.devices.cameras.webcam import check_pixel_format

            check_pixel_format(self.pixel_format)
        return super().configure()

    def open(self) -> None:
        from oamflow.devices.cameras.webcam import Setup, WebcamDriver

        setup = Setup(self.device, self.size, self.rate, self.pixel_format, self.roi)
        options = ReadOptions(colour=self.colour, note=self.context.warn)
        self._camera = camera = WebcamDriver(setup, options, self.timeout, self.context.check_cancelled)
        try:
            self.retune()
        except BaseException:
            camera.close()
            raise
        if camera.exposes_automatically():
            self.context.warn("automatic exposure is on, so the counts of two frames do not compare; set `exposure`")
        self._describe(camera.dtype, camera.shape, camera.saturation)

    def _grab(self) -> GrabResult | None:
        return self._camera.grab()

    @hook
    def fresh_frame(self) -> Array:
        """Discard the frames that have come and `stale_frames` more, and return the next [y, x] image."""
        try:
            return self._camera.fresh_frame(self.stale_frames, self.timeout, self.context.check_cancelled)
        except TimeoutError:
            raise ValueError(self._timed_out(self.explain_silence())) from None

    def retune(self) -> None:
        if self.exposure:
            self._camera.set_exposure(self.exposure)

    def close(self) -> None:
        self._camera.close()

    def result(self) -> dict[str, Any]:
        return super().result() | {"failed_frames": self._camera.failed_frames, "device": self._camera.info.id}

    @hook
    def explain_silence(self) -> str:
        return self._camera.explain_silence()
