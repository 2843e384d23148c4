"""How a plan is run. No option changes its results."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

TransportName: TypeAlias = Literal["shm", "ipc", "tcp"]


@dataclass(frozen=True)
class Options:
    single_process: bool = False
    transport: TransportName = "shm"
    batch: int | None = None
    metered: bool = False  # Report where each block's time goes, and how late frames reach the sinks.
    one_by_one: bool = False  # A source gives a frame only when the one before has reached the sinks.
