"""Replicas share the frames out, and nothing downstream can tell."""

import os
import time

import numpy as np
import pytest

import oamflow
from helpers import chain
from oamflow import Batch, Block, Flowgraph, run
from toy_blocks import Count, Fail, Hoard, Repeat, Slow, Subtract, double


class Sign(Block):
    """Tags each frame with its process. Even frames take longer, so that the odd ones overtake them."""

    stateless = True

    def process(self, batch):
        time.sleep(0.001 * np.count_nonzero(batch.seq % 2 == 0))
        return Batch(batch.data, batch.seq, batch.time, {n: {"pid": os.getpid()} for n in batch.seq.tolist()})


class Keep(oamflow.Sink):
    def open(self):
        self.batches = []

    def process(self, batch):
        self.batches.append(batch)

    def result(self):
        batch = Batch.concatenate(self.batches)
        return {"values": batch.data[:, -1].tolist(), "pids": [batch.tags[n]["pid"] for n in batch.seq.tolist()]}


@pytest.mark.parametrize("width", [1, 2**13], ids=["sockets", "shared memory"])
def test_each_replica_takes_its_turn_and_the_order_is_restored(width):
    source = Count, {"frames": 200, "width": width}
    report = run(chain(source=source, sign=(Sign, {"replicas": 2}), twice=(double, {"replicas": 3}), sink=Keep))
    values, pids = report.results["sink"].values()
    assert values == list(range(0, 400, 2))
    assert pids == pids[:2] * 100
    assert pids[0] != pids[1]
    assert report.processes == 7
    counts = {name: (block["replicas"], block["frames"], block["lost"]) for name, block in report.blocks.items()}
    assert counts == {"source": (1, 200, 0), "sign": (2, 200, 0), "twice": (3, 200, 0), "sink": (1, 200, 0)}


def test_spawned_replicas(monkeypatch):
    monkeypatch.setenv("OAMFLOW_START_METHOD", "spawn")
    report = run(chain(source=(Count, {"frames": 9}), twice=(double, {"replicas": 2}), sink="array_sink"))
    assert report.results["sink"]["data"][:, 0].tolist() == list(range(0, 18, 2))


def test_edges_round_replicas_may_drop_and_count_it():
    graph = oamflow.Flowgraph().add("source", Count, frames=3000).add("hoard", Hoard).add("sink", "array_sink")
    graph.add("slow", Slow, seconds=0.002, replicas=2).connect("source -> hoard").connect("slow -> sink")
    report = run(graph.connect("hoard -> slow", when_full="drop", buffer=240))
    got = report.results["sink"]["seq"].tolist()
    assert got == sorted(set(got))
    assert got[-1] == 2999
    assert report.blocks["slow"]["dropped"] == report.blocks["sink"]["lost"] == 3000 - len(got) > 0


def test_a_replica_that_raises_fails_the_run_by_name():
    with pytest.raises(oamflow.RunError, match=r"^culprit: RuntimeError: boom"):
        run(chain(source=Count, culprit=(Fail, {"frame": 51, "replicas": 2}), sink="null_sink"))


def test_a_replica_that_ends_the_stream_leaves_no_hole():
    class Quit(Slow):
        def process(self, batch):
            if 51 in batch.seq:
                self.context.fail("enough")
                return batch[batch.seq < 51]
            return batch.data

    with pytest.raises(oamflow.RunError, match="quit: enough") as caught:
        run(chain(source=Count, quit=(Quit, {"replicas": 2}), sink="array_sink"))
    assert caught.value.report.results["sink"]["seq"].tolist() == list(range(51))


@pytest.mark.parametrize(
    ("name", "block", "cause"),
    [
        ("source", Count, "it is a source"),
        ("middle", Hoard, "give its class `stateless = True`"),
        ("middle", Repeat, "it numbers its own output"),
        ("sink", "null_sink", "it is a sink"),
    ],
)
def test_blocks_that_replicas_would_change_are_refused(name, block, cause):
    graph = chain(**{"source": Count, "middle": Slow, "sink": "null_sink", name: (block, {"replicas": 2})})
    with pytest.raises(oamflow.FlowgraphError, match=f"{name}: it cannot have `replicas`: .*{cause}"):
        oamflow.check(graph)


def test_a_slicer_may_have_replicas_unless_it_finds_the_gain():
    graph = oamflow.load("hello_ring").set("slicer.replicas", 2)
    assert oamflow.check(graph)
    with pytest.raises(oamflow.FlowgraphError, match="depends on earlier frames"):
        oamflow.check(graph.set("slicer.gain", "auto"))


def test_fused_blocks_must_agree():
    graph = chain(a=Count, b=(Slow, {"process": "p", "replicas": 2}), c=(Slow, {"process": "p", "replicas": 3}))
    with pytest.raises(oamflow.FlowgraphError, match="shares its process with b, which has 2"):
        oamflow.check(graph.add("d", "null_sink").connect("c -> d"))


@pytest.mark.parametrize(("replicas", "frames"), [(2, 1), (3, 2)])
def test_a_replica_with_nothing_left_to_join_does_not_cut_the_others_off(replicas, frames):
    """The short input ends while the long one is still held back."""
    graph = Flowgraph().add("a", Count, frames=200).add("slow", Slow, seconds=0.001).add("late", Hoard)
    graph.add("short", "head", frames=frames).add("join", Subtract, replicas=replicas).add("sink", "array_sink")
    graph.connect("a -> slow -> late -> join -> sink").connect("a -> short -> join.other")
    assert run(graph).results["sink"]["seq"].tolist() == list(range(frames))
