import contextlib
import struct
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from oamflow import Batch, Spec
from oamflow.net import wire

SPEC = Spec("ring", np.int16, (3,), {"gain": 2.5})


def by_the_book(header, body=b""):
    """A message as docs/reference/wire.md describes it."""
    packed = msgpack.packb({"v": 1, **header})
    return struct.pack("<I", len(packed)) + packed + bytes(-(4 + len(packed)) % 16) + body


FRAMES = by_the_book(
    {"type": "frames", "count": 2, "tags": [[9, {"a": 1}]]}, struct.pack("<2q2q6h", 7, 9, 100, 200, 1, 2, 3, 4, 5, -6)
)


@pytest.mark.parametrize(
    ("message", "encoded"),
    [
        (SPEC, by_the_book({"type": "spec", "kind": "ring", "dtype": "int16", "shape": [3], "meta": {"gain": 2.5}})),
        (wire.End(10), by_the_book({"type": "end", "end": 10})),
        (wire.Ack(2, 1, False), by_the_book({"type": "ack", "taken": 2, "settled": 1, "closed": False})),
        (
            wire.Ack(2, 1, True, [64]),
            by_the_book({"type": "ack", "taken": 2, "settled": 1, "closed": True, "freed": [64]}),
        ),
        (wire.Refusal("no"), by_the_book({"type": "refusal", "reason": "no"})),
        (wire.Skip(4), by_the_book({"type": "skip", "number": 4})),
        (wire.Offer("/proc/7/fd/9"), by_the_book({"type": "offer", "path": "/proc/7/fd/9"})),
        (Batch(np.int16([[1, 2, 3], [4, 5, -6]]), np.array([7, 9]), np.array([100, 200]), {9: {"a": 1}}), FRAMES),
    ],
)
def test_the_documented_bytes(message, encoded):
    assert wire.encode(message) == encoded
    assert repr(wire.decode(encoded, SPEC)) == repr(message)


def test_frames_in_shared_memory_leave_only_their_place_on_the_wire():
    batch = wire.decode(FRAMES, SPEC)
    header = {"type": "frames", "count": 2, "tags": [[9, {"a": 1}]], "at": 128}
    encoded = by_the_book(header, struct.pack("<4q", 7, 9, 100, 200))
    assert wire.encode(batch, 128) == encoded
    assert repr(wire.decode(encoded, SPEC, lambda *place: {(128, 2): batch.data}[place])) == repr(batch)
    with pytest.raises(wire.WireError, match="never opened"):
        wire.decode(encoded, SPEC)


@given(
    arrays.arrays(st.sampled_from("?BhHiqefdFD"), arrays.array_shapes(max_dims=3)),
    st.integers(0, 15),
)
def test_any_array_survives_at_any_alignment(data, shift):
    spec = wire.decode(wire.encode(Spec("x", data.dtype, data.shape[1:])), None)
    seq = 2 * np.arange(len(data))
    batch = wire.decode(memoryview(bytes(shift) + wire.encode(Batch(data, seq, seq + 1)))[shift:], spec)
    assert (batch.data.dtype, batch.data.shape, batch.data.tobytes()) == (data.dtype, data.shape, data.tobytes())
    assert batch.data.flags.aligned
    assert np.array_equal([batch.seq, batch.time], [seq, seq + 1])


@pytest.mark.parametrize(
    ("encoded", "cause"),
    [
        (by_the_book({"v": 2, "type": "end"}), "wire version 2"),
        (by_the_book({"type": "pickle"}), "unknown message type"),
        (by_the_book({"type": "frames", "count": 2**60, "tags": []}), "0 bytes are not"),
        (by_the_book({"type": "spec", "kind": "x", "dtype": "object", "shape": [1], "meta": {}}), "must hold numbers"),
        (by_the_book({"type": "spec", "kind": "x", "dtype": "int8", "shape": [2**40], "meta": {}}), "a frame of"),
        (
            by_the_book({"type": "spec", "kind": "x", "dtype": "int8", "shape": [2**62] * 30, "meta": {}}),
            "no frame has",
        ),
        (by_the_book({"type": "spec", "kind": "x", "dtype": "int8", "shape": [1] * 64, "meta": {}}), "no frame has"),
        (b"\xff\xff\xff\xff", "claims a header"),
        (FRAMES[:-1], "are not 2 frames"),
        (b"", "malformed"),
    ],
)
def test_bad_messages(encoded, cause):
    with pytest.raises(wire.WireError, match=cause):
        wire.decode(encoded, SPEC)


@given(st.integers(0, len(FRAMES) - 1), st.binary(min_size=1, max_size=4))
def test_damage_gives_whole_frames_or_a_wire_error(at, junk):
    try:
        batch = wire.decode(FRAMES[:at] + junk + FRAMES[at + len(junk) :], SPEC)
    except wire.WireError:
        return
    assert batch.data.shape == (2, 3)


PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=8) | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=6,
)
HEADERS = [
    {"type": "spec", "kind": "x", "dtype": "int8", "shape": [1], "meta": {}},
    {"type": "frames", "count": 1, "tags": [[0, {}]]},
    {"type": "ack", "taken": 1, "settled": 1, "closed": False, "freed": []},
    {"type": "end", "end": 1},
    {"type": "refusal", "reason": ""},
]


@settings(max_examples=600)
@given(st.sampled_from([(header, key) for header in HEADERS for key in ("v", *header)]), PLAIN)
def test_any_value_in_any_field_gives_a_message_or_a_wire_error(place, value):
    header, key = place
    with contextlib.suppress(wire.WireError):
        assert isinstance(wire.decode(by_the_book(header | {key: value}, bytes(22)), SPEC), wire.Message)


def test_no_memory_is_taken_for_what_a_header_only_claims():
    nested = (b"\xdd" + struct.pack(">I", 10**6)) * 200 + bytes(10**6)  # Lists of a million, one inside the other.
    tracemalloc.start()
    try:
        with pytest.raises(wire.WireError, match="malformed"):
            wire.decode(struct.pack("<I", len(nested)) + nested, SPEC)
        assert tracemalloc.get_traced_memory()[1] < 4 * len(nested)
    finally:
        tracemalloc.stop()
