"""The library's names are public, and cost nothing until they are used."""

import ast
import subprocess
import sys
from pathlib import Path

import oamflow

NAMES = {"read", "demux", "simulate", "sweep", "stream", "Recording", "Spectra", "Stream", "SweepResult"}
NAMES |= {"spectrum", "OamSpectra"}
SCRIPT = """
import sys
HEAVY = {"matplotlib", "PIL", "tifffile", "imagecodecs", "h5py", "av", "astropy", "scipy.io", "IPython", "ray"}
import oamflow
assert not {"numpy", *HEAVY} & set(sys.modules)
oamflow.run(oamflow.load("hello_ring"), single_process=True), dir(oamflow)
assert "oamflow.library" not in sys.modules
from oamflow import *
spectra = demux(simulate([[0.5, 1.5] * 4], size=200, radius="60 um", width="8 um"), modes=8)
spectra.decode(), spectra._repr_html_(), list(stream("hello_ring", "demux", single_process=True))
sweep("hello_ring", trials=1, jobs=1)._repr_html_()
assert not HEAVY & set(sys.modules), HEAVY & set(sys.modules)
"""


def test_no_plotting_or_file_library_is_loaded():
    result = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_the_names_are_listed_and_type_checkers_see_them():
    imports = [
        node for node in ast.walk(ast.parse(Path(oamflow.__file__).read_text())) if isinstance(node, ast.ImportFrom)
    ]
    declared = {alias.asname: node.module for node in imports if "library" in node.module for alias in node.names}
    assert declared == {name: getattr(oamflow, name).__module__ for name in NAMES}
    assert NAMES | {"run", "Block"} <= set(oamflow.__all__) <= set(dir(oamflow))
