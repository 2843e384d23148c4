"""Make Ctrl-C raise a KeyboardInterrupt that reaches the command, whichever library is running.

A KeyboardInterrupt raised during an import may be swallowed or turned into an ImportError. One raised in a finalizer or
in a callback from C is printed as a traceback and then ignored. In both cases this module raises it a little later. It
imports very little, because it must be in place before the rest of oamflow is loaded.
"""

from __future__ import annotations

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from types import FrameType

INTERRUPTED = 130
INTERRUPTED_JSON = '{"status": "interrupted", "error": null}'
command_prints_json = False  # Set by a command once it will print its own JSON object, even after Ctrl-C.


@contextlib.contextmanager
def clean_interrupts() -> Iterator[None]:
    """Install the Ctrl-C handling for the length of a `with` block. Call it on the main thread.

    A process that was started with Ctrl-C ignored goes on ignoring it.
    """
    previous_handler, previous_hook = signal.getsignal(signal.SIGINT), sys.unraisablehook

    def on_unraisable(unraisable: sys.UnraisableHookArgs) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            here = sys._getframe()
            _raise_when(lambda frame, event: frame is not here and frame.f_back is not here)
        else:
            previous_hook(unraisable)

    if previous_handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_signal)
    sys.unraisablehook = on_unraisable
    try:
        yield
    finally:
        sys.unraisablehook = previous_hook
        if previous_handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, previous_handler)


def _on_signal(number: int, frame: FrameType | None) -> None:
    """Raise KeyboardInterrupt now or, during an import, when the outermost import returns."""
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
    """Raise KeyboardInterrupt at the first function call or return for which `is_due(frame, event)` is true.

    It is raised only once, because Python removes a profile function that raises.
    """

    def watch(frame: FrameType, event: str, argument: object) -> None:
        if is_due(frame, event):
            raise KeyboardInterrupt

    sys.setprofile(watch)
