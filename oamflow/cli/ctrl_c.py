"""Make Ctrl-C a KeyboardInterrupt that reaches the command, whichever library is running.

Raised inside an import, it may be turned into an ImportError or swallowed. Raised inside a finalizer or a callback
from C, it is printed as a traceback and then ignored. In both cases it is raised a little later instead.
This module imports next to nothing, since it has to be in place before the rest is loaded.
"""

from __future__ import annotations

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from types import FrameType

INTERRUPTED = 130
INTERRUPTED_JSON = '{"status": "interrupted", "error": null}'
command_prints_json = False  # Whether the command has got far enough to print its own object, even after Ctrl-C.


@contextlib.contextmanager
def clean_interrupts() -> Iterator[None]:
    """For the main thread. A process that was started with Ctrl-C ignored goes on ignoring it."""
    handler, hook = signal.getsignal(signal.SIGINT), sys.unraisablehook

    def on_unraisable(unraisable: sys.UnraisableHookArgs) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            here = sys._getframe()
            _raise_when(lambda frame, event: frame is not here and frame.f_back is not here)
        else:
            hook(unraisable)

    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_signal)
    sys.unraisablehook = on_unraisable
    try:
        yield
    finally:
        sys.unraisablehook = hook
        if handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, handler)


def _on_signal(number: int, frame: FrameType | None) -> None:
    outermost_import = None
    while frame:
        if frame.f_code.co_filename == "<frozen importlib._bootstrap>":
            outermost_import = frame
        frame = frame.f_back
    if not outermost_import or sys.getprofile():  # A second Ctrl-C does not wait.
        sys.setprofile(None)
        raise KeyboardInterrupt
    _raise_when(lambda frame, event: frame is outermost_import and event == "return")


def _raise_when(is_due: Callable[[FrameType, str], bool]) -> None:
    """At the first call or return for which `is_due(frame, event)`. Python removes a profile function that raises."""

    def watch(frame: FrameType, event: str, argument: object) -> None:
        if is_due(frame, event):
            raise KeyboardInterrupt

    sys.setprofile(watch)
