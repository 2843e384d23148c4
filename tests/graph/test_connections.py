"""Properties of the reader of `a -> b.port`."""

import itertools

from hypothesis import given, settings
from hypothesis import strategies as st

from oamflow import Flowgraph, FlowgraphError
from oamflow.graph.plan import outline
from toy_blocks import Count, Slow

NAMES = st.lists(st.from_regex(r"[a-zé한_0-9]{1,4}(-[a-z]{1,2})?", fullmatch=True), min_size=2, max_size=5, unique=True)
SPACE = st.sampled_from(["", " ", "  ", "\t"])


@given(NAMES, st.data())
def test_a_path_joins_its_names_in_order_however_it_is_spaced(names, data):
    graph = Flowgraph().add(names[0], Count)
    for name in reversed(names[1:]):
        graph.add(name, Slow)
    ports = [
        data.draw(st.sampled_from(["", ".out"])),
        *[""] * (len(names) - 2),
        data.draw(st.sampled_from(["", ".in"])),
    ]
    path = "->".join(data.draw(SPACE) + name + port + data.draw(SPACE) for name, port in zip(names, ports, strict=True))
    edges = outline(graph.connect(path)).edges
    assert [(edge.source, edge.target) for edge in edges] == [*itertools.pairwise(names)]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(["a", "b", "->", " -> ", ".", "in", "out", "/", "-", ">", "\n"]) | st.text(max_size=2)))
def test_any_path_is_the_one_sound_wiring_or_a_flowgraph_error(pieces):
    try:
        edges = outline(Flowgraph().add("a", Count).add("b", Slow).connect("".join(pieces))).edges
    except FlowgraphError as error:
        assert "\n" not in str(error)
    else:
        assert [(edge.source, edge.output, edge.target, edge.input) for edge in edges] == [("a", "out", "b", "in")]
