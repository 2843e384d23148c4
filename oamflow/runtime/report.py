"""The report of a run, and the exceptions that carry it when the run does not end well."""

from dataclasses import dataclass
from typing import Any

from oamflow.core.block import Block
from oamflow.graph.registry import block_class
from oamflow.notebook import html

_MOST_CHARACTERS = 400  # Of one result in a notebook's table.


@dataclass(frozen=True, kw_only=True)
class Report:
    """How a run went. `results` holds what each sink found, and `blocks` each block's counters."""

    #: "ok", "failed" or "interrupted".
    status: str
    #: Why the run failed, or None.
    error: str | None
    #: The run's time, with starting and stopping.
    seconds: float
    #: The part of `seconds` in which frames flowed.
    stream_seconds: float
    #: How many processes ran blocks.
    processes: int
    #: Each block's type, place and counts of frames, by its name.
    blocks: dict[str, dict[str, Any]]
    #: What each sink found, by its name.
    results: dict[str, dict[str, Any]]
    #: The warnings, as they were printed.
    warnings: list[str]
    #: The changes of live parameters.
    changes: list[dict[str, Any]]

    def __repr__(self) -> str:
        parts = [f"{self.status} in {self.seconds:.3g} s", (self.error or "").partition("\n")[0]]
        parts.append(f"results of {', '.join(self.results)}" if self.results else "")
        parts.append(f"{len(self.warnings)} warning{'s' * (len(self.warnings) > 1)}" if self.warnings else "")
        return f"<Report: {'; '.join(filter(None, parts))}>"

    def _repr_html_(self) -> str:
        processes = f"{self.processes} process{'es' * (self.processes != 1)}"
        text = f"{self.status} in {self.seconds:.3g} s, of which {self.stream_seconds:.3g} s streaming, in {processes}"
        rows = [["block", "type", "frames", "lost", "busy", "result"]]
        for name, block in self.blocks.items():
            counters = [f"{block['frames']:,}", f"{block['lost']:,}", f"{block['busy_seconds']:.3f}\N{NO-BREAK SPACE}s"]
            rows.append([name, block["type"], *counters, self._summary(name)])
        parts = [
            html.paragraph(text, title="Report"),
            *([html.paragraph(self.error, title="error")] if self.error else []),
        ]
        parts += [html.table(rows, range(2, 5)), *(html.paragraph(each, title="warning") for each in self.warnings)]
        for change in self.changes:
            parts.append(
                html.paragraph("{block}.{parameter} to {value}, from frame {frame:,}".format(**change), title="changed")
            )
        return html.join(parts)

    def _summary(self, name: str) -> str:
        """Return a block's result as `oamflow run` prints it."""
        if name not in self.results:
            return ""
        try:
            text = block_class(self.blocks[name]["type"]).summary(self.results[name])
        except Exception:  # A report has only the name of a class that was given in Python, and that finds no type.
            text = Block.summary(self.results[name])
        return text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 1] + "…"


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
    """Raised inside the runtime when a run cannot go on. `details` is the traceback from a block, if there is one."""

    def __init__(self, message: str, details: str = "") -> None:
        super().__init__(message)
        self.details = details
