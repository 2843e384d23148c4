"""A flowgraph as a block."""

import json
from pathlib import Path

import numpy as np
import pytest

import oamflow
from bench import ring_of, tcp_device
from helpers import chain
from oamflow import FlowgraphError
from oamflow.graph.export import export
from oamflow.graph.plan import make_plan

FIRST = """
version: 1
params: {frames: 2, more: $frames, seed: 99}
inputs: {in: [first, all]}
outputs: {few: first, many: all.out}
blocks:
  first: {type: head, frames: $more, process: p}
  all: {type: throttle, rate: 1 MHz, process: p}
"""
TWICE = """
version: 1
params: {frames: 5}
inputs: {in: a}
outputs: {out: b.many, few: b}
blocks:
  a: {type: first.yaml, frames: $frames}
  b: {type: first.yaml}
connections: [a -> b]
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts").mkdir()
    Path("parts/first.yaml").write_text(FIRST)
    Path("parts/twice.yaml").write_text(TWICE)


def nested(**parameters):
    graph = chain(source=("array_source", {"data": np.arange(9)}), x=("parts/twice.yaml", parameters), out="array_sink")
    return graph.add("few", "array_sink").connect("x.few -> few")


def lengths(graph, **options):
    results = oamflow.run(graph, **options).results
    return [len(results[name]["data"]) for name in ("out", "few") if name in results]


def test_params_and_ports_pass_through_two_levels(single):
    assert lengths(nested(frames=7), single_process=single) == [7, 2]


@pytest.mark.parametrize("name", ["x.b.frames", "x.b.first.frames", "x/b/first.frames", "x/b.more"])
def test_a_parameter_inside_can_be_set(name):
    assert lengths(nested().set(name, 3), single_process=True) == [5, 3]


def test_each_use_has_its_own_processes_unless_the_block_is_placed():
    assert ["x/a/first", "x/a/all"] in make_plan(nested()).groups()
    assert sorted(map(len, make_plan(nested(process="one")).groups())) == [1, 1, 1, 4]


def test_it_exports_as_one_flat_flowgraph():
    Path("flat.json").write_text(json.dumps(export(make_plan(nested(frames=4)), defaults=False)))
    assert lengths(oamflow.load("flat.json"), single_process=True) == [4, 2]


def test_the_runs_seed_is_the_only_one():
    Path("seeded.yaml").write_text(
        "version: 1\nparams: {seed: 5}\noutputs: {o: b}\nblocks: {b: {type: bit_source, frames: $seed}}"
    )
    assert lengths(chain(3, x="seeded.yaml", out="array_sink"), single_process=True) == [3]


def test_one_receiver_file_serves_simulation_recording_and_hardware():
    def decode(source):
        graph = chain(sensor=source, rx=("receiver.yaml", {"modes": 16}), text="text_sink")
        if not Path("run.npy").exists():
            graph.add("record", "recording_sink", path="run.npy").connect("sensor -> record")
        return oamflow.run(graph, single_process=True).results["text"]["text"]

    text = "The same receiver."
    assert (
        decode(("simulator.yaml", {"text": text, "modes": 16, "sensor": "ring_array", "sensor.detectors": 256})) == text
    )
    assert decode(("recording_source", {"path": "run.npy"})) == text
    with tcp_device(np.load("run.npy").astype(">u2").tobytes()) as address:
        assert (
            decode(("digitiser_source", {"address": address, "channels": 256, "sample": "uint16", "byte_order": "big"}))
            == text
        )


def test_a_plain_receiver_finds_the_gain_of_a_sensor_that_has_no_nominal_one():
    source = "array_source", {"data": ring_of(b"Counts", 8, 64), "kind": "ring"}
    graph = chain(source=source, restorer="restorer", demux=("demux", {"modes": 8}), slicer="slicer", text="text_sink")
    assert oamflow.run(graph, single_process=True).results["text"]["text"] == "Counts"


@pytest.mark.parametrize(
    ("block", "path", "edit", "message"),
    [
        ("frame: 1", "a -> x -> b", (), r"^link.yaml:4: x: unknown parameter 'frame'; did you mean 'frames'"),
        ("seed: 1", "a -> x -> b", (), "^link.yaml:4: x: a run has one seed"),
        (
            "frames: 0",
            "a -> x -> b",
            (),
            r"^parts/first.yaml:7: x/first: `frames` should be.*\$frames comes from link.yaml:4",
        ),
        ("frames: $more", "a -> x -> b", (), "^link.yaml:4: unknown param 'more'"),
        ("", "a -> x.fwe -> b", (), "^link.yaml:6: x: unknown port 'fwe'; did you mean 'few'"),
        ("", "x -> b", (), r"^link.yaml:4: x: input 'in' is not connected; add `... -> x`"),
        ("", "a -> x -> b", ("all.out", "al"), "^parts/first.yaml:5: `outputs`: unknown block 'x/al'"),
        ("", "a -> x -> b", ("few: first", "few: [first, all]"), "^parts/first.yaml:5: .*one block only"),
        ("", "a -> x -> b", ("{in: [first, all]}", "[first]"), "^parts/first.yaml:4: `inputs` is a mapping"),
        ("", "a -> x -> b", ("inputs", "# "), "^link.yaml:6: x: its flowgraph names no `inputs`"),
        ("", "a -> x -> b", ("type: head", "type: first.yaml"), "^parts/first.yaml:7: x/first: first.yaml uses itself"),
        ("", "a -> x -> b", ("type: head", "type: gone.yaml"), "^parts/first.yaml:7: x/first: there is no file"),
        ("", "a -> x -> b", ("version: 1", "version: 2"), "^parts/first.yaml:2: this oamflow reads"),
    ],
)
def test_a_mistake_is_shown_in_its_own_file(block, path, edit, message):
    Path("parts/first.yaml").write_text(FIRST.replace(*edit) if edit else FIRST)
    blocks = ["a: {type: bit_source}", f"x: {{type: parts/first.yaml, {block}}}", "b: {type: null_sink}"]
    Path("link.yaml").write_text("version: 1\nblocks:\n  " + "\n  ".join(blocks) + f"\nconnections: [{path}]")
    with pytest.raises(FlowgraphError, match=message):
        oamflow.check(oamflow.load("link.yaml"))


@pytest.mark.parametrize(("width", "limit"), [(1, "more than 8 deep"), (9, "1 to 256 `blocks`")])
def test_nesting_is_bounded(width, limit):
    for level in range(12):
        kind = "null_sink" if (level, width) == (6, 9) else f"{level + 1}.yaml"
        Path(f"{level}.yaml").write_text(
            json.dumps({"version": 1, "blocks": {f"b{i}": {"type": kind} for i in range(width)}})
        )
    with pytest.raises(FlowgraphError, match=limit):
        oamflow.check(oamflow.load("0.yaml"))


def test_a_file_with_inputs_says_how_it_is_used():
    with pytest.raises(FlowgraphError, match="give its file as a block's `type`"):
        oamflow.check(oamflow.load("receiver"))
