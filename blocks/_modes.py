"""The `modes` parameter of the synthesizer and the receivers."""

from typing import Annotated, TypeAlias

from pydantic import AfterValidator

from oamflow import Array, Spec
from oamflow.dsp.sampling.mode_numbers import check_modes, mode_numbers

Modes: TypeAlias = Annotated[int | list[int], AfterValidator(check_modes)]


def modes_to_receive(modes: int | list[int] | None, spec: Spec) -> Array:
    """The pair modes that a receiver reads: its `modes` parameter, or else the nominal modes of its input."""
    if not (wanted := modes or spec.meta.get("modes")):
        raise ValueError("this stream has no nominal modes; give `modes`")
    return mode_numbers(wanted)
