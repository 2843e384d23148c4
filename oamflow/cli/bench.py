"""`oamflow bench`: measure a flowgraph's rate and latency in several placements."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from oamflow import FlowgraphError, Interrupted, RunError, load
from oamflow.cli.common import (
    FAILED,
    INTERRUPTED,
    FlowgraphArgument,
    SetOption,
    Transport,
    assignments,
    commit_outputs,
    json_on_error,
    print_stderr,
    printable,
)
from oamflow.cli.progress import showing_run_progress, showing_trial_progress
from oamflow.core.file_uses import FileUse
from oamflow.core.files import check_writable
from oamflow.core.json_text import to_json
from oamflow.core.outputs import Outputs
from oamflow.graph.block_files import refuse_clashes

if TYPE_CHECKING:
    from oamflow.studies.bench.study import Bench

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


class PlacementChoice(StrEnum):
    """The values of `--placement`."""

    one = "one"
    fused = "fused"
    each = "each"
    replicas = "replicas"
    given = "given"


def bench(
    flowgraph: FlowgraphArgument = "throughput",
    settings: SetOption = None,
    placement: Annotated[
        list[PlacementChoice] | None,
        typer.Option(
            help="One process, one for each core, one for each block, replicas of the costliest blocks, "
            "or as the flowgraph has it. Repeatable; by default all."
        ),
    ] = None,
    transport: Annotated[
        list[Transport] | None, typer.Option(help="Repeatable. By default shm, and all three for one placement.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=0.1, max=86_400, metavar="S", help="How long a run is timed.")] = 1.0,
    warm_up: Annotated[float, typer.Option(min=0, max=86_400, metavar="S", help="How long it runs first.")] = 0.5,
    repeats: Annotated[int, typer.Option(min=1, max=1000, metavar="N", help="Runs of each case.")] = 3,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it all, as .png, .pdf or .svg.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the tables.")] = False,
) -> None:
    """Measure a flowgraph's rate and latency in several placements, and name its bottleneck."""
    # Imported here so that the other commands start quickly.
    from oamflow.cli.bench_tables import format_report
    from oamflow.studies.bench.json_report import json_report
    from oamflow.studies.bench.preparation import prepare_for_bench
    from oamflow.studies.bench.study import Bench

    with json_on_error(as_json):
        _check_arguments(plot, seconds, warm_up)
        texts = assignments(settings)
        endless = all(name.rpartition(".")[2] != "frames" for name in texts)
        with showing_run_progress(live=False):  # For the warnings.
            plan, notes = prepare_for_bench(load(flowgraph)._with_text_values(texts, "--set"), endless)
        if plot:
            refuse_clashes([FileUse("--plot", plot, written=True), *plan.files()])
        placements: list[Any] = [each.value for each in placement or []]
        transports: list[Any] = [each.value for each in transport or []]
        study = Bench(plan, notes, placements, transports, warm_up, seconds, repeats)
        status, error = _run_study(study)
    report = json_report(study)
    if missing := sum(case["missing_frames"] for case in report["cases"]):
        status, error = "failed", error or f"{missing:,} of the frames that were sent never arrived"
    if as_json:
        print(to_json({"status": status, "error": error, "flowgraph": flowgraph, **report}), flush=True)
    elif study.cases:
        print(printable(format_report(flowgraph, study, report)), flush=True)
    if plot and study.cases:
        from oamflow.studies.bench.plot import plot_bench

        outputs = Outputs()
        plot_bench(study, Path(flowgraph).name, picture := outputs.open(plot, overwrite=True))
        problems = commit_outputs(outputs, FAILED if error else 0)
        print_stderr("; ".join(problems) or f"wrote {plot}")
        if picture.failure:
            status, error = "failed", error or picture.failure
    if status != "ok":
        print_stderr(error or status)
        raise typer.Exit(FAILED if error else INTERRUPTED)


def _check_arguments(plot: Path | None, *durations: float) -> None:
    if not all(each >= 0 for each in durations):
        raise FlowgraphError("a time cannot be nan", "--seconds and --warm-up")
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise FlowgraphError(f"{plot} should end in one of {', '.join(_PLOT_SUFFIXES)}", "--plot")
    try:
        if plot:
            check_writable(plot, overwrite=True)
    except ValueError as error:
        raise FlowgraphError(str(error), "--plot") from None


def _run_study(study: "Bench") -> tuple[str, str | None]:
    """Run the benchmark, and return its status and any error message.

    The cases that were measured before a failure or Ctrl-C stay in `study`.
    """
    seen: set[str] = set()

    def unless_repeated(warning: str) -> str:
        is_new = warning not in seen
        seen.add(warning)
        return warning if is_new else ""

    try:
        with showing_run_progress(unless_repeated, live=False), showing_trial_progress() as progress:
            study.run(progress)
    except RunError as failure:
        return "failed", failure.report.error
    except (Interrupted, KeyboardInterrupt):
        return "interrupted", None
    return "ok", None
