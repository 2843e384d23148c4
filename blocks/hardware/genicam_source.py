from pathlib import Path

from oamflow import Field, Spec
from oamflow.devices.cameras.driver import CameraDriver, require_driver

from ._camera_source import CameraSource


class GenICamSource(CameraSource):
    """Images from any camera with a GenTL producer. It needs the `genicam` extra, and was tested only with a simulator.

    What is not set stays as the camera has it. Its result has `frames`, the `lost_frames` that are missing from
    the camera's own ids, the `failed_frames` that came damaged, and the `device`.
    """

    producer: Path | None = Field(
        None, description="The vendor's .cti file. By default those in GENICAM_GENTL64_PATH that use no network."
    )

    def configure(self) -> Spec | None:
        require_driver("genicam", "harvesters")
        if self.producer and not self.producer.is_file():
            raise ValueError(f"there is no producer file {self.producer}")
        return super().configure()

    def _connect(self) -> CameraDriver:
        from oamflow.devices.cameras.gentl import GenTLDriver

        return GenTLDriver(self.producer and self.producer.absolute(), self.device)
