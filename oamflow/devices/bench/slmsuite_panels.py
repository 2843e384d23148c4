"""slmsuite's panels, with their settings."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from oamflow.core.panel import Panel
from oamflow.core.stream import Array, Spec
from oamflow.core.units import Length
from oamflow.devices.bench.slmsuite_driver import SlmsuiteDriver, is_slmsuite, wrap_subclass
from oamflow.devices.cameras.driver import require_driver


class SlmsuitePanel(SlmsuiteDriver, Panel):
    """Any of slmsuite's panels. It gets integers, which slmsuite shows with no correction of its own."""

    def configure(self, spec: Spec) -> None:
        self._check_installed()
        self._holograms = spec
        self._nominal = spec.meta.get("panel", {})

    @property
    def device(self) -> Any:
        """slmsuite's object, once the panel is open."""
        return self._device

    @property
    def is_simulated(self) -> bool:
        """Whether slmsuite's simulated camera can look at this panel."""
        return not isinstance(self._driver, str) and is_slmsuite(self._driver, "SimulatedSLM")

    def show(self, levels: Array) -> None:
        self._device.set_phase(levels.astype(self._device.dtype, copy=False), settle=False)

    def _set_up(self) -> None:
        for name, found in (("size", self._device.resolution), ("bits", self._device.bitdepth)):
            if getattr(self, name) not in (None, found):
                raise ValueError(f"its `{name}` is {np.array(found).tolist()}; give that, or leave `{name}` out")
            setattr(self, name, found)


class _BuiltInPanel(SlmsuitePanel):
    def show(self, levels: Array) -> None:
        """Write as `set_phase` does, without working out each pixel's phase, which takes longer than a video frame."""
        device = self._device
        device._set_phase_hw(device._gray2display(device.xp.asarray(levels)))

    def _more_arguments(self) -> dict[str, Any]:
        wavelength = getattr(self, "wavelength", None) or self._nominal.get("wavelength")
        return {"wav_um": wavelength and round(wavelength * 1e6, 9)}


class Screen(_BuiltInPanel):
    """A panel that the computer takes for a monitor."""

    _driver = "slms.screenmirrored:ScreenMirrored"
    _arguments: ClassVar[Mapping[str, str]] = {"display": "display_number"}

    display: int = Field(ge=0, description="The number of the screen, from 0.")

    def _check_installed(self) -> None:
        super()._check_installed()
        require_driver("slm", "pyglet")

    def _cause(self, error: Exception) -> str:
        try:
            importlib.import_module("pyglet.window")  # Whatever goes wrong here, slmsuite says that pyglet is missing.
        except Exception as cause:
            return f"it needs a desktop with OpenGL, and pyglet says: {cause}"
        return str(error)


class Hamamatsu(_BuiltInPanel):
    """A Hamamatsu panel on USB."""

    _driver = "slms.hamamatsu:Hamamatsu"
    _arguments: ClassVar[Mapping[str, str]] = {"serial": "serial_number", "size": "resolution"}

    serial: str | None = Field(None, description="The serial number, if there are several.")


class Holoeye(_BuiltInPanel):
    """A Holoeye panel, through its Display SDK."""

    _driver = "slms.holoeye:Holoeye"
    _arguments: ClassVar[Mapping[str, str]] = {"preselect": "preselect"}

    wavelength: Length = Field(gt=0, description="The wavelength to set the panel to.")
    preselect: str | None = Field(None, description="The SDK's text that chooses among several panels.")


class Meadowlark(_BuiltInPanel):
    """A Meadowlark panel on HDMI or PCIe."""

    _driver = "slms.meadowlark:Meadowlark"
    _arguments: ClassVar[Mapping[str, str]] = {"number": "slm_number"}

    number: int = Field(1, ge=1, description="The panel's number, from 1.")
    sdk: Path | None = Field(None, description="The folder of the Blink SDK.")
    lut: Path | None = Field(None, description="The voltage table that the SDK loads into the panel.")

    def _more_arguments(self) -> dict[str, Any]:
        paths = {"sdk_path": self.sdk, "lut_path": self.lut}
        return super()._more_arguments() | {name: path and str(path) for name, path in paths.items()}


class Santec(_BuiltInPanel):
    """A Santec panel on DVI, with its control on USB."""

    _driver = "slms.santec:Santec"
    _arguments: ClassVar[Mapping[str, str]] = {"number": "slm_number", "display": "display_number", "bits": "bitdepth"}

    wavelength: Length = Field(gt=0, description="The wavelength of the phase table, which the panel stores.")
    number: int = Field(1, ge=1, description="The panel's number on USB, from 1.")
    display: int = Field(2, ge=1, description="Its number as a display, from 1.")


class Simulated(_BuiltInPanel):
    """slmsuite's simulated panel. By default it has the holograms' size, and as many bits as they need."""

    _driver = "slms.simulated:SimulatedSLM"

    def configure(self, spec: Spec) -> None:
        super().configure(spec)
        if self._nominal.get("sign") == "delay" and not self._nominal.get("binary"):
            self.context.warn(
                "on slmsuite's simulated panel a higher grey level advances the phase, so holograms of `sign: delay` "
                "put the field in the opposite order; make them with `sign: advance`"
            )

    @property
    def is_simulated(self) -> bool:
        return True

    def _more_arguments(self) -> dict[str, Any]:
        top_level = self._nominal.get("top_level", np.iinfo(self._holograms.dtype).max)
        pitch = self._nominal.get("pitch")
        return super()._more_arguments() | {
            "resolution": self.size or self._holograms.shape[::-1],
            "bitdepth": self.bits or max(8, top_level.bit_length()),
            "pitch_um": pitch and pitch * 1e6,
        }


PANEL_TYPES: dict[str, type[SlmsuitePanel]] = {
    "screen": Screen,
    "hamamatsu": Hamamatsu,
    "holoeye": Holoeye,
    "meadowlark": Meadowlark,
    "santec": Santec,
    "simulated": Simulated,
}


def panel_for_subclass(cls: type) -> type[SlmsuitePanel]:
    """The panel for a user's subclass of slmsuite's SLM."""
    return wrap_subclass(cls, SlmsuitePanel)
