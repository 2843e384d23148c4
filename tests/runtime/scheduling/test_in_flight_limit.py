import pytest

from oamflow.runtime.scheduling.in_flight_limit import WINDOW_SECONDS, InFlightLimit


@pytest.mark.parametrize("rate", [1, 20, 5000])
def test_the_backlog_is_bounded_in_time_and_the_sink_is_kept_busy(rate):
    pace, sent, settled, step = InFlightLimit(), 0, 0.0, 0.001
    for tick in range(10_000):
        while batch := pace.next_batch_size(sent, int(settled), tick * step):
            sent += batch
        assert sent - settled <= 2 + 1.1 * WINDOW_SECONDS * rate
        settled = min(sent, settled + rate * step)
    assert settled > 0.99 * 10 * rate
