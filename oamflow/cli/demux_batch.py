"""The work of `oamflow demux`, apart from its flags so that other commands do not pay for its imports."""

import contextlib
import functools
import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from oamflow import Flowgraph, FlowgraphError, Interrupted, RunError
from oamflow.cli import recording_options as shared
from oamflow.cli.common import (
    BAD_INPUT,
    FAILED,
    INTERRUPTED,
    commit_outputs,
    count,
    format_table,
    print_stderr,
    printable,
)
from oamflow.cli.progress import showing_run_progress
from oamflow.core.errors import explain
from oamflow.core.outputs import Outputs
from oamflow.graph.plan import make_plan
from oamflow.graph.registry import block_class
from oamflow.runtime.launch import execute
from oamflow.runtime.options import Options
from oamflow.studies.spectra.outputs import CsvFrames, DataFile, JsonFrames
from oamflow.studies.spectra.overview import FRAME_HEADINGS, Digest
from oamflow.studies.spectra.receiver import add_decoder, add_receiver, calibrating

_PLOTTED, _REPEATS = 8, 3
_STATUSES = {0: "ok", FAILED: "failed", BAD_INPUT: "invalid", INTERRUPTED: "interrupted"}


@dataclass(frozen=True)
class Wanted:
    """The options that say what to write."""

    pam: int | None
    output: Path | None
    csv: Path | None
    plot: Path | None
    overwrite: bool


def analyse(files: list[str], source: dict[str, Any], settings: dict[str, Any], wanted: Wanted, as_json: bool) -> int:
    """Give the exit status."""
    batch, outputs = _Batch(live=not as_json), Outputs()
    printer = JsonFrames(sys.stdout) if as_json else None
    rows = CsvFrames(outputs, wanted.csv, wanted.overwrite) if wanted.csv else None
    data = DataFile(outputs, wanted.output, wanted.overwrite) if wanted.output else None
    with contextlib.closing(outputs):
        for file in files:
            graph, digest = calibrating({"path": file, **source}, settings), Digest()
            add_receiver(graph, [digest, *filter(None, [printer, rows])])
            if wanted.pam is not None and data:
                data.deframer.restart()
                add_decoder(graph, wanted.pam, data)
            batch.run(file, graph, digest)
            if batch.status == INTERRUPTED or (batch.status and data) or outputs.broken():
                break  # Later bits would be out of place, or could not be written.
        _finish(batch, outputs, wanted)
    for problem in commit_outputs(outputs, batch.status):
        batch.fail(FAILED, problem)

    if data and data.deframer.spare_bits:
        print_stderr(
            f"warning: the last {count(data.deframer.spare_bits, 'bit')} made no whole byte for {wanted.output}"
        )
    if printer:
        error = "; ".join(batch.errors) or None
        printer.end({"status": _STATUSES[batch.status], "error": error, "warnings": batch.warnings})
    elif batch.done:
        written = data and (data.file.delivered if data.file else not batch.status)
        total = f"\n\n{count(data.bytes, 'byte')} for {wanted.output}" if data and written else ""
        print(printable(_tables(batch.done) + total))
    return batch.status


def _finish(batch: "_Batch", outputs: Outputs, wanted: Wanted) -> None:
    """Finish the files that have been growing, and draw the plot."""
    try:
        for file in outputs.files:
            file.finish()
        if wanted.plot and batch.done:
            from oamflow.studies.spectra.plot import draw

            examples = [digest.example for _, digest, _ in batch.done if digest.example]
            draw(outputs.open(wanted.plot, wanted.overwrite), examples)
            if len(batch.done) > _PLOTTED:
                print_stderr(f"warning: {wanted.plot} shows the first {_PLOTTED} recordings")
    except OSError as error:
        batch.fail(FAILED, explain(error))
    except KeyboardInterrupt:
        batch.fail(INTERRUPTED, "interrupted")


@dataclass
class _Batch:
    """Runs recording after recording. One that is bad is reported, and does not stop the others."""

    live: bool
    status: int = 0
    done: list[tuple[str, Digest, dict[str, Any]]] = field(default_factory=list)  # With what calibration found.
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _said: Counter[str] = field(default_factory=Counter)

    def run(self, file: str, graph: Flowgraph, digest: Digest) -> None:
        try:
            with showing_run_progress(functools.partial(self._warn, file), self.live) as progress:
                report = execute(make_plan(graph), Options(single_process=True), progress)
        except FlowgraphError as error:
            self.fail(BAD_INPUT, shared.reword(str(error), file))
            return
        except (RunError, Interrupted) as early:
            report = early.report
            self.fail(FAILED if report.error else INTERRUPTED, shared.reword(report.error or "interrupted", file))
        except KeyboardInterrupt:
            self.fail(INTERRUPTED, "interrupted")
            return
        if len(self.done) >= _PLOTTED:
            digest.example = None
        if digest.count:
            self.done.append((file, digest, report.results.get("calibration", {})))

    def _warn(self, file: str, message: str) -> str:
        self.warnings.append(reworded := shared.reword(message, file))
        self._said[message] += 1
        repeats = self._said[message]
        return "" if repeats > _REPEATS else reworded + " (not repeated for later files)" * (repeats == _REPEATS)

    def fail(self, status: int, message: str) -> None:
        self.status = max(self.status, status)
        if message not in self.errors:
            self.errors.append(message)
            print_stderr(message)


def _tables(done: list[tuple[str, Digest, dict[str, Any]]]) -> str:
    frames = format_table([FRAME_HEADINGS, *(row for _, digest, _ in done for row in digest.frame_rows())])
    if len(done) > 1:
        return frames
    file, digest, found = done[0]
    parts = [f"{file}: {count(digest.count, 'frame')}, {block_class('calibration').summary(found)}", frames]
    if rows := digest.mode_rows():
        weaker = f"\nand {count(digest.modes_left_out, 'weaker mode')}; --csv and --json give all"
        parts.append(format_table(rows) + weaker * (digest.modes_left_out > 0))
    return "\n\n".join(parts)
