"""Run `oamflow demux` or `oamflow spectrum` over its files, and print or write the results. Only they import this."""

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
from oamflow.runtime.launch import execute
from oamflow.runtime.options import Options
from oamflow.studies.spectra.outputs import CsvWriter, JsonWriter, PayloadWriter
from oamflow.studies.spectra.overview import SpectraOverview
from oamflow.studies.spectra.receiver import Analysis, add_decoder, recording_graph

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
_MOST_PLOTTED = 8  # Recordings.
_MOST_REPEATS = 3  # Of one warning, from file to file.
_BAR_CHARACTERS = 24
_STATUSES = {0: "ok", FAILED: "failed", BAD_INPUT: "invalid", INTERRUPTED: "interrupted"}


@dataclass(frozen=True)
class OutputOptions:
    """The flags that say which files to write."""

    csv: Path | None
    plot: Path | None
    overwrite: bool
    pam: int | None = None
    output: Path | None = None

    def check(self, files: list[str], source: dict[str, Any], settings: dict[str, Any]) -> None:
        """Refuse a file that cannot be written, or that is one of the inputs which these arguments name."""
        if self.plot and self.plot.suffix.lower() not in _PLOT_SUFFIXES:
            raise FlowgraphError(f"{self.plot.name} should end in {', '.join(_PLOT_SUFFIXES)}", "--plot")
        paths = {"--output": self.output, "--csv": self.csv, "--plot": self.plot}
        given = {flag: path for flag, path in paths.items() if path}
        shared.check_outputs(given, self.overwrite, files, source, settings)


def analyse_files(
    analysis: Analysis,
    files: list[str],
    source: dict[str, Any],
    settings: dict[str, Any],
    options: OutputOptions,
    as_json: bool,
) -> int:
    """Analyse each file, with these parameters of `recording_source` and of the analysis. Return the exit status."""
    runner, outputs = _Runner(live=not as_json), Outputs()
    printer = JsonWriter(sys.stdout) if as_json else None
    rows = CsvWriter(outputs, options.csv, options.overwrite) if options.csv else None
    data = PayloadWriter(outputs, options.output, options.overwrite) if options.output else None
    with contextlib.closing(outputs):
        for file in files:
            graph, overview = recording_graph(file, source), SpectraOverview()
            analysis(graph, settings, [overview.add, *(writer.write for writer in (printer, rows) if writer)])
            if options.pam is not None and data:
                data.deframer.restart()
                add_decoder(graph, options.pam, data.write)
            runner.run(file, graph, overview)
            if runner.status == INTERRUPTED or (runner.status and data) or outputs.broken():
                break  # Later bits would be out of place, or could not be written.
        _finish_outputs(runner, outputs, options)
    for problem in commit_outputs(outputs, runner.status):
        runner.fail(FAILED, problem)

    if data and data.deframer.spare_bits:
        print_stderr(
            f"warning: the last {count(data.deframer.spare_bits, 'bit')} made no whole byte for {options.output}"
        )
    if printer:
        error = "; ".join(runner.errors) or None
        printer.end({"status": _STATUSES[runner.status], "error": error, "warnings": runner.warnings})
    elif runner.done:
        written = data and (data.file.delivered if data.file else not runner.status)
        total = f"\n\n{count(data.bytes, 'byte')} for {options.output}" if data and written else ""
        print(printable(_format_results(runner.done) + total))
    return runner.status


def _finish_outputs(runner: "_Runner", outputs: Outputs, options: OutputOptions) -> None:
    """Finish the CSV and data files, and draw the plot."""
    try:
        for file in outputs.files:
            file.finish()
        if options.plot and runner.done:
            from oamflow.studies.spectra.plot import save_examples

            examples = [overview.example for _, overview, _ in runner.done if overview.example]
            save_examples(outputs.open(options.plot, options.overwrite), examples)
            if len(runner.done) > _MOST_PLOTTED:
                print_stderr(f"warning: {options.plot} shows the first {_MOST_PLOTTED} recordings")
    except OSError as error:
        runner.fail(FAILED, explain(error))
    except KeyboardInterrupt:
        runner.fail(INTERRUPTED, "interrupted")


@dataclass
class _Runner:
    """Runs one recording after another and keeps their outcomes. A bad one is reported, and does not stop the rest."""

    live: bool
    status: int = 0
    done: list[tuple[str, SpectraOverview, dict[str, Any]]] = field(default_factory=list)  # With the blocks' results.
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _times_warned: Counter[str] = field(default_factory=Counter)

    def run(self, file: str, graph: Flowgraph, overview: SpectraOverview) -> None:
        """Run the flowgraph of one recording, which fills `overview`."""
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
        if len(self.done) >= _MOST_PLOTTED:
            overview.example = None
        if overview.frames:
            self.done.append((file, overview, report.results))

    def _warn(self, file: str, message: str) -> str:
        """Keep a warning, and return the text to print, or "" if it has been printed for enough files."""
        self.warnings.append(reworded := shared.reword(message, file))
        self._times_warned[message] += 1
        repeats = self._times_warned[message]
        return (
            "" if repeats > _MOST_REPEATS else reworded + " (not repeated for later files)" * (repeats == _MOST_REPEATS)
        )

    def fail(self, status: int, message: str) -> None:
        """Raise the exit status to this one, and print the message unless it has been printed before."""
        self.status = max(self.status, status)
        if message not in self.errors:
            self.errors.append(message)
            print_stderr(message)


def _format_results(done: list[tuple[str, SpectraOverview, dict[str, Any]]]) -> str:
    """Return the table of frames and, for a single recording, its summary and the table of modes."""
    frame_rows = [done[0][1].headings]
    for _, overview, _ in done:
        frame_rows += overview.frame_rows()
        frame_rows += [[f"and {overview.frames_left_out:,} more", *[""] * 6]] if overview.frames_left_out else []
    frames = format_table(frame_rows)
    if len(done) > 1:
        return frames
    file, overview, results = done[0]
    parts = [f"{file}: {count(overview.frames, 'frame')}, {overview.summary(results)}", frames]
    if rows := overview.mode_rows(lambda fraction: "#" * round(_BAR_CHARACTERS * fraction)):
        weaker = f"\nand {count(overview.modes_left_out, 'weaker mode')}; --csv and --json give all"
        parts.append(format_table(rows) + weaker * (overview.modes_left_out > 0))
    return "\n\n".join(parts)
