"""A thread for the calls into a driver that may never return, so that a timeout or a stop need not wait for them."""

import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

from oamflow.devices.cameras.driver import GRAB_SECONDS

_T = TypeVar("_T")
_CLOSE_SECONDS = 1.0  # For a call that is under way to return, once the driver is to be closed.


class DriverThread:
    """Makes calls one after another. Unlike an executor's thread, it does not keep the process from ending."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], futures.Future[Any]] | None] = queue.SimpleQueue()
        self._latest: list[futures.Future[Any]] = []
        threading.Thread(target=self._run, daemon=True).start()

    def submit(self, function: Callable[[], _T]) -> futures.Future[_T]:
        """Queue a call, and return its future."""
        future: futures.Future[_T] = futures.Future()
        self._latest = [future]
        self._calls.put((function, future))
        return future

    def call(self, function: Callable[[], _T], timeout: float | None, check_cancelled: Callable[[], None]) -> _T:
        """Make a call and return its result, or raise TimeoutError after `timeout` seconds. None waits for ever.

        `check_cancelled` is called meanwhile, and may raise.
        """
        future, deadline = self.submit(function), time.monotonic() + (timeout or math.inf)
        while not futures.wait([future], GRAB_SECONDS).done:
            check_cancelled()
            if time.monotonic() > deadline:
                raise TimeoutError
        return future.result()

    def close(self, release: Callable[[], None]) -> None:
        """Call `release`, and end the thread. Behind a call that is stuck, that happens only if the call returns."""
        stuck = futures.wait(self._latest, _CLOSE_SECONDS).not_done
        released = self.submit(release)
        self._calls.put(None)
        if not stuck:
            released.result()

    def _run(self) -> None:
        for function, future in iter(self._calls.get, None):
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
