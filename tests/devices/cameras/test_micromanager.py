"""`micromanager_source`, against Micro-Manager's demo camera."""

import importlib.util
import json
import re
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import oamflow
from bench import PATIENCE, capture
from cameras import (
    SAY,
    TWO_CAMERAS,
    compile_library,
    needs_compiler,
    needs_demo_camera,
    only_demo_adapters,
    only_linux,
    opened,
)
from helpers import chain
from oamflow.devices.cameras import micromanager_files
from oamflow.graph.shipped import shipped
from processes import line_with

pytestmark = needs_demo_camera
KIND = "micromanager_source"
DEMO = {"adapter": "DemoCamera", "roi": [0, 0, 64, 48], "exposure": "1 ms"}
# With this, the counts are 100, and on average the property `Photon Flux` more for each millisecond of exposure.
FLAT = {"Mode": "Noise", "PixelType": "16bit", "Photon Flux": 100}


@pytest.fixture(autouse=True)
def no_installed_micromanager(monkeypatch):
    only_demo_adapters(monkeypatch)


@pytest.fixture
def adapters():
    return Path(importlib.util.find_spec("mm_test_adapters").origin).with_name("libs")


@pytest.fixture
def patch_core(monkeypatch):
    """Have `instead` called with the core, how often that has been done, and the real method."""
    import pymmcore

    class Core:
        """pymmcore's own class cannot be patched."""

        def __init__(self, make=pymmcore.CMMCore):
            self.real = make()

        def __getattr__(self, name):
            return getattr(self.real, name)

    def patch(method, instead):
        def patched(core, *args):
            calls.append(None)
            return instead(core.real, len(calls), lambda: getattr(core.real, method)(*args))

        calls = []
        setattr(Core, method, patched)

    monkeypatch.setattr(pymmcore, "CMMCore", Core)
    return patch


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def next_batch(source):
    while not len(batch := source.read(1)):
        pass
    return batch


def test_settings_reach_the_camera(patch_core):
    def look(core, _, real):
        seen.extend([core.getExposure(), *core.getROI(), *(core.getProperty("DCam", name) for name in properties)])
        real()

    seen, properties = [], {"Binning": 2.0, "Mode": "noise", "DropPixels": True, "MaximumExposureMs": 50, "Gain": -2}
    patch_core("unloadAllDevices", look)
    report = capture(KIND, **DEMO | {"exposure": "250 us", "roi": [8, 16, 40, 36]}, properties=properties, frames=3)
    assert seen == [0.25, 8, 16, 32, 20, "2", "Noise", "1", "50.0000", "-2"]
    assert report.results["sink"]["data"].shape == (3, 20, 32) and not report.warnings
    assert report.results["source"] == {"frames": 3, "lost_frames": 0, "device": "DCam"}


@pytest.mark.parametrize(
    ("properties", "dtype", "saturation"),
    [
        ({"PixelType": "8bit"}, "uint8", 255),
        ({"PixelType": "16bit", "BitDepth": 12}, "uint16", 4095),
        ({"PixelType": "32bit"}, "float32", None),
        ({"PixelType": "32bitRGB"}, "uint8", 255),
        ({"PixelType": "64bitRGB"}, "uint16", 65535),
    ],
)
def test_each_pixel_type_and_its_nominal_values(properties, dtype, saturation):
    with opened(
        KIND, **DEMO | {"exposure": "10 ms"}, properties=properties, pitch="6.5 um", meta={"beam": "pv"}
    ) as one:
        spec, images = one.configure(), [one.fresh_frame(), next_batch(one).data[0]]
    assert dict(spec.meta) == {"pitch": 6.5e-6, "beam": "pv"} | ({"saturation": saturation} if saturation else {})
    for image in images:
        assert (image.dtype, image.shape) == (spec.dtype, spec.shape) == (dtype, (48, 64))
        assert 1 < image.max() < (saturation or 256)  # The bits of such floats, as an integer, are over 10⁹.


@pytest.mark.parametrize(("pixel_type", "bits"), [("32bitRGB", 8), ("64bitRGB", 16)])
@pytest.mark.parametrize("colour", ["red", "green", "blue", "mean", None])
def test_the_colour_that_is_asked_for_or_has_the_beam(patch_core, pixel_type, bits, colour):
    """Micro-Manager's pixel is the integer 0x00RRGGBB."""
    red, green, blue = np.random.default_rng(0).integers(0, [[[250]], [[9]], [[20]]], (3, 48, 64))
    patch_core("getImage", lambda _, n, real: (red << 2 * bits | green << bits | blue).astype(real().dtype))
    with opened(KIND, **DEMO, properties={"PixelType": pixel_type}, colour=colour) as source:
        image = source.fresh_frame()
    assert image.dtype == source.configure().dtype
    assert np.allclose(image, {"green": green, "blue": blue, "mean": (red + green + blue) / 3}.get(colour, red))
    assert source.context._warnings == ["of the colours, red is read; `colour` chooses another"] * (not colour)


@pytest.mark.parametrize(("device", "label", "side"), [(None, "Near", 128), ("Far", "Far", 512)])
def test_a_configuration_with_its_startup_preset(tmp_path, device, label, side):
    (config := tmp_path / "lab.cfg").write_text(TWO_CAMERAS)
    results = capture(KIND, config=config, device=device, frames=1).results
    assert (results["source"]["device"], results["sink"]["data"].shape) == (label, (1, side, side))


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"adapter": "DemoCamra"}, "unknown adapter 'DemoCamra'; did you mean 'DemoCamera'?"),
        ({"adapter": "SequenceTester"}, "no camera was found by the adapter SequenceTester"),
        ({"device": "DStage"}, "there is no camera 'DStage'; set `device` to one of DCam"),
        ({"properties": {"Bining": 2}}, "unknown property 'Bining'; did you mean 'Binning'?"),
        ({"properties": {"Binning": 3}}, "Binning cannot be 3; choose from 1, 2, 4, 8"),
        ({"properties": {"Gain": 9}}, "Gain cannot be 9; it is a whole number from -5 to 8"),
        ({"properties": {"Gain": 1.5}}, "Gain cannot be 1.5; it is a whole number"),
        ({"properties": {"ReadoutTime": "short"}}, "ReadoutTime cannot be short; it is a number"),
        ({"properties": {"CameraID": "mine"}}, "CameraID is read-only"),
        ({"exposure": "11 s"}, "`exposure` cannot be 11 s; the camera allows 0 to 10 s"),
        ({"roi": [0, 0, 513, 10]}, "`roi` cannot be [0, 0, 513, 10]; the camera has 512 × 512 pixels"),
    ],
)
def test_what_the_camera_cannot_do_is_named(parameters, cause):
    report = capture(KIND, **DEMO | parameters, frames=1)
    assert cause in report.error and not report.results.get("sink")


@pytest.mark.parametrize(
    ("lines", "parameters", "cause"),
    [
        ("Property,Near,Binning,3", {}, 'Line 9: Property,Near,Binning,3 Cannot set property "Binning"'),
        ("Device,Laser,Cobolt,Cobolt", {}, "unknown adapter 'Cobolt'"),
        ("Property,Core,Camera,", {}, "there are several cameras; set `device` to one of Near (DemoCamera, DCam), Far"),
        ("", {"properties": {"MaximumExposureMs": 5}}, "so set it in the `config` file"),
    ],
)
def test_what_is_wrong_with_a_configuration_is_named(tmp_path, lines, parameters, cause):
    (config := tmp_path / "lab.cfg").write_text(f"{TWO_CAMERAS}{lines}\n")
    assert cause in capture(KIND, config=config, frames=1, **parameters).error


def test_a_camera_that_rounds_or_is_absent(patch_core):
    """The demo camera takes anything and is always there, so these answers are made up."""

    def absent(*_):
        raise RuntimeError('Error in device "DCam": No camera found (10)')

    patch_core("getExposure", lambda *_: 1.2)
    assert "the camera exposes for 1.2 ms, and not 1 ms" in capture(KIND, **DEMO, frames=1).warnings[0]
    patch_core("getROI", lambda *_: [0, 0, 64, 64])
    assert "the nearest that DCam (DemoCamera) reads is [0, 0, 64, 64]" in capture(KIND, **DEMO, frames=1).error
    patch_core("initializeDevice", absent)
    assert re.search("cannot be opened, perhaps.*No camera found", capture(KIND, **DEMO, frames=1).error)


def test_exit_statuses(command, monkeypatch):
    def run(block):
        Path("a.yaml").write_text(
            f"version: 1\nblocks: {{a: {{type: {KIND}, {block}}}, b: {{type: null_sink}}}}\nconnections: [a -> b]"
        )
        status, _, err = command("run a.yaml --single-process")
        return f"{status} {err}"

    assert run("adapter: DemoCamera, frames: 1").startswith("0")
    assert re.match("1 .*there is no camera 'Zyla'", run("adapter: DemoCamera, device: Zyla"))
    assert re.match("2 .*give either a `config`", run("frames: 1"))
    assert re.match("2 .*there is no configuration file", run("config: lab.cfg"))
    assert re.match("2 .*`folder` names .*no Micro-Manager adapter", run("adapter: DemoCamera, folder: ."))
    monkeypatch.setitem(sys.modules, "mm_test_adapters", None)
    assert re.match("2 .*Micro-Manager was not found.*pip install mm-test-adapters", run("adapter: DemoCamera"))
    monkeypatch.setitem(sys.modules, "pymmcore", None)
    assert re.match(r"2 .*\[micromanager\] extra.*pip install pymmcore", run("adapter: DemoCamera"))


def test_the_order_in_which_folders_are_searched(tmp_path, monkeypatch, adapters):
    old, new, empty, beside, named = (tmp_path / each for each in ("MM-2.0.9", "MM-2.0.10", "MM-3", "lab", "named"))
    for folder in (old, new, empty, beside, named):
        folder.mkdir()
        if folder != empty:
            micromanager_files.adapter_file(folder, "Andor").touch()
    monkeypatch.setattr(micromanager_files, "_usual_places", lambda: [(tmp_path, "MM-*")])
    assert micromanager_files.find_folders(None, beside / "lab.cfg") == [beside, new, old, adapters]
    assert capture(KIND, **DEMO, frames=1).status == "ok"  # Only the last has this adapter.
    monkeypatch.setenv("MICROMANAGER_PATH", str(named))
    assert micromanager_files.find_folders(None, beside / "lab.cfg") == [named]
    assert micromanager_files.find_folders(old) == [old]


@only_linux
@needs_compiler
def test_an_adapter_of_another_version_or_without_its_library(tmp_path, monkeypatch):
    source = tmp_path / "old.c"
    source.write_text("long GetModuleVersion() { return 10; } long GetDeviceInterfaceVersion() { return 68; }")
    compile_library(source, tmp_path / "libmmgr_dal_DemoCamera.so.0")
    error = capture(KIND, **DEMO, folder=tmp_path).error
    assert re.search(r"has device interface version 68, but pymmcore \d+\.\d+\.\d+\.(\d+)\.\d+ needs \1;", error)
    (tmp_path / "libmmgr_dal_Andor.so.0").write_text("no library")
    assert re.search("vendor's driver installed.*too short", capture(KIND, adapter="Andor", folder=tmp_path).error)
    monkeypatch.setattr(micromanager_files, "_usual_places", lambda: [(tmp_path.parent, tmp_path.name)])
    assert capture(KIND, **DEMO, frames=1).status == "ok"  # The next folder's adapter fits.


def test_frames_that_never_arrived_show_in_the_numbers(patch_core):
    def lose_some(core, n, pop):
        if n == 3:
            for _ in range(2):
                wait_until(lambda: core.getRemainingImageCount() > 1)
                core.popNextImage()
        return pop()

    patch_core("popNextImageMD", lose_some)
    report = capture(KIND, **DEMO, frames=7)
    assert report.results["sink"]["seq"].tolist() == [0, 1, 4, 5, 6] and report.results["source"]["lost_frames"] == 2
    assert "frames were lost" in report.warnings[0]


def test_an_overflow_of_the_cores_own_buffer_leaves_a_gap(patch_core):
    def remaining():
        counts.append(cores[0].getRemainingImageCount())
        return counts[-1]

    cores, counts = [], [0]
    patch_core("setCameraDevice", lambda core, _, real: (cores.append(core), real()))
    large = {"PixelType": "16bit", "OnCameraCCDXSize": 1024, "OnCameraCCDYSize": 1024, "FastImage": True}
    with opened(KIND, adapter="DemoCamera", exposure="1 ms", properties=large) as source:
        before = [next_batch(source).seq[0] for _ in range(4)][-1]
        wait_until(lambda: remaining() < counts[-2])
        assert next_batch(source).seq[0] > before + 1


def test_an_older_core_that_counts_again_after_an_overflow():
    from datetime import datetime, timedelta

    from oamflow.devices.cameras.micromanager import _FrameNumbers

    numbers, true = _FrameNumbers(), [0, 1, 2, 3, 20, 21, 39]
    times = [datetime(2026, 1, 1) + timedelta(milliseconds=10 * each + each % 3 / 10) for each in true]
    assert list(map(numbers.number, [0, 1, 2, 3, 0, 1, 0], times)) == true


def test_a_slow_receiver_costs_counted_frames():
    graph = chain(source=(KIND, DEMO | {"frames": 60, "buffer": 1}), slow=("throttle", {"rate": 10}), sink="array_sink")
    report = oamflow.run(graph, single_process=True)
    assert report.results["source"]["frames"] == 60 and "overrun" in report.warnings[0]
    assert 0 < report.blocks["source"]["dropped"] == 60 - len(report.results["sink"]["seq"])


def test_a_camera_that_stops_keeps_what_had_arrived(patch_core):
    patch_core("startContinuousSequenceAcquisition", lambda core, *_: core.startSequenceAcquisition(5, 0, True))
    report = capture(KIND, **DEMO, frames=9)
    assert "DCam (DemoCamera) has stopped by itself" in report.error and len(report.results["sink"]["data"]) == 5


def test_a_silent_camera_times_out(patch_core):
    patch_core("startContinuousSequenceAcquisition", lambda *_: None)
    patch_core("isSequenceRunning", lambda *_: True)
    assert "`timeout` of 100 ms: DCam (DemoCamera) is silent" in capture(KIND, **DEMO, timeout="100 ms").error


def test_the_exposure_changes_while_it_runs_and_no_frame_is_lost(patch_core):
    def set_exposure(core, _, real):
        assert not core.isSequenceRunning()  # As many adapters demand.
        real()
        exposures.append(core.getExposure())

    exposures, cores = [], []
    patch_core("setExposure", set_exposure)
    patch_core("setCameraDevice", lambda core, _, real: (cores.append(core), real()))
    with opened(KIND, **DEMO, properties=FLAT) as source:
        batches = [next_batch(source)]
        wait_until(lambda: cores[0].getRemainingImageCount() >= 3)
        source.exposure = 0.004
        source.retune()
        while batches[-1].data.mean() < 300:
            batches.append(next_batch(source))
    assert [batch.seq[0] for batch in batches] == list(range(len(batches))) and len(batches) > 4
    assert [batch.data.mean() - 100 for batch in batches[-2:]] == pytest.approx([100, 400], abs=5)
    with oamflow.start(chain(source=(KIND, DEMO), sink="null_sink"), single_process=True) as running:
        running.set("source.exposure", "3 ms")
        with pytest.raises(oamflow.FlowgraphError, match="the camera allows"):
            running.set("source.exposure", "9000 s")
    assert exposures == [1, 4, 1, 3] and running.wait().error is None


def test_a_fresh_frame_shows_the_scene_as_it_is_now(patch_core):
    cores = []
    patch_core("setCameraDevice", lambda core, _, real: (cores.append(core), real()))
    with opened(KIND, **DEMO, properties=FLAT) as source:
        for level in (50, 900, 300):
            cores[0].setProperty("DCam", "Photon Flux", level)
            assert source.fresh_frame().mean() == pytest.approx(100 + level, abs=5)
            if level == 900:  # Even with earlier frames in the buffer.
                next_batch(source)
                wait_until(lambda: cores[0].getRemainingImageCount() >= 2)


def test_a_fresh_frame_times_out_and_its_late_image_is_not_the_next_one(patch_core):
    def snap(core, n, real):
        real()
        if n == 1:
            core.setProperty("DCam", "Photon Flux", 700)
            assert triggered.wait(PATIENCE)

    triggered = threading.Event()
    patch_core("snapImage", snap)
    with opened(KIND, **DEMO, properties=FLAT, timeout="50 ms") as source:
        with pytest.raises(ValueError, match=r"`timeout` of 50 ms: DCam .* waits for a trigger"):
            source.fresh_frame()
        triggered.set()
        source.timeout = PATIENCE
        assert source.fresh_frame().mean() == pytest.approx(800, abs=5)


def test_hello_with_it_as_the_sensor(tmp_path, patch_core):
    """The demo camera cannot play a file, so its pixels are swapped for the simulated sensor's."""
    graph = oamflow.load("hello").add("frames", "array_sink").connect("sensor -> frames")
    (frame,) = oamflow.run(graph, single_process=True).results["frames"]["data"]
    patch_core("popNextImageMD", lambda _, n, real: real() * 0 + frame)
    properties = {"PixelType": "16bit", "BitDepth": 12, "OnCameraCCDXSize": 1200, "OnCameraCCDYSize": 1200}
    block = json.dumps({"type": KIND, "adapter": "DemoCamera", "properties": properties, "pitch": "1 um", "frames": 1})
    (path := tmp_path / "a.yaml").write_text(re.sub(r"\{type: camera.*?\}", block, shipped()["hello"].read_text()))
    results = oamflow.run(oamflow.load(path), single_process=True).results
    assert (results["text"]["text"], results["ber"]["errors"]) == ("Junsu Kim Stream", 0)


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGINT to send")
def test_ctrl_c_drains_the_buffer(shell, adapters):
    shell.env["MICROMANAGER_PATH"] = str(adapters)
    (shell.cwd / "say.py").write_text(SAY)
    blocks = [f"camera: {json.dumps({'type': KIND, **DEMO})}", "say: {type: say.py:Say}", "keep: {type: array_sink}"]
    process = shell.start("run", shell.write(blocks, "camera -> say", "camera -> keep"))
    line_with(process, "up to frame")
    process.send_signal(signal.SIGINT)
    out, err = process.communicate()
    assert re.search(r"frames (\d+), device DCam.*uint8\[\1, 48, 64\]", out, re.DOTALL) and "Traceback" not in err


def test_listing_reads_the_configurations_and_loads_no_adapter(command, monkeypatch, adapters):
    monkeypatch.setattr("oamflow.devices.discovery._webcams", lambda _: [])
    Path("lab.cfg").write_text(TWO_CAMERAS)
    Path("setup.cfg").write_bytes(b"[metadata]\nname = \xff,Core,Camera,x\n")
    with monkeypatch.context() as patch:
        patch.setattr("pymmcore.CMMCore", None)
        status, out, err = command("devices")
    blocks = re.findall(rf"DemoCamera DCam +(\{{type: {KIND}.*)\}}", out)
    assert status == 0 and len(blocks) == 3 and "attached or not" in err and str(adapters) in blocks[2]
    for block, label in zip(blocks, ["Near", "Far", "Camera"], strict=True):
        Path("a.yaml").write_text(
            f"version: 1\nblocks: {{a: {block}, frames: 1}}, b: {{type: null_sink}}}}\nconnections: [a -> b]"
        )
        assert command("run a.yaml --single-process --json")[1]["results"]["a"]["device"] == label
