"""The flags of the `oamflow demux` command. `demux_batch` does its work."""

from pathlib import Path
from typing import Annotated

import typer

from oamflow import FlowgraphError
from oamflow.cli import recording_options as shared
from oamflow.cli.common import json_on_error

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


def demux(
    context: typer.Context,
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="Recordings: each a file, a folder or a quoted pattern.")
    ],
    modes: Annotated[int, typer.Option(metavar="N", help="Give the pairs from 1 to N.")],
    beam: shared.Beam = None,
    waist: shared.Waist = None,
    center: shared.Center = "auto",
    roi: shared.Roi = None,
    pam: Annotated[int | None, typer.Option(metavar="M", help="Decode data with M levels over 1 ± 0.5.")] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Where the data goes.")] = None,
    as_json: shared.Json = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row for each frame.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw each recording: PNG, PDF or SVG.")] = None,
    overwrite: shared.Overwrite = False,
    calibration: Annotated[Path | None, typer.Option(metavar="FILE", help="One that `calibrate` saved.")] = None,
    dark: shared.Dark = None,
    flat: shared.Flat = None,
    kind: shared.Kind = None,
    dataset: shared.Dataset = None,
    frame_axis: shared.FrameAxis = None,
    colour: shared.Colour = None,
    decimal: shared.Decimal = None,
    columns: shared.Columns = None,
    raw: shared.Raw = None,
    size: shared.Size = None,
    detectors: shared.Detectors = None,
    skip: shared.Skip = None,
) -> None:
    """Find the pair-mode spectrum of recordings, and their data. Each FILE is calibrated by itself."""
    from oamflow.cli.demux_batch import OutputOptions, demux_files

    with json_on_error(as_json):
        source, settings = shared.block_parameters(context.params)
        _check_options(pam, output, plot)
        paths = {flag: path for flag, path in (("--output", output), ("--csv", csv), ("--plot", plot)) if path}
        shared.check_outputs(paths, overwrite, files, source, settings)
    raise typer.Exit(demux_files(files, source, settings, OutputOptions(pam, output, csv, plot, overwrite), as_json))


def _check_options(pam: int | None, output: Path | None, plot: Path | None) -> None:
    if (pam is None) != (output is None):
        raise FlowgraphError("--pam M and --output FILE go together: they decode the data and write it")
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise FlowgraphError(f"{plot.name} should end in {', '.join(_PLOT_SUFFIXES)}", "--plot")
