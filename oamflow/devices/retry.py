"""Wait for the other end of a connection, up to a timeout."""

import time
from collections.abc import Callable

from oamflow.core.units import DURATION


def retry_until(attempt: Callable[[], int], timeout: float | None, reason: Callable[[], str]) -> int:
    """Call `attempt` until it returns something other than 0, and return that. Each call should itself wait briefly.

    After `timeout` seconds, unless that is None, raise ValueError with the text of `reason()`.
    """
    started = time.monotonic()
    while not (result := attempt()):
        if timeout and time.monotonic() - started > timeout:
            raise send_timeout_error(timeout, reason())
    return result


def send_timeout_error(timeout: float, reason: str) -> ValueError:
    """Make the error for a sink that could send nothing for `timeout` seconds."""
    return ValueError(f"nothing could be sent within the `timeout` of {DURATION.format(timeout)}: {reason}")
