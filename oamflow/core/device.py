"""The base class of sources that read live hardware."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from oamflow.core.block import Source
from oamflow.core.hooks import declare_traits
from oamflow.core.units import Duration, Size


class Device(Source, replaces_sensor=True):
    """A source that cannot be held back.

    The runtime calls `read` over and over on a thread of its own, so `read` may wait for the hardware. Frames
    wait in a buffer for the blocks behind. If `read` raises, the run fails once those have reached the sinks.

    Three class keywords describe the hardware. `starts_on_read`: its first `read` starts it, so that is put off until
    the stream starts; otherwise it is read as soon as it is open. `numbers_from_zero`: its first frame is number 0
    even if that is lost, so `frames` counts from 0. `sender_waits`: a full `buffer` loses nothing.
    """

    frames: int | None = Field(
        None, ge=1, description="End after this many frames, counting any that were lost after the first."
    )
    timeout: Duration | None = Field(
        10.0, gt=0, description="Fail if no frame comes for so long. `null` waits for ever."
    )
    buffer: Size = Field(256 * 2**20, ge=1, description="How many bytes of frames may wait for the blocks behind.")
    when_full: Literal["wait", "drop"] = Field(
        "drop", description="At a full `buffer`, drop the oldest frames and count them, or stop reading."
    )

    def __init_subclass__(
        cls,
        *,
        starts_on_read: bool | None = None,
        numbers_from_zero: bool | None = None,
        sender_waits: bool | None = None,
        **others: Any,
    ) -> None:
        super().__init_subclass__(**others)
        declare_traits(
            cls, starts_on_read=starts_on_read, numbers_from_zero=numbers_from_zero, sender_waits=sender_waits
        )

    def result(self) -> dict[str, Any]:
        """The `frames` that were read, and the `lost_frames` that gaps in their numbers stand for."""
        return {"frames": self.context._frames_read, "lost_frames": self.context.lost}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        """Return the result's counts as one line, leaving out those that are zero."""
        shown = {name: value for name, value in result.items() if value or name == "frames"}
        return Source.summary({name.replace("_", " "): value for name, value in shown.items()})
