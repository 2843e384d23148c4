"""Texts and files, from the source to the sinks."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import oamflow
from helpers import chain, through
from oamflow import Batch, Spec, run
from oamflow.dsp.coding.framing import Deframer
from oamflow.testing import run_block
from toy_blocks import Count, Fail, Skip


def source(**parameters):
    return run_block("bit_source", parameters=parameters)


def test_bytes_go_most_significant_bit_first_and_the_last_frame_says_its_length():
    bits = source(text="\x01é", bits_per_frame=10)
    assert ["".join(map(str, frame)) for frame in bits.data] == ["0000000111", "0000111010", "1001000000"]
    assert bits.batch.tags == {2: {"payload_bits": 4}}


@given(st.text(), st.integers(1, 70))
def test_any_text_survives_any_frame_size(text, width):
    assert through("text_sink", source(text=text, bits_per_frame=width)).result["text"] == text


def test_a_message_repeats_to_fill_the_frames_asked_for():
    assert through("text_sink", source(text="abc", bits_per_frame=16, frames=5)).result["text"] == "abcabcab"
    endless = chain(
        bits=("bit_source", {"text": "ab", "frames": "endless"}), head=("head", {"frames": 3}), out="text_sink"
    )
    assert run(endless).results["out"]["text"] == "ababab"


def test_bytes_that_are_not_utf8_are_replaced():
    bits = np.unpackbits(np.frombuffer(b"a\xffb", np.uint8))[None]
    assert through("text_sink", (Spec("bits", "u1", (24,)), bits)).result["text"] == "a\ufffdb"


def test_a_lost_frame_leaves_the_rest_in_place():
    graph = chain(
        bits=("bit_source", {"text": "aabbccd", "bits_per_frame": 16}), skip=(Skip, {"numbers": [1]}), out="text_sink"
    )
    assert run(graph).results["out"] == {"text": "aa\0\0ccd", "bytes": 7, "lost_frames": 1}


@pytest.mark.long
@pytest.mark.parametrize("name", ["hello", "hello_ring"])
@settings(max_examples=6)
@given(text=st.text(max_size=200), seed=st.integers(0, 2**40))
@example(text="", seed=0)
@example(text="\0" * 33, seed=0)
def test_the_shipped_flowgraphs_deliver_any_text(name, text, seed):
    results = run(oamflow.load(name, text=text, seed=seed)).results
    assert (results["text"]["text"], results["ber"]["errors"]) == (text, 0)


@pytest.mark.long
@pytest.mark.parametrize(("name", "size"), [("hello", 1000), ("hello_ring", 100_000)])
def test_the_shipped_settings_deliver_any_file(name, size, tmp_path):
    """All ones is the worst case: the brightest frame, and so the most noise."""
    content = b"\xff" * size + bytes(size) + np.random.default_rng(0).bytes(size + 7)
    (tmp_path / "in").write_bytes(content)
    graph = oamflow.load(name).set("bits.file", tmp_path / "in")
    report = run(graph.add("file", "file_sink", path=tmp_path / "out").connect("slicer -> file"))
    assert (tmp_path / "out").read_bytes() == content
    assert not report.warnings


def test_the_shipped_flowgraphs_differ_in_the_sensor_alone():
    camera, ring = (oamflow.graph.plan.make_plan(oamflow.load(name)).blocks for name in ("hello", "hello_ring"))
    assert [
        name for name in camera if (camera[name].cls, camera[name].arguments) != (ring[name].cls, ring[name].arguments)
    ] == ["sensor"]


def test_a_file_is_overwritten_only_when_asked(tmp_path):
    (path := tmp_path / "data").write_bytes(b"precious" * 5000)
    graph = chain(bits=("bit_source", {"text": "new"}), file=("file_sink", {"path": path}))
    with pytest.raises(oamflow.FlowgraphError, match="exists; choose another"):
        run(graph)
    run(graph.set("file.overwrite", True))
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"new"]


def test_a_failed_run_keeps_the_old_file_and_what_arrived(tmp_path):
    (path := tmp_path / "data").write_bytes(b"old")
    graph = chain(source=Count, fail=(Fail, {"frame": 3}), file=("file_sink", {"path": path, "overwrite": True}))
    with pytest.raises(oamflow.RunError) as caught:
        run(graph, single_process=True, batch=1)
    (partial,) = tmp_path.glob("*.partial")
    assert (path.read_bytes(), np.fromfile(partial, np.int64).tolist()) == (b"old", [0, 1, 2])
    assert str(partial) in caught.value.report.warnings[0]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_fails_the_run(single):
    with pytest.raises(oamflow.RunError, match="file: No space left") as caught:
        run(chain(source=Count, file=("file_sink", {"path": "/dev/full"})), single_process=single)
    assert (caught.value.report.results["file"]["bytes"], caught.value.report.warnings) == (0, [])


def test_arrays_go_in_and_come_out(single):
    data = (np.arange(60).reshape(5, 4, 3) * 1j).astype(">c8")[:, ::2]
    graph = chain(source=("array_source", {"data": data}), sink="array_sink")
    assert np.array_equal(run(graph, single_process=single).results["sink"]["data"], data)
    assert data.flags.writeable
    with pytest.raises(oamflow.RunError, match="passed its `limit` of 100 B"):
        run(graph.set("sink.limit", 100), single_process=single)


@pytest.mark.parametrize("gap", [1, 2, 5, 3_000_001])
def test_a_gap_of_any_length_keeps_the_rest_in_place(gap):
    seq = np.array([0, 1 + gap, *range(2 + gap, 9 + gap)])
    bits = np.zeros((9 + gap, 3), np.uint8)
    bits[seq] = [1, 0, 1]
    assert Deframer().pack(Batch(bits[seq], seq, seq)) == np.packbits(bits.ravel()[: bits.size // 8 * 8]).tobytes()
