from typing import Any

from pydantic import PositiveInt

from oamflow import Duration, Field, Frequency, Spec
from oamflow.devices.cameras.driver import require_driver
from oamflow.formats.recordings.frames import Colour, ReadOptions

from ._driver_source import Driver, DriverSource


class WebcamSource(DriverSource):
    """Images from a webcam, through PyAV. It needs the `video` extra, and was tested only with simulated cameras.

    Gamma, compression and automatic exposure keep a webcam's counts from being in proportion to the light.
    Its result has `frames`, the `lost_frames` that its time stamps show, the `failed_frames` that came damaged, and
    the `device`.
    """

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

    def _connect(self, options: ReadOptions) -> Driver:
        from oamflow.devices.cameras.webcam import Setup, WebcamDriver

        setup = Setup(self.device, self.size, self.rate, self.pixel_format, self.roi, self.stale_frames)
        self._webcam = WebcamDriver(setup, options, self.timeout, self.context.check_cancelled)
        if not self.exposure and self._webcam.exposes_automatically():
            self.context.warn("automatic exposure is on, so the counts of two frames do not compare; set `exposure`")
        return self._webcam

    def result(self) -> dict[str, Any]:
        return super().result() | {"failed_frames": self._webcam.failed_frames}
