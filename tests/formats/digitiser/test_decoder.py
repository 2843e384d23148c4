"""A digitiser's bytes to frames: layouts, damage and counters."""

import itertools
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench import packets, samples
from oamflow.formats.digitiser.decoder import PacketDecoder
from oamflow.formats.digitiser.packets import PacketLayout

SYNC = b"\xa5\x5a\xc3"
MARKS = {
    "sync": ({"sync": SYNC}, PacketLayout(6, sync=SYNC, header=3)),
    "both": ({"sync": SYNC, "counter": "H"}, PacketLayout(6, sync=SYNC, header=5, counter_bytes=2, counter_at=3)),
    "counter": ({"counter": "I"}, PacketLayout(6, header=4, counter_bytes=4)),
    "counter last": ({"counter": "I", "tail": True}, PacketLayout(6, trailer=4, counter_bytes=4, counter_at=-4)),
}
COUNTED = PacketLayout(6, header=2, counter_bytes=2)


def decode(layout, pieces, datagrams=False, window=16):
    decoder = PacketDecoder(layout, window, datagrams)
    parts = [*(decoder.feed([piece]) for piece in pieces), decoder.feed([], "ended")]
    frames, seq = (np.concatenate(each) for each in zip(*parts, strict=True))
    assert (np.diff(seq) > 0).all()
    return frames, seq.tolist(), {name: count for name, count in decoder.counts().items() if count}


def cut(stream, places):
    return [stream[a:b] for a, b in itertools.pairwise([0, *sorted(places), len(stream)])]


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize(
    "sample", ["int8", "uint8", "int16", "uint16", "int24", "int32", "uint32", "float32", "float64"]
)
def test_every_sample_type_at_its_extremes(sample, order):
    bits, signed = int(sample.lstrip("uintfloa")), sample[0] != "u"
    values = [-(2 ** (bits - 1)) * signed, 2 ** (bits - signed) - 1, 1, 100] if sample[0] != "f" else [-1.5, 2.25, 0, 8]
    if sample[0] == "f":
        body = struct.pack(f"{'<>'[order == 'big']}4{'fd'[bits == 64]}", *values)
    else:
        body = b"".join(value.to_bytes(bits // 8, order, signed=signed) for value in values)
    stream = b"".join(b"\x7e" + (6 * n).to_bytes(2, order) + b"\0" + body + b"\0\0" for n in range(3))
    layout = PacketLayout(2, sample, order == "big", [1, 0], 2, b"\x7e", 4, 2, 2, 1, 6)
    frames, seq, faults = decode(layout, [stream])
    assert (frames.tolist(), seq, faults) == ([values[1::-1], values[:1:-1]] * 3, list(range(6)), {})
    assert layout.encode(frames, np.arange(3)).tobytes() == stream


@pytest.mark.parametrize("marks", [*MARKS, "none"])
@settings(max_examples=25)
@given(places=st.lists(st.integers(0, 300), max_size=40))
def test_reads_may_split_anywhere(marks, places):
    options, layout = MARKS.get(marks, ({}, PacketLayout(6)))
    frames, seq, faults = decode(layout, cut(b"".join(packets(samples(20), **options)), places))
    assert (frames.tolist(), seq, faults) == (samples(20).tolist(), list(range(20)), {})


@pytest.mark.parametrize("marks", MARKS)
@settings(max_examples=120)
@given(data=st.data())
def test_damage_costs_its_neighbours_and_never_gives_a_wrong_frame(marks, data):
    options, layout = MARKS[marks]
    sent = samples(60)
    stream = b"".join(packets(sent, **options))
    for region in (40, 20):
        at = data.draw(st.integers(region * layout.size, (region + 1) * layout.size))
        change = data.draw(st.integers(-layout.size + 1, layout.size // 2 - 1).filter(bool))
        stream = stream[:at] + b"\xee" * change + stream[at + max(0, -change) :]
    frames, seq, faults = decode(layout, cut(stream, data.draw(st.lists(st.integers(0, len(stream)), max_size=30))))
    where = [sent.tolist().index(frame) for frame in frames.tolist()]
    assert set(where) >= {*range(19), *range(23, 39), *range(43, 60)}
    assert faults["damaged"] >= 2
    assert seq == where if layout.counter_bytes else 59 >= seq[-1] >= 57


@pytest.mark.parametrize("marks", MARKS)
def test_joining_in_the_middle_of_a_packet(marks):
    options, layout = MARKS[marks]
    frames, seq, faults = decode(layout, [b"".join(packets(samples(30), first=500, **options))[5:]])
    missed = 2 if marks == "counter last" else 1  # There, nothing vouches for the first whole packet.
    assert (frames.tolist(), seq) == (samples(30)[missed:].tolist(), list(range(30 - missed)))
    assert faults == {"skipped_bytes": missed * layout.size - 5}


@pytest.mark.parametrize("start", range(1, 14))
def test_quiet_channels_are_not_taken_for_the_counter(start):
    sent = samples(30) % 3
    frames, _, _ = decode(COUNTED, [b"".join(packets(sent, counter="H"))[start:]])
    assert frames.tolist() == sent[1:].tolist()


def test_a_sync_word_in_the_data_is_no_boundary():
    sent = samples(30)
    sent[:, 2] = 0x5AA5
    stream = b"".join(packets(sent, b"\xa5\x5a", "H"))
    frames, _, _ = decode(PacketLayout(6, sync=b"\xa5\x5a", header=4, counter_bytes=2, counter_at=2), [stream[1:]])
    assert frames.tolist() == sent[1:].tolist()


def test_the_last_packet_goes_when_the_sender_pauses():
    options, layout = MARKS["both"]
    decoder = PacketDecoder(layout, 16, False)
    for number, packet in enumerate(packets(samples(3), **options)):
        assert not len(decoder.feed([packet])[1])
        assert decoder.feed([], "paused")[1].tolist() == [number]


@pytest.mark.parametrize("datagrams", [True, False])
@pytest.mark.parametrize(
    ("arrivals", "missing", "faults"),
    [
        ([0, 1, 2, 5, 6, 8], [3, 4, 7], {}),
        ([0, 1, 1, 2, 0, 3], [], {"repeated": 2}),
        ([1, 0, 2, 5, 3, 4, 6], [], {"reordered": 3}),
        ([*range(30), 31, 31, 30, 32], [], {"reordered": 1, "repeated": 1}),
    ],
)
def test_lost_repeated_and_reordered_packets_across_a_wrap(datagrams, arrivals, missing, faults):
    sent = samples(48)
    built = packets(sent, counter="H", first=65525)
    arrivals, missing = [*range(8), *(8 + n for n in arrivals)], [8 + n for n in missing]
    frames, seq, found = decode(COUNTED, [built[n] for n in arrivals], datagrams)
    assert (seq, found) == ([n for n in range(max(arrivals) + 1) if n not in missing], faults)
    assert frames.tolist() == sent[seq].tolist()


@settings(max_examples=150)
@given(st.randoms(use_true_random=False), st.sampled_from("BHQ"))
def test_a_rough_network_is_accounted_for_exactly(random, code):
    sent, width = samples(600), struct.calcsize(code)
    rng = np.random.default_rng(random.getrandbits(32))
    kept = np.flatnonzero((rng.random(600) > 0.1) | (np.arange(600) == 0))
    twice = rng.choice(kept, 20, replace=False)
    arrivals = np.concatenate([kept, twice])
    arrivals = arrivals[np.argsort(arrivals + rng.uniform(0, 6, len(arrivals)))]
    built = packets(sent, counter=code, first=-300)
    frames, seq, faults = decode(PacketLayout(6, header=width, counter_bytes=width), [built[n] for n in arrivals], True)
    firsts = list(dict.fromkeys(arrivals.tolist()))
    overtaken = int((np.maximum.accumulate(firsts) > firsts).sum())
    assert (seq, faults) == (kept.tolist(), {"repeated": 20, "reordered": overtaken})
    assert (frames == sent[seq]).all()


def test_a_packet_later_than_the_window_stays_lost():
    built = packets(samples(40), counter="H")
    _, seq, faults = decode(COUNTED, [*built[:3], *built[4:], built[3]], True, window=4)
    assert (seq, faults) == ([0, 1, 2, *range(4, 40)], {"reordered": 1})


@pytest.mark.parametrize("wrong", [5, 23, 60, 30_000])
def test_one_damaged_counter_opens_no_gap_but_its_own(wrong):
    sent = samples(80)
    built = packets(sent, counter="H")
    built[20] = struct.pack("<H", wrong) + built[20][2:]
    frames, seq, faults = decode(COUNTED, built, True)
    assert (seq, faults["damaged"]) == ([n for n in range(80) if n != 20], 1)
    assert (frames == sent[seq]).all()


@pytest.mark.parametrize(
    ("then", "seq", "faults"), [(0, 50, {"restarts": 1}), (9000, 9000, {}), (2**30, 50, {"restarts": 1})]
)
def test_a_counter_that_restarts_or_leaps(then, seq, faults):
    before, after = samples(50), samples(70)
    layout = MARKS["counter"][1]
    frames, found, counts = decode(layout, packets(before, counter="I") + packets(after, counter="I", first=then), True)
    assert (found, counts) == ([*range(50), *range(seq, seq + 70)], faults)
    assert (frames == np.concatenate([before, after])).all()


def test_a_restart_below_the_first_counter_is_not_taken_for_late_packets():
    built = packets(samples(20), counter="H", first=100) + packets(samples(30), counter="H")
    assert decode(COUNTED, built, True)[1:] == (list(range(50)), {"restarts": 1})


def test_a_datagram_of_the_wrong_length_leaves_a_gap():
    built = packets(samples(4))
    _, seq, faults = decode(PacketLayout(6), [built[0] + built[1], built[2][:-1], b"", built[3]], True)
    assert (seq, faults) == ([0, 1, 3], {"damaged": 1, "skipped_bytes": 11})


@pytest.mark.parametrize("datagrams", [True, False])
@pytest.mark.parametrize("marks", MARKS)
@settings(max_examples=40)
@given(st.lists(st.binary(max_size=60) | st.sampled_from([SYNC, bytes(17), bytes(16), SYNC + bytes(14)]), max_size=20))
def test_any_bytes_are_survived(marks, datagrams, pieces):
    frames, seq, _ = decode(MARKS[marks][1], pieces, datagrams)
    assert len(frames) == len(seq) <= sum(map(len, pieces)) // 15


@pytest.mark.parametrize("datagrams", [True, False])
@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([1, 1, 1, 0, -1, -2, 3, 20, 300, -300, 2**15]), min_size=1, max_size=40),
    st.integers(0, 20),
)
def test_any_counters_give_rising_numbers_and_only_frames_that_were_sent(datagrams, steps, window):
    sent = np.arange(6 * len(steps), dtype=np.int16).reshape(-1, 6)
    layout = MARKS["both"][1]
    frames, _, _ = decode(layout, [*map(bytes, layout.encode(sent, 65530 + np.cumsum(steps)))], datagrams, window)
    assert len(np.unique(frames, axis=0)) == len(frames) and all(frame in sent.tolist() for frame in frames.tolist())


def test_frames_that_were_received_in_place_are_not_copied_or_written_over():
    rng, decoder, parts = np.random.default_rng(0), PacketDecoder(PacketLayout(1001), 16, False), []
    sent = rng.integers(-999, 999, (6000, 1001), np.int16)
    stream = sent.data.cast("B")
    while stream:
        room = decoder.receive_buffer()
        count = min(len(room), len(stream), rng.integers(1, 2**20))
        room[:count], stream = stream[:count], stream[count:]
        parts.append(frames := decoder.feed([room[:count]])[0])
        assert frames.flags.aligned
        assert not len(frames) or np.shares_memory(frames, room.obj)
    assert np.array_equal(np.concatenate(parts), sent)
