import numpy as np

from oamflow.formats.digitiser.decoder import PacketDecoder
from oamflow.formats.digitiser.packets import PacketLayout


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
