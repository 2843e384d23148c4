"""`fresh_frame` of the GenICam sources, against a camera that buffers and runs free, and against the emulators."""

import contextlib
import importlib.util
from collections import deque
from pathlib import Path

import numpy as np
import pytest

from bench import needs_module
from oamflow.core.context import Context
from oamflow.devices.cameras.driver import CameraDriver, CameraInfo, GrabResult
from oamflow_blocks.hardware import _camera_source
from oamflow_blocks.hardware._camera_source import CameraSource
from oamflow_blocks.hardware.basler_source import BaslerSource
from oamflow_blocks.hardware.genicam_source import GenICamSource


class Buffering(CameraDriver):
    """Each frame shows the `scene` as it was when its exposure began. Time passes in `tick`, and an exposure takes two.

    As GenICam's AcquisitionStop allows, an exposure that has begun is finished. It waits in the camera until the next
    start.
    """

    errors, info = (OSError,), CameraInfo("1", "Model", "")

    def __init__(self, trigger):
        self.values = {"AcquisitionMode": "Continuous", "PixelFormat": "Mono8", "Width": "1", "Height": "1"}
        self.values |= {"TriggerMode": "On", "TriggerSource": trigger} if trigger else {}
        self.features = list(self.values)
        self.scene, self.starts, self.allowed, self.exposing, self.buffers = 0, 0, 0, None, deque()

    def tick(self):
        if self.exposing is not None:
            self.buffers.append(self.exposing)
            self.exposing = None
        if self.allowed:
            self.allowed, self.exposing = self.allowed - 1, self.scene

    def start(self):
        self.starts += 1
        if self.values.get("TriggerSource") != "Software":
            self.allowed = 1 if self.values["AcquisitionMode"] == "SingleFrame" else np.inf

    def stop(self):
        self.allowed = 0
        self.buffers.clear()
        if self.values.get("TriggerSource") == "Software":
            self.exposing = None

    def trigger(self):
        self.allowed += 1
        return True

    def grab(self, pixel_format):
        if self.buffers:
            return GrabResult(None, np.full((1, 1), self.buffers.popleft(), np.uint8))
        return self.tick()

    def choices(self, name):
        return {"AcquisitionMode": ["Continuous", "SingleFrame"], "PixelFormat": ["Mono8"]}.get(name, [])

    def writable(self, name):
        return True

    def unit(self, name):
        return ""

    def get(self, name):
        return self.values[name]

    def put(self, name, text):
        self.values[name] = text

    def close(self):
        pass


@contextlib.contextmanager
def opened(cls, **parameters):
    source = cls(**parameters)
    source.context = Context("camera", 0, ["out"])
    source.open()
    try:
        yield source
    finally:
        source.close()


def scenes_seen(camera, take):
    class Source(CameraSource):
        def _connect(self):
            return camera

    seen = []
    with opened(Source) as source:
        for camera.scene in range(1, 6):
            seen.append(take(source).item())
            for _ in range(3):  # The next hologram is on its way.
                camera.tick()
    return seen


@pytest.mark.parametrize(("trigger", "starts"), [(None, 5), ("Line1", 5), ("Software", 1)])
def test_each_frame_shows_the_present_scene(trigger, starts):
    camera = Buffering(trigger)
    assert scenes_seen(camera, CameraSource.fresh_frame) == [1, 2, 3, 4, 5]
    assert (camera.starts, camera.values["AcquisitionMode"]) == (starts, "Continuous")


def test_plain_reading_of_that_camera_gives_old_scenes():
    def read(source):
        while not len(frames := source.read(1)):
            pass
        return frames.data

    assert scenes_seen(Buffering(None), read) == [1, 1, 1, 1, 1]


def test_the_answer_to_a_repeated_trigger_is_not_kept_for_the_next_frame(monkeypatch):
    monkeypatch.setattr(_camera_source, "_RETRIGGER_SECONDS", -1)
    assert scenes_seen(Buffering("Software"), CameraSource.fresh_frame) == [1, 2, 3, 4, 5]


EMULATOR = {"interface": "emulator", "device": "0815-0000", "roi": [0, 0, 64, 48], "pixel_format": "Mono8"}


@pytest.fixture
def emulator(monkeypatch):
    monkeypatch.setenv("PYLON_CAMEMU", "2")


@needs_module("pypylon", "basler")
@pytest.mark.parametrize("trigger", ["Off", "Software"])
def test_baslers_emulator_exposes_only_the_frames_that_are_asked_for(emulator, trigger):
    """Its test image moves by one grey level with each exposure."""
    with opened(BaslerSource, **EMULATOR, trigger=trigger, rate=1000) as source:
        corners = [int(source.fresh_frame()[0, 0]) for _ in range(6)]
    assert np.diff(corners).tolist() == [1] * 5


@needs_module("pypylon", "basler")
def test_a_failed_frame_is_taken_again_and_a_missing_trigger_is_named(emulator):
    with opened(BaslerSource, **EMULATOR, features={"ForceFailedBufferCount": 1, "ForceFailedBuffer": True}) as source:
        assert source.fresh_frame().shape == (48, 64) and source.result()["failed_frames"] == 1
    with (
        opened(BaslerSource, **EMULATOR, trigger="Line1", timeout="100 ms") as source,
        pytest.raises(ValueError, match=r"`timeout` of 100 ms: .* waits for a trigger on Line1"),
    ):
        source.fresh_frame()


@needs_module("harvesters", "genicam")
def test_the_gentl_simulator_is_stopped_between_frames():
    producer = Path(importlib.util.find_spec("genicam").origin).with_name("viky.cti")
    settings = {"device": "1", "roi": [0, 0, 120, 100], "rate": 200, "pixel_format": "Mono8"}
    with opened(GenICamSource, producer=producer, **settings, features={"BouncingBallSize": 10}) as source:
        for _ in range(20):  # More than the driver has buffers.
            assert np.count_nonzero(source.fresh_frame() == 0) == 100
            assert not source._camera._acquirer.is_acquiring()
