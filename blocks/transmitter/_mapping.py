"""What `pam_mapper` and `qam_mapper` share: bit-loading plans, and checks of their input."""

from pathlib import Path
from typing import Annotated, TypeAlias

import numpy as np

from oamflow import Array, Field, Spec
from oamflow.dsp.modem.constellation import Modulation
from oamflow.formats.saved import plan_file

from .._frame_checks import row_length

PlanPath: TypeAlias = Annotated[
    Path | None, Field(description="A saved bit-loading plan, which gives each mode its own order.")
]


def planned_bits(path: Path, modulation: Modulation, spec: Spec) -> Array:
    """Each mode's bits, for a mapper with this input."""
    plan = plan_file.load(path)
    if plan.modulation != modulation:
        raise ValueError(f"{path} is a plan for a `{plan.modulation}_mapper`")
    if sum(plan.bits) != row_length(spec):
        raise ValueError(
            f"{path} plans {sum(plan.bits)} bits a frame, and these frames have {row_length(spec)}; "
            "give their source the same `plan`"
        )
    return np.array(plan.bits)


def symbols_per_frame(spec: Spec, order: int, name: str) -> int:
    """How many symbols of one order a frame of bits makes."""
    depth = order.bit_length() - 1
    modes, spare = divmod(row_length(spec), depth)
    if spare:
        raise ValueError(
            f"{order}-{name} takes {depth} bits a mode, and a frame of {row_length(spec)} bits "
            f"does not divide by that; for {row_length(spec)} modes, send {row_length(spec) * depth}"
        )
    return modes


def check_bits(bits: Array) -> None:
    if ((bits != 0) & (bits != 1)).any():
        raise ValueError("its input holds values other than 0 and 1")
