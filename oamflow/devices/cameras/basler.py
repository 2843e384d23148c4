"""Basler's cameras, through pypylon. Importing this module loads that library."""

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

# A transport layer is created only when it is asked for, so nothing is broadcast unless GigE is.
_TRANSPORT_LAYERS = {"usb": "BaslerUsb", "gige": "BaslerGigE", "emulator": "BaslerCamEmu"}
_NO_ID = 2**64 - 1
_GRAB_TIMEOUT = int(GRAB_SECONDS * 1000), pylon.TimeoutHandling_Return


@functools.cache
def _transport_layer(interface: str) -> Any:
    with contextlib.suppress(ValueError):  # This computer lacks what the layer needs.
        return pylon.TlFactory.GetInstance().CreateTl(_TRANSPORT_LAYERS[interface])


def _search(interfaces: Sequence[str]) -> list[tuple[CameraInfo, Any]]:
    """Return each camera on these interfaces, with pylon's own description of it."""
    with explain_driver_errors(BaslerDriver.errors, "cannot search for cameras"):
        infos = [
            (interface, info)
            for interface in interfaces
            if _transport_layer(interface)
            for info in _transport_layer(interface).EnumerateDevices()
        ]
    return [
        (CameraInfo(info.GetSerialNumber(), info.GetModelName(), _user_defined_name(info), interface), info)
        for interface, info in infos
    ]


def _user_defined_name(info: Any) -> str:
    return str(info.GetUserDefinedName()) if info.IsUserDefinedNameAvailable() else ""


def find_cameras(network: bool) -> list[CameraInfo]:
    """List the USB and emulated cameras and, with `network`, the GigE ones. PYLON_CAMEMU sets how many are emulated."""
    return [camera for camera, _ in _search([name for name in _TRANSPORT_LAYERS if network or name != "gige"])]


class BaslerDriver(CameraDriver):
    """An open Basler camera, chosen by its `interface` and by its serial number, name or model as `device`."""

    errors = (genicam.GenericException,)

    def __init__(self, interface: str | None, device: str | None) -> None:
        if interface == "emulator":
            os.environ.setdefault("PYLON_CAMEMU", "1")
        found = _search([interface] if interface else ["usb", "emulator"])
        where = f"by {interface}" if interface else "by USB; for one on the network, set `interface` to gige"
        self.info, info = found[choose_camera([camera for camera, _ in found], device, where)]
        with explain_driver_errors(
            self.errors, f"{self.info} cannot be opened, perhaps because another program has it"
        ):
            self._camera = pylon.InstantCamera(_transport_layer(self.info.via).CreateDevice(info))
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

    def stop(self) -> None:
        self._camera.StopGrabbing()

    def trigger(self) -> bool:
        camera = self._camera
        ready = not camera.CanWaitForFrameTriggerReady() or camera.WaitForFrameTriggerReady(*_GRAB_TIMEOUT)
        return ready and super().trigger()

    def grab(self, pixel_format: str) -> GrabResult | None:
        result = self._camera.RetrieveResult(*_GRAB_TIMEOUT)
        try:
            if not (result.IsValid() and result.GrabSucceeded()) and self._camera.IsCameraDeviceRemoved():
                raise ValueError(f"{self.info} was unplugged, or lost its power")
            if not result.IsValid():
                return None
            frame_id = None if result.BlockID == _NO_ID else result.BlockID
            if not result.GrabSucceeded():  # A failed grab may still have an error code of 0.
                return GrabResult(frame_id, None, result.ErrorDescription)
            with result.GetFirstImageDataComponent() as image:  # A GenDC container starts with its descriptor.
                return GrabResult(
                    frame_id, decode_pixels(image.GetData(), pixel_format, image.Width, image.Height, image.PaddingX)
                )
        finally:
            result.Release()

    def close(self) -> None:
        self._nodes.clear()
        with contextlib.suppress(*self.errors):  # The camera may have been unplugged.
            self._camera.StopGrabbing()
        self._camera.DestroyDevice()
