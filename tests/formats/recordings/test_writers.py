"""Recording a stream, and replaying it."""

import io
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile
import tifffile
from PIL import Image

import oamflow
from helpers import chain, read, read_until_error
from oamflow import Batch, Spec
from oamflow.testing import run_block
from oamflow_blocks.sources import recording_source

SUFFIXES = [".npy", ".sigmf-meta", ".tif"]


def record(path, spec, batch):
    run_block("recording_sink", (spec, batch), parameters={"path": path, "overwrite": True})


def by_others(path):
    """The frames, as each format's own library reads them."""
    if path.suffix == ".npy":
        return np.load(path)
    if path.suffix == ".tif":
        with Image.open(path) as image:
            return np.stack([np.asarray(image.seek(index) or image) for index in range(image.n_frames)])
    recording = sigmf.fromfile(path, autoscale=False)
    recording.validate()
    return recording.read_samples()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_replay_gives_the_same_result(tmp_path, suffix, single):
    path = tmp_path / f"run{suffix}"
    graph = oamflow.load("hello", text="Two frames and a bit, as recorded", noise="12%")
    graph.add("pairs", "array_sink").add("record", "recording_sink", path=path)
    live = oamflow.run(graph.connect("demux -> pairs").connect("sensor -> record"), single_process=True).results
    replay = chain(source=("recording_source", {"path": path}), restorer="restorer", demux="demux", slicer="slicer")
    replay.add("text", "text_sink").add("pairs", "array_sink").connect("slicer -> text").connect("demux -> pairs")
    again = oamflow.run(replay, single_process=single).results
    assert again["text"] == live["text"] and live["text"]["bytes"] == 33 and live["record"]["frames"] == 3
    np.testing.assert_array_equal(again["pairs"]["data"], live["pairs"]["data"])
    np.testing.assert_array_equal(by_others(path).reshape(3, 1200, 1200), read(path).data)


@pytest.mark.parametrize("suffix", SUFFIXES[:2])
@pytest.mark.parametrize(("dtype", "shape"), [("?", (5,)), ("i8", (2, 1, 3)), ("f2", ()), ("c8", (4,)), ("c16", (1,))])
def test_any_stream_keeps_its_spec_gaps_and_tags(tmp_path, suffix, dtype, shape):
    data = (np.random.default_rng(0).normal(size=(5, *shape)) * (2.0**60 if dtype == "i8" else 9)).astype(dtype)
    tags = {3: {"key": b"\0\xff", "note": "é"}, 9: {"level": [1.5, None]}}
    batch = Batch(data, np.array([0, 3, 4, 5, 9]), np.arange(5), tags)
    record(path := tmp_path / f"run{suffix}", spec := Spec("things", dtype, shape, {"modes": [1, 5]}), batch)
    replay = read(path)
    assert replay.spec == spec and replay.batch.tags == {0: {"file": str(path)}, **tags}
    np.testing.assert_array_equal(replay.data, data)
    np.testing.assert_array_equal(replay.batch.seq, batch.seq)
    assert len(by_others(path)) == 5 and "gaps" in replay.warnings[0]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_without_its_journal_a_recording_still_gives_its_frames(tmp_path, suffix):
    frames = np.arange(5 * 20 * 30, dtype=np.uint16).reshape(5, 20, 30)
    record(path := tmp_path / f"run{suffix}", Spec("image", np.uint16, (20, 30)), frames)
    Path(f"{path}.oamflow.jsonl").unlink()
    np.testing.assert_array_equal(read(path).data, frames)


def test_a_journal_that_does_not_fit_is_not_trusted(tmp_path):
    record(path := tmp_path / "run.npy", Spec("ring", np.int32, (8,)), np.ones((5, 8)))
    np.save(path, np.ones((3, 8), np.int32))
    frames, error = read_until_error(path)
    assert len(frames) == 3 and "before frame 3" in error
    np.save(path, np.ones((7, 8), np.int32))
    assert "left out" in read(path).warnings[0]
    np.save(path, np.ones((5, 9), np.int32))
    with pytest.raises(ValueError, match="no longer holds"):
        read(path)
    (journal := tmp_path / "run.npy.oamflow.jsonl").write_text(
        journal.read_text().replace('"version": 1', '"version": 2')
    )
    with pytest.raises(ValueError, match="version 2; this oamflow reads version 1"):
        read(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("differs", [0, 4])
def test_the_journal_of_another_recording_of_the_same_size_is_noticed(tmp_path, suffix, differs):
    frames = np.random.default_rng(0).integers(0, 4096, (5, 200, 300), np.uint16)
    for name in ("a", "b"):
        frames[differs, 90:110, 140:160] += 1
        source = "array_source", {"data": frames, "kind": "image"}
        oamflow.run(chain(a=source, b=("recording_sink", {"path": tmp_path / f"{name}{suffix}"})), single_process=True)
    np.testing.assert_array_equal(read(tmp_path / f"b{suffix}").data, frames)
    shutil.copy(tmp_path / f"a{suffix}.oamflow.jsonl", tmp_path / f"b{suffix}.oamflow.jsonl")
    with pytest.raises(ValueError, match=f"differs in frame {differs} .* belongs to another recording"):
        read(tmp_path / f"b{suffix}")


@pytest.mark.long
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_killed_run_leaves_a_readable_file(shell, suffix):
    blocks = ["bits: {type: bit_source, modes: 4}", "mapper: {type: pam_mapper}", "synth: {type: synthesizer}"]
    blocks += ["sensor: {type: camera, size: 300, pitch: 4 um}", f"record: {{type: recording_sink, path: run{suffix}}}"]
    process = shell.start("run", shell.write(blocks, "bits -> mapper -> synth -> sensor -> record"), "--single-process")
    journal = shell.cwd / f"run{suffix}.oamflow.jsonl"
    while not (journal.exists() and journal.read_bytes().count(b"\n") > 8):
        assert process.poll() is None
    process.kill()
    process.wait()
    ours, theirs = read(shell.cwd / f"run{suffix}").data, by_others(shell.cwd / f"run{suffix}")
    assert len(ours) >= 8 and ours.max(axis=(1, 2)).min() > 1000
    np.testing.assert_array_equal(theirs[: len(ours)].reshape(ours.shape), ours)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nothing_is_overwritten_unless_asked(tmp_path, suffix):
    def run(value, source=None, **options):
        source = source or ("array_source", {"data": np.full((5, 8, 8), value, np.uint8), "kind": "image"})
        oamflow.run(chain(source=source, sink=("recording_sink", {"path": path, **options})), single_process=True)

    path = tmp_path / f"run{suffix}"
    run(1)
    files = sorted(tmp_path.iterdir())
    with pytest.raises(oamflow.FlowgraphError, match="exists"):
        run(2)
    assert (read(path).data == 1).all()
    run(3, overwrite=True)
    with pytest.raises(oamflow.FlowgraphError, match="is an input of this run"):
        run(None, ("recording_source", {"path": path}), overwrite=True)
    assert read(path).data.tolist() == np.full((5, 8, 8), 3).tolist() and sorted(tmp_path.iterdir()) == files


def test_what_cannot_be_recorded_is_refused(tmp_path):
    for name, message in (("x.tif", "TIFF holds images"), ("x.bin", "names no format"), ("no/x.npy", "no folder")):
        with pytest.raises(ValueError, match=message):
            record(tmp_path / name, Spec("ring", np.int32, (8,)), np.ones((1, 8)))


def test_the_recorded_pace(tmp_path, monkeypatch):
    class Clock:
        """Moves on by 10 ms each time that the source is asked."""

        now, time_ns = 100.0, time.time_ns

        def monotonic():
            return Clock.now

    def arrivals(path):
        source = recording_source.RecordingSource(path=path, pace="recorded")
        source.context = oamflow.core.context.Context("source", 0, ["out"])
        source.configure()
        times, start = [], Clock.now
        while (batch := source.read(100)) is not None:
            times += [Clock.now - start] * len(batch)
            Clock.now += 0.01
        return times

    monkeypatch.setattr(recording_source, "time", Clock)
    soundfile.write(tmp_path / "a.wav", np.zeros((5, 8)), 10)
    tifffile.imwrite(tmp_path / "b.tif", np.zeros((5, 8, 8), np.uint8), imagej=True, metadata={"finterval": 0.1})
    stamps = 10**18 + np.arange(5) * 10**8
    record(tmp_path / "c.npy", Spec("ring", int, (8,)), Batch(np.ones((5, 8)), np.arange(5), stamps))
    for name in ("a.wav", "b.tif", "c.npy"):
        np.testing.assert_allclose(arrivals(tmp_path / name), np.arange(5) / 10, atol=0.011)
    shutil.copy(tmp_path / "a.wav", tmp_path / "a2.wav")
    np.testing.assert_allclose(arrivals(tmp_path / "*.wav"), np.arange(10) / 10, atol=0.011)
    np.save(tmp_path / "d.npy", np.ones((5, 9, 9)))
    with pytest.raises(ValueError, match="holds no times"):
        arrivals(tmp_path / "d.npy")


def test_a_truncated_recording_is_drained_before_the_run_fails(tmp_path, single):
    """Even through a block that holds frames back."""
    record(path := tmp_path / "run.npy", Spec("amplitudes", np.float32, (8,)), np.tile([0.5, 1.5], (5, 4)))
    path.write_bytes(path.read_bytes()[:-1])
    graph = chain(source=("recording_source", {"path": path}), slicer=("slicer", {"gain": "auto"}), text="text_sink")
    with pytest.raises(oamflow.RunError, match=r"source: .*truncated") as caught:
        oamflow.run(graph, single_process=single)
    assert caught.value.report.results["text"]["text"] == "UUUU"


def test_a_tiff_is_whole_while_a_page_is_half_written(tmp_path, monkeypatch):
    path, pages, write_array = tmp_path / "run.tif", [], tifffile.FileHandle.write_array

    def write_and_look(handle, *args, **options):
        written = write_array(handle, *args, **options)
        handle.flush()
        with tifffile.TiffFile(io.BytesIO(path.read_bytes())) as so_far:
            pages.append([page.shape for page in so_far.pages])
        return written

    monkeypatch.setattr(tifffile.FileHandle, "write_array", write_and_look)
    source = "array_source", {"data": np.ones((3, 8, 8), np.uint16), "kind": "image"}
    oamflow.run(chain(source=source, sink=("recording_sink", {"path": path})), single_process=True)
    assert pages == [[], [(8, 8)], [(8, 8)] * 2]
