from typing import Literal

from oamflow import Field, Spec
from oamflow.devices.cameras.driver import CameraDriver, require_driver

from ._camera_source import CameraSource


class BaslerSource(CameraSource):
    """Images from a Basler camera, through pypylon. It needs the `basler` extra.

    It has been tested only with Basler's emulator.
    What is not set stays as the camera has it. Its result has `frames`, the `lost_frames` that are missing from
    the camera's own ids, the `failed_frames` that came damaged, and the `device`.
    """

    interface: Literal["usb", "gige", "emulator"] | None = Field(
        None, description="Where to look. By default on USB, and in the emulator if PYLON_CAMEMU is set."
    )

    def configure(self) -> Spec | None:
        require_driver("basler", "pypylon")
        return super().configure()

    def _connect(self) -> CameraDriver:
        from oamflow.devices.cameras.basler import BaslerDriver

        return BaslerDriver(self.interface, self.device)
