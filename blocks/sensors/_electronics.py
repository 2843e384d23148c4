"""What the simulated sensors share: exposure, the converter's range, and their nominal values."""

from typing import Any

from oamflow import Spec
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.field_light import PEAK_KEY
from oamflow.optics.beams.light import TransmitterDesign, sampled_meta
from oamflow.optics.sensors.readout import Readout

SATURATED = "the light saturates the sensor; lower `exposure`"


def count_range(bits: int, black_level: float | None, saturation: int | None = None) -> tuple[float, float]:
    """The black and saturation levels. By default black is high enough that noise is not clipped."""
    top = 2**bits - 1
    black = 2**bits // 16 if black_level is None else black_level
    if saturation and saturation > top:
        raise ValueError(f"`saturation` is {saturation}, but {bits} bits reach only {top}")
    if black >= (saturation or top):
        raise ValueError(f"the black level, {black:g}, leaves no room below saturation at {saturation or top}")
    return float(black), float(saturation or top)


def nominal_values(light: Spec, design: TransmitterDesign, readout: Readout) -> dict[str, Any]:
    """A sensor's nominal values: what a bench knows of its transmitter and sensor, but not its channel."""
    return {
        **{key: value for key, value in sampled_meta(light).items() if key not in ("pitch", PEAK_KEY)},
        "beam": beam_types.to_meta(design.beam),
        "gain": readout.gain,
        "black_level": readout.black,
        "saturation": readout.saturation,
    }
