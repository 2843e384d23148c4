"""Have the blocks make their hardware safe before a signal or an exit ends their process."""

import atexit
import contextlib
import ctypes
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

GRACE_SECONDS = 2.0  # How long blocks have to close, or to make their hardware safe, when a run is cut short.
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_undo_in_a_fork: list[Callable[[], None]] = []


def safe_on_termination(make_safe: Callable[[], None]) -> contextlib.AbstractContextManager[None]:
    """Within a `with` block, call `make_safe` at a second Ctrl-C, and before SIGTERM or SIGHUP ends the process.

    Only the main thread can handle signals. On another, `make_safe` is called if the program exits meanwhile.
    """
    return (_on_signals if threading.current_thread() is threading.main_thread() else _on_exit)(make_safe)


@contextlib.contextmanager
def _on_exit(make_safe: Callable[[], None]) -> Iterator[None]:
    atexit.register(make_safe)
    try:
        yield
    finally:
        atexit.unregister(make_safe)


@contextlib.contextmanager
def _on_signals(make_safe: Callable[[], None]) -> Iterator[None]:
    """Python runs no handler while the main thread is in a driver's call, so a thread reads the wake-up descriptor.

    A signal that the program handles or ignores is left to it.
    """
    ending = [number for number in _ENDING_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    previous = signal.set_wakeup_fd(writer.fileno())
    for number in ending:
        signal.signal(number, lambda *_: None)

    def undo() -> None:
        for number in ending:
            signal.signal(number, signal.SIG_DFL)
        signal.set_wakeup_fd(previous)

    _undo_in_a_fork.append(undo)
    watcher = threading.Thread(target=_watch, args=(reader, previous, ending, make_safe), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        _undo_in_a_fork.pop()()
        with reader, writer:
            writer.shutdown(socket.SHUT_WR)
            watcher.join()


def _watch(reader: socket.socket, previous: int, ending: list[int], make_safe: Callable[[], None]) -> None:
    interrupts = 0
    while received := reader.recv(1):
        if previous != -1:  # An event loop is waiting for its own signals.
            with contextlib.suppress(OSError):
                os.write(previous, received)
        number = received[0]
        interrupts += number == signal.SIGINT
        if number in ending or (number == signal.SIGINT and interrupts == 2):
            (thread := threading.Thread(target=make_safe, daemon=True)).start()
            thread.join(GRACE_SECONDS)
        if number in ending:
            ctypes.pythonapi.PyOS_setsig(number, None)  # The default action. `signal.signal` needs the main thread.
            signal.raise_signal(number)


def _undo() -> None:
    while _undo_in_a_fork:
        _undo_in_a_fork.pop()()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_undo)  # Or a signal to a driver's child would end this process instead.
