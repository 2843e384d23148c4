"""Basler's cameras, through pypylon. Importing this module loads the driver."""

import contextlib
import functools
import os
from collections.abc import Sequence
from typing import Any

from pypylon import genicam, pylon

from oamflow.devices.cameras.driver import (
    BUFFERS,
    GRAB_SECONDS,
    CameraDriver,
    CameraInfo,
    GrabResult,
    choose_camera,
    decode_pixels,
    explain_driver_errors,
)

# Only the layers that are asked for are made, so that nothing is broadcast unless that is GigE.
_LAYERS = {"usb": "BaslerUsb", "gige": "BaslerGigE", "emulator": "BaslerCamEmu"}
_NO_ID = 2**64 - 1
_BRIEFLY = int(GRAB_SECONDS * 1000), pylon.TimeoutHandling_Return


@functools.cache
def _layer(interface: str) -> Any:
    with contextlib.suppress(ValueError):  # This computer lacks what the layer needs.
        return pylon.TlFactory.GetInstance().CreateTl(_LAYERS[interface])


def _search(interfaces: Sequence[str]) -> list[tuple[CameraInfo, Any]]:
    with explain_driver_errors(BaslerDriver.errors, "cannot search for cameras"):
        infos = [(each, info) for each in interfaces if _layer(each) for info in _layer(each).EnumerateDevices()]
    return [
        (CameraInfo(info.GetSerialNumber(), info.GetModelName(), _name(info), interface), info)
        for interface, info in infos
    ]


def _name(info: Any) -> str:
    return str(info.GetUserDefinedName()) if info.IsUserDefinedNameAvailable() else ""


def find_cameras(network: bool) -> list[CameraInfo]:
    """The emulator has as many cameras as PYLON_CAMEMU says."""
    return [each for each, _ in _search([name for name in _LAYERS if network or name != "gige"])]


class BaslerDriver(CameraDriver):
    errors = (genicam.GenericException,)

    def __init__(self, interface: str | None, device: str | None) -> None:
        if interface == "emulator":
            os.environ.setdefault("PYLON_CAMEMU", "1")
        found = _search([interface] if interface else ["usb", "emulator"])
        where = f"by {interface}" if interface else "by USB; for one on the network, set `interface` to gige"
        self.info, info = found[choose_camera([each for each, _ in found], device, where)]
        with explain_driver_errors(
            self.errors, f"{self.info} cannot be opened, perhaps because another program has it"
        ):
            self._camera = pylon.InstantCamera(_layer(self.info.via).CreateDevice(info))
            # pylon's default configuration would turn every trigger off.
            self._camera.RegisterConfiguration(None, pylon.RegistrationMode_ReplaceAll, pylon.Cleanup_None)
            self._camera.Open()
            pylon.ConfigurationHelper.DisableGenDC(self._camera.GetNodeMap())
        self._nodes = {node.GetNode().GetName(): node for node in self._camera.GetNodeMap().GetNodes()}
        self.features = [name for name, node in self._nodes.items() if node.GetNode().IsFeature()]

    def writable(self, name: str) -> bool:
        return bool(genicam.IsWritable(self._nodes[name]))

    def choices(self, name: str) -> Sequence[str]:
        return tuple(getattr(self._nodes[name], "Symbolics", ()))

    def unit(self, name: str) -> str:
        node = self._nodes[name]
        return str(node.GetUnit()) if hasattr(node, "GetUnit") else ""

    def get(self, name: str) -> str:
        return str(self._nodes[name].ToString())

    def put(self, name: str, text: str) -> None:
        node = self._nodes[name]
        node.Execute() if hasattr(node, "Execute") else node.FromString(text)

    def start(self) -> None:
        self._camera.MaxNumBuffer.Value = BUFFERS
        self._camera.StartGrabbing(pylon.GrabStrategy_OneByOne)

    def trigger(self) -> bool:
        camera = self._camera
        ready = not camera.CanWaitForFrameTriggerReady() or camera.WaitForFrameTriggerReady(*_BRIEFLY)
        return ready and super().trigger()

    def grab(self, pixel_format: str) -> GrabResult | None:
        result = self._camera.RetrieveResult(*_BRIEFLY)
        try:
            if not (result.IsValid() and result.GrabSucceeded()) and self._camera.IsCameraDeviceRemoved():
                raise ValueError(f"{self.info} was unplugged, or lost its power")
            if not result.IsValid():
                return None
            frame_id = None if result.BlockID == _NO_ID else result.BlockID
            if not result.GrabSucceeded():  # Its error code may still be 0.
                return GrabResult(frame_id, None, result.ErrorDescription)
            with result.GetFirstImageDataComponent() as image:  # A GenDC container starts with its descriptor.
                return GrabResult(
                    frame_id, decode_pixels(image.GetData(), pixel_format, image.Width, image.Height, image.PaddingX)
                )
        finally:
            result.Release()

    def close(self) -> None:
        self._nodes.clear()
        with contextlib.suppress(*self.errors):  # It may have been unplugged.
            self._camera.StopGrabbing()
        self._camera.DestroyDevice()
