"""The flags that `demux`, `spectrum` and `calibrate` share, and how they map to and from the parameters of blocks."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from oamflow import FlowgraphError
from oamflow.core.file_uses import FileUse
from oamflow.core.files import check_writable
from oamflow.formats.recordings.frames import USER_OPTIONS, ReadOptions
from oamflow.graph.block_files import refuse_clashes
from oamflow.studies.spectra.options import CALIBRATION_OPTIONS, RETRIEVAL_OPTIONS, split_options


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


Files: TypeAlias = Annotated[
    list[str], typer.Argument(metavar="FILE", help="Recordings: each a file, a folder or a quoted pattern.")
]
Csv: TypeAlias = Annotated[Path | None, _option("FILE", "Write a row for each frame.")]
Plot: TypeAlias = Annotated[Path | None, _option("FILE", "Draw each recording: PNG, PDF or SVG.")]
Beam: TypeAlias = Annotated[str | None, _option("pv|lg", "Perfect vortex or Laguerre-Gauss; by default as it looks.")]
Waist: TypeAlias = Annotated[float | None, _option("PIXELS", "A Laguerre-Gauss beam's waist; by default fitted.")]
Center: TypeAlias = Annotated[str, _option("auto|X,Y", "Found in each frame, or fixed here.")]
Roi: TypeAlias = Annotated[str | None, _option("X0,Y0,X1,Y1", "Look only here. X1 and Y1 are excluded.")]
Dark: TypeAlias = Annotated[Path | None, _option("FILE", "A recording with no light.")]
Flat: TypeAlias = Annotated[Path | None, _option("FILE", "A recording with even light.")]
Overwrite: TypeAlias = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
Json: TypeAlias = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]

_READING_FLAGS = {
    "kind": Annotated[str | None, _option("image|ring", "A matrix is one image, or a ring frame in each row.")],
    "dataset": Annotated[str | None, _option("NAME", "Which array of a file that holds several.")],
    "frame_axis": Annotated[str | None, _option("first|last", "The axis of an array that counts its frames.")],
    "colour": Annotated[str | None, _option("CHANNEL", "red, green, blue or mean; by default the clearest.")],
    "decimal": Annotated[str | None, _option("point|comma", "A CSV file's decimal mark.")],
    "columns": Annotated[str | None, _option("LIST", "The detectors, by name or number: 2-17 or CH1-CH8,CH10.")],
    "raw": Annotated[str | None, _option("TYPE", "The samples of a file with no header: int16, Mono12p...")],
    "size": Annotated[str | None, _option("WIDTHxHEIGHT", "Of raw images, or of an array of flat ones.")],
    "detectors": Annotated[int | None, _option("N", "The channels of raw ring frames.")],
    "skip": Annotated[int | None, _option("BYTES", "Before a raw file's first frame.")],
}
_PARAMETERS = (*USER_OPTIONS, *CALIBRATION_OPTIONS, *RETRIEVAL_OPTIONS, "overwrite")
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in _PARAMETERS}
_FLAGS["order"] = "--pam"


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that say how to read a recording, after its own. It finds them in `context.params`."""

    @functools.wraps(command)
    def call(**flags: Any) -> None:
        command(**{name: value for name, value in flags.items() if name not in _READING_FLAGS})

    own, keyword = inspect.signature(command).parameters.values(), inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(name, keyword, default=None, annotation=hint) for name, hint in _READING_FLAGS.items()]
    vars(call)["__signature__"] = inspect.Signature([*own, *added])
    call.__annotations__ = command.__annotations__ | _READING_FLAGS
    return call


def block_parameters(flags: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the parameters of `recording_source` and of the block behind it, from the values of a command's flags."""
    try:
        return split_options(flags)
    except FlowgraphError as error:
        raise FlowgraphError(with_flags(str(error))) from None


def check_outputs(
    outputs: Mapping[str, Path],
    overwrite: bool,
    files: Sequence[str],
    source: Mapping[str, Any],
    calibration: Mapping[str, Any],
) -> None:
    """Refuse any of the `outputs`, which are paths by flag, that cannot be written or would overwrite an input."""
    from oamflow.formats.recordings.file_list import files_read
    from oamflow.formats.saved import calibration_file

    recording = functools.partial(files_read, options=ReadOptions(raw=source.get("raw")))
    uses = [FileUse(flag, path, written=True) for flag, path in outputs.items()]
    uses += [FileUse("FILE", Path(file), expand=recording) for file in files]
    for name, flag in (("dark", "--dark"), ("flat", "--flat"), ("file", "--calibration")):
        if path := calibration.get(name):
            uses.append(FileUse(flag, Path(path), expand=calibration_file.files_read if name == "file" else recording))
    refuse_clashes(uses)
    for flag, path in outputs.items():
        try:
            check_writable(path, overwrite)
        except ValueError as error:
            raise FlowgraphError(with_flags(str(error)), flag) from None


def reword(message: str, file: str) -> str:
    """Reword a block's message for the command, so that it names the file and the flags, and no block or parameter.

    >>> reword("source: a.npy: set `frame_axis`", "a.npy"), reword("calibration: no beam", "a.npy")
    ('a.npy: set --frame-axis', 'a.npy: no beam')
    """
    from oamflow.studies.spectra.receiver import without_block_names

    message = with_flags(without_block_names(message))
    return message if str(Path(file)) in message or message.startswith("--") else f"{file}: {message}"


def with_flags(message: str) -> str:
    """Put the commands' flags in place of the blocks' parameters in a message."""
    return re.sub(r"`(\w+)`", lambda match: _FLAGS.get(match[1], match[0]), message)
