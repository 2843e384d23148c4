"""Random wirings, placements, replicas and buffers, against a model made of sets."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import long
from oamflow import Flowgraph, run
from toy_blocks import Count, Hoard, Skip, Subtract

FRAMES = 120
FUSED = {"process": "c", "replicas": 2}


@pytest.mark.parametrize("examples", [12, long(60)])
def test_each_sink_gets_exactly_the_frames_it_should(examples):
    settings(max_examples=examples)(given(st.data())(lambda data: check_a_graph(data)))()


def check_a_graph(data):
    def place():
        return data.draw(st.sampled_from([None, "a", "b"]))

    def spread():
        """A place for a block that may have replicas."""
        return data.draw(
            st.sampled_from([{"process": None}, {"process": "a"}, {"replicas": 2}, {"replicas": 3}, FUSED])
        )

    graph = Flowgraph().add("b0", Count, frames=FRAMES, process=place())
    model = {"b0": (set(range(FRAMES)), FRAMES)}  # Each block's frame numbers, and where its stream ends.
    kinds = data.draw(st.lists(st.sampled_from(["skip", "head", "hoard", "join"]), min_size=1, max_size=7))
    # Into a join, a small buffer could rightly stall.
    buffers = st.just(None) if "join" in kinds else st.sampled_from([None, 1, 100])
    unread = {"b0"}
    for index, kind in enumerate(kinds, 1):
        name, source = f"b{index}", data.draw(st.sampled_from(list(model)))
        numbers, end = model[source]
        if kind == "skip":
            skipped = data.draw(st.sets(st.integers(0, FRAMES - 1), max_size=30))
            graph.add(name, Skip, numbers=[*skipped], **spread())
            numbers = numbers - skipped
        elif kind == "head":
            count = data.draw(st.integers(1, FRAMES))
            graph.add(name, "head", frames=count, process=place())
            kept = sorted(numbers)[:count]
            numbers, end = set(kept), kept[-1] + 1 if len(kept) == count else end
        elif kind == "hoard":
            graph.add(name, Hoard, process=place())
        else:
            other = data.draw(st.sampled_from(list(model)))
            graph.add(name, Subtract, **spread()).connect(f"{other} -> {name}.other")
            numbers, end = numbers & model[other][0], min(end, model[other][1])
            unread -= {other}
        graph.connect(f"{source} -> {name}", buffer=data.draw(buffers))
        model[name], unread = (numbers, end), unread - {source} | {name}
    for name in sorted(unread):
        graph.add(f"after-{name}", "array_sink", process=place()).connect(f"{name} -> after-{name}")

    report = run(graph, single_process=data.draw(st.booleans()), batch=data.draw(st.sampled_from([None, 1, 7])))
    for name in unread:
        numbers, end = model[name]
        assert report.results[f"after-{name}"]["seq"].tolist() == sorted(numbers)
        assert report.blocks[f"after-{name}"]["lost"] == end - len(numbers)
