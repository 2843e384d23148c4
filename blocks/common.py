"""Parameter types and checks that several blocks share."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import AfterValidator

from oamflow import Array, Spec
from oamflow.dsp.sampling.geometry import Geometry

MAX_MODE = 4096


def _check_modes(modes: int | list[int]) -> int | list[int]:
    numbers = [modes] if isinstance(modes, int) else modes
    if not numbers or min(numbers) < 1 or max(numbers) > MAX_MODE:
        raise ValueError(f"pair modes run from 1 to {MAX_MODE}")
    if sorted(set(numbers)) != numbers:
        raise ValueError("list each pair mode once, from the lowest up")
    return modes


Modes: TypeAlias = Annotated[int | list[int], AfterValidator(_check_modes)]


def mode_numbers(modes: int | list[int]) -> Array:
    """A count N stands for the modes 1 to N."""
    _check_modes(modes)
    return np.arange(1, modes + 1) if isinstance(modes, int) else np.array(modes)


def wanted_modes(modes: int | list[int] | None, spec: Spec) -> Array:
    """Those that a receiver was given, or else the stream's nominal ones."""
    if not (wanted := modes or spec.meta.get("modes")):
        raise ValueError("this stream has no nominal modes; give `modes`")
    return mode_numbers(wanted)


def detector_mask(dead: list[int], count: int) -> Array:
    if wrong := [index for index in dead if not 0 <= index < count]:
        raise ValueError(f"`dead` names detector {wrong[0]}, but they run from 0 to {count - 1}")
    return np.isin(np.arange(count), dead)


def one_each(name: str, values: list[float], count: int, things: str) -> Array:
    """A parameter that lists one value for each of `count` things."""
    if len(values) != count:
        raise ValueError(f"`{name}` lists {len(values)} values for {count} {things}")
    return np.array(values)


def drawn_or_listed(name: str, value: float | list[float], count: int, things: str, rng: np.random.Generator) -> Array:
    """An error for each of `count` things: as listed, or drawn with a standard deviation."""
    draws: Array = rng.standard_normal(count)  # Drawn either way, so that the next parameter's stay the same.
    if isinstance(value, list):
        return one_each(name, value, count, things)
    if value < 0:
        raise ValueError(f"`{name}` is a standard deviation, and cannot be negative")
    return value * draws


def width(spec: Spec) -> int:
    """The length of a frame that has to be one row of values."""
    if len(spec.shape) != 1:
        raise ValueError(f"a frame of {spec.kind} is one row of values, not {spec}")
    return spec.shape[0]


def check_counts(spec: Spec) -> None:
    if spec.dtype.kind not in "iuf" or spec.dtype == np.float16:
        raise ValueError(f"counts should be integers, float32 or float64, not {spec.dtype}")


def shown_ring(geometry: Geometry, origin: complex) -> dict[str, Any]:
    """For the live view: the ring that is read from an image, in its pixels, and where that lies on the sensor."""
    places = {"center": geometry.center, "stretch": geometry.stretch, "origin": origin}
    radii = [geometry.inner, geometry.outer]
    return {"ring": {name: [each.real, each.imag] for name, each in places.items()} | {"radii": radii}}
