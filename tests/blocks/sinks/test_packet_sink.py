from pathlib import Path

import numpy as np
import pytest

import oamflow
from helpers import chain
from oamflow import Batch, Spec
from oamflow.dsp.coding import packets
from oamflow.dsp.coding.packet_rows import RowFormat
from oamflow.testing import run_block
from packet_frames import DATA, STEP, frames_of, spoil


def deliver(tmp_path, frames, batch=None, **sink):
    """The sink's result, and the run's error."""
    source = "array_source", {"data": frames, "kind": "bits"}
    graph = chain(source=source, file=("packet_sink", {"path": tmp_path / "out", **sink}))
    try:
        report = oamflow.run(graph, single_process=True, batch=batch)
    except oamflow.RunError as error:
        report = error.report
    return report.results["file"], report.error


@pytest.mark.parametrize("size", [0, 1, STEP - 1, STEP, STEP + 1])
def test_any_size(tmp_path, size):
    result, error = deliver(tmp_path, frames_of(tmp_path, DATA[:size]))
    assert (tmp_path / "out").read_bytes() == DATA[:size] and result["packets"] == 1 + (size > STEP) and not error
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]


@pytest.mark.parametrize(("width", "loss"), [(2560, 0.04), (643, 0.04), (128, 0.008), (13, 0.0005)])
@pytest.mark.parametrize("batch", [None, 7])
def test_errors_and_frames_lost_or_repeated_unnoticed(tmp_path, width, loss, batch):
    data = DATA[: 40 * width]
    frames = spoil(frames_of(tmp_path, data, width), 1e-3, loss, loss / 2)
    result, error = deliver(tmp_path, frames, batch)
    assert not error and (tmp_path / "out").read_bytes() == data
    assert result["intact"] and result["corrected_bytes"] and result["restored_rows"]


def test_interleaving_spreads_a_dead_band_of_modes(tmp_path):
    frames = frames_of(tmp_path)
    frames[:, -24:] = 0
    assert deliver(tmp_path, frames)[0]["intact"]


def test_a_late_receiver_names_what_it_missed_and_a_second_copy_fills_it_in(tmp_path):
    (tmp_path / "out").write_text("old")
    frames = frames_of(tmp_path, copies=2)
    once = frames[100 : len(frames) // 2 - 40]
    result, error = deliver(tmp_path, once, overwrite=True)
    assert result["missing"] == [[0, STEP], [2 * STEP, 40_000]] and not result["intact"]
    assert f"0-{STEP - 1}, {2 * STEP}-39999 are missing" in error and (tmp_path / "out").read_text() == "old"
    assert Path(result["partial"]).read_bytes() == bytes(STEP) + DATA[STEP : 2 * STEP]
    assert deliver(tmp_path, frames[100:], overwrite=True)[0]["intact"] and (tmp_path / "out").read_bytes() == DATA


def test_an_endless_sender_stops_once_the_file_is_whole(tmp_path, single):
    source = "packet_source", {"text": "again " * 9000, "bits_per_frame": 999, "copies": "endless"}
    loss = "frame_loss", {"loss": 0.12, "skip": 300, "silent": True}
    graph = chain(source=source, loss=loss, file=("packet_sink", {"path": tmp_path / "out"}))
    assert oamflow.run(graph, single_process=single).results["file"]["failed_packets"]
    assert (tmp_path / "out").read_text() == "again " * 9000


def test_errors_that_the_code_cannot_see_fail_the_checksum(tmp_path):
    frames = frames_of(tmp_path, DATA[:5000])[32:]  # With no parity to spare, any word is a true one.
    frames[40, 300] ^= 1
    result, error = deliver(tmp_path, frames)
    assert result["missing"] == [[0, None]] and "every byte is missing" in error and not (tmp_path / "out").exists()


def test_two_files_are_never_mixed(tmp_path):
    ours, theirs = frames_of(tmp_path, DATA), frames_of(tmp_path, DATA[::-1])
    assert deliver(tmp_path, np.concatenate([ours[:255], theirs[255:]]))[0]["missing"] == [[STEP, 40_000]]


def test_a_file_that_changed_on_its_way_is_refused(tmp_path):
    frames = packets.to_frames(packets.FilePiece(bytes(16), 3, 0, b"new"), 0, RowFormat(640), 32)
    assert "may have changed" in deliver(tmp_path, frames)[1] and not (tmp_path / "out").exists()


def test_gaps_in_the_numbers_are_erasures(tmp_path):
    frames = frames_of(tmp_path, DATA[:3000], 128)
    seq = np.delete(np.arange(len(frames)), [9, 50, 51, 203])
    stream = Spec("bits", "u1", (128,)), Batch(frames[seq], seq, seq)
    result = run_block("packet_sink", stream, parameters={"path": tmp_path / "out", "overwrite": True}).result
    assert (result["intact"], result["restored_rows"], result["corrected_bytes"]) == (True, 3, 0)


def test_another_version_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(packets, "VERSION", 2)
    frames = frames_of(tmp_path, b"later")
    monkeypatch.undo()
    assert "packets are of version 2" in deliver(tmp_path, frames)[1]
