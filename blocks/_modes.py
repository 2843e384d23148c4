"""The `modes` parameter of the synthesizer and the receivers."""

from typing import Annotated, TypeAlias

import numpy as np
from pydantic import AfterValidator

from oamflow import Array, Block, Spec
from oamflow.dsp.sampling.mode_numbers import check_modes, describe_modes, mode_numbers
from oamflow.optics.beams.ring_layout import RingLayout

Modes: TypeAlias = Annotated[int | list[int], AfterValidator(check_modes)]


def modes_to_receive(block: Block, modes: int | list[int] | None, spec: Spec) -> Array:
    """The pair modes that a receiver reads: its `modes` parameter, or else those that its input's spec names.

    The block warns if `modes` includes any that were not sent. Of `assumed_modes`, only the number is sure.
    """
    if layout := RingLayout.from_meta(spec.meta):
        if modes not in (None, count := sum(layout.counts)):
            raise ValueError(f"the {count:,} modes of odd harmonics or rings are read together; leave `modes` unset")
        return np.arange(1, count + 1)
    sent, assumed = spec.meta.get("modes"), spec.meta.get("assumed_modes")
    if not (wanted := modes or sent or assumed):
        raise ValueError("this stream has no nominal modes; give `modes`")
    numbers = mode_numbers(wanted)
    if sent and len(unsent := np.setdiff1d(numbers, sent)):
        block.context.warn(
            f"`modes` includes {describe_modes(unsent)}, but the stream carries {describe_modes(np.array(sent))}; "
            "a mode that was not sent reads as noise. Leave `modes` unset to read those that were"
        )
    elif assumed and not sent and len(numbers) > len(assumed):
        block.context.warn(
            f"`modes` names {len(numbers)} modes, but {len(assumed)} were sent; a mode that was not sent reads as noise"
        )
    return numbers
