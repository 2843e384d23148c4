"""Wait for the other end of a link, but not for ever."""

import time
from collections.abc import Callable

from oamflow.core.units import DURATION


def retry_until(attempt: Callable[[], int], timeout: float | None, why: Callable[[], str]) -> int:
    """Repeat an attempt, which itself waits a little, until it gives something other than 0."""
    started = time.monotonic()
    while not (answer := attempt()):
        if timeout and time.monotonic() - started > timeout:
            raise send_timeout_error(timeout, why())
    return answer


def send_timeout_error(timeout: float, why: str) -> ValueError:
    return ValueError(f"nothing could be sent within the `timeout` of {DURATION.format(timeout)}: {why}")
