"""`Flowgraph.remove` and `replace`, and the diagram."""

import copy
import itertools
from xml.etree import ElementTree

import pytest

import oamflow
from helpers import chain
from oamflow.graph.plan import outline
from oamflow.graph.shipped import shipped


def edges(graph):
    return {f"{edge.source}.{edge.output} {edge.target}.{edge.input}" for edge in outline(graph).edges}


def text_of(graph):
    return oamflow.run(graph, single_process=True).results["text"]["text"]


def nested():
    return chain(link=("simulator.yaml", {"sensor": "ring_array", "text": "Hi"}), rx="receiver.yaml", text="text_sink")


def test_a_removed_blocks_neighbours_are_joined():
    graph = oamflow.load("hello_ring", text="Hi")
    before, original = edges(graph), copy.copy(graph)
    gone = {"synth.out channel.in", "channel.out sensor.in", "slicer.out ber.in", "bits.out ber.reference"}
    assert edges(graph.remove("channel").remove("ber")) == before - gone | {"synth.out sensor.in"}
    assert text_of(graph) == "Hi" and edges(original) == before


@pytest.mark.parametrize("path", ["synth -> sensor", "synth.out -> sensor.in", "synth -> other -> sensor"])
def test_a_later_connection_takes_the_place_of_the_join(path):
    graph = oamflow.load("hello_ring", text="Hi").remove("channel")
    assert text_of((graph.add("other", "channel") if "other" in path else graph).connect(path)) == "Hi"


def test_ports_and_options_survive():
    graph = oamflow.load("hello").add("a", "head", frames=1).add("b", "head", frames=1).add("end", "null_sink")
    graph.remove("restorer").remove("demux").remove("slicer").remove("text").remove("ber").add("restorer", "restorer")
    graph.connect("sensor -> a -> restorer.image -> b.in -> end", when_full="drop").remove("a").remove("b")
    found = {(edge.source, edge.output, edge.target) for edge in outline(graph).edges if edge.drops}
    assert found == {("sensor", "out", "restorer"), ("restorer", "image", "end")}


def test_only_the_default_ports_are_joined():
    graph = oamflow.load("hello").add("picture", "null_sink").connect("restorer.image -> picture").remove("restorer")
    with pytest.raises(oamflow.FlowgraphError, match="picture: input 'in' is not connected"):
        outline(graph)
    assert "sensor.out demux.in" in edges(graph.remove("picture"))


def test_replace_keeps_the_connections_and_no_parameter():
    graph = oamflow.load("hello", text="Hi")
    before = edges(graph)
    assert edges(graph.replace("sensor", "ring_array", detectors=1024)) == before and text_of(graph) == "Hi"
    assert outline(graph).blocks["sensor"].arguments == {"detectors": 1024}


def test_a_block_that_cannot_be_loaded_can_be_removed():
    graph = chain(bits=("bit_source", {"text": "Hi"}), odd="no_such_type", text="text_sink")
    assert text_of(graph.remove("odd")) == "Hi"


def test_inside_a_nested_flowgraph():
    graph = (
        nested().set("link/sensor.detectors", 3).remove("link/channel").replace("link/sensor", "ring_array", bits=14)
    )
    graph.set("link/sensor.noise", "1%").remove("rx/calibration")
    assert outline(graph).blocks["link/sensor"].arguments == {"bits": 14, "noise": "1%"} and text_of(graph) == "Hi"
    assert {"link/synth.out link/sensor.in", "link/sensor.out rx/restorer.in"} <= edges(graph)
    assert "rx/demux.out text.in" in edges(graph.remove("rx/slicer"))
    assert "rx/slicer" in outline(nested()).blocks
    with pytest.raises(oamflow.FlowgraphError, match="unknown block 'rx/slicer'"):
        graph.replace("rx/slicer", "demapper")


def test_two_levels_deep_and_a_whole_nested_flowgraph(tmp_path):
    (outer := tmp_path / "outer.yaml").write_text(
        "version: 1\ninputs: {in: rx}\noutputs: {out: rx.bits}\nblocks: {rx: {type: receiver.yaml}}"
    )
    graph = nested().replace("rx", str(outer)).add("tap", "null_sink").connect("rx/rx/demux -> tap")
    assert text_of(graph.replace("rx/rx/slicer", "slicer", window=4)) == "Hi"
    assert outline(graph).blocks["rx/rx/slicer"].arguments == {"window": 4}
    assert "link/sensor.out text.in" in edges(graph.remove("rx").remove("tap"))


@pytest.mark.parametrize("name", shipped())
def test_the_diagram_has_every_block_and_no_overlap(name):
    graph = oamflow.load(name)
    svg = ElementTree.fromstring(graph._repr_html_())
    boxes = {each.findtext("{*}title").split(":")[0]: each for each in svg if each.get("transform")}
    assert list(boxes) == list(graph._blocks)
    corners = [[*map(float, each.get("transform")[10:-1].split())] for each in boxes.values()]
    width = float(svg.find(".//{*}rect").get("width"))
    assert all(a[1] != b[1] or abs(a[0] - b[0]) > width for a, b in itertools.combinations(corners, 2))
    assert all(0 <= x <= float(svg.get("width")) - width for x, _ in corners)


def test_a_half_built_graph_is_drawn_and_its_text_stays_text():
    graph = oamflow.Flowgraph().add("a", "bit_source", text="<script>\x1b&").add("b", "nothing").add("c", edges)
    svg = ElementTree.fromstring(graph.connect("a -> b -> c -> b.odd").connect("c -> missing")._repr_svg_())
    assert r"text=<script>\x1b&" in "".join(svg.itertext()) and len(svg.findall(".//*[@fill='none']")) == 3
