"""What Windows and macOS do differently, simulated."""

import contextlib
import ctypes
import multiprocessing
import os
import sys
from multiprocessing.connection import Connection
from types import SimpleNamespace

import psutil
import pytest

import oamflow
from bench import PATIENCE, needs_module
from helpers import chain, long
from oamflow.runtime.supervision import interrupts
from oamflow.runtime.supervision.children import ChildProcess
from oamflow.runtime.supervision.control_pipe import CLOSED, ControlPipe
from oamflow.runtime.supervision.monitor import Monitor
from oamflow.studies.sweep import pool
from processes import assert_ended, popen, running
from toy_blocks import Dice

posix = pytest.mark.skipif(os.name != "posix", reason="simulates Windows on POSIX")

# As multiprocessing's PipeConnection: its poll starts with PeekNamedPipe, which fails on an empty pipe with no writer.
WINDOWS_POLL = """
import socket
from multiprocessing.connection import wait

def windows_poll(self, timeout):
    if not wait([self], timeout):
        return False
    with socket.fromfd(self.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as pipe:
        if not pipe.recv(1, socket.MSG_PEEK):
            raise BrokenPipeError(32, "The pipe has been ended")
    return True
"""

# On Windows, a process's parent keeps its number after it has died.
AS_ON_WINDOWS = f"""{WINDOWS_POLL}
import multiprocessing.connection, os
from oamflow.cli import main
multiprocessing.connection.Connection._poll, parent = windows_poll, os.getppid()
os.getppid = lambda: parent
if __name__ == "__main__":
    main()
"""


@pytest.fixture
def windows_pipes(monkeypatch):
    exec(WINDOWS_POLL, names := {})
    monkeypatch.setattr(Connection, "_poll", names["windows_poll"])


@posix
def test_a_last_message_is_read_before_the_broken_pipe(windows_pipes):
    ours, theirs = map(ControlPipe, multiprocessing.Pipe())
    assert not ours.poll()
    theirs.send("done", 1)
    theirs.connection.close()
    assert [ours.poll() and ours.receive() for _ in range(2)] == [("done", 1), (CLOSED, None)]
    with pytest.raises(BrokenPipeError):
        ours.connection.poll()


@posix
def test_a_worker_that_dies_just_after_the_supervisors_wait_is_named(windows_pipes, monkeypatch):
    dead, streaming = ChildProcess.has_exited, []
    monkeypatch.setattr(Monitor, "start", lambda *args, real=Monitor.start: streaming.append(real(*args)))

    def dead_after_a_kill(child):
        if child._process.name == "a" and streaming:
            child.kill()
            child._process.join()
        return dead(child)

    monkeypatch.setattr(ChildProcess, "has_exited", dead_after_a_kill)
    with pytest.raises(oamflow.RunError, match="a: its process was killed by signal 9"):
        oamflow.run(chain(a="ramp_source", b="null_sink"))


@posix
def test_a_trial_that_dies_costs_only_itself(windows_pipes, tmp_path):
    graph = chain(dice=(Dice, {"log": tmp_path / "log"}), sink="null_sink")
    outcomes = []
    with pool.processes([graph], 1, PATIENCE) as workers:
        (worker,) = workers.workers
        for fate in ("die", "fine"):
            worker.begin(0, {"dice.fate": fate}, 1)
            while not (outcome := worker.outcome()):
                workers.wait([worker], PATIENCE)
            outcomes.append(outcome)
    assert outcomes[0][0] == "failed" and "killed by signal 9" in outcomes[0][1] and outcomes[1][0] == "ok"


@posix
@pytest.mark.parametrize("command", [long("run"), "sweep --trials 1 --measure dice.value"])
def test_workers_end_when_their_pipe_breaks(shell, command):
    name = shell.write(["dice: {type: dice, fate: wait}", "sink: {type: null_sink}"], "dice -> sink")
    shell.env["OAMFLOW_START_METHOD"] = "spawn"
    (shell.cwd / "as_on_windows.py").write_text(AS_ON_WINDOWS)
    process = popen([sys.executable, "as_on_windows.py", *command.split(), name], cwd=shell.cwd, env=shell.env)
    shell.started.append(process)
    running(process)
    workers = process.children()
    process.kill()
    try:
        assert_ended(workers, 10)
    finally:
        for worker in workers:
            with contextlib.suppress(psutil.NoSuchProcess):
                worker.kill()
    assert workers and "Traceback" not in process.communicate()[1]


def test_the_console_ignores_ctrl_c_only_while_workers_start(monkeypatch):
    calls = []
    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=lambda *args: calls.append(args))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(interrupts, "sys", SimpleNamespace(platform="win32"))
    with interrupts.ctrl_c_masked("spawn"):
        calls.append("start")
    assert calls == [(None, True), "start", (None, False)]


@needs_module("ray", "ray")
@pytest.mark.parametrize(
    ("platform", "value", "advised"),
    [("win32", "", True), ("darwin", "0", True), ("darwin", "1", False), ("linux", "", False)],
)
def test_ray_there_is_said_to_need_its_variable(monkeypatch, platform, value, advised):
    from oamflow.runtime.cluster import session

    monkeypatch.setattr(session, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(session.ray._private.services, "canonicalize_bootstrap_address", lambda address: None)
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", value)
    with pytest.raises(oamflow.FlowgraphError, match="run `ray start` here first") as alone:
        oamflow.run(chain(a="ramp_source", b=("null_sink", {"host": "bench"})))
    with pytest.raises(ValueError, match="unknown host 'bench'") as unjoined:
        session.find_host("bench", [session.Host("1", "127.0.0.1", "desk", 2)])
    for error in (alone, unjoined):
        assert ("set RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=1" in str(error.value)) == advised
