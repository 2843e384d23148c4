"""The built-in blocks deal with the runtime only through the public API, which the manual documents."""

import ast
import importlib
import inspect
import re
from pathlib import Path

import pytest

import oamflow
import oamflow_blocks
from oamflow import Batch, Block, Device, Sink, Source, Spec
from oamflow.core.context import Context
from oamflow.core.hooks import HOOKS, Traits
from oamflow.core.units import Dimension

ROOT = Path(oamflow_blocks.__file__).parent
FILES = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.rglob("*.py"))
PRIVATE_LAYERS = re.compile(r"oamflow\.(api|core|graph|runtime)(\.|$)")
CONTEXT = Context("block", 0, [])


def defined_in(value):
    """The module that an imported object comes from."""
    if inspect.ismodule(value):
        return value.__name__
    return type(value).__module__ if isinstance(value, Dimension) else getattr(value, "__module__", None) or ""


def imported(module, name):
    """What `from module import name` gives, or None if that needs a camera driver that is not installed."""
    try:
        return getattr(__import__(module, fromlist=[name]), name)
    except ModuleNotFoundError:
        return None


def breaches(source):
    """What some source of a block uses that is not public."""
    public = [getattr(oamflow, name) for name in oamflow.__all__]
    reserved = {name for thing in (Block, Source, Sink, Device) for name in dir(thing) if is_private(name)}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name.partition(".")[0] in ("oamflow", "importlib"))
        elif isinstance(node, ast.ImportFrom) and not node.level and node.module.partition(".")[0] == "oamflow":
            for alias in node.names:
                if node.module == "oamflow":
                    hidden = alias.name not in oamflow.__all__
                else:
                    value = imported(node.module, alias.name)
                    re_exported = PRIVATE_LAYERS.match(defined_in(value)) and not any(value is each for each in public)
                    hidden = PRIVATE_LAYERS.match(node.module) or re_exported
                if hidden:
                    yield f"{node.module}.{alias.name}"
        elif isinstance(node, ast.Attribute) and is_private(node.attr):
            if node.attr in reserved or ast.unparse(node.value) != "self":
                yield ast.unparse(node)
        elif (
            isinstance(node, ast.FunctionDef | ast.Name)
            and (name := getattr(node, "name", None) or node.id) in reserved
        ):
            yield name


def is_private(name):
    """A named tuple's `_replace` is public despite its name."""
    return name.startswith("_") and name != "_replace" and (not name.endswith("__") or "oamflow" in name)


@pytest.mark.parametrize("file", FILES)
def test_a_built_in_block_uses_nothing_private(file):
    assert list(breaches((ROOT / file).read_text("utf-8"))) == []


@pytest.mark.parametrize("file", FILES)
def test_nor_does_it_reach_the_core_through_a_module_that_it_imports(file):
    name = ".".join(["oamflow_blocks", *file.removesuffix(".py").split("/")]).removesuffix(".__init__")
    names = vars(importlib.import_module(name))
    used = [
        getattr(names[node.value.id], node.attr, None)
        for node in ast.walk(ast.parse((ROOT / file).read_bytes()))
        if isinstance(node, ast.Attribute) and inspect.ismodule(names.get(getattr(node.value, "id", None)))
    ]
    assert [value for value in used if PRIVATE_LAYERS.match(defined_in(value))] == []


@pytest.mark.parametrize(
    "source",
    [
        "from oamflow.core.stream import freeze",
        "from oamflow import core",
        "import oamflow.graph.plan",
        "from oamflow.formats.saved.hologram_files import writing",
        "self.context._files.open(path)",
        "context = self.context; context._end = 3",
        "class A(Device): __oamflow_traits__ = {}",
    ],
)
def test_the_check_finds_each_way_round_it(source):
    assert list(breaches(source))


def test_the_manual_names_all_that_a_block_may_use():
    page = (Path(__file__).parents[2] / "docs/tasks/own-blocks.md").read_text("utf-8")
    for_blocks = [
        name for name in oamflow.__all__ if defined_in(getattr(oamflow, name)).startswith(("oamflow.core", "typing"))
    ]
    members = [name for thing in (CONTEXT, Batch, Spec, Block) for name in dir(thing) if not name.startswith("_")]
    names = {*for_blocks, *members, *HOOKS, *vars(Traits())} - {"FlowgraphError"}
    assert [name for name in sorted(names) if not re.search(rf"\b{name}\b", page)] == []
