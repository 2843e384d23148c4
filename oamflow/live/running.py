"""Run a flowgraph in the background, to watch it and change it."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

from oamflow.graph.flowgraph import Flowgraph
from oamflow.live.preview import preview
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
    plan, checked = prepare(graph, **options)
    return Running(graph, RunControl(plan), checked, port if monitor else None)


@contextlib.contextmanager
def serving_live_view(
    graph: Flowgraph, console: RunControl, options: Options, port: int | None
) -> Iterator[tuple[Options, str | None]]:
    """Serve the live view, unless `port` is None. Give the options to run with, and the page's address."""
    if port is None:
        yield options, None
        return
    from oamflow.live.page_state import PageState  # Only a run that is watched pays for these.
    from oamflow.live.server import LiveViewServer

    with contextlib.closing(LiveViewServer(PageState(console, graph._label, options.single_process), port)) as server:
        yield replace(options, preview=preview), server.url


class Running:
    """What `start` gives. Leaving a `with` block stops the run and waits for it. `url` is that of the live view."""

    def __init__(self, graph: Flowgraph, console: RunControl, options: Options, port: int | None) -> None:
        self._console, self._interrupts, self._stack = console, Interrupts(), contextlib.ExitStack()
        options, self.url = self._stack.enter_context(serving_live_view(graph, console, options, port))
        self._outcome: Report | BaseException
        self._over = threading.Event()
        threading.Thread(target=self._run, args=(options,), daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.stop()
        with contextlib.suppress(Exception) if kind else contextlib.nullcontext():  # The first error is the one to see.
            self.wait()

    def set(self, name: str, value: Any, /) -> dict[str, Any]:
        """Change a live "block.parameter" between two frames, and give its entry in the report's `changes`.

        Raises `FlowgraphError`, and changes nothing, if the block does not take the value.
        """
        return dict(self._console.set(name, value))

    def stop(self) -> None:
        """End the sources. The frames on their way still reach the sinks."""
        self._console.stopping = True

    def wait(self, timeout: float | None = None) -> Report:
        """Give the report, or raise as `run` does. `TimeoutError` leaves the run going."""
        with self._interrupts.caught():
            if not self._over.wait(timeout):
                raise TimeoutError(f"the run has not ended after {timeout:g} s")
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        return self._outcome

    def _run(self, options: Options) -> None:
        try:
            with self._stack:
                self._outcome = execute(self._console.plan, options, None, self._console, self._interrupts)
        except BaseException as error:
            self._outcome = error
        finally:
            self._over.set()
