"""How a plan is run. No option changes its results."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from oamflow.core.block import Block
from oamflow.core.stream import Batch, Spec
from oamflow.net.silence import SILENCE_SECONDS

TransportName: TypeAlias = Literal["shm", "ipc", "tcp"]
PreviewFunction: TypeAlias = Callable[[Block, Spec, Batch], dict[str, Any]]


@dataclass(frozen=True)
class Options:
    single_process: bool = False
    transport: TransportName = "shm"
    batch: int | None = None
    unencrypted: bool = False  # Of the frames between hosts.
    silence: float = SILENCE_SECONDS  # After which another host counts as lost.
    stall: float | None = None  # Fail once no frame has moved for so long.
    metered: bool = False  # Report where each block's time goes, and how late frames reach the sinks.
    one_by_one: bool = False  # A source gives a frame only when the one before has reached the sinks.
    preview: PreviewFunction | None = None
