"""Ctrl-C while a command starts. Each process says when it has reached the moment, or sends the signal itself."""

import json
import os
import signal
import subprocess
import sys

import pytest

import oamflow
from bench import PATIENCE
from helpers import long
from processes import assert_ended, line_with, output_within

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")

INTERRUPTED = {"status": "interrupted", "error": None}

AT_AN_IMPORT = """
import signal, sys
def interrupt(event, args):
    if event == "import" and args[0] == {module!r}:
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
"""

# A spawned process waits, before any of oamflow is imported, until the test has pressed Ctrl-C.
IN_A_SPAWNED_PROCESS = """
import os, sys, time
if "--multiprocessing-fork" in sys.orig_argv:
    os.write(2, b"starting\\n")
    while not os.path.exists("go"):
        time.sleep(0.01)
"""

AT_A_FORK = """
import os, signal, threading
threading.Thread(target=threading.Event().wait, daemon=True).start()  # It takes the signals that the main one masks.
os.register_at_fork(after_in_parent=lambda: os.killpg(0, signal.SIGINT))
"""

LIBRARIES = {
    "converts": "try:\n    signal.raise_signal(signal.SIGINT)\nexcept BaseException:\n    raise ImportError('no')",
    "swallows": "try:\n    signal.raise_signal(signal.SIGINT)\nexcept BaseException:\n    pass",
    "hangs": "signal.raise_signal(signal.SIGINT)\nsignal.raise_signal(signal.SIGINT)\ntime.sleep(600)",
    "finalizes": "class Handle:\n    def __del__(self):\n        signal.raise_signal(signal.SIGINT)",
}


def customize(shell, code):
    """Have each of the shell's processes run this code as Python starts."""
    (folder := shell.cwd / "site").mkdir()
    (folder / "sitecustomize.py").write_text(code)
    shell.env["PYTHONPATH"] += os.pathsep + str(folder)


@pytest.mark.parametrize(("command", "module"), [("run", "numpy"), ("run", "numba"), long("sweep", "matplotlib")])
def test_while_a_library_is_imported(shell, command, module):
    customize(shell, AT_AN_IMPORT.format(module=module))
    done = shell(command, "hello", "--json")
    assert (done.returncode, json.loads(done.stdout), done.stderr) == (130, INTERRUPTED, "")


@pytest.mark.parametrize("library", LIBRARIES)
def test_whatever_the_library_does_with_it(shell, library):
    (shell.cwd / "vendor.py").write_text(f"import signal, time\nHandle = object\n{LIBRARIES[library]}\n")
    (shell.cwd / "mine.py").write_text("import vendor\nvendor.Handle()\ndef same(frame):\n    return frame\n")
    name = shell.write(["a: {type: count}", "b: {type: 'mine.py:same'}", "c: {type: null_sink}"], "a -> b -> c")
    done = shell("check", name)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.parametrize("command", ["run", "sweep --jobs 2 --measure dice.value"])
def test_while_workers_start(shell, command, method):
    customize(shell, IN_A_SPAWNED_PROCESS if method == "spawn" else AT_A_FORK)
    shell.env["OAMFLOW_START_METHOD"] = method
    name = shell.write(["dice: {type: dice, fate: wait}", "sink: {type: null_sink}"], "dice -> sink")
    process, workers = shell.start(*command.split(), name, "--json"), []
    if method == "spawn":
        for _ in range(2):
            line_with(process, "starting")
        workers = process.children()
        os.killpg(process.pid, signal.SIGINT)
        (shell.cwd / "go").touch()
    out, err = output_within(process, PATIENCE)
    assert process.returncode == 130 and json.loads(out)
    assert "Traceback" not in err and "Error" not in err
    assert_ended(workers, 5)
    assert not list(shell.tmp.iterdir())


def test_the_public_names_load_on_first_use():
    code = "import sys, oamflow.cli; assert 'numpy' not in sys.modules; print(*dir(oamflow)); from oamflow import *"
    listed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {*oamflow.__all__, "__version__"} <= set(listed.split())
    assert not hasattr(oamflow, "absent")
