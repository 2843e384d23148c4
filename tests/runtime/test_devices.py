"""A `Device` is read whatever the blocks behind it do."""

import json
import multiprocessing
import signal
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

import oamflow
from bench import PATIENCE, capture
from helpers import chain
from oamflow import Block, Device, Spec
from processes import line_with

FRAME_COST = 8 + 16  # With its number and time.


class Ticker(Device):
    """Gives frame n as n, from a buffer that it uses again. After `ticks` it meets its `fate`."""

    ticks: int = 100
    fate: str = "end"
    done: object = None

    def configure(self):
        return Spec("samples", np.int64, (1,))

    def open(self):
        self.given, self.frame, self.closed = 0, np.empty((1, 1), np.int64), threading.Event()

    def read(self, count):
        if self.given < self.ticks:
            self.frame[:], self.given = self.given, self.given + 1
            return self.frame
        if self.done:
            self.done.set()
        if self.fate == "raise":
            raise OSError(19, "No such device")
        if self.fate == "hang":
            self.closed.wait()
        return None

    def close(self):
        self.closed.set()


class Gate(Block):
    opened: object

    def process(self, batch):
        assert self.opened.wait(PATIENCE)
        return batch.data


def test_an_overrun_is_counted_and_reported_and_leaves_a_gap(single):
    done = multiprocessing.Event()
    source = Ticker, {"ticks": 1000, "buffer": 10 * FRAME_COST, "done": done}
    report = oamflow.run(chain(source=source, gate=(Gate, {"opened": done}), sink="array_sink"), single_process=single)
    got = report.results["sink"]
    assert (got["data"][:, 0] == got["seq"]).all()
    assert 10 <= len(got["seq"]) <= 14 and got["seq"][-1] == 999
    assert report.blocks["source"]["dropped"] == report.blocks["sink"]["lost"] == 1000 - len(got["seq"])
    assert "source: overrun" in report.warnings[0]


def test_one_that_can_wait_loses_nothing(single):
    report = capture(Ticker, single, buffer=1, when_full="wait")
    assert report.results["sink"]["data"][:, 0].tolist() == list(range(100))
    assert report.results["source"] == {"frames": 100, "lost_frames": 0}
    assert "a sender that cannot wait is losing frames" in report.warnings[0]


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"fate": "raise"}, "No such device"),
        ({"fate": "hang", "timeout": "500 ms"}, "no frame came within the `timeout` of 500 ms"),
        ({"frames": 101}, "the stream ended short of the 101 `frames`"),
    ],
)
def test_a_fault_is_named_and_what_had_arrived_is_kept(single, parameters, cause):
    report = capture(Ticker, single, **parameters)
    assert report.error == f"source: {cause} (after frame 100)"
    assert report.results["sink"]["data"][:, 0].tolist() == list(range(100))


def test_time_spent_suspended_is_not_the_devices_silence(monkeypatch):
    looks, resumed = [], threading.Event()

    def monotonic():
        """An hour passes after the runtime's first look at the clock, and it looks again before the device is read."""
        if threading.current_thread() is threading.main_thread():
            looks.append(None)
        if len(looks) == 3:
            resumed.set()
        return 3600.0 * (len(looks) > 1)

    class Suspended(Ticker):
        def read(self, count):
            assert resumed.wait(PATIENCE)
            return super().read(count)

    monkeypatch.setattr("oamflow.runtime.capture.time", SimpleNamespace(monotonic=monotonic, sleep=time.sleep))
    report = capture(Suspended)
    assert (report.error, len(report.results["sink"]["data"])) == (None, 100)


def test_a_fault_before_any_frame_leaves_no_empty_file(single, tmp_path):
    graph = chain(source=(Ticker, {"ticks": 0, "fate": "raise"}), file=("file_sink", {"path": tmp_path / "out"}))
    with pytest.raises(oamflow.RunError, match=r"^source: No such device\n"):
        oamflow.run(graph, single_process=single)
    assert not list(tmp_path.iterdir())


def test_frames_or_a_head_end_an_endless_device(single):
    assert capture(Ticker, single, ticks=2**62, frames=7).results["sink"]["seq"].tolist() == list(range(7))
    graph = chain(source=(Ticker, {"ticks": 2**62}), head=("head", {"frames": 7}), sink="array_sink")
    assert oamflow.run(graph, single_process=single).results["sink"]["seq"].tolist() == list(range(7))


STUCK = """
import os, time
import numpy as np
from oamflow import Device, Spec

class Stuck(Device):
    given = False

    def configure(self):
        return Spec("samples", "int64", (1,))

    def read(self, count):
        if self.given:
            os.write(2, b"stuck\\n")
            time.sleep(600)
        self.given = True
        return np.arange(200)[:, None]
"""


def test_ctrl_c_drains_the_buffer_of_a_device_whose_read_never_returns(shell):
    (shell.cwd / "stuck.py").write_text(STUCK)
    blocks = [
        "source: {type: stuck.py:Stuck}",
        "slow: {type: slow, seconds: 0.005, announce: 0}",
        "sink: {type: null_sink}",
    ]
    process = shell.start("run", shell.write(blocks, "source -> slow -> sink"), "--json")
    assert {line_with(process, "running|stuck")[0] for _ in range(2)} == {"running", "stuck"}
    process.send_signal(signal.SIGINT)
    out, _ = process.communicate(timeout=PATIENCE)
    assert (process.returncode, json.loads(out)["blocks"]["sink"]["frames"]) == (130, 200)
