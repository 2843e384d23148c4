"""`oamflow.stream` gives every frame, holds the flowgraph back, and leaves nothing running."""

import gc
import logging
import multiprocessing
import signal
import sys
import threading

import numpy as np
import psutil
import pytest

import oamflow
from helpers import chain
from processes import assert_ended, line_with, popen


def endless():
    return oamflow.load("hello_ring").set("bits.frames", "endless")


def count_up():
    for number in range(10**9):
        yield np.full(1000, number)


def test_it_gives_what_a_sink_gets_and_leaves_the_graph_alone(single):
    graph = oamflow.load("hello_ring", text="Streams " * 200)
    before = repr(graph), oamflow.check(graph), len(graph._connections)
    stream = oamflow.stream(graph, "demux", single_process=single, batch=7)
    batches = oamflow.Batch.concatenate(list(stream))
    assert (repr(graph), oamflow.check(graph), len(graph._connections)) == before
    results = oamflow.run(graph.add("all", "array_sink").connect("demux -> all"), single_process=True).results
    np.testing.assert_array_equal(batches.data, results["all"]["data"], strict=True)
    assert batches.seq.tolist() == list(range(100)) and batches.tags == {99: {"payload_bits": 128}}
    assert stream.spec == before[1]["demux.out"] and stream.report.results["text"] == results["text"]


def test_large_frames_from_a_named_port_can_be_kept():
    images = np.random.default_rng(0).integers(0, 4096, (12, 600, 700), dtype=np.uint16)
    graph = oamflow.Flowgraph().add("stream", "array_source", data=images, kind="image")
    np.testing.assert_array_equal(
        np.concatenate([each.data for each in [*oamflow.stream(graph, "stream.out")]]), images
    )


def test_a_nested_block():
    graph = chain(sensor=("simulator.yaml", {"sensor": "ring_array", "text": "Hi"}), rx="receiver.yaml")
    (batch,) = oamflow.stream(graph, "rx/slicer", single_process=True)
    assert np.packbits(batch.data)[:2].tobytes() == b"Hi"


def test_a_loop_that_waits_holds_the_source_back_with_no_warning(single, monkeypatch, caplog):
    """The flowgraph's notice that no frame moves shows that it has come to rest."""
    monkeypatch.setattr("oamflow.runtime.supervision.monitor.QUIET_SECONDS", 0.3)
    at_rest, log, taken = threading.Event(), logging.getLogger("oamflow"), []
    watch = [lambda record: ("stream is busy" in record.getMessage() and at_rest.set()) or True]
    monkeypatch.setattr(log, "filters", watch)
    stream = oamflow.stream(oamflow.Flowgraph().add("numbers", count_up), "numbers", single_process=single)
    for batch in stream:
        at_rest.wait()
        if len(taken := [*taken, *batch.data[:, 0]]) > 50:
            break
    assert taken == list(range(len(taken))) and "stream is busy" not in caplog.text
    assert stream.report.blocks["numbers"]["frames"] * 8000 < 2**25


@pytest.mark.parametrize("error", [None, ZeroDivisionError, KeyboardInterrupt])
def test_leaving_the_loop_ends_the_run(single, error):
    stream = oamflow.stream(endless(), "demux", single_process=single)
    try:
        for _ in stream:
            assert bool(multiprocessing.active_children()) != single
            if error:
                raise error
            break
    except (ZeroDivisionError, KeyboardInterrupt):
        pass
    assert (
        stream.report.status == "ok" and stream.report.results["ber"]["bits"] and not multiprocessing.active_children()
    )
    assert list(stream) == []


def test_closing_or_dropping_it_ends_the_run():
    with oamflow.stream(endless(), "bits") as stream:
        assert not multiprocessing.active_children() and next(stream).seq[0] == 0
    assert stream.report and not multiprocessing.active_children()
    gc.disable()
    try:
        next(oamflow.stream(endless(), "bits"))
        assert not multiprocessing.active_children()
    finally:
        gc.enable()


def test_a_failure_comes_after_the_frames_before_it(single):
    def three():
        yield from np.ones((3, 4))
        raise ValueError("the cable fell out")

    frames = 0
    with pytest.raises(oamflow.RunError, match="the cable fell out"):
        for batch in oamflow.stream(oamflow.Flowgraph().add("card", three), "card", single_process=single):
            frames += len(batch)
    assert frames == 3 and not multiprocessing.active_children()


def test_spawned_workers_do_not_import_the_library(monkeypatch, tmp_path):
    (tmp_path / "look.py").write_text(
        "import sys, oamflow\ndef look(frame):\n    return [oamflow.Spec and 'oamflow.library' in sys.modules]"
    )
    monkeypatch.setenv("OAMFLOW_START_METHOD", "spawn")
    graph = chain(
        source=("array_source", {"data": [1], "process": "a"}), look=(f"{tmp_path}/look.py:look", {"process": "a"})
    )
    assert [batch.data.tolist() for batch in oamflow.stream(graph, "look")] == [[[False]]]


SCRIPT = """
import sys, time, oamflow
def source():
    yield [0]
    while {stuck}:
        time.sleep(0.02)
        yield [1]
        time.sleep(1000)
    while True:
        yield [2]
stream = oamflow.stream(oamflow.Flowgraph().add("source", source), "source")
next(stream)
print("running", file=sys.stderr, flush=True)
{ending}
"""


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="the script's block needs a fork")
@pytest.mark.parametrize(
    ("stuck", "ending"), [(False, "for _ in stream: pass"), (True, "list(stream)"), (False, "input()")]
)
def test_ctrl_c_or_the_end_of_a_script_leaves_no_process(stuck, ending):
    with popen([sys.executable, "-c", SCRIPT.format(stuck=stuck, ending=ending)], stdin=-1) as process:
        line_with(process, "running")
        workers = process.children()
        if ending == "input()":
            process.communicate("\n")
        while process.poll() is None:  # A stuck block takes a second Ctrl-C.
            process.send_signal(signal.SIGINT)
            psutil.wait_procs(workers, timeout=1) if stuck else process.wait()
    assert workers and process.returncode == (0 if ending == "input()" else -signal.SIGINT)
    assert_ended(workers, 1)
