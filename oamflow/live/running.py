"""Run a flowgraph in the background, to watch it and change it."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from oamflow.core import compiling
from oamflow.graph.flowgraph import Flowgraph
from oamflow.live.preview import is_sensor, preview
from oamflow.runtime.launch import execute, prepare
from oamflow.runtime.options import Options
from oamflow.runtime.report import Report
from oamflow.runtime.supervision.interrupts import Interrupts
from oamflow.runtime.supervision.run_control import RunControl


def start(graph: Flowgraph, *, monitor: bool = False, port: int = 0, **options: Any) -> "Running":
    """Start a flowgraph, with the `options` of `run`, and return at once.

    With `monitor` it serves the live view, on `port` or on any free one.

    >>> from oamflow import load
    >>> with start(load("hello_ring").set("bits.frames", "endless")) as running:
    ...     change = running.set("sensor.noise", "5%")
    >>> [(change["block"], change["parameter"], change["value"]) for change in running.wait().changes]
    [('sensor', 'noise', 0.05)]
    """
    with compiling.announcing():  # The check may compile kernels.
        plan, checked = prepare(graph, **options)
    return Running(graph, RunControl(plan), checked, port if monitor else None)


@contextlib.contextmanager
def serving_live_view(
    graph: Flowgraph,
    control: RunControl,
    options: Options,
    port: int | None,
    folder: Path | None = None,
    watched: bool = False,
) -> Iterator[tuple[Options, str | None]]:
    """Serve the live view, unless `port` is None. Yield the options to run with, and the page's address.

    What the page saves goes into `folder`, by default the working directory. If the run is only there to be
    `watched`, the picture is never slowed for the stream's sake.
    """
    if port is None:
        yield options, None
        return
    from oamflow.live.page_state import PageState  # Only a run that is watched pays for these.
    from oamflow.live.readouts import Meter
    from oamflow.live.server import LiveViewServer

    with contextlib.closing(Meter(options.single_process)) as meter:  # First, so that its process inherits no socket.
        state = PageState(control, graph._label, options.single_process, meter, folder or Path(), watched)
        with contextlib.closing(LiveViewServer(state, port)) as server:
            yield replace(options, preview=preview, tapped=is_sensor), server.url


class Running:
    """A run in the background, which `start` returns. `url` is the address of its live view, or None.

    Leaving a `with` block stops the run and waits for it.
    """

    def __init__(
        self,
        graph: Flowgraph,
        control: RunControl,
        options: Options,
        port: int | None,
        on_end: Callable[[], None] = lambda: None,
    ) -> None:
        self._control, self._interrupts, self._stack = control, Interrupts(), contextlib.ExitStack()
        options, self.url = self._stack.enter_context(serving_live_view(graph, control, options, port))
        self._stack.callback(on_end)
        self._abortable = not options.single_process  # A thread that is stuck in a block cannot be ended.
        self._outcome: Report | BaseException
        self._over = threading.Event()
        threading.Thread(target=self._run, args=(options,), daemon=True).start()

    def __repr__(self) -> str:
        state = "ended" if self._over.is_set() else "stopping" if self._control.stopping else "running"
        return f"<Running: {len(self._control.plan.blocks)} blocks, {state}{f', at {self.url}' if self.url else ''}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.stop()
        with contextlib.suppress(Exception) if kind else contextlib.nullcontext():  # The first error is the one to see.
            self.wait()

    def set(self, name: str, value: Any, /) -> dict[str, Any]:
        """Change a live "block.parameter" between two frames, and return its entry in the report's `changes`.

        Raises `FlowgraphError`, and changes nothing, if the block does not take the value.
        """
        return dict(self._control.set(name, value))

    def stop(self) -> None:
        """End the sources. The frames on their way still reach the sinks."""
        self._control.stopping = True

    def wait(self, timeout: float | None = None) -> Report:
        """Wait for the run's end and return its report, or raise as `run` does. `TimeoutError` leaves it going."""
        with self._interrupts.caught():
            if not self._over.wait(timeout):
                raise TimeoutError(f"the run has not ended after {timeout:g} s")
        return self._report()

    def _wait_or_abort(self) -> Report:
        """Wait for a run that is already ending. Ctrl-C kills its processes, as a second one does during `run`."""
        try:
            self._over.wait()
        except KeyboardInterrupt:
            self._interrupts.count = 2
            if self._abortable:
                self._over.wait()
            raise
        return self._report()

    def _report(self) -> Report:
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        return self._outcome

    def _abort_if_asked(self, *_: object) -> None:
        """Pass a second Ctrl-C, which Python raises only in the main thread, on to the thread of the run."""
        if self._interrupts.count > 1 and self._abortable:
            raise KeyboardInterrupt

    def _run(self, options: Options) -> None:
        plan = self._control.plan
        try:
            with self._stack:
                self._outcome = execute(plan, options, self._abort_if_asked, self._control, self._interrupts)
        except BaseException as error:
            self._outcome = error
        finally:
            self._over.set()
