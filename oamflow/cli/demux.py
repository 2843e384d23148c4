"""The flags of the `oamflow demux` command. `spectra_batch` does its work."""

from pathlib import Path
from typing import Annotated

import typer

from oamflow import FlowgraphError
from oamflow.cli import recording_options as shared
from oamflow.cli.common import json_on_error


@shared.with_reading_flags
def demux(
    context: typer.Context,
    files: shared.Files,
    modes: Annotated[int, typer.Option(metavar="N", help="Give the pairs from 1 to N.")],
    beam: shared.Beam = None,
    waist: shared.Waist = None,
    center: shared.Center = "auto",
    roi: shared.Roi = None,
    pam: Annotated[int | None, typer.Option(metavar="M", help="Decode data with M levels over 1 ± 0.5.")] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Where the data goes.")] = None,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    overwrite: shared.Overwrite = False,
    calibration: Annotated[Path | None, typer.Option(metavar="FILE", help="One that `calibrate` saved.")] = None,
    dark: shared.Dark = None,
    flat: shared.Flat = None,
) -> None:
    """Find the pair-mode spectrum of recordings, and their data. Each FILE is calibrated by itself."""
    from oamflow.cli.spectra_batch import OutputOptions, analyse_files
    from oamflow.studies.spectra.receiver import add_receiver

    options = OutputOptions(csv, plot, overwrite, pam, output)
    with json_on_error(as_json):
        source, settings = shared.block_parameters(context.params)
        if (pam is None) != (output is None):
            raise FlowgraphError("--pam M and --output FILE go together: they decode the data and write it")
        options.check(files, source, settings)
    raise typer.Exit(analyse_files(add_receiver, files, source, settings, options, as_json))
