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
    """Load a plan and return each mode's bits. It must be for this modulation, and for frames of bits like `spec`."""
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
    """How many symbols of `order` points a frame of bits makes. `name` is "PAM" or "QAM", for the error."""
    depth = order.bit_length() - 1
    modes, spare = divmod(row_length(spec), depth)
    if spare:
        raise ValueError(
            f"{order}-{name} takes {depth} bits a mode, and a frame of {row_length(spec)} bits "
            f"does not divide by that; for {row_length(spec)} modes, send {row_length(spec) * depth}"
        )
    return modes


def check_bits(bits: Array) -> None:
    """Refuse frames that hold anything but 0 and 1."""
    if ((bits != 0) & (bits != 1)).any():
        raise ValueError("its input holds values other than 0 and 1")
