import hashlib
import zlib
from pathlib import Path

import numpy as np
import pytest
import reedsolo
from hypothesis import given, settings
from hypothesis import strategies as st

import oamflow
from helpers import chain
from oamflow import Batch, Spec
from oamflow.dsp.coding import packets, reed_solomon
from oamflow.dsp.coding.packet_rows import RowFormat
from oamflow.testing import run_block

DATA = np.random.default_rng(0).bytes(40_000)
STEP = 223 * 64 - 41  # The bytes in a packet, at 640 bits a frame.


@settings(max_examples=150)
@given(st.integers(2, 64), st.integers(1, 191), st.floats(0, 1), st.floats(0, 1.4), st.integers(0, 2**32))
def test_reed_solomon_agrees_with_another_library(parity, length, erased, wrong, seed):
    rng, theirs = np.random.default_rng(seed), reedsolo.RSCodec(parity)
    message = rng.integers(0, 256, (1, length), np.uint8)
    words = reed_solomon.encode(message, parity)
    assert words.tobytes() == theirs.encode(message.tobytes())

    erasures = round(erased * parity)
    places = rng.permutation(words.shape[1])[: erasures + int(wrong * (parity - erasures + 1) / 2)]
    words[0, places] ^= rng.integers(1, 256, len(places), np.uint8)
    spoiled = words.tobytes()
    try:
        expected = bytes(theirs.decode(spoiled, erase_pos=places[:erasures].tolist())[1])
    except reedsolo.ReedSolomonError:
        expected = None
    (count,) = reed_solomon.decode(words, parity, places[:erasures])
    if 2 * len(places) - erasures <= parity:
        assert count == len(places) - erasures and words.tobytes() == expected and (words[:, :length] == message).all()
    else:  # It may find another word, but only a true one within its reach.
        assert words.tobytes() == (spoiled if count < 0 else expected) and 2 * count + erasures <= parity


def frames_of(tmp_path, data=DATA, width=640, **source):
    (tmp_path / "in").write_bytes(data)
    return run_block("packet_source", parameters={"file": tmp_path / "in", "bits_per_frame": width, **source}).data


def deliver(tmp_path, frames, batch=None, **sink):
    """The sink's result, and the run's error."""
    source = "array_source", {"data": frames, "kind": "bits"}
    graph = chain(source=source, file=("packet_sink", {"path": tmp_path / "out", **sink}))
    try:
        report = oamflow.run(graph, single_process=True, batch=batch)
    except oamflow.RunError as error:
        report = error.report
    return report.results["file"], report.error


def spoil(frames, ber=0.0, loss=0.0, repeat=0.0, seed=0):
    rng = np.random.default_rng(seed)
    frames = np.repeat(frames, (rng.random(len(frames)) >= loss) * (1 + (rng.random(len(frames)) < repeat)), axis=0)
    return frames ^ (rng.random(frames.shape) < ber)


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


def test_zeros_are_scrambled(tmp_path):
    frames = frames_of(tmp_path, bytes(20_000))
    assert np.abs(frames.mean(axis=1) - 0.5).max() < 0.1 and (frames[1:] != frames[:-1]).mean(axis=1).min() > 0.3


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


@settings(max_examples=40)
@given(st.floats(0, 0.012), st.floats(0, 0.16), st.integers(0, 2**32))
def test_wrong_data_is_never_given_as_good(ber, loss, seed):
    form, reader = RowFormat(640), packets.PacketReader(640)
    sent = [packets.FilePiece(bytes(16), 40_000, start, DATA[start : start + STEP]) for start in (0, STEP)]
    frames = np.concatenate([packets.to_frames(piece, number, form, 32) for number, piece in enumerate(sent)])
    found = [*reader.feed(spoil(frames, ber, loss, seed=seed), 0), *reader.finish()]
    assert all(piece in sent for piece in found) and len(found) + reader.failed == 2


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


def test_the_format_is_as_documented(tmp_path):
    """Read one packet with nothing but the manual, zlib and another library's Reed-Solomon code."""
    rows = np.packbits(frames_of(tmp_path, b"Version 1", parity=4), axis=1)
    bits = [int(bit) for bit in f"{0x2AF35C96:031b}"]
    while len(bits) < 8 * (12 + 5 * 64):
        bits.append(bits[-31] ^ bits[-28])
    masks = np.packbits(bits)
    assert {row[:4].tobytes() for row in rows} == {bytes.fromhex("1ACFFC1D")}
    headers = [reedsolo.RSCodec(6).decode((row[4:16] ^ masks[:12]).tobytes())[0] for row in rows]
    assert headers == [bytes([0, 0, 0, index, 1, 4]) for index in range(5)]
    table = np.array(
        [
            np.roll(row, 40503 * i % 65536 * 64 // 65536)
            for i, row in enumerate(rows[:, 16:] ^ masks[12:].reshape(5, 64))
        ]
    )
    assert all(reedsolo.RSCodec(4).check(column.tobytes()) == [True] for column in table.T)
    label = bytes([0, 0, 0, 42, 1]) + hashlib.sha256(b"Version 1").digest()[:16] + (9).to_bytes(8) + bytes(8)
    assert table[0].tobytes().startswith(zlib.crc32(label + b"Version 1").to_bytes(4) + label + b"Version 1")


def test_another_version_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(packets, "VERSION", 2)
    frames = frames_of(tmp_path, b"later")
    monkeypatch.undo()
    assert "packets are of version 2" in deliver(tmp_path, frames)[1]
