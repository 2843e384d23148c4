"""The `bench` block with slmsuite's devices. No vendor's library is loaded, and nothing searches for a camera."""

import importlib
import inspect
import json
import sys
import types
import warnings
from collections import deque

import numpy as np
import pytest

import oamflow
from bench import needs_module
from helpers import chain
from oamflow import Duration, FlowgraphError, Spec
from oamflow.devices.bench.slmsuite_cameras import CAMERA_TYPES
from oamflow.devices.bench.slmsuite_panels import PANEL_TYPES
from oamflow.testing import run_block
from toy_bench import BLANK, Holograms, Slate, Snapshot, light

pytestmark = needs_module("slmsuite", "slm")
RNG = np.random.default_rng(5)
SIMULATED = {"type": "simulated"}


def through_bench(holograms, panel, camera):
    return run_block("bench", holograms, parameters={"panel": panel, "camera": camera, "settle": 0})


def test_the_simulated_camera_sees_the_far_field_of_exactly_our_grey_levels():
    levels = RNG.integers(0, 256, (2, 128, 160), np.uint8)
    camera = SIMULATED | {"bits": 16, "gain": 2e8, "exposure": "500 ms", "roi": [10, 20, 150, 100], "pitch": "4 um"}
    outcome = through_bench((Spec("image", "uint8", (128, 160)), levels), SIMULATED, camera)
    far_field = np.fft.fftshift(np.fft.fft2(np.exp(-2j * np.pi * levels / 256)), axes=(1, 2))
    expected = 1e8 * abs(far_field / (128 * 160)) ** 2
    assert np.abs(outcome.data - np.minimum(expected, 65535)[:, 20:100, 10:150]).max() < 1.1
    assert outcome.spec == Spec("image", "uint16", (80, 140), {"saturation": 65535, "pitch": 4e-6})
    assert outcome.warnings == []


@pytest.mark.parametrize(("sign", "side"), [("advance", 1), ("delay", -1)])
def test_the_first_order_is_where_the_encoder_says_only_with_the_sign_advance(sign, side):
    period, angle = 4, np.pi / 6
    graph = chain(
        bits=("bit_source", {"modes": 2, "frames": 1}),
        mapper="pam_mapper",
        synth=("synthesizer", {"beam": "pv", "width": "150 um"}),
        precoder="precoder",
        holograms=("hologram_encoder", {"size": [256, 256], "sign": sign, "period": period, "angle": angle}),
        bench=("bench", {"panel": SIMULATED, "camera": SIMULATED | {"bits": 16, "gain": 1e6}, "settle": 0}),
        sink="array_sink",
    )
    report = oamflow.run(graph, single_process=True)
    (frame,) = report.results["sink"]["data"]
    y, x = np.ogrid[-128:128, -128:128]
    carrier = side * 256 / period * np.exp(1j * angle)
    here, opposite = (frame[abs(x + 1j * y - place) < 20].sum() for place in (carrier, -carrier))
    assert here > opposite > 0  # A blaze favours its own order, though a shallow one lights both.
    assert ["`sign: advance`" in each for each in report.warnings] == [True] * (sign == "delay")


def test_a_users_subclass_takes_its_constructors_arguments_and_gets_no_correction():
    from slmsuite.hardware.cameras.simulated import SimulatedCamera
    from slmsuite.hardware.slms.simulated import SimulatedSLM

    class Ours(SimulatedSLM):
        def __init__(self, port: str, lag: Duration = 0.0, depth=10):
            super().__init__((160, 128), bitdepth=depth, wav_um=0.5, wav_design_um=1)
            self.source["phase"] = np.ones(self.shape)
            self.set_gamma(np.linspace(0, 1, 1024) ** 2)
            events[:] = [(port, lag)]

        def _set_phase_hw(self, display):
            events.append(display.copy())

        def close(self):
            events.append("closed")

    class Dim(SimulatedCamera):
        def __init__(self, slm, gain):
            super().__init__(slm, gain=gain)

    events, levels = [], RNG.integers(0, 1024, (1, 128, 160), np.uint16)
    spec = Spec("hologram", "uint16", (128, 160), {"panel": {"blank": 512, "top_level": 1023}})
    outcome = through_bench((spec, levels), {"type": Ours, "port": "COM3", "lag": "2 ms"}, {"type": Dim, "gain": 0})
    opened, before, hologram, after, closed = events
    assert (opened, closed) == (("COM3", 0.002), "closed") and not outcome.data.any()
    assert np.array_equal(hologram, levels[0]) and (before == 512).all() and (after == 512).all()
    with pytest.raises(ValueError, match="`port` is required"):
        through_bench((spec, levels), {"type": Ours}, SIMULATED)
    with pytest.raises(ValueError, match="`panel`: its `bits` is 10; give that, or leave `bits` out"):
        through_bench((spec, levels), {"type": Ours, "port": "", "bits": 12}, SIMULATED)


class Pipeline:
    """A camera that runs free, with four frames in its queue, one in its readout and one in its exposure."""

    def __init__(self, *_):
        self._frames = deque([light()] * 6)

    def read(self):
        self._frames.append(light())
        return True, self._frames.popleft()

    def get(self, name):
        import cv2

        return {cv2.CAP_PROP_FRAME_WIDTH: 8, cv2.CAP_PROP_FRAME_HEIGHT: 6}.get(name, -7)

    def set(self, *_):
        return True

    def getBackendName(self):
        return "V4L2"

    isOpened = release = set


def levels_seen(camera):
    holograms = run_block(Holograms, parameters={"frames": 4})
    return through_bench(holograms, {"type": Slate}, camera).data[:, 0, 0].tolist()


def test_slmsuites_webcam_gives_fresh_frames_where_its_flush_would_not(monkeypatch):
    monkeypatch.setattr("cv2.VideoCapture", Pipeline)
    monkeypatch.setattr("slmsuite.hardware.cameras.webcam.time", types.SimpleNamespace(sleep=lambda seconds: None))
    assert levels_seen({"type": "webcam"}) == [100, 101, 102, 103]
    assert levels_seen({"type": "webcam", "stale_frames": 2}) == [BLANK, BLANK, 100, 101]


def test_a_users_camera_has_to_state_its_stale_frames_and_its_own_flush_is_used():
    from slmsuite.hardware.cameras.camera import Camera

    class Ours(Camera):
        def __init__(self):
            self._driver = Pipeline()
            super().__init__((8, 6), pitch_um=5)

        def _get_image_hw(self, timeout_s):
            return self._driver.read()[1]

        def _get_exposure_hw(self):
            return 0.001

        _set_exposure_hw = close = Pipeline.set

    class Flushing(Ours):
        def flush(self, timeout_s=1):
            for _ in range(4):
                self._driver.read()

    with pytest.raises(ValueError, match="`camera`: give its `stale_frames`"):
        levels_seen({"type": Ours})
    assert levels_seen({"type": Ours, "stale_frames": 6}) == [100, 101, 102, 103]
    assert levels_seen({"type": Flushing, "stale_frames": 2}) == [100, 101, 102, 103]


@pytest.mark.long
@needs_module("mm_test_adapters", "micromanager-demo")
def test_slmsuites_micro_manager_camera(tmp_path):
    from mm_test_adapters import device_adapter_path

    lines = ["Device,Cam,DemoCamera,DCam", "Property,Core,Initialize,1", "Property,Core,Camera,Cam", ""]
    (config := tmp_path / "demo.cfg").write_text("\n".join(lines))
    camera = {"type": "mmcore", "config": config, "folder": device_adapter_path(), "exposure": "1 ms"}
    outcome = through_bench(run_block(Holograms, parameters={"frames": 2}), {"type": Slate}, camera)
    assert outcome.data.shape == (2, 512, 512) and outcome.spec.meta == {"saturation": 255}


class Refused(Exception):
    pass


@pytest.mark.parametrize(
    ("part", "settings", "expected"),
    [
        ("panel", {"type": "hamamatsu", "serial": "07", "size": [8, 6]}, {"serial_number": "07", "resolution": (8, 6)}),
        ("panel", {"type": "holoeye", "wavelength": "633 nm", "preselect": "a"}, {"wav_um": 0.633, "preselect": "a"}),
        ("panel", {"type": "meadowlark", "sdk": "a", "lut": "b"}, {"slm_number": 1, "sdk_path": "a", "lut_path": "b"}),
        (
            "panel",
            {"type": "santec", "wavelength": "1064 nm", "bits": 10},
            {"slm_number": 1, "display_number": 2, "bitdepth": 10, "wav_um": 1.064},
        ),
        *(
            ("camera", {"type": name, "serial": "07"}, {"serial": "07"})
            for name in ("allied_vision", "basler", "flir", "imaging_source", "mindvision", "thorlabs")
        ),
        ("camera", {"type": "xenics"}, {}),
    ],
    ids=lambda value: value.get("type", "") if isinstance(value, dict) else value,
)
def test_each_vendors_class_gets_arguments_that_it_names(monkeypatch, part, settings, expected):
    """There is no such device, so the constructor is replaced."""
    wrapper = (PANEL_TYPES if part == "panel" else CAMERA_TYPES)[settings["type"]]
    module, name = wrapper._driver.split(":")
    with warnings.catch_warnings(action="ignore"):
        cls = getattr(importlib.import_module(f"slmsuite.hardware.{module}"), name)
    assert expected.keys() <= inspect.signature(cls).parameters.keys()

    def refuse(self, **arguments):
        given.append(arguments)
        raise Refused("it is\n  not there")

    given = []
    monkeypatch.setattr(cls, "__init__", refuse)
    devices = {"panel": {"type": Slate}, "camera": {"type": Snapshot}, part: settings}
    with pytest.raises(ValueError, match=f"`{part}`: slmsuite cannot open its {name}: it is not there"):
        through_bench(run_block(Holograms, parameters={"frames": 1}), **devices)
    assert given == [expected]


@pytest.mark.parametrize(
    ("panel", "camera", "message"),
    [
        ({"type": Slate}, SIMULATED, "slmsuite's simulated camera needs `panel: {type: simulated}`"),
        ({"type": "santec"}, {"type": Snapshot}, "`panel`: `wavelength` is required"),
        ({"type": "slmsuite.hardware.slms.simulated:SimulatedSLM"}, SIMULATED, "is a library's class"),
        (SIMULATED, SIMULATED | {"roi": [4, 0, 2, 2]}, "x1 and y1 must be the greater"),
    ],
)
def test_the_check_names_each_mistake(panel, camera, message):
    with pytest.raises(FlowgraphError) as caught:
        oamflow.check(chain(holograms=Holograms, bench=("bench", {"panel": panel, "camera": camera}), sink="null_sink"))
    assert message in str(caught.value)


def test_a_region_beyond_the_sensor_is_refused():
    with pytest.raises(ValueError, match="`roi` passes the edge of the sensor, which is 8 × 6 pixels"):
        through_bench(run_block(Holograms, parameters={"frames": 1}), SIMULATED, SIMULATED | {"roi": [0, 0, 9, 6]})


def test_without_slmsuite_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "slmsuite", None)
    bench = {"panel": {"type": "screen", "display": 1}, "camera": {"type": Snapshot}}
    with pytest.raises(FlowgraphError, match=r"`panel`: it needs oamflow's \[slm\] extra"):
        oamflow.check(chain(holograms=Holograms, bench=("bench", bench), sink="null_sink"))


@pytest.mark.long
def test_slmsuites_log_becomes_warnings_and_leaves_the_json_alone(shell):
    bench = "bench: {type: bench, panel: {type: simulated}, camera: {type: simulated}, settle: 0}"
    blocks = ["holograms: {type: toy_bench:Holograms, frames: 1}", bench, "sink: {type: null_sink}"]
    report = json.loads(shell("run", shell.write(blocks, "holograms -> bench -> sink"), "--json").stdout)
    assert report["warnings"] == ["bench: slmsuite: Resolution of (8, 6) is unusual. Was this a typo?"]


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="the vendor's library may be installed")
def test_a_missing_vendors_library_is_named(shell):
    bench = "bench: {type: bench, panel: {type: hamamatsu}, camera: {type: toy_bench:Snapshot}}"
    blocks = ["holograms: {type: toy_bench:Holograms}", bench, "sink: {type: null_sink}"]
    done = shell("run", shell.write(blocks, "holograms -> bench -> sink"))
    assert done.returncode == 1 and "slmsuite cannot open its Hamamatsu: Hamamatsu DLLs not installed" in done.stderr
