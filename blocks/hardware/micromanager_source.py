from pathlib import Path

from oamflow import Field, Spec
from oamflow.devices.cameras.driver import require_driver
from oamflow.devices.cameras.micromanager_files import find_folders
from oamflow.formats.recordings.frames import ReadOptions

from ._driver_source import Driver, DriverSource


class MicroManagerSource(DriverSource):
    """Images from any camera that Micro-Manager drives, through pymmcore. It needs the `micromanager` extra.

    It has been tested only with Micro-Manager's demo camera. Give a `config` or an `adapter`.
    Its result has `frames`, the `lost_frames` that are missing from Micro-Manager's numbers, and the `device`.
    """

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

    def configure(self) -> Spec | None:
        require_driver("micromanager", "pymmcore")
        if bool(self.config) == bool(self.adapter):
            raise ValueError("give either a `config`, which is a Micro-Manager .cfg file, or an `adapter`")
        if self.config and not self.config.is_file():
            raise ValueError(f"there is no configuration file {self.config}")
        find_folders(self.folder, self.config)
        return super().configure()

    def _connect(self, options: ReadOptions) -> Driver:
        from oamflow.devices.cameras.micromanager import MicroManagerDriver, Setup

        setup = Setup(self.config, self.adapter, self.device, self.properties, self.roi)
        return MicroManagerDriver(setup, find_folders(self.folder, self.config), options)
