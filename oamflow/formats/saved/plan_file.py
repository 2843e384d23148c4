"""Save and load a bit-loading plan, which gives the number of bits that each mode carries."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, StrictInt, model_validator

from oamflow.core.outputs import OutputFile
from oamflow.dsp.modem.constellation import MAX_BITS, Modulation
from oamflow.formats.saved.versioned_json import JsonFormat, validate_fields

_FORMAT = JsonFormat("plan", 1, "an `snr_sink` with `save`")


class BitPlan(BaseModel):
    """A bit-loading plan.

    `bits` has an entry for each mode that can carry data, from the lowest up. The optional fields are only for
    information.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    modulation: Modulation
    bits: list[Annotated[StrictInt, Field(ge=0)]]
    predicted_ber: float | None = None
    modes: list[int] | None = None
    snr_db: list[float | None] | None = None

    @model_validator(mode="after")
    def _check_bits(self) -> Self:
        if not any(self.bits):
            raise ValueError("it puts no bits on any mode")
        if max(self.bits) > MAX_BITS[self.modulation]:
            raise ValueError(f"{self.modulation} takes at most {MAX_BITS[self.modulation]} bits a mode")
        return self


def save(output: OutputFile, plan: BitPlan) -> None:
    """Write a plan to `output`, and finish that file."""
    with output.all_or_nothing() as file:
        file.write(_FORMAT.encode(plan.model_dump(exclude_none=True)))
    output.finish()


def load(path: Path) -> BitPlan:
    """Read a plan. Raise ValueError, with the file's name and the cause, if it is invalid."""
    return validate_fields(BitPlan, _FORMAT.read(path), path)
