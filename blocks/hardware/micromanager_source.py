from pathlib import Path
from typing import Any

from oamflow import Array, Duration, Field, Spec, hook
from oamflow.devices.cameras.driver import GrabResult, require_driver
from oamflow.devices.cameras.micromanager_files import find_folders
from oamflow.formats.recordings.frames import Colour, ReadOptions

from ._image_source import ImageSource


class MicroManagerSource(ImageSource):
    """Images from any camera that Micro-Manager drives, through pymmcore. It needs the `micromanager` extra.

    It has been tested only with Micro-Manager's demo camera. Give a `config` or an `adapter`.
    Its result has `frames`, the `lost_frames` that are missing from Micro-Manager's numbers, and the `device`.
    """

    live = ("exposure",)

    config: Path | None = Field(None, description="A Micro-Manager .cfg file. Every device in it is opened.")
    adapter: str | None = Field(None, description="In place of a `config`, the camera's adapter, such as `DemoCamera`.")
    device: str | None = Field(
        None, description="The camera's label in the `config`, or its name in the `adapter`, if there are several."
    )
    folder: Path | None = Field(
        None, description="Micro-Manager's folder. By default MICROMANAGER_PATH, or else where it is usually installed."
    )
    properties: dict[str, bool | int | float | str] = Field(
        {}, description="The camera's properties by name, such as `Binning`, set in order before `roi` and `exposure`."
    )
    exposure: Duration | None = Field(None, gt=0, description="The exposure time.")
    colour: Colour | None = Field(None, description="For a colour camera. By default the one with the most contrast.")

    def configure(self) -> Spec | None:
        require_driver("micromanager", "pymmcore")
        if bool(self.config) == bool(self.adapter):
            raise ValueError("give either a `config`, which is a Micro-Manager .cfg file, or an `adapter`")
        if self.config and not self.config.is_file():
            raise ValueError(f"there is no configuration file {self.config}")
        find_folders(self.folder, self.config)
        return super().configure()

    def open(self) -> None:
        from oamflow.devices.cameras.micromanager import MicroManagerDriver, Setup

        setup = Setup(self.config, self.adapter, self.device, self.properties, self.roi)
        options = ReadOptions(colour=self.colour, note=self.context.warn)
        self._camera = camera = MicroManagerDriver(setup, find_folders(self.folder, self.config), options)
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
        """Start one exposure, and return its [y, x] image."""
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
        return f"{self._camera.info} is silent; check its cable, its `exposure`, and whether it waits for a trigger"
