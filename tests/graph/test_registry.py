"""Built-in block types are found from their files."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import oamflow
import oamflow_blocks
from oamflow.graph.registry import block_class, built_in_types

BLOCKS = Path(oamflow_blocks.__file__).parent
NEW = """
from oamflow import Block

class TwiceOver(Block):
    def process(self, batch):
        return 2 * batch.data
"""


def python(folder, code):
    """What some code prints in a fresh interpreter that finds packages in `folder` first."""
    setup = "import sys; from oamflow.graph.registry import *\n"
    done = subprocess.run([sys.executable, "-c", setup + code], cwd=folder, capture_output=True, text=True)
    return done.stdout + done.stderr


def test_each_file_is_one_type_with_a_name_of_its_own():
    files = sorted(BLOCKS.glob("*/[!_]*.py"), key=lambda path: path.stem)
    assert built_in_types() == [path.stem for path in files]
    assert [Path(sys.modules[block_class(path.stem).__module__].__file__) for path in files] == files


def test_a_new_file_is_a_new_type_and_no_other_is_imported(tmp_path):
    shutil.copytree(BLOCKS, copy := tmp_path / "oamflow_blocks")
    (copy / "flow/twice_over.py").write_text(NEW)
    (copy / "flow/helpers.py").write_text("")
    printed = python(
        tmp_path,
        "print(block_class('twice_over').__name__, *sorted(m for m in sys.modules if 'oamflow_blocks.' in m))\n"
        "block_class('helpers')",
    )
    assert printed.startswith("TwiceOver oamflow_blocks.flow oamflow_blocks.flow.twice_over\n")
    assert "its file has no class Helpers; a file of shared code has a name that starts with _" in printed


def test_stale_entry_points_are_ignored_and_a_plug_in_hides_no_built_in_type(tmp_path):
    (tmp_path / "mine.py").write_text(NEW)
    (info := tmp_path / "old-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: old\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[oamflow.blocks]\ncamera = oamflow_blocks.moved.camera:Camera\ngone = oamflow_blocks.gone:Gone\n"
        "head = mine:TwiceOver\ntwice = mine:TwiceOver\n"
    )
    code = "print('gone' in block_types(), *(block_class(name).__name__ for name in ['camera', 'head', 'twice']))"
    assert python(tmp_path, code) == "False Camera Head TwiceOver\n"


@pytest.mark.parametrize(("kind", "parameters"), [("no_such_type", {}), ("array_source", {"data": 1})])
def test_a_refusal_is_one_exception(kind, parameters):
    with pytest.raises(oamflow.FlowgraphError) as raised:
        oamflow.check(oamflow.Flowgraph().add("a", kind, **parameters).add("b", "null_sink").connect("a -> b"))
    assert raised.value.__cause__ is None and raised.value.__suppress_context__


def test_a_bug_in_a_block_keeps_its_traceback():
    class Broken(oamflow.Source):
        def configure(self):
            return 1 / 0

    with pytest.raises(oamflow.FlowgraphError) as raised:
        oamflow.check(oamflow.Flowgraph().add("a", Broken).add("b", "null_sink").connect("a -> b"))
    assert isinstance(raised.value.__cause__, ZeroDivisionError)
