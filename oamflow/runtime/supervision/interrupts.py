"""Handle Ctrl-C: count it so that a run can drain, postpone it, or keep it from reaching new processes."""

import contextlib
import ctypes
import signal
import sys
import threading
from collections.abc import Iterator
from multiprocessing import resource_tracker
from types import FrameType


class Interrupts:
    """Counts the presses of Ctrl-C within `caught`. With `raising`, the second one raises KeyboardInterrupt."""

    def __init__(self, raising: bool = True) -> None:
        self.count, self._raising = 0, raising

    @contextlib.contextmanager
    def caught(self) -> Iterator[None]:
        """Handle SIGINT within the `with` block. This does nothing off the main thread, which alone gets signals."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = signal.signal(signal.SIGINT, self._handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.SIG_DFL if previous is None else previous)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.count += 1
        if self.count == 2 and self._raising:  # Later ones must not cut the clean-up short.
            raise KeyboardInterrupt


@contextlib.contextmanager
def ctrl_c_deferred() -> Iterator[None]:
    """Postpone Ctrl-C until the end of the `with` block."""
    held = Interrupts(raising=False)
    try:
        with held.caught():
            yield
    finally:
        if held.count:
            signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def ctrl_c_masked(method: str) -> Iterator[None]:
    """Defer Ctrl-C, and keep it from reaching the processes that `multiprocessing` starts by this `method`.

    A spawned process imports for a second before its own code could ignore the signal, so it has to inherit the mask.
    """
    with ctrl_c_deferred(), contextlib.ExitStack() as stack:
        if sys.platform == "win32":  # It has no mask, so a Ctrl-C in these moments is lost to this process too.
            ignore = ctypes.windll.kernel32.SetConsoleCtrlHandler
            ignore(None, True)
            stack.callback(ignore, None, False)
        elif hasattr(signal, "pthread_sigmask"):
            if method == "spawn":
                resource_tracker.ensure_running()  # The first spawn would start it, which clears the mask.
            previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, previous)
        yield
