"""However a run ends, the last thing that its panel shows is the blank."""

import multiprocessing
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import oamflow
from helpers import chain, long
from processes import assert_ended, line_with, output_within, popen, running
from toy_bench import BLANK, Holograms, Slate, Snapshot, Trouble

posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals and process groups")


def assert_blank_after_holograms(log, closed):
    written = log.read_text().split()
    assert "100" in written and written[-1 - closed :] == [str(BLANK), *["closed"] * closed], written


def run(log, single, frames=10**9, panel=(), camera="", behind=""):
    devices = {"panel": {"type": Slate, "log": log, **dict(panel)}, "camera": {"type": Snapshot, "fault": camera}}
    graph = chain(
        holograms=(Holograms, {"frames": frames}),
        bench=("bench", devices | {"settle": 0}),
        behind=(Trouble, {"fault": behind}),
        sink="null_sink",
    )
    try:
        return oamflow.run(graph, single_process=single)
    except oamflow.RunError as error:
        return error.report


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ({"frames": 3}, None),
        ({"camera": "fails"}, "bench: `camera`: it was unplugged"),
        ({"behind": "fails"}, "behind: it broke"),
        ({"panel": {"fails_at": 102}}, "bench: `panel`: the cable is out"),
    ],
)
def test_at_the_end_and_after_a_failure(tmp_path, single, fault, error):
    assert run(tmp_path / "log", single, **fault).error == error
    assert_blank_after_holograms(tmp_path / "log", closed=True)


def test_when_the_camera_does_not_open(tmp_path, single):
    assert run(tmp_path / "log", single, camera="absent").error == "bench: `camera`: no camera is plugged in"
    assert (tmp_path / "log").read_text().split() == [str(BLANK), "closed"]


def test_a_panel_that_cannot_be_blanked_fails_the_run():
    class Fragile(Slate):
        def show(self, levels):
            super().show(levels)
            self.fails_at = BLANK

    report = run(None, True, frames=2, panel={"type": Fragile})
    assert report.error == "bench: the panel could not be blanked: the cable is out"


def write_link(shell, state):
    """A run that comes to be in some `state`, and then announces it. Each write takes longer than an abort allows."""
    camera = {"streaming": "announces", "camera hangs": "hangs", "camera hangs on closing": "hangs on closing"}
    return shell.write(
        [
            f"holograms: {{type: toy_bench:Holograms, frames: {3 if 'closing' in state else 10**9}}}",
            "bench:",
            "  type: bench",
            "  process: lab",
            "  panel: {type: toy_bench:Slate, log: log, write_time: 250 ms}",
            f"  camera: {{type: toy_bench:Snapshot, fault: '{camera.get(state, '')}'}}",
            "  settle: 0",
            f"other: {{type: toy_bench:Trouble, process: lab, fault: '{'hangs' * (state == 'other hangs')}'}}",
            "sink: {type: null_sink}",
        ],
        "holograms -> bench -> other -> sink",
    )


def interrupt_twice(process):
    process.send_signal(signal.SIGINT)
    line_with(process, "press Ctrl-C again")
    process.send_signal(signal.SIGINT)


ENDINGS = {
    "Ctrl-C": (lambda process: os.killpg(process.pid, signal.SIGINT), 130),
    "Ctrl-C twice": (interrupt_twice, 130),
    "SIGTERM": (lambda process: process.terminate(), -15),
    "SIGTERM to all": (lambda process: os.killpg(process.pid, signal.SIGTERM), -15),
    "SIGHUP to all": (lambda process: os.killpg(process.pid, signal.SIGHUP), -1),
    "SIGKILL": (lambda process: process.kill(), -9),
}
ONE = "--single-process"


@posix
@pytest.mark.parametrize(
    ("state", "ending", "options", "closed"),
    [
        ("streaming", "Ctrl-C", "", True),
        ("camera hangs", "SIGTERM", ONE, False),
        long("streaming", "Ctrl-C", ONE, True),
        long("streaming", "SIGTERM", "", True),
        long("streaming", "SIGKILL", "", True),
        long("camera hangs", "Ctrl-C twice", "", False),
        long("camera hangs", "SIGTERM to all", "", False),
        long("camera hangs", "SIGHUP to all", "", False),
        long("camera hangs", "SIGKILL", "", False),
        long("other hangs", "SIGKILL", "", False),
        long("other hangs", "SIGTERM", ONE, False),
        long("camera hangs on closing", "SIGKILL", ONE, False),
    ],
)
def test_at_a_signal(shell, state, ending, options, closed):
    process = shell.start("run", write_link(shell, state), *options.split())
    running(process)
    workers, (end, status) = process.children(recursive=True), ENDINGS[ending]
    end(process)
    _, err = output_within(process, 10)
    assert process.returncode == status and "Traceback" not in err
    assert_ended(workers, 5)
    assert_blank_after_holograms(shell.cwd / "log", closed)


ANNOUNCING = """
from toy_bench import Slate, announce

class Announcing(Slate):
    def show(self, levels):
        super().show(levels)
        announce()
"""


def start_announcing(shell, state, *options):
    """Start a run whose panel announces each write, and return once it has shown the blank and a hologram."""
    (shell.cwd / "own.py").write_text(ANNOUNCING)
    process = shell.start("run", write_link(shell, state), "--set", "bench.panel.type=own.py:Announcing", *options)
    running(process)
    running(process)
    return process


@posix
@pytest.mark.parametrize(
    ("ending", "options"), [("SIGKILL", ""), long("Ctrl-C twice", ONE), long("SIGTERM to all", "")]
)
def test_in_a_long_settle(shell, ending, options):
    process = start_announcing(shell, "settling", "--set", "bench.settle=60 min", *options.split())
    end, status = ENDINGS[ending]
    end(process)
    _, err = output_within(process, 10)
    assert process.returncode == status and "Traceback" not in err
    written = (shell.cwd / "log").read_text().split()
    assert written[:3] == [str(BLANK), "100", str(BLANK)]
    assert written[3:] == ["closed"] or (ending == "SIGTERM to all" and not written[3:])


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.long
def test_at_a_second_ctrl_c_that_a_single_stuck_process_cannot_obey(shell):
    process = start_announcing(shell, "camera hangs", ONE)
    for _ in range(3):  # Two more holograms, and then the camera.
        running(process)
    for _ in range(2):
        process.send_signal(signal.SIGINT)
        while not re.search(r"ShdPnd:\s0+\n", Path(f"/proc/{process.pid}/status").read_text()):
            pass  # Two signals that are pending together count as one.
    running(process)
    assert_blank_after_holograms(shell.cwd / "log", closed=False)


@posix
@pytest.mark.long
def test_when_a_script_ends_with_its_run_in_the_background(shell):
    write_link(shell, "camera hangs")
    script = "import oamflow, sys; oamflow.start(oamflow.load('link.yaml'), single_process=True); sys.stdin.read()"
    process = popen([sys.executable, "-c", script], cwd=shell.cwd, env=shell.env, stdin=subprocess.PIPE)
    shell.started.append(process)
    running(process)
    output_within(process, 10)
    assert_blank_after_holograms(shell.cwd / "log", closed=False)


@posix
def test_a_run_leaves_the_signals_as_they_were_and_a_drivers_child_can_be_terminated():
    class Forking(Snapshot):
        def open(self):
            context = multiprocessing.get_context("fork")
            started = context.Event()
            (child := context.Process(target=lambda: (started.set(), signal.pause()))).start()
            started.wait()
            child.terminate()
            child.join()
            ends.append(child.exitcode)

    ends = []
    devices = {"panel": {"type": Slate}, "camera": {"type": Forking}, "settle": 0}
    graph = chain(holograms=(Holograms, {"frames": 1}), bench=("bench", devices), sink="null_sink")
    oamflow.run(graph, single_process=True)
    assert (ends, signal.getsignal(signal.SIGTERM), signal.set_wakeup_fd(-1)) == ([-15], signal.SIG_DFL, -1)
