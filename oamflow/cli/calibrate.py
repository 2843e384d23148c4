"""The `oamflow calibrate` command."""

from pathlib import Path
from typing import Annotated

import typer

from oamflow import FlowgraphError, RunError, run
from oamflow.cli import recording_options as shared
from oamflow.cli.common import FAILED, json_on_error, print_stderr, printable
from oamflow.cli.progress import showing_run_progress
from oamflow.core.json_text import to_json


@shared.with_reading_flags
def calibrate(
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="FILE", help="A recording of the beam: a file, folder or pattern.")],
    output: Annotated[Path, typer.Option(metavar="FILE", help="Where to save it.")] = Path("calibration.json"),
    frames: Annotated[int, typer.Option(min=1, max=4096, metavar="N", help="Learn from the first N.")] = 32,
    dark: shared.Dark = None,
    flat: shared.Flat = None,
    beam: shared.Beam = None,
    waist: shared.Waist = None,
    center: shared.Center = "auto",
    roi: shared.Roi = None,
    as_json: shared.Json = False,
    overwrite: shared.Overwrite = False,
) -> None:
    """Measure a sensor and its beam, and save that for `oamflow demux` and for flowgraphs."""
    from oamflow.graph.registry import block_class
    from oamflow.studies.spectra.receiver import add_calibration, recording_graph

    with json_on_error(as_json), showing_run_progress(lambda message: shared.reword(message, file)):
        source, calibration = shared.block_parameters(context.params)
        shared.check_outputs({"--output": output}, overwrite, [file], source, calibration)
        graph = recording_graph(file, source)
        add_calibration(graph, {**calibration, "save": output, "overwrite": overwrite}, frames)
        graph.add("end", "null_sink").connect("calibration -> end")
        try:
            report = run(graph, single_process=True)
        except FlowgraphError as error:
            raise FlowgraphError(shared.reword(str(error), file)) from None
        except RunError as error:
            report = error.report

    found, problem = report.results.get("calibration", {}), report.error and shared.reword(report.error, file)
    if as_json:
        warnings = [shared.reword(warning, file) for warning in report.warnings]
        print(to_json({"status": report.status, "error": problem, "calibration": found, "warnings": warnings}))
    elif found:
        saved = "" if problem else f"\nsaved as {output}"
        print(printable(f"{file}: {block_class('calibration').summary(found)}{saved}"))
    if problem:
        print_stderr(problem)
        raise typer.Exit(FAILED)
