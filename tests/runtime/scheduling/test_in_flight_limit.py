import pytest

from oamflow.runtime.scheduling.in_flight_limit import WINDOW_SECONDS, InFlightLimit


@pytest.mark.parametrize("rate", [1, 20, 5000])
def test_the_backlog_is_bounded_in_time_and_the_sink_is_kept_busy(rate):
    limit, sent, completed, step = InFlightLimit(), 0, 0.0, 0.001
    for tick in range(10_000):
        while batch := limit.next_batch_size(sent, int(completed), tick * step):
            sent += batch
        assert sent - completed <= 2 + 1.1 * WINDOW_SECONDS * rate
        completed = min(sent, completed + rate * step)
    assert completed > 0.99 * 10 * rate
