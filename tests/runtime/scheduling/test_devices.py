"""A `Device` is read whatever the blocks behind it do."""

import json
import multiprocessing
import re
import signal
import sys
import threading
import time
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

import oamflow
from bench import PATIENCE, capture
from helpers import chain
from oamflow import Batch, Block, Device, Spec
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

    monkeypatch.setattr(
        "oamflow.runtime.scheduling.device_reader.time", SimpleNamespace(monotonic=monotonic, sleep=time.sleep)
    )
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


class Numbered(Ticker):
    """Gives its own `numbers`, three at a time."""

    numbers: list[int]

    def read(self, count):
        seq, self.given = np.array(self.numbers[self.given : self.given + 3]), self.given + 3
        return Batch(seq[:, None], seq, seq) if len(seq) else None


def test_frames_counts_from_the_first_frame_and_the_numbers_stay_the_devices_own(single):
    report = capture(Numbered, single, numbers=list(range(1000, 1100)), frames=10)
    assert (report.status, report.results["sink"]["seq"].tolist()) == ("ok", list(range(1000, 1010)))
    (warning,) = report.warnings
    assert "first frame has the number 1,000" in warning and "count from zero" in warning


def test_after_a_late_start_losses_count_and_a_short_stream_fails():
    report = capture(Numbered, numbers=[1000, 1001, 1004, 1005], frames=5)
    assert report.results["sink"]["seq"].tolist() == [1000, 1001, 1004] and "frames were lost" in report.warnings[1]
    assert "short of the 7 `frames`" in capture(Numbered, numbers=[1000, 1001, 1004, 1005], frames=7).error


def test_the_documented_way_to_count_from_zero(monkeypatch):
    page = (Path(__file__).parents[3] / "docs/tasks/own-blocks.md").read_text("utf-8")
    files = dict(re.findall(r'```python title="(\w+).py"\n(.*?)```', page, re.DOTALL))
    numbers = iter(np.array([[1000, 1001], [1003, 1004]]))
    card = SimpleNamespace(read_numbered=lambda _: (np.ones((2, 64), np.int16), next(numbers)), close=lambda: None)
    monkeypatch.setitem(sys.modules, "acme", SimpleNamespace(open=lambda _: card))
    for name in ("card", "numbered_card"):
        monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
        exec(files[name], vars(module))
    report = capture(module.NumberedCard, frames=5)
    assert (report.results["sink"]["seq"].tolist(), report.results["source"]["lost_frames"]) == ([0, 1, 3, 4], 1)
