"""The `oamflow sweep` command."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from oamflow import load
from oamflow.cli.common import (
    FAILED,
    INTERRUPTED,
    FlowgraphArgument,
    JobsOption,
    SetOption,
    assignments,
    count,
    format_table,
    json_on_error,
    print_stderr,
    printable,
)
from oamflow.cli.progress import showing_trial_progress
from oamflow.core.json_text import to_json


def sweep(
    flowgraph: FlowgraphArgument,
    over: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            help="An axis of the grid: noise=0,2%,5%, or a range noise=0:10%:2% or modes=8:512:x2. Repeatable.",
        ),
    ] = None,
    settings: SetOption = None,
    trials: Annotated[int, typer.Option(min=1, metavar="N", help="Runs of each point, each with its own seed.")] = 10,
    errors: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop a point's trials early, once it has N errors.")
    ] = None,
    measure: Annotated[
        str | None, typer.Option(metavar="SINK.FIELD", help="What to average and draw. By default the BER.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="By default named after the flowgraph and the axes.")
    ] = None,
    jobs: JobsOption = None,
    cluster: Annotated[
        bool, typer.Option("--cluster", help="Spread the trials over the Ray cluster that this machine is in.")
    ] = False,
    timeout: Annotated[
        float | None, typer.Option(min=0.001, metavar="SECONDS", help="Fail a trial that takes longer.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print sweep.json in place of the table.")] = False,
) -> None:
    """Run a flowgraph over a grid of its parameters, and write tables and pictures. Run it again to resume."""
    # Only this command pays for these imports.
    from oamflow.studies.sweep import plots, tables
    from oamflow.studies.sweep.axes import parse_axis
    from oamflow.studies.sweep.design import Sweep
    from oamflow.studies.sweep.schedule import run_sweeps

    with json_on_error(as_json):
        axes = [parse_axis(text) for text in over or []]
        name = "-".join([Path(flowgraph).stem, *([axis.name for axis in axes] or ["trials"])])
        folder = output or Path(re.sub(r"[^\w.-]", "_", name))
        study = Sweep(flowgraph, load(flowgraph), axes, trials, folder, assignments(settings), errors, measure)
        try:
            with showing_trial_progress() as progress:
                run_sweeps([study], progress, jobs, timeout, on_cluster=cluster)
            pictures = plots.save_plots(study)
        except KeyboardInterrupt:
            pictures = None
    statuses = Counter(map(study.status, study.points))
    print(
        to_json(tables.document(study)) if as_json else printable(format_table(tables.summary_rows(study))), flush=True
    )
    if pictures is None:
        print_stderr(f"interrupted; the finished trials are in {folder}, and the same command resumes")
        raise typer.Exit(INTERRUPTED)
    files = ["points.csv", "trials.csv", "sweep.json", *(f"{picture}.png" for picture in pictures)]
    print_stderr(f"wrote {', '.join(files)} in {folder}")
    for status, words in (("invalid", "could not be run"), ("failed", "failed")):
        if statuses[status]:
            print_stderr(f"{count(statuses[status], 'point')} of {len(study.points):,} {words}")
    raise typer.Exit(FAILED if statuses["failed"] else 0)
