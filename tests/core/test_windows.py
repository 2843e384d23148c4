import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oamflow import Batch
from oamflow.core.windows import Windows


def stream(count):
    """Frames that hold their own index, with gaps in their numbers and a tag on every fifth."""
    seq = 3 * np.arange(count)
    return Batch(np.arange(count), seq, 7 * seq, {number: {"mark": number} for number in seq[::5].tolist()})


def batches(lengths):
    frames, ends = stream(sum(lengths)), np.cumsum(lengths)
    return [frames[end - length : end] for length, end in zip(lengths, ends, strict=True)]


ANY_CUT = given(st.integers(1, 6), st.integers(0, 8), st.lists(st.integers(0, 12), min_size=1, max_size=8))


@ANY_CUT
def test_whole_windows_leave_as_soon_as_their_lookahead_has_arrived(size, lookahead, lengths):
    windows, released, fed = Windows(size, lookahead), [], 0
    for batch in batches(lengths):
        fed += len(batch)
        if (whole := windows.feed(batch)) is not None:
            assert len(whole)
            released.append(whole)
        assert sum(map(len, released)) == max(range(0, fed - lookahead + 1, size), default=0)
    found, sent = Batch.concatenate([stream(0), *released, windows.flush() or stream(0)]), stream(fed)
    np.testing.assert_equal([found.data, found.seq, found.time], [sent.data, sent.seq, sent.time])
    assert found.tags == sent.tags and windows.flush() is None


@ANY_CUT
def test_the_function_sees_the_same_windows_whatever_the_batches(size, lookahead, lengths):
    windows, calls, indices = Windows(size, lookahead), [], list(range(sum(lengths)))

    def first_frame(frames, count):
        calls.append((frames.data[:count].tolist(), frames.data[count:].tolist()))
        return frames[:1]

    results = [*(windows.feed(batch, first_frame) for batch in batches(lengths)), windows.flush(first_frame)]
    assert calls == [(indices[start:][:size], indices[start + size :][:lookahead]) for start in indices[::size]]
    assert [index for result in filter(None, results) for index in result.data] == indices[::size]


def test_the_function_may_return_no_frames():
    assert Windows(2).feed(stream(6), lambda frames, count: None) is None
    assert Windows(2).feed(stream(6), lambda frames, count: frames if frames.data[0] else None).data[0] == 2


def test_a_batch_of_whole_windows_is_not_copied():
    assert Windows(4).feed(frames := stream(12)).data is frames.data


@pytest.mark.parametrize(("size", "lookahead", "message"), [(0, 0, "`size` is at least 1"), (4, -1, "`lookahead`")])
def test_impossible_sizes_are_refused(size, lookahead, message):
    with pytest.raises(ValueError, match=message):
        Windows(size, lookahead)
