"""The flags of the `oamflow spectrum` command. `spectra_batch` does its work."""

from typing import Annotated

import typer

from oamflow.cli import recording_options as shared
from oamflow.cli.common import json_on_error


@shared.with_reading_flags
def spectrum(
    context: typer.Context,
    files: shared.Files,
    reference: Annotated[int, typer.Option(metavar="L", help="The reference's charge, below or above the beam's.")],
    modes: Annotated[str, typer.Option(metavar="LOW:HIGH", help="The beam's lowest and highest charges.")],
    center: shared.Center = "auto",
    roi: shared.Roi = None,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    overwrite: shared.Overwrite = False,
    dark: shared.Dark = None,
    flat: shared.Flat = None,
) -> None:
    """Find a coherent beam's OAM spectrum, from its interference with a reference that outshines it at every radius."""
    from oamflow.cli.spectra_batch import OutputOptions, analyse_files
    from oamflow.studies.spectra.receiver import add_retrieval

    options = OutputOptions(csv, plot, overwrite)
    with json_on_error(as_json):
        source, settings = shared.block_parameters(context.params)
        options.check(files, source, settings)
    raise typer.Exit(analyse_files(add_retrieval, files, source, settings, options, as_json))
