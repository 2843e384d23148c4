"""The camera sources, against Basler's emulator and the GenTL simulator. No search touches the network."""

import importlib.util
import json
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import oamflow
from bench import capture, needs_module
from helpers import chain
from oamflow.devices.discovery import find_devices
from oamflow.graph.shipped import shipped

basler = needs_module("pypylon", "basler")
gentl = needs_module("harvesters", "genicam")
EMULATOR = {"interface": "emulator", "device": "0815-0000", "roi": [0, 0, 64, 48], "rate": 1000}


@pytest.fixture(autouse=True)
def two_emulated_cameras(monkeypatch):
    monkeypatch.setenv("PYLON_CAMEMU", "2")
    monkeypatch.delenv("GENICAM_GENTL64_PATH", raising=False)


@pytest.fixture
def viky():
    producer = Path(importlib.util.find_spec("genicam").origin).with_name("viky.cti")
    return {"producer": producer, "device": "1", "roi": [0, 0, 120, 100], "rate": 200, "pixel_format": "Mono8"}


def spy(monkeypatch, cls, method, instead):
    """Have `instead` called with the camera, how often that has been done, and the real method."""
    real, calls = getattr(cls, method), []

    def patched(camera, *args):
        calls.append(None)
        return instead(camera, len(calls), lambda: real(camera, *args))

    monkeypatch.setattr(cls, method, patched)


@pytest.mark.long
@basler
def test_a_message_through_the_emulator_by_changing_one_block(shell):
    text = "Twelve bits through the emulator"
    small = "synth.radius: 80 um, synth.width: 10 um, sensor.size: 220"
    rest = ["rx: {type: receiver.yaml, modes: 32}", "text: {type: text_sink}", "frames: {type: array_sink}"]

    def run(sensor):
        name = shell.write([f"sensor: {sensor}", *rest], "sensor -> rx -> text", "sensor -> frames")
        results = json.loads(shell("run", name, "--json").stdout)["results"]
        assert results["text"]["text"] == text
        return np.array(results["frames"]["data"], np.uint16)

    sent = run(f"{{type: simulator.yaml, text: {text}, modes: 32, {small}}}")
    (shell.cwd / "frames").mkdir()
    for number, frame in enumerate(sent):
        Image.fromarray(frame << 4).save(shell.cwd / "frames" / f"{number:03}.png")
    features = "{TestImageSelector: Off, ImageFileMode: On, ImageFilename: frames}"
    camera = "interface: emulator, device: 0815-0001, pixel_format: Mono12, roi: [0, 0, 220, 220], frames: 8"
    assert sent.max() > 2048 and (run(f"{{type: basler_source, {camera}, features: {features}}}") == sent).all()


@basler
def test_hello_with_the_emulator_as_its_sensor(tmp_path):
    hello = shipped()["hello"].read_text()
    graph = oamflow.load("hello").add("frames", "array_sink").connect("sensor -> frames")
    (frame,) = oamflow.run(graph, single_process=True).results["frames"]["data"]
    Image.fromarray(frame << 4).save(tmp_path / "0.png", compress_level=1)
    features = {"TestImageSelector": "Off", "ImageFileMode": "On", "ImageFilename": str(tmp_path / "0.png")}
    camera = EMULATOR | {"roi": [0, 0, 1200, 1200], "pixel_format": "Mono12", "pitch": "1 um", "frames": 1}
    block = json.dumps({"type": "basler_source", **camera, "features": features})
    (path := tmp_path / "bench.yaml").write_text(re.sub(r"\{type: camera.*?\}", lambda _: block, hello))
    report = oamflow.run(oamflow.load(path))
    assert (report.results["text"]["text"], report.results["ber"]["errors"]) == ("Junsu Kim Stream", 0)
    assert report.blocks["sensor"]["type"] == "basler_source"


@basler
def test_settings_reach_the_camera(monkeypatch):
    from oamflow.devices.cameras.basler import BaslerDriver

    names = ["ExposureTime", "Gain", "OffsetX", "OffsetY", "PixelFormat", "TriggerMode", "TriggerSource", "ReverseX"]
    seen = []
    spy(monkeypatch, BaslerDriver, "close", lambda camera, _, close: (seen.extend(map(camera.get, names)), close()))
    settings = {"exposure": "250 us", "gain": "6 dB", "roi": [8, 16, 40, 36], "pixel_format": "Mono10", "frames": 3}
    report = capture("basler_source", **EMULATOR | settings, trigger="software", features={"ReverseX": True})
    assert report.results["sink"]["data"].shape == (3, 20, 32)
    assert list(map(float, seen[:4])) == pytest.approx([250, 6, 8, 16], abs=0.05)
    assert seen[4:] == ["Mono10", "On", "Software", "1"]


@basler
def test_the_exposure_changes_while_it_runs_unless_the_camera_refuses(monkeypatch):
    from oamflow.devices.cameras.basler import BaslerDriver

    seen = []
    spy(monkeypatch, BaslerDriver, "close", lambda camera, _, close: (seen.append(camera.get("ExposureTime")), close()))
    with oamflow.start(chain(source=("basler_source", EMULATOR), sink="null_sink"), single_process=True) as running:
        running.set("source.exposure", "300 us")
        with pytest.raises(oamflow.FlowgraphError, match="ExposureTime"):
            running.set("source.exposure", "9000 s")
    assert float(seen[0]) == pytest.approx(300) and len(running.wait().changes) == 1


@basler
def test_failed_frames_are_counted_and_leave_gaps():
    features = {"ForceFailedBufferCount": 3, "ForceFailedBuffer": True}
    report = capture("basler_source", **EMULATOR, frames=40, features=features)
    assert report.results["source"] == {"frames": 37, "lost_frames": 3, "failed_frames": 3, "device": "0815-0000"}
    assert report.results["sink"]["seq"].tolist() == list(range(3, 40))
    assert "incompletely grabbed" in report.warnings[0]


@basler
def test_a_slow_receiver_costs_counted_frames_and_never_the_drivers_buffers():
    graph = chain(
        source=("basler_source", EMULATOR | {"frames": 100, "buffer": 1}),
        slow=("throttle", {"rate": 20}),
        sink="array_sink",
    )
    report = oamflow.run(graph, single_process=True)
    assert report.results["source"]["frames"] == 100
    assert 0 < report.blocks["source"]["dropped"] == 100 - len(report.results["sink"]["seq"])


@basler
def test_unplugging_keeps_what_had_arrived(monkeypatch):
    """The emulator cannot be unplugged, so from the sixth frame its driver's answers are made up."""
    from pypylon import pylon

    spy(monkeypatch, pylon.InstantCamera, "RetrieveResult", lambda _, n, real: real() if n < 6 else pylon.GrabResult())
    monkeypatch.setattr(pylon.InstantCamera, "IsCameraDeviceRemoved", lambda _: True)
    report = capture("basler_source", **EMULATOR)
    assert "0815-0000 (Emulation) was unplugged" in report.error and len(report.results["sink"]["data"]) == 5


@basler
@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"device": None}, "there are several cameras; set `device` to one of 0815-0000 (Emulation), 0815-0001"),
        ({"device": "12345"}, "there is no camera '12345'"),
        ({"trigger": "Line1", "timeout": "100 ms"}, "waits for a trigger on Line1"),
        ({"trigger": "Line9"}, "TriggerSource cannot be Line9; choose from Software, Line1"),
        (
            {"roi": [0, 0, 5000, 10]},
            "Width cannot be set to 5000: Value = 5000 must be equal or smaller than Max = 4096.",
        ),
        ({"pixel_format": "Mono14"}, "has no Mono14; set `pixel_format` to Mono12 or"),
        ({"features": {"Gama": 1}}, "unknown feature 'Gama'; did you mean 'Gamma'?"),
    ],
)
def test_what_the_camera_cannot_do_is_named(parameters, cause):
    assert cause in capture("basler_source", **EMULATOR | parameters).error


@gentl
def test_the_simulators_ball_arrives_and_ctrl_c_is_left_alone(viky, monkeypatch):
    from oamflow.devices.cameras.gentl import GenTLDriver

    handlers = []
    spy(
        monkeypatch,
        GenTLDriver,
        "start",
        lambda _, n, start: (handlers.append(signal.getsignal(signal.SIGINT)), start()),
    )
    report = capture("genicam_source", **viky, frames=40, features={"BouncingBallSize": 10})
    frames = report.results["sink"]["data"]
    assert (frames.dtype, frames.shape[1:], report.results["source"]["device"]) == (np.uint8, (100, 120), "1")
    assert len(frames) > 16 and len({frame.tobytes() for frame in frames}) > 16  # More than the driver has buffers.
    for frame in frames:
        y, x = np.nonzero(frame == 0)
        assert (len(x), np.ptp(x), np.ptp(y)) == (100, 9, 9)
    assert handlers[0].__module__.startswith("oamflow")


@gentl
def test_frames_that_the_camera_dropped_show_in_its_ids(viky, monkeypatch):
    from oamflow.devices.cameras.gentl import GenTLDriver

    ids = []

    def grab_and_lose_some(camera, n, grab):
        found = grab()
        ids.extend([found.frame_id] if found else [])
        return None if len(ids) in (3, 4) else found

    spy(monkeypatch, GenTLDriver, "grab", grab_and_lose_some)
    report = capture("genicam_source", **viky, frames=12)
    seq = report.results["sink"]["seq"].tolist()
    assert seq == [each - ids[0] for each in ids[:2] + ids[4:] if each - ids[0] < 12]
    assert report.results["source"]["lost_frames"] == 12 - len(seq) >= 2


@gentl
def test_an_incomplete_buffer_and_then_an_unplugging(viky, monkeypatch):
    """The simulator has neither fault, so its driver's answers are made up."""
    from genicam import gentl

    def complete(_, n, real):
        return real() and n != 3

    def wait(_, n, real):
        if len(completed) == 6:
            raise gentl.IoException("the link is down")
        real()
        completed.append(None)

    completed = []
    spy(monkeypatch, gentl.Buffer, "is_complete", complete)
    spy(monkeypatch, gentl.EventManagerNewBuffer, "update_event_data", wait)
    report = capture("genicam_source", **viky)
    assert "was it unplugged? Its driver says: the link is down" in report.error
    assert (report.results["source"]["failed_frames"], report.results["sink"]["seq"].tolist()) == (1, [0, 1, 3, 4, 5])


@gentl
def test_producers_are_found_or_named_as_missing(viky, monkeypatch, tmp_path):
    (broken := tmp_path / "broken.cti").write_text("no library")
    assert "cannot be loaded as a GenTL producer" in capture("genicam_source", producer=broken).error
    assert "GENICAM_GENTL64_PATH lists no GenTL producer" in capture("genicam_source").error
    assert "Viky has no feature ExposureTime" in capture("genicam_source", **viky, exposure="1 ms").error
    monkeypatch.setenv("GENICAM_GENTL64_PATH", f"{tmp_path}:{viky['producer'].parent}")
    report = capture("genicam_source", device="2", frames=1)
    assert (report.status, report.results["sink"]["data"].shape) == ("ok", (1, 400, 400))
    assert "is now set to Mono8" in report.warnings[0]


@basler
@gentl
def test_each_listed_camera_can_be_pasted_into_a_flowgraph(shell, viky):
    shell.env |= {"PYLON_CAMEMU": "2", "GENICAM_GENTL64_PATH": str(viky["producer"].parent)}
    blocks = re.findall(r"\{type: (?:basler|genicam)_source.*", shell("devices").stdout)
    assert len(blocks) == 5
    lines = [f"c{i}: {block[:-1]}, frames: 2}}" for i, block in enumerate([blocks[1], blocks[4]])]
    name = shell.write([*lines, "a: {type: null_sink}", "b: {type: null_sink}"], "c0 -> a", "c1 -> b")
    results = json.loads(shell("run", name, "--json").stdout)["results"]
    assert [results[each]["device"] for each in ("c0", "c1")] == ["0815-0001", "2"]


def test_a_missing_driver_names_its_extra(monkeypatch):
    for module in ("pymmcore", "av"):
        monkeypatch.setitem(sys.modules, module, None)
    for kind, module in (("basler", "pypylon"), ("genicam", "harvesters")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(oamflow.FlowgraphError, match=rf"\[{kind}\] extra.*pip install {module}"):
            oamflow.check(chain(source=f"{kind}_source", sink="null_sink"))
    notes = []
    assert all(each.block["type"] == "digitiser_source" for each in find_devices(False, [], notes.append))
    assert [note.split()[-1] for note in notes] == ["pypylon", "harvesters", "pymmcore", "av"]


def preset(monkeypatch, *settings):
    """Leave features set in the emulator before oamflow opens it, as pylon Viewer would leave them in a camera."""
    from pypylon import pylon

    def open_as_it_was_left(camera, n, open_it):
        if n == 1:
            viewer = pylon.InstantCamera(camera.DetachDevice())
            viewer.Open()
            for name, value in settings:
                getattr(viewer, name).Value = value
            viewer.Close()
            camera.Attach(viewer.DetachDevice())
        open_it()

    spy(monkeypatch, pylon.InstantCamera, "Open", open_as_it_was_left)


def armed(selector, source):
    return ("TriggerSelector", selector), ("TriggerSource", source), ("TriggerMode", "On")


@basler
def test_a_trigger_that_the_user_had_armed_stays_armed(monkeypatch):
    preset(monkeypatch, *armed("FrameStart", "Line1"), ("TriggerSelector", "FrameEnd"))
    report = capture("basler_source", **EMULATOR, frames=3, timeout="100 ms")
    assert "waits for a trigger on Line1" in report.error and not report.results["source"]["frames"]


@basler
@pytest.mark.parametrize(("trigger", "left"), [("Off", []), ("Software", ["FrameStart"])])
def test_trigger_replaces_every_trigger_that_was_armed(monkeypatch, trigger, left):
    from oamflow.devices.cameras.basler import BaslerDriver

    def look(camera, _, close):
        for selector in camera.choices("TriggerSelector"):
            camera.put("TriggerSelector", selector)
            on.extend([selector] * (camera.get("TriggerMode") == "On"))
        close()

    on = []
    preset(monkeypatch, *armed("FrameStart", "Line1"), *armed("FrameBurstStart", "Line1"))
    spy(monkeypatch, BaslerDriver, "close", look)
    assert capture("basler_source", **EMULATOR, frames=3, trigger=trigger).results["source"]["frames"] == 3
    assert on == left


@basler
def test_compression_is_turned_off_and_cannot_be_asked_for(monkeypatch):
    plain = capture("basler_source", **EMULATOR, frames=2).results["sink"]["data"]
    compression = "ImageCompressionMode", "BaslerCompressionBeyond"
    assert "compressed images cannot" in capture("basler_source", **EMULATOR, features=dict([compression])).error
    preset(monkeypatch, compression)
    assert np.array_equal(capture("basler_source", **EMULATOR, frames=2).results["sink"]["data"], plain)


@basler
@pytest.mark.parametrize(
    ("unit", "written", "told"),
    [("dB", 12, ""), ("x", 3.981, ""), ("", 12, "states no unit for Gain"), ("%", 0, "has its Gain in '%'")],
)
def test_gain_is_written_in_the_unit_that_the_camera_states(monkeypatch, unit, written, told):
    """The emulator's is dB, so the others are made up."""
    from pypylon import pylon

    from oamflow.devices.cameras.basler import BaslerDriver

    seen = []
    spy(monkeypatch, pylon.FloatParameter, "GetUnit", lambda _, n, real: real().replace("dB", unit))
    spy(monkeypatch, BaslerDriver, "close", lambda camera, _, close: (seen.append(camera.get("Gain")), close()))
    report = capture("basler_source", **EMULATOR, frames=1, gain="12 dB")
    messages = [*report.warnings, *filter(None, [report.error])]
    assert float(seen[0]) == pytest.approx(written, abs=0.05)
    assert [told in each for each in messages] == [True] * bool(told) and bool(report.error) == (unit == "%")


@basler
def test_exposure_is_written_in_the_unit_that_the_camera_states(monkeypatch):
    from oamflow.devices.cameras.basler import BaslerDriver

    seen = []
    monkeypatch.setattr(BaslerDriver, "unit", lambda *_: "ms")
    spy(monkeypatch, BaslerDriver, "close", lambda camera, _, close: (seen.append(camera.get("ExposureTime")), close()))
    capture("basler_source", **EMULATOR, frames=1, exposure="250 ms")
    assert float(seen[0]) == pytest.approx(250)


@basler
@pytest.mark.parametrize(("pixel_format", "red", "bits"), [("BayerRG8", (0, 0), 8), ("BayerGB12", (1, 0), 12)])
def test_a_colour_camera_gives_its_mosaic(monkeypatch, tmp_path, pixel_format, red, bits):
    Image.new("RGB", (64, 48), (200, 0, 0)).save(picture := tmp_path / "red.png")
    features = {"TestImageSelector": "Off", "ImageFileMode": "On", "ImageFilename": str(picture)}
    preset(monkeypatch, ("PixelFormat", pixel_format))
    report = capture("basler_source", **EMULATOR, frames=1, features=features)
    expected = np.zeros((1, 48, 64), int)
    expected[:, red[0] :: 2, red[1] :: 2] = 200
    assert np.array_equal(report.results["sink"]["data"] >> bits - 8, expected) and not report.warnings


@basler
def test_mono10p_is_unpacked_as_pylon_unpacks_it(monkeypatch):
    """The emulator has no packed format, so it is told Mono8 and its buffer is made up."""
    from pypylon import pylon

    from oamflow.devices.cameras.basler import BaslerDriver

    packed = bytearray(np.random.default_rng(10).bytes(64 * 48 * 10 // 8))
    real_choices, real_put = BaslerDriver.choices, BaslerDriver.put
    monkeypatch.setattr(
        BaslerDriver, "choices", lambda *args: [each.replace("o8", "o10p") for each in real_choices(*args)]
    )
    monkeypatch.setattr(
        BaslerDriver, "put", lambda camera, name, text: real_put(camera, name, text.replace("o10p", "o8"))
    )
    monkeypatch.setattr(pylon.PylonDataComponent, "GetData", lambda _: packed)
    report = capture("basler_source", **EMULATOR, frames=1, pixel_format="Mono10p")
    attached = bytes(packed)  # pylon keeps no reference to it.
    (image := pylon.PylonImage()).AttachBytesObject(attached, pylon.PixelType_Mono10p, 64, 48, 0)
    assert np.array_equal(report.results["sink"]["data"][0], image.GetArray()) and image.GetArray().max() > 1000


@basler
def test_an_unknown_pixel_format_is_found_before_the_run():
    with pytest.raises(oamflow.FlowgraphError, match=r"unknown pixel format 'BayerRG-8'.* BayerRG8,"):
        oamflow.check(chain(source=("basler_source", {"pixel_format": "BayerRG-8"}), sink="null_sink"))


BALL = {"BouncingBallSize": 10}


def assert_only_the_ball(report):
    frames = report.results["sink"]["data"]
    assert report.error is None and len(frames)
    for frame in frames:
        y, x = np.nonzero(frame != 255)
        assert (len(x), np.ptp(x), np.ptp(y), frame.min()) == (100, 9, 9, 0)


@gentl
@pytest.mark.parametrize(
    ("gendc", "with_range", "payload"), [("On", False, 11), ("On", True, 11), ("Off", True, 10), ("Off", False, 1)]
)
def test_the_image_is_found_in_each_kind_of_payload(viky, monkeypatch, gendc, with_range, payload):
    from genicam.gentl import DataStream

    from oamflow.devices.cameras.gentl import GenTLDriver

    def start(camera, _, real):
        camera.put("ComponentSelector", "Range")
        camera.put("ComponentEnable", str(int(with_range)))
        real()
        queue = DataStream.queue_buffer
        monkeypatch.setattr(DataStream, "queue_buffer", lambda *args: (seen.add(args[1].payload_type), queue(*args)))

    seen = set()
    spy(monkeypatch, GenTLDriver, "start", start)
    features = BALL | {"GenDCStreamingMode": gendc, "ChunkModeActive": True}
    assert_only_the_ball(capture("genicam_source", **viky, frames=3, features=features))
    assert seen == {payload}


@gentl
@pytest.mark.parametrize(
    ("payload", "cause"),
    [(5, "the payload type JPEG,"), (1003, "the payload type 1003,"), (0, "does not know GenDC")],
)
def test_a_payload_that_is_no_image_is_never_read_as_pixels(viky, monkeypatch, payload, cause):
    from genicam.gentl import Buffer

    monkeypatch.setattr(Buffer, "payload_type", payload)
    report = capture("genicam_source", **viky, frames=3, features={"GenDCStreamingMode": "On"})
    assert cause in report.error and not report.results["source"]["frames"]


@gentl
def test_a_container_without_the_image_is_refused(viky, monkeypatch):
    from genicam.gentl import Part

    monkeypatch.setattr(Part, "data_format", 0x010800C6)  # Confidence8, which has as many bits.
    error = capture("genicam_source", **viky, frames=3, features={"GenDCStreamingMode": "On"}).error
    assert "GENDC buffers hold no Mono8 image of 120 × 100" in error


@gentl
def test_of_two_data_streams_the_first_is_read(viky, monkeypatch):
    """Each of the simulator's cameras has one, so another camera lends the second."""
    from genicam.gentl import EVENT_TYPE_LIST, EventManagerNewBuffer
    from harvesters.core import DataStream, Harvester

    def create(harvester, _, real):
        acquirer = real()
        (other := harvester.device_info_list[0].create_device()).open(4)  # Exclusive access.
        (stream := other.create_data_stream()).open(other.data_stream_ids[0])
        acquirer.data_streams.append(second := DataStream(module=stream))
        monitor = EventManagerNewBuffer(stream.register_event(EVENT_TYPE_LIST.EVENT_NEW_BUFFER))
        acquirer._new_buffer_event_monitor_dict[second] = monitor
        lent.extend([other, stream])
        return acquirer

    lent = []
    spy(monkeypatch, Harvester, "create", create)
    report = capture("genicam_source", **viky, frames=3, features=BALL)
    assert_only_the_ball(report)
    assert "has 2 data streams, and only the first is read" in report.warnings[0] and not lent[1].is_open()
