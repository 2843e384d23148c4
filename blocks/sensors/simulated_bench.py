import cmath
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt

from oamflow import Angle, Array, Batch, Field, Length, Port, Proportion, Spec, hook
from oamflow.optics.bench.modulator import Modulator
from oamflow.optics.bench.relay import BenchOptics, CameraView, Relay
from oamflow.optics.holograms.panel import IRIS_RATIO

from .._panel import ANGLE, PERIOD, PITCH, TWO_PI
from ._camera_electronics import CameraElectronics


class SimulatedBench(CameraElectronics):
    """Show each hologram on a simulated panel, and image its first order through two lenses and an iris on a camera.

    It computes the light from the grey levels alone. The panel's nominal values only stand in for the parameters that
    are left unset. The receiver is told nothing of the optics.
    """

    inputs = (Port("in", "hologram|image", "grey levels"),)

    exposure: float = Field(
        0.8, gt=0, description="How far from black to saturation the illumination's peak would reach with no loss."
    )
    size: tuple[PositiveInt, PositiveInt] = Field((1280, 1024), description="The camera's [width, height] in pixels.")
    pitch: Length = Field(4.8e-6, gt=0, description="The side of the camera's pixels.")
    rotation: Angle = Field(0.0, description="Of the image on the camera, from x towards y.")
    offset: tuple[Length, Length] = Field((0.0, 0.0), description="From the camera's middle to the panel's, as imaged.")

    panel_pitch: Length | None = Field(None, gt=0, description="The side of the panel's pixels. Nominal, or 8 µm.")
    panel_bits: int = Field(16, ge=1, le=16, description="The panel obeys only so many of a grey level's top bits.")
    two_pi: float | None = Field(None, gt=0, description="The grey level that truly gives 2π. Nominal, or 255.")
    gamma: float = Field(1.0, gt=0, description="The phase goes as the grey level to this power.")
    sign: Literal["delay", "advance"] | None = Field(
        None, description="What a higher grey level does to the light. Nominal, or `delay`."
    )
    binary: bool | None = Field(None, description="Micromirrors, which are on above level 0. Nominal, or false.")
    crosstalk: float = Field(
        0.0, ge=0, le=4, description="The standard deviation of the blur of the panel's phase, in its pixels."
    )
    unmodulated: Proportion = Field(0.0, ge=0, le=1, description="The share of the light that ignores the grey levels.")
    wavelength: Length | None = Field(None, gt=0, description="The laser's. Nominal, or 633 nm.")
    illumination: Length | None = Field(None, gt=0, description="The laser's waist on the panel. By default even.")
    illumination_offset: tuple[Length, Length] = Field((0.0, 0.0), description="Its x and y from the panel's middle.")

    lenses: tuple[Length, Length] = Field((0.2, 0.1), description="The focal lengths before and behind the iris.")
    period: float | None = Field(None, ge=2, description="The iris is on the order of this grating. Nominal, or 4 px.")
    angle: Angle | None = Field(None, description="That grating's direction. Nominal, or 30 deg.")
    iris: Length | None = Field(None, gt=0, description="Its radius. By default ⅓ of the way to the zeroth order.")
    astigmatism: float = Field(0.0, description="In waves, root mean square over the iris.")
    coma: float = Field(0.0, description="In waves, root mean square over the iris.")
    spherical: float = Field(0.0, description="Spherical aberration, in waves, root mean square over the iris.")
    defocus: Length = Field(0.0, description="How far the camera stands behind the image of the panel.")
    mirror: bool = Field(False, description="A mirror before the camera, which reverses the azimuth.")

    def configure(self, spec: Spec) -> Spec:
        if len(spec.shape) != 2 or spec.dtype not in ("uint8", "uint16"):
            raise ValueError(f"a hologram is an image of uint8 or uint16 grey levels, not {spec}")
        if min(self.lenses) <= 0:
            raise ValueError("`lenses` are two focal lengths above zero")
        panel = spec.meta.get("panel", {})
        nominal = {**panel, **panel.get("carrier", {})}
        pitch = self.panel_pitch or nominal.get("pitch", PITCH)
        imaged_pitch = pitch * self.lenses[1] / self.lenses[0]
        self._modulator = self._make_modulator(spec, nominal, pitch)
        self._relay = self._make_relay(nominal, pitch, imaged_pitch)
        offset = complex(*self.offset) / imaged_pitch
        self._view = CameraView(self.size[::-1], self.pitch / imaged_pitch, self.rotation, offset, self.mirror)
        needed = BenchOptics.memory(self._modulator, self._relay)
        self.context.check_memory(needed, "the light behind this panel", "use less `defocus` or aberration")
        self._set_readout(1.0)
        meta = {key: value for key, value in spec.meta.items() if key not in ("panel", "gain")}
        camera = {"pitch": self.pitch, "black_level": self._readout.black, "saturation": self._readout.saturation}
        return Spec("image", np.uint16, self.size[::-1], meta | camera)

    def open(self) -> None:
        self._optics = BenchOptics(self._modulator, self._relay, self._view)

    @hook
    def warm_up(self, batch: Batch) -> None:
        self.process(batch)

    def retune(self) -> None:
        self._set_readout(1.0)

    def process(self, batch: Batch) -> Array:
        return self._read_out(batch, ((clean, float(clean.max()), 0.0) for clean in map(self._optics, batch.data)))

    def _make_modulator(self, spec: Spec, nominal: Mapping[str, Any], pitch: float) -> Modulator:
        binary = nominal.get("binary", False) if self.binary is None else self.binary
        two_pi = self.two_pi or nominal.get("two_pi", TWO_PI if spec.dtype == "uint8" else None)
        if not (two_pi or binary):
            raise ValueError("these holograms do not say which grey level gives 2π; give `two_pi`")
        if binary and self.crosstalk:
            raise ValueError("micromirrors have no `crosstalk`")
        levels = np.arange(np.iinfo(spec.dtype).max + 1)
        if binary:
            response = np.minimum(levels, 1.0)
        else:
            bits = 8 if spec.dtype == "uint8" else int(nominal.get("top_level", math.ceil(two_pi) - 1)).bit_length()
            step = 2 ** max(0, bits - self.panel_bits)
            sign = 1 if (self.sign or nominal.get("sign", "delay")) == "delay" else -1
            response = sign * ((levels // step * step + (step - 1) / 2) / two_pi) ** self.gamma
        x, y = (each / pitch for each in self.illumination_offset)
        waist, shape = (self.illumination or math.inf) / pitch, (spec.shape[0], spec.shape[1])
        return Modulator(shape, response, binary, self.crosstalk, self.unmodulated, waist, (x, y))

    def _make_relay(self, nominal: Mapping[str, Any], pitch: float, imaged_pitch: float) -> Relay:
        wavelength = self.wavelength or nominal.get("wavelength", 633e-9)
        angle = nominal.get("angle", ANGLE) if self.angle is None else self.angle
        carrier = cmath.rect(1 / (self.period or nominal.get("period", PERIOD)), angle)
        iris = self.iris * pitch / (wavelength * self.lenses[0]) if self.iris else IRIS_RATIO * abs(carrier)
        if iris > abs(carrier):
            raise ValueError("the `iris` is so wide that it passes the zeroth order")
        defocus = self.defocus * wavelength / imaged_pitch**2
        return Relay(carrier, iris, self.astigmatism, self.coma, self.spherical, defocus)
