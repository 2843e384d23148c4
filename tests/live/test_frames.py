"""The sensor's newest frame, present warnings, saved frames and recordings, through HTTP."""

import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

import oamflow
from helpers import chain, link, long
from live_page import ask, frame_once, post, state_once
from oamflow import Batch, Device, Sink, Spec
from oamflow.live.refresh import RefreshInterval
from oamflow.live.running import Running
from oamflow.runtime.launch import prepare
from oamflow.runtime.scheduling import side_recording
from oamflow.runtime.supervision.run_control import RunControl

PATTERN = np.arange(48 * 64, dtype=np.uint16).reshape(48, 64)
SMALL = {"beam": "pv", "radius": "40 um", "width": "6 um"}
BITS = {"frames": "endless", "bits_per_frame": 16, "pattern": "random"}
both = pytest.mark.parametrize("single", [True, long(False)], ids=["one process", "many processes"])


class Camera(Device):
    """Gives the frames below the number `until`, but for those `missing`. Frame n is the pattern plus n."""

    live = ("until", "warning")
    until: int = 1
    missing: tuple[int, ...] = ()
    warning: str = ""
    timeout: float | None = None

    def configure(self):
        self._next = 0
        return Spec("image", np.uint16, PATTERN.shape, {"saturation": 65535})

    def read(self, count):
        if (number := self._next) >= self.until:
            return np.empty(0)
        self._next += 1
        if self.warning:
            self.context.warn(self.warning)
        return np.empty(0) if number in self.missing else Batch(PATTERN[None] + np.uint16(number), np.array([number]))


class Stuck(Sink):
    """Takes no more than its first batch until the file `gate` exists."""

    gate: str

    def process(self, batch):
        while not Path(self.gate).exists():
            time.sleep(0.01)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def watched(single=True, **camera):
    return oamflow.start(chain(camera=(Camera, camera), sink="null_sink"), monitor=True, single_process=single)


def advance(running, until):
    running.set("camera.until", until)
    return frame_once(running.url, lambda frame: frame["frame"] == until - 1)


@both
def test_the_picture_is_of_the_newest_frame_while_the_receiver_is_stuck_on_its_first(single, tmp_path):
    graph = chain(camera=Camera, stuck=(Stuck, {"gate": str(tmp_path / "gate")}))
    with oamflow.start(graph, monitor=True, single_process=single) as running:
        try:
            assert frame_once(running.url)["frame"] == 0
            while running.set("camera.until", 300)["frame"] < 300:  # A change tells the camera's next number.
                pass
            seen = set()
            frame = frame_once(running.url, lambda frame: seen.add(frame["frame"]) or frame["frame"] == 299)
            assert len(seen - {0, 299}) <= 1  # A request that was still open may have been answered on the way.
            assert np.array_equal(frame["counts"], PATTERN + 299)
        finally:
            (tmp_path / "gate").touch()
    assert running.wait().blocks["stuck"]["frames"] == 300  # And yet the receiver lost none.


@pytest.mark.long
def test_a_region_and_a_pixel_of_a_paused_frame_while_the_stream_goes_on():
    with watched(until=6) as running:
        frame_once(running.url, lambda frame: frame["frame"] == 5)
        assert frame_once(running.url, paused=5)["frame"] == 5
        for until in range(7, 17):
            advance(running, until)
        frame = frame_once(running.url, paused=5, left=10, top=20, right=14, bottom=23, x=63, y=2)
        assert np.array_equal(frame["counts"], PATTERN[20:23, 10:14] + 5) and frame["region"] == [10, 20, 1]
        assert frame["pixel"] == [63, 2, PATTERN[2, 63] + 5] and frame["size"] == [64, 48]
        assert frame_once(running.url, x=64, y=2)["pixel"] is None
        assert frame_once(running.url, lambda frame: frame["readouts"], paused=5)["readouts"]["frame"] == 5
        assert ask(f"{running.url}frame?step=half")[0] == 400


@pytest.mark.long
def test_the_readouts_follow_a_beam_that_is_moved_and_the_warnings_one_that_is_blocked(single):
    graph = link(BITS, {}, SMALL, {}, ("camera", {"size": [160, 128], "noise": "2%"}))
    graph.remove("restorer").add("calibration", "calibration").add("restorer", "restorer")
    graph.connect("sensor -> calibration -> restorer -> demux")

    def centred_at(*place):
        frame_once(running.url, lambda frame: (frame["readouts"] or {}).get("center") == pytest.approx(place, abs=0.2))

    def no_beam(state):
        return next((entry for entry in state["log"] if entry["text"].startswith("calibration: no beam")), {})

    with oamflow.start(graph, monitor=True, single_process=single) as running:
        centred_at(79.5, 63.5)
        running.set("channel.offset", ["10 um", "-5 um"])
        centred_at(89.5, 58.5)
        running.set("channel.loss", "90 dB")
        state_once(running.url, lambda state: no_beam(state).get("present"))
        frame_once(running.url, lambda frame: frame["readouts"] and frame["readouts"]["center"] is None)
        running.set("channel.loss", 0)
        state = state_once(running.url, lambda state: not no_beam(state)["present"])
    assert no_beam(state)["text"] in state["warnings"] and no_beam(state)["text"] in running.wait().warnings


@pytest.mark.long
def test_a_loss_of_frames_is_a_present_warning_only_while_it_goes_on():
    def loss(state):
        return [entry["present"] for entry in state["log"] if "frames were lost" in entry["text"]]

    with watched(until=4, missing=[2]) as running:
        state_once(running.url, lambda state: loss(state) == [True])
        numbers = iter(range(5, 60000))
        state_once(running.url, lambda state: advance(running, next(numbers)) and loss(state) == [False])


def test_a_saved_frame_has_its_counts_and_replaces_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr("oamflow.live.capture.time.strftime", lambda form, *_: "now")
    (tmp_path / "frame-now.tif").write_text("mine")
    with watched(until=8) as running:
        frame_once(running.url, lambda frame: frame["frame"] == 7)
        paths = [post(running.url, "save", frame=7)["path"] for _ in range(2)]
        assert "no longer kept" in post(running.url, "save", frame=1000)["error"]
        assert "only the number" in post(running.url, "save", frame=7, path="elsewhere.tif")["error"]
        assert "only `on`" in post(running.url, "record", on=True, path="elsewhere.tif")["error"]
    assert paths == [str(tmp_path / f"frame-now-{k}.tif") for k in (2, 3)]
    assert (tmp_path / "frame-now.tif").read_text() == "mine" and len(list(tmp_path.glob("*.tif"))) == 3
    saved = tifffile.imread(paths[0])
    assert saved.dtype == np.uint16 and np.array_equal(saved, PATTERN + 7)


def start_recording(running):
    """A change of a parameter takes the same way to the block, and so tells when the request has arrived."""
    frame_once(running.url)
    post(running.url, "record", on=True)
    running.set("camera.warning", "")


@pytest.mark.long
def test_a_recording_has_every_frame_between_its_start_and_stop_and_counts_those_lost(single):
    with watched(single, until=10, missing=[13, 14]) as running:
        frame_once(running.url, lambda frame: frame["frame"] == 9)
        start_recording(running)
        post(running.url, "record", on=True)  # As from a second page. It changes nothing.
        advance(running, 20)
        post(running.url, "record", on=False)
        first = state_once(running.url, lambda state: state["recording"]["done"])["recording"]
        advance(running, 30)
        start_recording(running)
        advance(running, 33)
        second = state_once(running.url, lambda state: not state["recording"]["done"])["recording"]
    assert (first["frames"], first["lost"], first["error"]) == (8, 2, None)
    assert np.asarray(oamflow.read(first["path"]))[:, 0, 0].tolist() == [10, 11, 12, 15, 16, 17, 18, 19]
    replay = oamflow.run(chain(a=("recording_source", {"path": first["path"]}), b="null_sink"), single_process=True)
    assert replay.blocks["b"]["lost"] == 2
    assert np.asarray(oamflow.read(second["path"]))[:, 0, 0].tolist() == [30, 31, 32]  # The run's end finished it.


def test_a_disk_that_is_too_slow_costs_counted_frames_and_holds_nothing_back(tmp_path, monkeypatch):
    disk_is_ready, alone = threading.Event(), side_recording.BlockCaller.alone
    monkeypatch.setattr(side_recording, "BUFFER_BYTES", 4 * PATTERN.nbytes)
    monkeypatch.setattr(side_recording.BlockCaller, "alone", lambda *a, **k: disk_is_ready.wait() and alone(*a, **k))
    recording = side_recording.SideRecording(str(tmp_path / "a.npy"), Spec("image", "u2", PATTERN.shape))
    for number in range(100, 110):
        recording.put(Batch(PATTERN[None] + np.uint16(number), np.array([number])))
    disk_is_ready.set()
    recording.stop()
    recording.wait()
    assert [recording.status()[key] for key in ("frames", "lost", "done")] == [4, 6, True]
    assert np.load(tmp_path / "a.npy")[:, 0, 0].tolist() == [106, 107, 108, 109]


def test_a_recording_that_cannot_be_written_says_why_and_the_run_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr("oamflow.live.capture.Capture._new_path", lambda *_: str(tmp_path / "taken.tif"))
    (tmp_path / "taken.tif").write_text("mine")
    with watched() as running:
        start_recording(running)
        assert "exists" in state_once(running.url, lambda state: state["recording"]["done"])["recording"]["error"]
        assert "exists" in post(running.url, "save", frame=0)["error"]
    assert running.wait().status == "ok" and (tmp_path / "taken.tif").read_text() == "mine"


@pytest.mark.long
def test_a_sensor_with_replicas_is_shown_and_not_recorded():
    graph = link(BITS, {}, SMALL, {}, ("camera", {"size": [160, 128], "replicas": 2}))
    with oamflow.start(graph, monitor=True) as running:
        numbers = [frame_once(running.url)["frame"] for _ in range(20)]
        frame_once(running.url, lambda frame: frame["frame"] > numbers[-1])
        assert "sensor has replicas" in post(running.url, "record", on=True)["error"]
    assert numbers == sorted(numbers)


@pytest.mark.parametrize("drop", [True, False])
def test_a_stop_can_leave_out_what_waits_in_a_cameras_buffer(drop, tmp_path):
    graph = chain(camera=(Camera, {"until": 500}), stuck=(Stuck, {"gate": str(tmp_path / "gate")}))
    plan, options = prepare(graph, single_process=True, batch=1)
    with Running(graph, RunControl(plan), replace(options, drop_at_stop=drop), 0) as running:
        try:
            frame_once(running.url, lambda frame: frame["frame"] == 499)
            running.stop()
        finally:
            (tmp_path / "gate").touch()
    blocks = running.wait().blocks
    assert blocks["stuck"]["frames"] + blocks["camera"]["dropped"] == 500
    assert blocks["stuck"]["frames"] <= 3 if drop else blocks["stuck"]["frames"] == 500


def test_only_a_stream_that_runs_flat_out_on_a_busy_machine_slows_the_picture(monkeypatch):
    monkeypatch.setattr(RefreshInterval, "update", lambda self, seconds: setattr(self, "seconds", 1.0))
    simulated = link(BITS, synth=SMALL, sensor=("camera", {"size": 128}))
    with oamflow.start(simulated, monitor=True, single_process=True) as running:
        assert frame_once(running.url, lambda frame: frame["period"])["period"] == 1
    with watched() as running:
        state_once(running.url, lambda state: state["pause"] == 1 and state["seconds"])
        assert advance(running, 2)["period"] == 0
