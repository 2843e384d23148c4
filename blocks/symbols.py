"""What the blocks at both ends say and read about the symbols: plans, and the nominal values in a spec."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np

from oamflow import Array, Field, Spec
from oamflow.dsp.modem.constellation import Constellation, Modulation
from oamflow.dsp.sampling.geometry import COUNTS_KEY
from oamflow.formats.saved import plan_file

from .common import width

QamOrder: TypeAlias = Literal[2, 4, 8, 16, 32, 64, 128, 256]
PlanPath: TypeAlias = Annotated[
    Path | None, Field(description="A saved bit-loading plan, which gives each mode its own order.")
]


def planned_bits(path: Path, modulation: Modulation, spec: Spec) -> Array:
    """Each mode's bits, for a mapper with this input."""
    plan = plan_file.load(path)
    if plan.modulation != modulation:
        raise ValueError(f"{path} is a plan for a `{plan.modulation}_mapper`")
    if sum(plan.bits) != width(spec):
        raise ValueError(
            f"{path} plans {sum(plan.bits)} bits a frame, and these frames have {width(spec)}; "
            "give their source the same `plan`"
        )
    return np.array(plan.bits)


def modes_for(spec: Spec, order: int, name: str) -> int:
    """How many symbols of one order a frame of bits makes."""
    depth = order.bit_length() - 1
    modes, spare = divmod(width(spec), depth)
    if spare:
        raise ValueError(
            f"{order}-{name} takes {depth} bits a mode, and a frame of {width(spec)} bits "
            f"does not divide by that; for {width(spec)} modes, send {width(spec) * depth}"
        )
    return modes


def check_bits(bits: Array) -> None:
    if ((bits != 0) & (bits != 1)).any():
        raise ValueError("its input holds values other than 0 and 1")


def amplitudes_spec(meta: Mapping[str, Any], modes: Array) -> Spec:
    """The spec of the received pairs `modes`, with the nominal values that still apply to them."""
    kept = {key: meta[key] for key in ("levels", "labels", "modulation", "sampling") if key in meta}
    sent = list(meta.get("modes", modes))
    if set(modes) <= set(sent) and len(meta.get("phases", [])) == len(sent):
        kept["phases"] = np.array(meta["phases"])[np.searchsorted(sent, modes)]
    if framing := {key: meta[key] for key in ("bits_per_mode", "training") if key in meta}:
        if sent != list(modes):
            raise ValueError("QAM, plans and training need all the modes that were sent; leave `modes` unset")
        kept |= framing
    if COUNTS_KEY in meta or "gain" not in meta:  # A later block has to find the gain.
        kept[COUNTS_KEY] = meta.get(COUNTS_KEY, {})
    return Spec("amplitudes", np.complex64, (len(modes),), {**kept, "modes": modes})


def check_timed(spec: Spec) -> None:
    if "sampling" in spec.meta:
        raise ValueError("these frames are samples on a clock of their own; put a `timing` block before this one")


def untwist(spec: Spec) -> Array:
    """What takes the synthesizer's known phases out of each mode."""
    phases = spec.meta.get("phases", 0) if spec.dtype.kind == "c" else 0
    return np.asarray(np.exp(-1j * np.broadcast_to(phases, width(spec))), np.complex64)


def symbols_in(spec: Spec) -> Constellation:
    """The constellation of a stream that holds data alone, one frame a symbol, at the gain it was sent with."""
    check_timed(spec)
    if "training" in spec.meta or COUNTS_KEY in spec.meta:
        why = "hold pilots or training" if "training" in spec.meta else "have no known gain"
        raise ValueError(f"these frames {why}; put an `equalizer` before this block")
    return Constellation.of(spec.meta, width(spec))
