"""The `bench` block with a user's panel and camera, and with oamflow's camera sources."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import oamflow
from bench import needs_module
from cameras import needs_demo_camera, only_demo_adapters
from helpers import chain
from oamflow import Batch, Device, FlowgraphError, Panel, RunError, Spec, hook
from oamflow.graph.export import export
from oamflow.graph.plan import make_plan
from oamflow.testing import run_block
from toy_bench import BLANK, SHOWN, FreeRunning, Holograms, Slate, Snapshot

RNG = np.random.default_rng(19)


def bench(panel=(), camera=(), **settings):
    return {
        "panel": {"type": Slate, **dict(panel)},
        "camera": {"type": Snapshot, **dict(camera)},
        "settle": 0,
    } | settings


def link(frames=5, **settings):
    return chain(holograms=(Holograms, {"frames": frames}), bench=("bench", bench(**settings)), sink="array_sink")


def levels_seen(graph, single=True):
    return oamflow.run(graph, single_process=single).results["sink"]["data"][:, 0, 0].tolist()


@pytest.mark.parametrize(
    ("dtype", "bits", "shown"), [("uint8", 8, "uint8"), ("uint16", 10, "uint16"), ("uint16", 8, "uint8")]
)
def test_each_hologram_reaches_the_panel_unchanged_and_its_frame_keeps_its_number_and_tags(dtype, bits, shown):
    holograms = RNG.integers(0, 2**bits, (3, 6, 8)).astype(dtype)
    spec = Spec("hologram", dtype, (6, 8), {"modes": [1, 2], "panel": {"blank": BLANK}})
    sent = Batch(holograms, np.array([0, 1, 5]), tags={5: {"mark": 1}})
    outcome = run_block("bench", (spec, sent), parameters=bench(panel={"bits": bits}))
    blank = np.full((1, 6, 8), BLANK)
    assert np.array_equal([levels for _, levels in SHOWN], np.concatenate([blank, holograms, blank]))
    assert np.array_equal(outcome.data, holograms) and outcome.spec == Spec("image", shown, (6, 8), {"modes": [1, 2]})
    assert (outcome.batch.seq.tolist(), outcome.batch.tags, outcome.warnings) == ([0, 1, 5], {5: {"mark": 1}}, [])


def test_hologram_files_are_replayed_and_what_describes_them_is_not_said_of_the_camera(tmp_path):
    holograms = RNG.integers(0, 256, (3, 6, 8), np.uint8)
    for number, hologram in enumerate(holograms):
        Image.fromarray(hologram).save(tmp_path / f"{number}.png")
    files = run_block("recording_source", parameters={"path": tmp_path})
    spec = files.spec.derive("image", "uint8", (6, 8), saturation=255, pitch=8e-6)
    outcome = run_block("bench", (spec, files.batch), parameters=bench())
    assert np.array_equal(outcome.data, holograms) and not outcome.spec.meta and not SHOWN[-1][1].any()


@pytest.mark.parametrize("camera", [Snapshot, FreeRunning])
def test_a_slow_panel_has_settled_before_the_exposure(camera, single):
    graph = link(camera={"type": camera, "response": "30 ms"}, settle="30 ms")
    assert levels_seen(graph, single) == [100, 101, 102, 103, 104]


def test_without_the_wait_that_panel_is_seen_unsettled():
    assert levels_seen(link(camera={"response": "10 min"})) == [0] * 5


def test_a_source_without_the_hook_brings_a_warning_and_must_not_be_silent():
    class Silent(FreeRunning):
        def read(self, count):
            return np.empty(0)

    assert "FreeRunning has no `fresh_frame` hook" in make_plan(link(camera={"type": FreeRunning})).warnings[0]
    with pytest.raises(RunError, match="bench: `camera`: no frame came within the `timeout` of 10 ms"):
        levels_seen(link(camera={"type": Silent, "timeout": "10 ms"}))


def test_the_check_opens_nothing_and_knows_the_stream_if_the_camera_states_it(tmp_path):
    log = {"log": tmp_path / "log"}
    assert "bench.out" not in oamflow.check(link(panel=log, camera={"fault": "absent"}))
    stated = oamflow.check(link(panel=log, camera={"type": FreeRunning}))["bench.out"]
    assert stated == Spec("image", "uint8", (6, 8), {"saturation": 255}) and not log["log"].exists()


class Unmarked(Device):
    def fresh_frame(self):
        pass


class Ring(Snapshot):
    def configure(self):
        return Spec("ring", "int16", (64,))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"panel": {"size": [6, 8]}}, "the holograms are 8 × 6 pixels, and the panel is 6 × 8"),
        ({"panel": {"bits": 6}}, "the holograms reach the grey level 255, and the panel's 6 bits end at 63"),
        ({"panel": {"sise": 1}}, "`panel`: unknown parameter 'sise'; did you mean 'size'?"),
        ({"panel": {"type": "scren"}}, "`panel`: unknown type 'scren'; did you mean 'screen'?"),
        ({"panel": {"type": None}}, "`panel`: it should be a mapping with a `type`"),
        ({"panel": {"type": Panel}}, "`panel`: Panel has no `show` method"),
        ({"panel": {"type": Snapshot}}, "Snapshot is not a subclass of oamflow.Panel"),
        ({"panel": {"type": "PIL.Image:Image"}}, "PIL.Image:Image is a library's class"),
        ({"panel": {"type": "numpy:ones"}}, "numpy:ones is not a class"),
        ({"camera": {"type": "pathlib:Path"}}, "pathlib is part of Python"),
        ({"camera": {"type": "camera"}}, "Camera is not a subclass of oamflow.Device"),
        ({"camera": {"type": "recording_source"}}, "RecordingSource has no `fresh_frame` hook"),
        ({"camera": {"type": "gnuradio_source"}}, "has no `fresh_frame` hook"),
        ({"camera": {"type": Unmarked}}, "mark the `fresh_frame` of Unmarked with @oamflow.hook"),
        ({"camera": {"type": Ring}}, "`camera`: it gives ring int16[64], and a bench needs [y, x] images"),
        ({"camera": {"response": "2 mm"}}, "`camera`: `response`: '2 mm' is not a valid duration"),
        ({"camera": {"frames": 3}}, "leave `frames` out"),
        ({"replicas": 2}, "it cannot have `replicas`: it drives hardware"),
    ],
)
def test_the_check_names_each_mistake(settings, message):
    with pytest.raises(FlowgraphError) as caught:
        oamflow.check(link(**settings))
    assert str(caught.value).startswith("bench: ") and message in str(caught.value)


def test_replicas_are_refused_by_the_check_even_behind_a_stream_that_is_not_yet_known():
    graph = chain(source=Snapshot, bench=("bench", bench(replicas=2)), sink="null_sink")
    with pytest.raises(FlowgraphError, match="it drives hardware"):
        oamflow.check(graph)


def test_a_join_behind_a_trainer_and_an_equalizer_is_checked_though_the_camera_has_not_opened():
    graph = oamflow.load("one_laser").replace("bench", "bench", **bench(panel={"size": None}))
    assert "bench.out" not in oamflow.check(graph)
    with pytest.raises(FlowgraphError, match="number their frames differently"):
        oamflow.check(graph.remove("equalizer"))


class Measured(Slate):
    found: tuple[int, int, int] = (8, 6, 8)
    size = bits = None

    def open(self):
        super().open()
        self.size, self.bits = self.found[:2], self.found[2]


class Colour(Device):
    @hook
    def fresh_frame(self):
        return np.zeros((6, 8, 3))


class Misstated(Snapshot):
    def configure(self):
        return Spec("image", "uint8", (60, 80))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"panel": {"type": Measured, "found": [9, 6, 8]}}, "the holograms are 8 × 6 pixels, and the panel is 9 × 6"),
        ({"panel": {"type": Measured, "found": [8, 6, 1]}}, "the panel's 1 bits end at 1"),
        ({"panel": {"size": None}}, "`panel`: give its `size`"),
        ({"camera": {"type": Colour}}, "`camera`: it gave an array of shape (6, 8, 3), which is not one [y, x] image"),
        ({"camera": {"type": Misstated}}, "a uint8 frame of shape (6, 8), which is not image uint8[60 × 80]"),
    ],
)
def test_what_only_the_open_devices_show_is_named_and_the_panel_is_closed(tmp_path, settings, message):
    settings = settings | {"panel": settings.get("panel", {}) | {"log": tmp_path / "log"}}
    with pytest.raises(RunError) as caught:
        levels_seen(link(**settings))
    assert message in str(caught.value) and (tmp_path / "log").read_text().endswith("closed\n")


def test_depths_that_the_stream_does_not_state():
    def run(frames, bits):
        return run_block("bench", (Spec("image", frames.dtype, (6, 8)), frames), parameters=bench(panel={"bits": bits}))

    with pytest.raises(ValueError, match="reach the grey level 256, and the panel's 8 bits end at 255"):
        run(np.full((1, 6, 8), 256, np.uint16), 8)
    assert not any(levels.any() for _, levels in SHOWN)
    with pytest.raises(ValueError, match="uint8 or uint16 grey levels, not image float32"):
        run(np.ones((1, 6, 8), np.float32), 8)
    assert "the panel's grey levels go up to 1023" in run(np.ones((1, 6, 8), np.uint8), 10).warnings[0]


OWN = """
from pathlib import Path
import numpy as np
from oamflow import Device, Length, Spec, hook

class Card(Device):
    serial: str
    pitch: Length
    table: Path

    def configure(self):
        return Spec("image", "uint8", (1, 1), {"serial": self.serial, "pitch": self.pitch})

    @hook
    def fresh_frame(self):
        return np.full((1, 1), int(self.table.read_text()), np.uint8)
"""
LINK = """
version: 1
params:
  serial: 0815
  camera: {type: own.py:Card, serial: $serial, pitch: 5 um, table: table.txt}
blocks:
  holograms: {type: toy_bench:Holograms, frames: 2}
  bench:
    type: bench
    settle: 0
    panel:
      type: toy_bench:Slate
      bits: 8
    camera: $camera
  sink: {type: array_sink}
connections: [holograms -> bench -> sink]
"""


@pytest.fixture
def flowgraph(tmp_path, monkeypatch):
    (folder := tmp_path / "lab").mkdir()
    for name, text in {"own.py": OWN, "link.yaml": LINK, "table.txt": "42"}.items():
        (folder / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return Path("lab/link.yaml")


def test_params_units_and_files_beside_the_flowgraph(flowgraph):
    assert oamflow.check(oamflow.load(flowgraph))["bench.out"].meta == {"serial": "0815", "pitch": 5e-6}
    changed = oamflow.load(flowgraph, serial="1.10").set("bench.camera.pitch", "2 um")
    assert oamflow.check(changed)["bench.out"].meta == {"serial": "1.10", "pitch": 2e-6}
    assert levels_seen(oamflow.load(flowgraph)) == [42, 42]
    Path("table.txt").write_text("43")  # As for any block, a path is first the working folder's.
    assert levels_seen(oamflow.load(flowgraph)) == [43, 43]


@pytest.mark.long
def test_spawned_workers_find_the_classes_again(flowgraph, monkeypatch):
    monkeypatch.setenv("OAMFLOW_START_METHOD", "spawn")
    assert levels_seen(oamflow.load(flowgraph), single=False) == [42, 42]


@pytest.mark.long
@needs_module("ray", "ray")
def test_a_parts_code_is_packed_for_another_host(flowgraph, monkeypatch, tmp_path):
    from oamflow.runtime.cluster.packed_plan import PackedPlan

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("sys.path", list(sys.path))
    packed = PackedPlan.pack(make_plan(oamflow.load(flowgraph)))
    flowgraph.with_name("own.py").unlink()
    assert packed.unpack().build("bench").camera.fresh_frame().item() == 42


def test_a_mistake_has_its_own_line_and_the_command_can_change_a_setting(command, flowgraph):
    status, _, err = command("check lab/link.yaml --set", "bench.camera={type: own.py:Card, serial: 1, pitch: 3}")
    assert status == 2 and "`camera`: `pitch`: 3 needs a unit" in err
    flowgraph.write_text(LINK.replace("bits: 8", "bits: 80"))
    status, _, err = command("check lab/link.yaml")
    assert status == 2 and "link.yaml:13: bench: `panel`: `bits` should be less than or equal to 16" in err
    assert command("check lab/link.yaml --set bench.panel.bits=8")[0] == 0


@pytest.mark.parametrize("name", ["table.txt", "own.py"])
def test_a_parts_files_are_never_overwritten(flowgraph, name):
    graph = oamflow.load(flowgraph).replace("sink", "recording_sink", path=f"lab/{name}", overwrite=True)
    with pytest.raises(FlowgraphError, match=r"is an input of this run, for (the code of )?bench\.camera"):
        oamflow.check(graph)


def test_the_exported_flowgraph_runs(flowgraph):
    exported = export(make_plan(oamflow.load(flowgraph).set("bench.camera.pitch", "1 m")), defaults=True)
    (path := flowgraph.with_suffix(".json")).write_text(json.dumps(exported))
    assert oamflow.check(oamflow.load(path))["bench.out"].meta == {"serial": "0815", "pitch": 1}


def test_a_panel_is_no_block():
    with pytest.raises(RunError, match="give it to a `bench` as its `panel`"):
        oamflow.run(chain(holograms=Holograms, panel=Slate), single_process=True)


@needs_module("pypylon", "basler")
def test_baslers_emulator_as_the_camera(monkeypatch):
    """Its test image moves by one grey level with each exposure."""
    monkeypatch.setenv("PYLON_CAMEMU", "2")
    camera = {"type": "basler_source", "interface": "emulator", "device": "0815-0000", "roi": [0, 0, 64, 48]}
    camera |= {"pixel_format": "Mono8", "exposure": "2 ms", "pitch": "3 um", "meta": {"black_level": 2}}
    holograms = run_block(Holograms, parameters={"frames": 4})
    outcome = run_block("bench", holograms, parameters=bench() | {"camera": camera})
    assert outcome.spec == Spec("image", "uint8", (48, 64), {"saturation": 255, "pitch": 3e-6, "black_level": 2})
    assert np.diff(outcome.data[:, 0, 0]).tolist() == [1, 1, 1] and SHOWN[-1][1][0, 0] == BLANK


@pytest.mark.parametrize(
    "camera",
    [
        pytest.param({"type": "webcam_source", "device": "test"}, marks=needs_module("av", "video")),
        pytest.param({"type": "micromanager_source", "adapter": "DemoCamera"}, marks=needs_demo_camera),
    ],
    ids=["webcam", "Micro-Manager"],
)
def test_the_other_camera_sources(monkeypatch, camera):
    only_demo_adapters(monkeypatch)
    report = oamflow.run(link(2, camera=camera | {"roi": [0, 0, 64, 48]}), single_process=True)
    assert report.results["sink"]["data"].shape == (2, 48, 64) and SHOWN[-1][1][0, 0] == BLANK
