"""`oamflow new-block`: write a block and its test from templates."""

import contextlib
import importlib.util
import keyword
import re
import sys
from enum import StrEnum
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from oamflow import FlowgraphError
from oamflow.cli.common import printable
from oamflow.core.errors import brief, explain
from oamflow.core.outputs import writing

# The names that the templates import, which a new block's class would hide.
_IMPORTED = {"Array", "Batch", "Block", "Device", "Field", "Length", "Port", "Sink", "Source", "Spec"}


class Kind(StrEnum):
    """The templates that there are."""

    block = "block"
    source = "source"
    sink = "sink"
    device = "device"
    camera = "camera"


def new_block(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Such as my_filter or MyFilter.")],
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to write it.")] = Path(),
    kind: Annotated[
        Kind, typer.Option(help="A device is a source that cannot be held back; a camera is one that gives images.")
    ] = Kind.block,
) -> None:
    """Write a working block and its test, to edit."""
    module, cls = _names(name.removesuffix(".py"))
    texts = {
        folder / f"{prefix}{module}.py": Template(
            (files("oamflow.cli") / "templates" / f"{prefix}{kind}.txt").read_text("utf-8")
        ).substitute(module=module, cls=cls)
        for prefix in ("", "test_")
    }
    if taken := [path for path in texts if path.exists()]:
        raise FlowgraphError("exists already; choose another name", str(taken[0]))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as both:
            for path, text in texts.items():
                (file := both.enter_context(writing(path, overwrite=False))).write(text.encode())
                file.flush()
    except OSError as error:
        raise FlowgraphError(f"cannot write {explain(error)}") from None
    source, test = texts
    print(printable(f"wrote {source} and {test}, which pytest runs\nin a flowgraph: {{type: {source}:{cls}}}"))


def _names(name: str) -> tuple[str, str]:
    """The module's and the class's name for a new block. Refuses a name that would hide a library.

    >>> _names("my-filter"), _names("ADCCard2")
    (('my_filter', 'MyFilter'), ('adc_card2', 'ADCCard2'))
    """
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).replace("-", "_").split("_")
    module, cls = "_".join(words).lower(), "".join(word[:1].upper() + word[1:] for word in words)
    if not (all(words) and module.isidentifier()) or keyword.iskeyword(module) or keyword.iskeyword(cls):
        raise FlowgraphError(f"{brief(name)} cannot name a block; start with a letter, and use letters, digits and _")
    found = importlib.util.find_spec(module)
    elsewhere = found and found.origin and Path(found.origin).parent != Path.cwd()
    if elsewhere or module in sys.stdlib_module_names or cls in _IMPORTED or module.startswith("test_"):
        raise FlowgraphError(f"Python or a library has the name {module}; choose another, such as my_{module}")
    return module, cls
