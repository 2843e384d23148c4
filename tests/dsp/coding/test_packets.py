import hashlib
import zlib

import numpy as np
import reedsolo
from hypothesis import given, settings
from hypothesis import strategies as st

from oamflow.dsp.coding import packets
from oamflow.dsp.coding.packet_rows import RowFormat
from packet_frames import DATA, STEP, frames_of, spoil


def test_zeros_are_scrambled(tmp_path):
    frames = frames_of(tmp_path, bytes(20_000))
    assert np.abs(frames.mean(axis=1) - 0.5).max() < 0.1 and (frames[1:] != frames[:-1]).mean(axis=1).min() > 0.3


@settings(max_examples=40)
@given(st.floats(0, 0.012), st.floats(0, 0.16), st.integers(0, 2**32))
def test_wrong_data_is_never_given_as_good(ber, loss, seed):
    form, reader = RowFormat(640), packets.PacketReader(640)
    sent = [packets.FilePiece(bytes(16), 40_000, start, DATA[start : start + STEP]) for start in (0, STEP)]
    frames = np.concatenate([packets.to_frames(piece, number, form, 32) for number, piece in enumerate(sent)])
    found = [*reader.feed(spoil(frames, ber, loss, seed=seed), 0), *reader.finish()]
    assert all(piece in sent for piece in found) and len(found) + reader.failed == 2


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
