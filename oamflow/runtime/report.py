"""What a run gives back."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Report:
    """How a run went. `results` holds what each sink found, and `blocks` each block's counters."""

    status: str  # "ok", "failed" or "interrupted".
    error: str | None
    seconds: float
    stream_seconds: float  # Without start-up.
    processes: int
    blocks: dict[str, dict[str, Any]]
    results: dict[str, dict[str, Any]]
    warnings: list[str]
    changes: list[dict[str, Any]]  # Of parameters, while it ran.


class RunError(RuntimeError):
    """A run failed. `report` holds what had arrived by then."""

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report

    def __str__(self) -> str:
        return str(self.report.error)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. `report` holds its results."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report


class Failure(Exception):
    """Why a run cannot go on, with the traceback from its block if there is one."""

    def __init__(self, message: str, details: str = "") -> None:
        super().__init__(message)
        self.details = details
