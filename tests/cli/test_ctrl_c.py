"""Ctrl-C while a command starts. Each process says when it has reached the moment, or sends the signal itself."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import oamflow
from bench import PATIENCE
from helpers import long
from oamflow.runtime.supervision.interrupts import ctrl_c_masked
from processes import assert_ended, line_with, output_within, running

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")

INTERRUPTED = {"status": "interrupted", "error": None}

AT_AN_IMPORT = """
import signal, sys
def interrupt(event, args):
    if event == "import" and args[0] == {module!r}:
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
"""

IN_A_SPAWNED_PROCESS = """
import signal, sys
if "--multiprocessing-fork" in sys.orig_argv:
    signal.raise_signal(signal.SIGINT)
"""

AT_A_FORK = """
import os, signal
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


@pytest.mark.parametrize("method", [long("fork"), "spawn"])
@pytest.mark.parametrize("command", ["run", "sweep --jobs 1 --trials 1 --measure dice.value"])
def test_while_workers_start(shell, command, method):
    customize(shell, IN_A_SPAWNED_PROCESS if method == "spawn" else AT_A_FORK)
    shell.env["OAMFLOW_START_METHOD"] = method
    name = shell.write(["dice: {type: dice, fate: wait}", "sink: {type: null_sink}"], "dice -> sink")
    process, workers = shell.start(*command.split(), name, "--json"), []
    if method == "spawn":  # Each worker has had the signal by itself, before it imported anything.
        running(process)
        workers = process.children()
        os.killpg(process.pid, signal.SIGINT)
        if command == "run":
            line_with(process, "Ctrl-C again")
            os.killpg(process.pid, signal.SIGINT)
    out, err = output_within(process, PATIENCE)
    assert process.returncode == 130 and json.loads(out)
    assert "Traceback" not in err and "Error" not in err
    assert_ended(workers, 5)
    assert not list(shell.tmp.iterdir())


def test_a_start_is_not_cut_short_by_a_signal_that_another_thread_takes():
    def take():
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        signal.raise_signal(signal.SIGINT)

    steps, previous = [], signal.signal(signal.SIGINT, lambda *_: steps.append("Ctrl-C"))
    try:
        with ctrl_c_masked("fork"):
            (thread := threading.Thread(target=take)).start()
            thread.join()
            time.sleep(0)  # Python runs pending handlers when it takes its lock back.
            steps.append("started")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert steps == ["started", "Ctrl-C"]


def test_the_public_names_load_on_first_use():
    code = "import sys, oamflow.cli; assert 'numpy' not in sys.modules; print(*dir(oamflow)); from oamflow import *"
    listed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {*oamflow.__all__, "__version__"} <= set(listed.split())
    assert not hasattr(oamflow, "absent")
