"""What reaches the sinks, in one process and in many."""

import logging
import multiprocessing
import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oamflow
from bench import PATIENCE
from helpers import chain, link, long
from oamflow import run
from oamflow.runtime.supervision.monitor import Monitor
from toy_blocks import Count, Decimate, Device, Hoard, Odd, Repeat, Skip, Slow, Subtract


def values(report, sink="sink"):
    return report.results[sink]["data"][:, 0].tolist()


@pytest.mark.parametrize(
    "sensor",
    [
        ("camera", {"size": [150, 130], "noise": 0.2, "shot_noise": True, "read_noise": 5}),
        ("ring_array", {"detectors": 100, "noise": 0.05, "gain_error": 0.01}),
    ],
    ids=["camera", "ring"],
)
@pytest.mark.parametrize("beam", [{"radius": "50 um", "width": "6 um"}, long({"beam": "lg"})], ids=["pv", "lg"])
def test_the_result_is_the_same_bit_for_bit_however_it_is_run(sensor, beam):
    def results(seed=1, fused=(), replicas=1, **options):
        graph = link(
            bits={"frames": 150, "bits_per_frame": 38},
            mapper={"order": 4},
            synth=beam,
            channel={"loss": 1, "phase_error": 1, "offset": ["0.2 um" if "beam" in beam else 0, 0]},
            sensor=sensor,
            slicer={"gain": "auto", "window": 7},
            seed=seed,
        )
        graph.add("pairs", "array_sink").connect("demux -> pairs")
        for name in fused:
            graph.set(f"{name}.process", "shared").set(f"{name}.replicas", replicas)
        return run(graph, **options).results

    expected = results(single_process=True)
    assert 0 < expected["ber"]["ber"] < 0.45
    for options in (
        {},
        {"transport": "tcp", "batch": 3},
        {"single_process": True, "batch": 1},
        {"fused": ["bits", "channel", "restorer", "demux", "ber"]},
        {"fused": ["synth", "channel", "sensor", "restorer", "demux"], "replicas": 3, "transport": "ipc"},
    ):
        np.testing.assert_equal(results(**options), expected)
    assert not np.array_equal(results(seed=2, single_process=True)["pairs"]["data"], expected["pairs"]["data"])


@pytest.mark.long
def test_spawned_workers_give_the_same_result(monkeypatch):
    graph = oamflow.load("hello_ring", noise=0.3).set("bits.frames", 20)
    expected = run(graph, single_process=True).results
    monkeypatch.setenv("OAMFLOW_START_METHOD", "spawn")
    assert run(graph).results == expected

    class Local(Slow):
        pass

    with pytest.raises(oamflow.FlowgraphError, match="cannot import Local"):
        run(chain(source=Count, local=Local))


def test_each_block_has_a_process_unless_it_is_fused():
    report = run(chain(a=(Count, {"frames": 5}), b=(Slow, {"process": "a"}), c=(Slow, {"process": "a"}), d="null_sink"))
    a, b, c, d = (block["pid"] for block in report.blocks.values())
    assert b == c
    assert len({a, b, d}) == report.processes == 3


@pytest.mark.parametrize("frames", [0, 1, 20_000])
def test_every_frame_reaches_every_sink(single, frames):
    graph = chain(source=(Count, {"frames": frames}), sink="array_sink")
    report = run(graph.add("other", "array_sink").connect("source -> other"), single_process=single)
    assert values(report) == values(report, "other") == list(range(frames))


def test_frames_larger_than_the_buffer_pass(single):
    graph = oamflow.Flowgraph().add("source", Count, frames=9, width=2**15).add("sink", "array_sink")
    assert values(run(graph.connect("source -> sink", buffer="1 kB"), single_process=single)) == list(range(9))


def test_a_diamond_with_a_block_that_holds_everything(single):
    graph = chain(source=(Count, {"frames": 5000}), hoard=Hoard, join=Subtract, sink="array_sink")
    assert values(run(graph.connect("source -> join.other"), single_process=single)) == [0] * 5000


def test_a_full_edge_holds_its_source_back_and_the_stall_is_explained(single):
    graph = chain(source=(Count, {"width": 126}), hoard=Hoard, join=Subtract)
    graph.connect("source -> join.other", buffer="100 KiB")
    with pytest.raises(oamflow.RunError) as caught:
        run(graph, single_process=single, batch=1)
    assert caught.value.report.blocks["source"]["frames"] == 100  # Of 1 KiB, with their numbers and times.
    assert "source waits for join.other to make room; hoard waits for frames from source" in str(caught.value)
    assert "join waits for frames from hoard" in str(caught.value)


@pytest.fixture
def warned(monkeypatch):
    """Makes an event that is set, for every process, when the run warns with some words.

    A quiet spell is warned of once, so the monitor's patience is cut only when every worker has reported its state.
    """

    def watch(words):
        def update(monitor, key, status, real=Monitor.update):
            real(monitor, key, status)
            if words in monitor._describe_waits():
                monkeypatch.setattr("oamflow.runtime.supervision.monitor.QUIET_SECONDS", 0.1)

        monkeypatch.setattr(Monitor, "update", update)
        event, handler = multiprocessing.Event(), logging.Handler()
        handler.emit = lambda record: words in record.getMessage() and event.set()
        monkeypatch.setattr(logging.getLogger("oamflow"), "handlers", [handler])
        return event

    return watch


def test_a_quiet_stream_says_who_waits_for_whom_and_goes_on(single, warned):
    said = warned("b is busy; sink waits for frames from b")

    class Busy(Slow):
        def process(self, batch):
            assert said.wait(PATIENCE)
            return batch.data

    report = run(chain(a=(Count, {"frames": 1}), b=Busy, sink="array_sink"), single_process=single)
    assert any("b is busy; sink waits for frames from b" in warning for warning in report.warnings)
    assert values(report) == [0]


def test_a_block_that_is_slow_to_open_is_named(single, warned):
    said = warned("b has not finished opening")

    class Late(Slow):
        def open(self):
            assert said.wait(PATIENCE)

    report = run(chain(a=(Count, {"frames": 1}), b=Late), single_process=single)
    assert any("b has not finished opening" in warning for warning in report.warnings)


@settings(max_examples=25)
@given(*[st.sets(st.integers(0, 59), max_size=40)] * 2, st.sampled_from([1, 4, None]), st.booleans())
def test_gaps_are_counted_and_never_misalign_a_join(left, right, batch, single):
    graph = chain(source=(Count, {"frames": 60}), left=(Skip, {"numbers": [*left]}), join=Subtract, sink="array_sink")
    graph.add("right", Skip, numbers=[*right]).connect("source -> right -> join.other")
    report = run(graph, single_process=single, batch=batch)
    assert report.results["sink"]["seq"].tolist() == sorted(set(range(60)) - left - right)
    assert not any(values(report))
    assert report.blocks["join"]["lost"] == report.blocks["sink"]["lost"] == len(left | right)


def test_head_stops_an_endless_source_and_nothing_counts_as_lost(single):
    graph = chain(bits="bit_source", head=("head", {"frames": 777}), ber="ber_sink").connect("bits -> ber.reference")
    result = run(graph, single_process=single).results["ber"]
    assert (result["frames"], result["errors"], result["lost_frames"]) == (777, 0, 0)


def test_head_leaves_another_branch_running(single):
    graph = chain(source=(Count, {"frames": 3000}), head=("head", {"frames": 2}), sink="array_sink")
    report = run(graph.add("rest", "array_sink").connect("source -> rest"), single_process=single)
    assert (values(report), values(report, "rest")) == ([0, 1], list(range(3000)))


def test_a_change_of_rate_keeps_gaps_in_place(single):
    graph = chain(
        source=(Count, {"frames": 50}),
        skip=(Skip, {"numbers": [0, 7, 8, 49]}),
        up=Repeat,
        down=Decimate,
        join=Subtract,
        sink="array_sink",
    )
    report = run(graph.connect("source -> join.other"), single_process=single)
    assert values(report) == [0] * 46
    assert [report.blocks[name]["lost"] for name in ("up", "down", "join")] == [4, 12, 4]


def test_a_tag_survives_a_change_of_rate(single):
    graph = chain(bits=("bit_source", {"text": "x" * 40}), up=Repeat, down=Decimate, text="text_sink")
    assert run(graph, single_process=single).results["text"]["text"] == "x" * 40


def test_a_block_with_no_fixed_ratio_numbers_its_own_output(single):
    report = run(chain(source=(Count, {"frames": 9}), odd=Odd, sink="array_sink"), single_process=single)
    assert (values(report), report.results["sink"]["seq"].tolist()) == ([1, 3, 5, 7], [0, 1, 2, 3])
    assert report.blocks["sink"]["lost"] == 0


def test_an_edge_that_may_drop_counts_what_it_drops_and_keeps_the_newest(single):
    graph = chain(source=(Count, {"frames": 3000}), everything="array_sink")
    graph.add("slow", Slow, seconds=0.002).add("sink", "array_sink").connect("slow -> sink")
    graph.add("hoard", Hoard).connect("source -> hoard").connect("hoard -> slow", when_full="drop", buffer=240)
    report = run(graph, single_process=single)
    slow = report.blocks["slow"]
    assert slow["dropped"] == slow["lost"] == 3000 - len(values(report)) >= 2980
    assert values(report)[-10:] == list(range(2990, 3000))
    assert values(report, "everything") == list(range(3000))


def test_a_device_completes_its_spec_when_it_opens(single):
    graph = chain(source=(Device, {"frames": 30, "width": 4}), up=Repeat, sink="array_sink")
    assert oamflow.check(graph) == {}
    assert run(graph, single_process=single).results["sink"]["data"].shape == (90, 4)


def test_frames_keep_their_sources_time_and_a_throttle_holds_them(single):
    class Age(oamflow.Sink):
        def open(self):
            self.times = []

        def process(self, batch):
            self.times += batch.time.tolist()

        def result(self):
            return {"times": self.times}

    before = time.time_ns()
    report = run(chain(a=(Count, {"frames": 21}), b=("throttle", {"rate": "100 Hz"}), c=Age), single_process=single)
    times = [before, *report.results["c"]["times"], time.time_ns()]
    assert times == sorted(times)
    assert report.stream_seconds >= 0.2


def test_a_run_can_start_from_another_thread(single):
    reports = []
    graph = chain(source=(Count, {"frames": 3}), sink="array_sink")
    thread = threading.Thread(target=lambda: reports.append(run(graph, single_process=single)))
    thread.start()
    thread.join()
    assert values(reports[0]) == [0, 1, 2]
