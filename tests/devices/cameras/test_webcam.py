"""`webcam_source`, against FFmpeg's `lavfi` source, and its v4l2 input on a simulated device. No real one is opened."""

import errno
import io
import json
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import oamflow
from bench import PATIENCE, capture
from cameras import SAY, compile_library, needs_av, needs_compiler, only_linux, opened, play
from helpers import chain, long
from oamflow.devices.cameras import v4l2
from oamflow.graph.shipped import shipped
from processes import line_with

pytestmark = needs_av
KIND = "webcam_source"
TEST = {"device": "test", "size": [64, 48], "rate": 500, "pixel_format": "gray"}
# Each count is its frame's number. Opening takes frame 0.
COUNTING = "nullsrc=size=64x48:rate=30,format=gray,geq=lum=N"


@pytest.fixture(autouse=True)
def no_real_camera(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("oamflow.devices.cameras.webcam.INTERFACE", "v4l2")
    monkeypatch.setattr(v4l2, "DEVICES", tmp_path)


def play_file(monkeypatch, data, kind="rawvideo", **options):
    """Make the webcam `test` give a stream of raw or compressed frames."""
    import av

    real = av.open
    monkeypatch.setattr(av, "open", lambda *_, **__: real(io.BytesIO(data), format=kind, options=options))


def jpeg(image):
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=95)
    return file.getvalue()


def test_the_test_pattern_takes_its_settings():
    with opened(KIND, **TEST, roi=[8, 16, 40, 36], pitch="3 um", meta={"beam": "pv"}) as source:
        spec, part = source.configure(), source.fresh_frame()
    with opened(KIND, **TEST) as source:
        assert np.array_equal(part, source.fresh_frame()[16:36, 8:40]) and np.ptp(part)
    assert (spec.dtype, spec.shape) == (np.uint8, (20, 32))
    assert dict(spec.meta) == {"saturation": 255, "pitch": 3e-6, "beam": "pv"}
    results = capture(KIND, single=False, **TEST, frames=4).results
    assert results["source"] == {"frames": 4, "lost_frames": 0, "failed_frames": 0, "device": "test"}


LUMA, OTHER = np.random.default_rng(0).integers(16, 236, (2, 48, 64), np.uint8)
DEEP, STRETCHED = LUMA * np.uint16(17), (LUMA - 16.0) * 255 / 219


@pytest.mark.parametrize(
    ("pixel_format", "raw", "colour", "counts", "saturation"),
    [
        ("gray", LUMA, None, LUMA, 255),
        ("gray12le", DEEP, None, DEEP, 4095),
        ("gray16le", DEEP, None, DEEP, None),
        ("yuyv422", np.dstack([LUMA, OTHER]), None, STRETCHED, 255),
        ("uyvy422", np.dstack([OTHER, LUMA]), None, STRETCHED, 255),
        ("nv12", np.vstack([LUMA, OTHER[:24]]), None, STRETCHED, 255),
        ("bgr24", np.dstack([OTHER // 9, OTHER // 9, LUMA]), None, LUMA, 255),
        ("bgr24", np.dstack([OTHER, LUMA, LUMA]), "blue", OTHER, 255),
        ("bayer_rggb8", LUMA, None, LUMA, 255),
    ],
)
def test_each_pixel_format_gives_its_counts(monkeypatch, pixel_format, raw, colour, counts, saturation):
    play_file(monkeypatch, raw.tobytes() * 2, video_size="64x48", pixel_format=pixel_format)
    with opened(KIND, device="test", pixel_format=pixel_format, colour=colour, stale_frames=0) as source:
        spec, image = source.configure(), source.fresh_frame()
    assert np.allclose(image, counts, atol=1e-3) and (image.dtype, spec.meta.get("saturation")) == (
        spec.dtype,
        saturation,
    )


def test_a_red_laser_clips_in_red_long_before_the_brightness_does(monkeypatch):
    play(monkeypatch, "color=red:size=64x48,format=yuyv422")
    luma, red = (capture(KIND, device="test", colour=each, frames=1).results["sink"]["data"] for each in (None, "red"))
    assert np.allclose(luma, 0.299 * 255, atol=1) and np.allclose(red, 255, atol=3)  # FFmpeg rounds coarsely.


def test_jpeg_frames_and_one_that_is_damaged(monkeypatch):
    whole = jpeg(np.dstack([LUMA] * 3))
    play_file(monkeypatch, b"".join([whole, whole, whole[:-900] + whole[-2:], whole]), "mjpeg")
    report = capture(KIND, device="test", pixel_format="mjpeg", frames=3)
    assert report.results["source"] == {"frames": 2, "lost_frames": 1, "failed_frames": 1, "device": "test"}
    assert report.results["sink"]["seq"].tolist() == [0, 2] and "a frame failed" in report.warnings[0]
    decoded = np.asarray(Image.open(io.BytesIO(whole)).convert("L"))
    assert np.abs(report.results["sink"]["data"].astype(int) - decoded).max() <= 1


def test_h264_frames_are_decoded_even_when_they_are_discarded(monkeypatch):
    import av

    images = [np.roll(LUMA, shift, axis=1) for shift in range(6)]
    with av.open(file := io.BytesIO(), "w", format="h264") as container:
        stream = container.add_stream("libx264", width=64, height=48, options={"qp": "0", "tune": "zerolatency"})
        for image in images:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.vstack([image, OTHER[:24]]), format="yuv420p")))
    play_file(monkeypatch, file.getvalue(), "h264")
    with opened(KIND, device="test", pixel_format="h264", stale_frames=3) as source:
        assert np.allclose(source.fresh_frame(), np.roll(STRETCHED, 4, axis=1), atol=1e-3)


def test_frames_that_never_arrived_show_in_the_time_stamps(monkeypatch):
    play(monkeypatch, COUNTING + r",select=not(between(n\,3\,4)+eq(n\,7))")
    report = capture(KIND, device="test", frames=8)
    seq, frames = (report.results["sink"][key] for key in ("seq", "data"))
    assert seq.tolist() == (frames[:, 0, 0] - 1).tolist() == [0, 1, 4, 5, 7]
    assert report.results["source"]["lost_frames"] == 3 and len(report.warnings) == 1


def test_a_camera_that_slows_down_is_told_from_one_that_loses_frames(monkeypatch):
    play(monkeypatch, COUNTING + r",select=lt(n\,40)+mod(n\,2)")
    assert "does not keep to its 30 frames a second" in " ".join(capture(KIND, device="test", frames=70).warnings)


def test_a_slow_receiver_costs_counted_frames():
    graph = chain(source=(KIND, TEST | {"frames": 60, "buffer": 1}), slow=("throttle", {"rate": 10}), sink="array_sink")
    report = oamflow.run(graph, single_process=True)
    assert report.results["source"]["frames"] == 60 and "overrun" in report.warnings[0]
    assert 0 < report.blocks["source"]["dropped"] == 60 - len(report.results["sink"]["seq"])


def test_a_camera_that_ends_keeps_what_had_arrived(monkeypatch):
    play(monkeypatch, COUNTING + ",trim=end_frame=6")
    report = capture(KIND, device="test", frames=9)
    assert "was it unplugged?" in report.error and report.results["sink"]["data"][:, 0, 0].tolist() == [1, 2, 3, 4, 5]


def test_a_driver_that_never_returns_holds_up_neither_a_timeout_nor_a_stop(monkeypatch):
    from oamflow.devices.cameras.webcam import WebcamDriver

    monkeypatch.setattr("oamflow.devices.cameras.driver_thread._CLOSE_SECONDS", 0)
    ended = threading.Event()
    try:
        with opened(KIND, **TEST) as source:
            monkeypatch.setattr(WebcamDriver, "_next_packet", lambda *_, **__: ended.wait() and sys.exit())
            assert not len(source.read(1))
            source.timeout = 0.05
            with pytest.raises(ValueError, match=r"`timeout` of 50 ms: test .* is silent"):
                source.fresh_frame()
        assert "no first frame came within the `timeout` of 50 ms" in capture(KIND, **TEST, timeout="50 ms").error
    finally:
        ended.set()


@pytest.mark.parametrize(
    ("parameters", "status", "cause"),
    [
        ("device: test, frames: 1", 0, ""),
        ("frames: 1", 1, "no camera was found"),
        ("device: /no/video0", 1, "cannot be opened: No such file or directory; `oamflow devices` lists"),
        ("device: test, roi: [0, 0, 641, 9]", 1, "the camera has 640 × 480 pixels"),
        ("device: test, roi: [700, 0, 701, 9], pixel_format: rgb24", 1, "the camera has 640 × 480 pixels"),
        ("device: test, pixel_format: mjpeg", 1, "refuses that `pixel_format`; it offers 640 × 480 in yuyv422"),
        ("device: test, exposure: 1 ms", 1, "`exposure` can be set only for a camera on Linux"),
        ("pixel_format: Mono8", 2, "FFmpeg has no 'Mono8'"),
        ("roi: [9, 0, 9, 9]", 2, "x1 and y1 must be the greater"),
    ],
)
@only_linux
def test_exit_statuses(command, parameters, status, cause):
    blocks = f"{{a: {{type: {KIND}, {parameters}}}, b: {{type: null_sink}}}}"
    Path("a.yaml").write_text(f"version: 1\nblocks: {blocks}\nconnections: [a -> b]")
    code, _, err = command("run a.yaml --single-process")
    assert code == status and cause in err


def test_a_missing_driver_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(oamflow.FlowgraphError, match=r"\[video\] extra.*pip install av"):
        oamflow.check(chain(source=KIND, sink="null_sink"))


def test_hello_with_it_as_the_sensor(monkeypatch):
    graph = oamflow.load("hello").add("frames", "array_sink").connect("sensor -> frames")
    (frame,) = oamflow.run(graph, single_process=True).results["frames"]["data"]
    play_file(monkeypatch, frame.tobytes() * 2, video_size="1200x1200", pixel_format="gray12le")
    block = "{type: webcam_source, device: test, pitch: 1 um, frames: 1}"
    Path("a.yaml").write_text(re.sub(r"\{type: camera.*?\}", block, shipped()["hello"].read_text()))
    results = oamflow.run(oamflow.load("a.yaml"), single_process=True).results
    assert (results["text"]["text"], results["ber"]["errors"]) == ("Junsu Kim Stream", 0)


@pytest.mark.parametrize(
    ("interface", "listed", "address", "options"),
    [
        (
            "dshow",
            [("@pnp_1", "C920", "video"), ("@cm_2", "Microphone", "audio")],
            "video=@pnp_1",
            {"rtbufsize": "64M"},
        ),
        ("avfoundation", [("0", "C920", "video"), ("1", "Capture screen 0", "video")], "0:none", {"framerate": "30.0"}),
    ],
)
def test_what_ffmpeg_is_told_on_windows_and_macos(monkeypatch, interface, listed, address, options):
    """Neither input exists on Linux, so FFmpeg's answers are made up."""
    import av

    def refuse(*args, **keywords):
        calls.append((*args, keywords["format"], keywords["container_options"]))
        av.logging.log(av.logging.ERROR, interface, "Could not set video options\n")
        raise av.OSError(errno.EIO, "Input/output error")

    calls, devices = [], [SimpleNamespace(name=a, description=b, media_types=[c]) for a, b, c in listed]
    monkeypatch.setattr("oamflow.devices.cameras.webcam.INTERFACE", interface)
    monkeypatch.setattr(av, "enumerate_input_devices", {interface: devices}.get)
    monkeypatch.setattr(av, "open", refuse)
    error = capture(KIND, size=[1280, 720], pixel_format="nv12").error
    assert "(C920) cannot be opened: Could not set video options" in error and av.logging.get_level() is None
    assert calls == [(address, interface, {"fflags": "+4", "video_size": "1280x720", "pixel_format": "nv12"} | options)]


@pytest.fixture(scope="module")
def fake_webcam_library(tmp_path_factory):
    source = Path(sys.modules["cameras"].__file__).with_name("fake_webcam.c")
    compile_library(source, target := tmp_path_factory.mktemp("webcam") / "fake_webcam.so")
    return target


@pytest.fixture
def camera(shell, fake_webcam_library):
    """The path of a simulated Video4Linux camera, which the shell's processes see. `fake_webcam.c` describes it."""
    (folder := shell.cwd.resolve() / "dev").mkdir()
    for name in ("video0", "video1"):
        (folder / name).touch()
    shell.env |= {"LD_PRELOAD": str(fake_webcam_library), "FAKE_WEBCAM": str(folder)}
    return folder / "video0"


def on_v4l2(test):
    return only_linux(needs_compiler(test))


def run_camera(shell, camera, **parameters):
    """The exit status, the report, standard error, and the first four lumas of each frame, less 16."""
    block = json.dumps({"type": KIND, "device": str(camera), **parameters})
    done = shell("run", shell.write([f"camera: {block}", "sink: {type: array_sink}"], "camera -> sink"), "--json")
    report = json.loads(done.stdout)
    frames = np.reshape((report["results"].get("sink") or {}).get("data", []), (-1, 48 * 64))
    return done.returncode, report, done.stderr, np.rint(frames[:, :4] * 219 / 255).astype(int)


def run_python(shell, code):
    imports = (
        "import os, pathlib, oamflow; from cameras import opened; folder = pathlib.Path(os.environ['FAKE_WEBCAM'])"
    )
    command = [sys.executable, "-c", f"{imports}\n{code}"]
    done = subprocess.run(command, env=shell.env, cwd=shell.cwd, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done


@on_v4l2
def test_v4l2_with_a_lost_frame_a_damaged_one_and_an_unplugging(shell, camera):
    shell.env |= {"FAKE_LOSE": "4", "FAKE_DAMAGE": "7", "FAKE_UNPLUG": "10"}
    settings = {"size": [64, 48], "rate": 30, "pixel_format": "yuyv422", "exposure": "2.5 ms"}
    status, report, err, frames = run_camera(shell, camera, **settings)
    assert frames.tolist() == [[number, 25, 1, 100 - 16] for number in (1, 2, 3, 5, 6, 8, 9)]
    assert report["results"]["sink"]["seq"] == (frames[:, 0] - 1).tolist()
    assert report["results"]["camera"] == {"frames": 7, "lost_frames": 2, "failed_frames": 1, "device": str(camera)}
    assert status == 1 and "was it unplugged? Its driver says: No such device" in report["error"]
    assert "camera off" in err and "automatic" not in str(report["warnings"])


@on_v4l2
@pytest.mark.parametrize(
    ("fault", "parameters", "cause"),
    [
        ({}, {"size": [640, 480], "rate": 60}, "refuses that `size` and `rate`; it offers 64 × 48 in yuyv422, at 30"),
        long({}, {"pixel_format": "mjpeg"}, "cannot be opened: Cannot find a proper format for codec 'mjpeg'"),
        long({}, {"exposure": "100 us"}, "`exposure` cannot be 100 us; the camera allows 300 us to 20 ms"),
        long({}, {"exposure": "50 ms"}, "`exposure` is longer than a frame, at 30 a second"),
        long({"FAKE_BUSY": "1"}, {}, "busy; close the program that has it"),
        long({"FAKE_SILENT": "0"}, {"timeout": "200 ms"}, "no first frame came within the `timeout` of 200 ms"),
        long({"FAKE_SILENT": "1"}, {"timeout": "3 s"}, "no frame came within the `timeout` of 3 s: /"),
    ],
)
def test_v4l2_failures_are_named_and_leave_the_camera_off(shell, camera, fault, parameters, cause):
    shell.env |= fault
    status, report, err, frames = run_camera(shell, camera, **parameters)
    assert (status, len(frames), err.count("camera on")) == (1, 0, err.count("camera off")) and cause in report["error"]


@on_v4l2
def test_a_fresh_frame_is_none_of_those_in_the_queue_or_under_way(shell, camera):
    """With too few `stale_frames` it is an old one, so this test can tell."""
    code = """
for stale in ({}, {"stale_frames": 1}):
    with opened("webcam_source", device=str(folder / "video0"), **stale) as source:
        for scene in (50, 200, 120):
            (folder / "scene").write_text(str(scene))
            print(round(16 + source.fresh_frame()[9, 9] * 219 / 255))
print("automatic exposure is on" in str(source.context._warnings))
"""
    assert run_python(shell, code).stdout.split() == ["50", "200", "120", "120", "50", "200", "True"]


@pytest.mark.long
@on_v4l2
def test_the_exposure_changes_while_it_runs_unless_the_camera_refuses(shell, camera):
    code = """
from helpers import chain
class Watch(oamflow.Sink):
    def process(self, batch):
        changed.set() if round(batch.data[-1, 0, 1] * 219 / 255) == 80 else None
changed = __import__("threading").Event()
graph = chain(source=("webcam_source", {"device": str(folder / "video0"), "exposure": "1 ms"}), sink=Watch)
with oamflow.start(graph, single_process=True) as running:
    running.set("source.exposure", "8 ms")
    changed.wait()
    try:
        running.set("source.exposure", "30 ms")
    except oamflow.FlowgraphError as error:
        print(error)
print(running.wait().error)
"""
    assert re.search("the camera allows 300 us to 20 ms\nNone", run_python(shell, code).stdout)


@pytest.mark.long
@on_v4l2
def test_ctrl_c_ends_a_run_whose_camera_has_gone_silent(shell, camera):
    shell.env["FAKE_SILENT"] = "4"
    (shell.cwd / "say.py").write_text(SAY)
    blocks = [f"camera: {{type: {KIND}, device: {camera}, timeout: null}}", "say: {type: say.py:Say}"]
    process = shell.start("run", shell.write(blocks, "camera -> say"))
    line_with(process, "up to frame 2")
    process.send_signal(signal.SIGINT)
    out, err = process.communicate()
    assert "frames 3" in out and "camera off" in err and "Traceback" not in err


@pytest.mark.long
@on_v4l2
def test_listing_finds_the_camera_once_and_does_not_start_it(shell, camera):
    code = """
from oamflow.cli.devices import devices
from oamflow.devices.cameras import v4l2
v4l2.DEVICES = folder
(folder / "video2").mkdir()
devices()
with opened("webcam_source", device="Bench Cam: Bench Cam") as source:
    print(source.result()["device"])
"""
    done = run_python(shell, code)
    assert re.findall(r"\{type: webcam.*", done.stdout) == ['{type: webcam_source, device: "Bench Cam: Bench Cam"}']
    assert done.stdout.endswith(f"{camera}\n") and done.stderr.count("camera on") == 1
    assert "video2 cannot be opened: Is a directory" in done.stderr
