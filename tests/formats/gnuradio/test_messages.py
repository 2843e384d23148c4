"""PMTs and stream messages, against bytes from GNU Radio 3.10."""

import contextlib
import json
import os
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oamflow import Batch
from oamflow.formats.gnuradio import pmt
from oamflow.formats.gnuradio.messages import MessageDecoder, MessageFormat, encode

CAPTURES = Path(os.environ.get("OAMFLOW_GNURADIO_CAPTURES", "no such folder"))
captured = pytest.mark.skipif(not CAPTURES.is_dir(), reason="OAMFLOW_GNURADIO_CAPTURES names no folder of captures")
F4 = np.dtype("f4")


def message(index, values, *tags):
    """With tags of one letter and a small integer."""
    body = [
        struct.pack("<Q", at) + b"\2\0\1" + key + b"\3" + struct.pack(">i", value) + b"\1" for at, key, value in tags
    ]
    return struct.pack("<HBQQ", 0x5FF0, 1, index, len(tags)) + b"".join(body) + np.array(values, "<f4").tobytes()


def decode(messages, samples, vlen, tags=True, pdu=False, lossy=True):
    decoder, frames, found = MessageDecoder(MessageFormat(F4, (samples,), vlen, tags, pdu), lossy), {}, {}
    for each in messages:
        data, first, more = decoder.feed(each)
        frames |= dict(enumerate(data.tolist(), first))
        found |= more
    return frames, found


@captured
def test_every_captured_pmt_is_written_back_byte_for_byte():
    files = [path for path in CAPTURES.glob("msg_*.bin") if path.stem not in ("msg_uint64", "msg_list")]
    assert len(files) > 25
    for path in files:
        assert pmt.encode(pmt.decode(path.read_bytes())) == path.read_bytes(), path.name
    values = {name: pmt.decode((CAPTURES / f"msg_{name}.bin").read_bytes()) for name in ("uint64", "list", "pdu_f32")}
    assert pmt.as_plain(values) == {"uint64": 5, "list": [1, 2], "pdu_f32": [{"a": 1, "b": 2.5}, [1, -2]]}


@captured
def test_every_captured_stream():
    captures = [each for each in json.loads((CAPTURES / "index.json").read_text())["captures"] if "pass_tags" in each]
    assert len(captures) > 10
    for capture in captures:
        form = MessageFormat(
            np.dtype(capture["dtype"]), (capture["vlen"],), capture["vlen"], capture["pass_tags"], False
        )
        decoder, messages = (
            MessageDecoder(form, False),
            [(CAPTURES / m[-1]["file"]).read_bytes() for m in capture["messages"]],
        )
        parts = [decoder.feed(each) for each in messages]
        data = np.concatenate([frames.ravel() for frames, _, _ in parts])
        assert data.tolist() == list(map(complex, capture["data"]))
        found = [[number, key] for *_, tags in parts for number in tags for key in tags[number]]
        assert found == [tag[:2] for tag in capture["tags"]]


def test_what_is_sent_has_the_header_that_gnu_radio_reads():
    seq, tags = np.array([3, 4, 7]), {4: {"a": -2, "_private": 1}}
    batch = Batch(np.arange(12).reshape(3, 4), seq, seq, tags)
    expected = [message(6, range(8), (8, b"a", -2)), message(14, range(8, 12))]
    assert list(encode(batch, MessageFormat(F4, (4,), 2, True, False))) == expected


def test_frames_are_gathered_from_items_and_found_again_after_a_loss():
    messages = [
        message(2, [2, 3, 4, 5], (2, b"x", 0), (5, b"a", 1)),
        message(6, [6, 7, 8, 9], (9, b"y", 0), (99, b"z", 0)),
        message(17, [17, 18]),
        message(19, range(19, 24), (20, b"b", 2)),
        message(0, range(4)),
    ]
    frames, tags = decode(messages, 4, 1)
    assert frames == {0: [4, 5, 6, 7], 4: [20, 21, 22, 23], 5: [0, 1, 2, 3]}
    assert tags == {0: {"a": 1}, 4: {"b": 2}}


def test_a_loss_at_once_is_not_taken_for_another_vector_length():
    frames, _ = decode([message(n, [n] * 4) for n in (0, 2, 3)], 4, 4)
    assert list(frames) == [0, 2, 3]


PDU = bytes.fromhex("07 06 0a 08 00000002 01 00 3f800000 c0000000")


@pytest.mark.parametrize(
    ("messages", "options", "cause"),
    [
        (
            [bytes(24)],
            {"tags": False},
            "6 float32 samples is not whole vectors of 4: GNU Radio has another vector length",
        ),
        ([bytes(6)], {"tags": False}, "check `sample`"),
        ([message(0, range(4))], {"tags": False}, "have a tag header"),
        ([message(0, [0.0] * 4, *[(0, b"a", 1)] * 2)[:-7]], {"tags": False}, "have a tag header"),
        ([bytes(32)], {}, "no tag header"),
        ([message(0, range(6))], {}, "another vector length"),
        ([message(0, range(8)), message(1, range(8))], {}, "a vector length of 8 in float32, and not 4"),
        ([message(0, range(8)), message(4, range(8))], {"lossy": False}, "a vector length of 2 in"),
        ([message(n, range(8)) for n in (0, 4, 8)], {}, "a vector length of 2 in"),
        ([message(0, [], (0, b"a", 1))[:-3]], {}, "header is damaged"),
        ([PDU], {"tags": False}, "are PDUs"),
        ([PDU], {}, "are PDUs"),
        ([PDU], {"tags": False, "pdu": True}, "vector length is 2"),
        ([PDU.replace(b"\x0a\x08", b"\x0a\x05")], {"tags": False, "pdu": True}, "holds int32"),
        ([b"\3\0\0\0\1"], {"tags": False, "pdu": True}, "no PDU, which is a pair"),
        ([np.ones(4, F4).tobytes()], {"tags": False, "pdu": True}, "unset `pdu`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mismatch_is_named_by_its_cause(messages, options, cause):
    with pytest.raises(ValueError, match=cause):
        decode(messages, 4, 4, **options)


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats(allow_nan=False) | st.text(max_size=9),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, min_size=1, max_size=3),
        max_leaves=8,
    )
)
def test_any_tag_comes_back(value):
    assert pmt.decode(pmt.encode(value)) == value


@given(st.lists(st.binary(max_size=6) | st.sampled_from([bytes([n]) for n in range(14)] + [b"\xff" * 4]), max_size=20))
def test_any_bytes_are_a_value_or_a_value_error(pieces):
    with contextlib.suppress(ValueError):
        assert len(repr(pmt.as_plain(pmt.decode(b"".join(pieces))))) < 5000


def test_claims_and_depth_are_bounded_and_long_lists_are_not():
    for hostile in (b"\x08\xff\xff\xff\xff\0", b"\x0a\x0b\xff\xff\xff\xff\0", b"\x08\0\0\0\1" * 5000):
        with pytest.raises(ValueError, match=r"ends inside|nested"):
            pmt.decode(hostile)
    assert pmt.decode(b"\x07\0" * 5000 + b"\x06") == [True] * 5000


def test_keys_that_are_dicts_do_not_grow_with_their_depth():
    nested = pmt.encode("\\")
    for _ in range(22):
        nested = b"\x09\x07" + nested + b"\0\x06"  # A dict whose one key is the dict before.
    assert len(repr(pmt.decode(nested))) < 5000


def test_a_large_frame_is_not_copied_with_each_of_its_messages():
    frame = np.arange(2**18, dtype="<f4")
    messages, decoder = (
        [part.tobytes() for part in np.split(frame, 64)],
        MessageDecoder(MessageFormat(F4, (2**18,), 1, False, False), False),
    )
    tracemalloc.start()
    try:
        assert not any(len(decoder.feed(each)[0]) for each in messages[:-1])
        assert tracemalloc.get_traced_memory()[1] < 1.5 * frame.nbytes
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(decoder.feed(messages[-1])[0], [frame])


@given(
    st.sampled_from(["tags", "pdu"]), st.integers(0, 2), st.integers(0, 80), st.integers(0, 8), st.binary(max_size=8)
)
def test_a_damaged_message_gives_rising_frames_or_a_value_error(kind, which, at, cut, junk):
    form, seq = MessageFormat(F4, (4,), 2, kind == "tags", kind == "pdu"), np.array([0, 2, 4])
    messages = list(encode(Batch(np.ones((3, 4), F4), seq, seq, {n: {"a": [1, "b"]} for n in (0, 2, 4)}), form))
    messages[which] = messages[which][:at] + junk + messages[which][at + cut :]
    decoder, end = MessageDecoder(form, True), 0
    with contextlib.suppress(ValueError):
        for frames, first, tags in map(decoder.feed, messages):
            assert first >= end and frames.shape[1:] == (4,) and set(tags) <= set(range(first, first + len(frames)))
            end = first + len(frames)
