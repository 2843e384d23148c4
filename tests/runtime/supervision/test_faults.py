"""Failures and Ctrl-C, on real processes. The limits are those that the docs promise."""

import json
import os
import re
import signal
import socket
import sys
from pathlib import Path

import psutil
import pytest

import oamflow
from bench import PATIENCE, needs
from helpers import chain, long
from lab import Host, why_not
from oamflow.runtime.supervision.monitor import QUIET_SECONDS
from processes import assert_ended, line_with, output_within, running
from toy_blocks import Count, Fail, Slow, Stiff, Witness

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")

PROMPTLY = 5


def start(shell, block, *flags):
    """An endless run, once `block` has said that it is running; its workers; and the block's process id."""
    name = shell.write(
        [
            "source: {type: count}",
            "a: {type: slow}",
            "b: {type: slow}",
            f"middle: {block}",
            "sink: {type: null_sink}",
            "witness: {type: witness, path: closed.txt}",
        ],
        "source -> a -> b -> middle -> sink",
        "source -> witness",
    )
    process = shell.start("run", name, "--json", *flags)
    pid = running(process)
    return process, process.children(recursive=True), pid


def finish(shell, process, workers, seconds=PROMPTLY):
    """Wait for the pipes to close, as they do when the last process has gone, and look for leftovers."""
    out, err = output_within(process, seconds)
    assert_ended(workers, 0.5)
    assert not list(shell.tmp.iterdir())
    assert "Traceback" not in err
    return process.returncode, out and json.loads(out), err


@pytest.mark.parametrize("when", ["open", "process", "flush", "close", "exit"])
def test_a_block_that_raises_fails_the_run_by_name_and_the_others_are_closed(single, when, tmp_path):
    graph = chain(source=(Count, {"frames": 100}), witness=(Witness, {"path": tmp_path / "closed"}))
    graph.add("pass", "throttle", rate=1e9).add("culprit", Fail, when=when, frame=50)
    before = psutil.Process().children()
    with pytest.raises(
        oamflow.RunError, match=r"^culprit: (RuntimeError: boom|SystemExit).*toy_blocks.py:\d+"
    ) as caught:
        oamflow.run(graph.connect("source -> pass -> culprit"), single_process=single)
    assert caught.value.report.status == "failed"
    assert "toy_blocks.py" in caught.value.__notes__[0]
    assert (tmp_path / "closed").exists()
    assert psutil.Process().children() == before


def test_a_failure_gives_status_1_and_clean_json_though_another_block_is_stuck(shell):
    blocks = ["a: {type: count}", "stuck: {type: slow, seconds: 600, announce: 0}", "culprit: {type: fail, frame: 1}"]
    process = shell.start("run", shell.write(blocks, "a -> stuck", "a -> culprit"), "--json")
    line_with(process, "running|about to fail")
    status, report, err = finish(shell, process, process.children())
    assert (status, report["status"]) == (1, "failed")
    assert "culprit: RuntimeError: boom" in err


@pytest.mark.parametrize("block", ["{type: slow, announce: 100}", "{type: hang}"], ids=["running", "starting"])
def test_a_killed_block_ends_the_run_by_name(shell, block):
    process, workers, pid = start(shell, block)
    os.kill(pid, signal.SIGKILL)
    status, report, err = finish(shell, process, workers)
    assert status == 1
    assert report["error"].startswith("middle: its process was killed by signal 9")
    assert report["error"] in err


@pytest.mark.long
def test_a_frozen_block_ends_the_run_by_name(shell):
    process, workers, pid = start(shell, "{type: slow, announce: 100}")
    os.kill(pid, signal.SIGSTOP)
    status, report, _ = finish(shell, process, workers, 3 * PROMPTLY)
    assert status == 1 and report["error"].startswith("middle: its process is frozen")
    assert (shell.cwd / "closed.txt").exists()


@pytest.mark.long
def test_a_long_step_that_keeps_the_interpreter_is_not_taken_for_that(monkeypatch):
    monkeypatch.setattr("oamflow.runtime.supervision.monitor.QUIET_SECONDS", QUIET_SECONDS)
    report = oamflow.run(chain(a=(Count, {"frames": 1}), b=(Stiff, {"seconds": 7}), c="null_sink"))
    assert report.results["c"]["frames"] == 1
    assert report.warnings[0].startswith("no frame has moved for 5 s")


def test_a_block_that_never_returns_ends_a_run_that_has_a_stall_limit(shell):
    process, workers, _ = start(shell, "{type: slow, seconds: 600, announce: 0}", "--stall", "1s")
    status, report, _ = finish(shell, process, workers, 2 * PROMPTLY)
    assert status == 1 and re.match("stalled: no frame has moved for 1 s: .*middle is busy", report["error"])


@pytest.mark.parametrize("when_full", ["wait", "drop"])
def test_behind_a_slow_sink_every_frame_is_delivered_or_counted(when_full):
    graph = oamflow.Flowgraph().add("a", Count, frames=300).add("slow", Slow, seconds=0.002)
    report = oamflow.run(graph.connect("a -> slow", when_full=when_full, buffer=100))
    sink = report.blocks["slow"]
    assert sink["frames"] + sink["dropped"] == 300 and bool(sink["dropped"]) == (when_full == "drop")


@pytest.fixture
def small_disks(shell):
    """A host whose `disk` holds 8 MiB, and whose /dev/shm is full."""
    host = Host("cramped", None, shell.env)
    host.sh(
        "mkdir disk; mount -t tmpfs -o size=8m none disk; mount -t tmpfs -o size=4k none /dev/shm; echo > /dev/shm/x"
    )
    yield host
    host.close()


@pytest.mark.long
@needs(not why_not(), why_not())
@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.sigmf-meta"])
def test_a_full_disk_is_named_and_what_was_recorded_can_be_read(small_disks, name):
    process = small_disks.oamflow("run", "record", "--set", f"output=disk/{name}", "--set", "bits.frames=9", "--json")
    report = json.loads(process.communicate(timeout=PATIENCE)[0])
    assert (process.returncode, report["error"]) == (1, "record: No space left on device")
    assert small_disks.processes() == [small_disks.init] and not list((small_disks.home / "tmp").iterdir())
    replay = small_disks.oamflow("demux", f"disk/{name}", "--modes", "8", "--json").communicate(timeout=PATIENCE)[0]
    assert len(json.loads(replay)["frames"]) == report["results"]["record"]["frames"] > 0


@needs(not why_not(), why_not())
@pytest.mark.parametrize("limit", ["unlimited", "1000000"], ids=["/dev/shm is full", "and no memory file can grow"])
def test_with_shared_memory_exhausted_every_frame_arrives(small_disks, limit):
    run = f"{sys.executable} -m oamflow run throughput --set floats=100000 --set frames=200 --json"
    result = json.loads(small_disks.sh(f"prlimit --fsize={limit} {run}"))["results"]["sink"]
    assert (result["frames"], result["lost_frames"]) == (200, 0)


@pytest.mark.parametrize("flags", [[], ["--single-process"], ["--transport", "tcp"]], ids=str)
@pytest.mark.parametrize("seconds", [0, long(0.2)])
def test_ctrl_c_drains_and_reports(shell, flags, seconds):
    process, workers, _ = start(
        shell, f"{{type: slow, seconds: {seconds}, announce: {4 if seconds else 9000}}}", *flags
    )
    os.killpg(process.pid, signal.SIGINT)
    status, report, _ = finish(shell, process, workers)
    assert (status, report["status"]) == (130, "interrupted")
    assert report["results"]["sink"]["frames"] == report["blocks"]["source"]["frames"] > 4


@pytest.mark.parametrize("flags", [[], ["--single-process"]], ids=str)
def test_a_second_ctrl_c_stops_at_once(shell, flags):
    process, workers, _ = start(shell, "{type: slow, seconds: 600, announce: 0}", *flags)
    os.killpg(process.pid, signal.SIGINT)
    line_with(process, "Ctrl-C again")
    os.killpg(process.pid, signal.SIGINT)
    status, report, _ = finish(shell, process, workers)
    assert (status, report["status"]) == (130, "interrupted")


def test_ctrl_c_while_starting(shell):
    process, workers, _ = start(shell, "{type: hang}")
    os.killpg(process.pid, signal.SIGINT)
    assert finish(shell, process, workers)[0] == 130


@pytest.mark.parametrize("method", ["fork", long("spawn")])
@pytest.mark.parametrize(
    "block", ["{type: slow, seconds: 600, announce: 0}", "{type: hang}"], ids=["running", "starting"]
)
def test_a_killed_supervisor_leaves_nothing_behind(shell, block, method):
    shell.env["OAMFLOW_START_METHOD"] = method
    process, workers, _ = start(shell, block)
    assert len(workers) >= 6
    process.kill()
    finish(shell, process, workers)
    if "slow" in block:
        assert (shell.cwd / "closed.txt").exists()


@pytest.mark.parametrize("transport", ["shm", "ipc", "tcp"])
def test_edges_use_the_transport_asked_for_even_with_a_long_tmpdir(shell, transport):
    (deep := shell.tmp.parent / ("x" * 120)).mkdir()
    shell.env["TMPDIR"], shell.tmp = str(deep), deep
    process, workers, pid = start(shell, "{type: slow, announce: 100}", "--transport", transport)
    sockets = [each for each in psutil.Process(pid).net_connections("all") if each.laddr]
    if transport == "tcp":
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
    else:
        assert {each.family for each in sockets} == {socket.AF_UNIX}
        assert not any(Path(each.laddr).parent.exists() for each in sockets)
    os.killpg(process.pid, signal.SIGINT)
    assert finish(shell, process, workers)[0] == 130
