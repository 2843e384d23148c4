"""The options that say how a plan is run. None of them changes its results."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from oamflow.core.block import Block
from oamflow.core.stream import Batch, Spec
from oamflow.net.silence import SILENCE_SECONDS

TransportName: TypeAlias = Literal["shm", "ipc", "tcp"]
# From a block, and the spec and a batch of its input, to the data of a small picture for the live view.
PreviewFunction: TypeAlias = Callable[[Block, Spec, Batch], dict[str, Any]]
# From a block, the spec of its first input if it has one, and that of its first output, to whether that is watched.
TapTest: TypeAlias = Callable[[Block, Spec | None, Spec], bool]


@dataclass(frozen=True)
class Options:
    """The options of `oamflow.run`, and those that benchmarks and the live view set."""

    single_process: bool = False
    transport: TransportName = "shm"
    batch: int | None = None
    unencrypted: bool = False  # Send frames between hosts in the clear.
    silence: float = SILENCE_SECONDS  # Seconds without an answer after which another host counts as lost.
    stall: float | None = None  # Fail once no frame has moved for so many seconds.
    metered: bool = False  # Report where each block's time goes, and how late frames reach the sinks.
    one_by_one: bool = False  # A source gives a frame only when the one before has reached the sinks.
    preview: PreviewFunction | None = None
    tapped: TapTest | None = None  # Chooses the outputs whose newest frame can be asked for, and that can be recorded.
    drop_at_stop: bool = False  # At a stop, a device that may drop frames drops those in its buffer.
