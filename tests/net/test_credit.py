"""The sender's credit, against the rule in docs/reference/wire.md."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oamflow.net.credit import CreditWindow
from oamflow.net.wire import Ack, WireError


@given(st.lists(st.integers(-12, 12)), st.sampled_from([None, 1, 3]))
def test_credit_is_the_capacity_less_the_frames_not_yet_taken(steps, max_messages):
    """A positive step sends so many frames if it may, and a negative one has the receiver take so many."""
    window, untaken, taken = CreditWindow(max_messages), [], 0  # `untaken` has each frame's message number.
    for message, step in enumerate(steps):
        if 0 < step <= window.credit(20):
            window.record_sent(step)
            untaken += [message] * step
        elif step <= 0:
            taken, untaken = taken + len(untaken[:-step]), untaken[-step:]
            window.record_ack(Ack(taken, 0, False))
        assert window.credit(20) == (0 if len(set(untaken)) == max_messages else 20 - len(untaken))


def test_an_old_ack_changes_nothing_and_one_of_unsent_frames_is_refused():
    window = CreditWindow()
    window.record_sent(5)
    window.record_ack(Ack(4, 0, False))
    window.record_ack(Ack(2, 0, False))
    with pytest.raises(WireError, match="6 frames were acknowledged, and only 5 sent"):
        window.record_ack(Ack(6, 0, False))
    assert window.credit(10) == 9
