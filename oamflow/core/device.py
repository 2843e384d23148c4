"""The class that sources of live hardware are made from."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field

from oamflow.core.block import Source
from oamflow.core.units import Duration, Size


class Device(Source):
    """A source that cannot be held back.

    The runtime calls `read` over and over on a thread of its own, so `read` may wait for the hardware. Frames
    wait in a buffer for the blocks behind. If `read` raises, the run fails once those have reached the sinks.
    """

    frames: int | None = Field(
        None, ge=1, description="End after this many from the first, counting any that were lost."
    )
    timeout: Duration | None = Field(10.0, gt=0, description="Fail if no frame comes for so long. `null` waits on.")
    buffer: Size = Field(256 * 2**20, ge=1, description="How much may wait for the blocks behind.")
    when_full: Literal["wait", "drop"] = Field(
        "drop", description="At a full `buffer`, drop the oldest frames and count them, or stop reading."
    )

    _replaces_sensor = True
    # Whether the first `read` starts the hardware. If not, it is read from the moment that it is open.
    _starts_on_read: ClassVar[bool] = False
    # Whether it numbers its first frame 0 even if that is lost. If not, `frames` counts from the first that it gives.
    _numbers_from_zero: ClassVar[bool] = False
    _sender_waits: ClassVar[bool] = False  # Whether a full `buffer` is known to lose nothing.

    def result(self) -> dict[str, Any]:
        """The `frames` that were read, and the `lost_frames` that gaps in their numbers stand for."""
        return {"frames": self.context._given, "lost_frames": self.context.lost}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        told = {name: value for name, value in result.items() if value or name == "frames"}
        return Source.summary({name.replace("_", " "): value for name, value in told.items()})

    def _silence(self) -> str:
        """What is known of why no frame comes."""
        return ""
