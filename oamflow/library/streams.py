"""`oamflow.stream`: one block's output as an iterator of batches."""

import atexit
import contextlib
import copy
import logging
import os
import socket
from collections.abc import Generator, Iterator
from typing import Any, Self

from oamflow import Batch, Flowgraph, FlowgraphError, Report, RunError, Running, Spec, load
from oamflow.core import compiling
from oamflow.core.errors import brief
from oamflow.graph.flowgraph import NAME
from oamflow.library.errors import concise_errors
from oamflow.live.tap import Tap, request_batch
from oamflow.runtime.launch import prepare
from oamflow.runtime.supervision.run_control import RunControl

_log = logging.getLogger("oamflow")


@concise_errors()
def stream(graph: Flowgraph | str | os.PathLike[str], block: str, /, **options: Any) -> "Stream":
    """Run a flowgraph, and iterate over the batches that one "block" or "block.port" gives.

    `graph` is a `Flowgraph`, which is left unchanged, or what `load` takes. The options are those of `run`. No frame is
    lost: a slow loop holds the flowgraph back. Leaving the loop in any way ends the run and its processes.

    >>> [batch.data.shape for batch in stream("hello_ring", "demux")]
    [(1, 128)]
    """
    if not (isinstance(block, str) and all(NAME.fullmatch(part) for part in block.split(".", 1))):
        raise FlowgraphError(f"expected the name of a block, such as 'demux' or 'restorer.image', not {brief(block)}")
    return Stream(graph if isinstance(graph, Flowgraph) else load(graph), block, options)


class Stream:
    """The batches of one block's output, which `oamflow.stream` returns. It can be looped over once.

    The run starts when the first batch is asked for. It ends with the stream, when a loop over it is left, or at
    `close`, which leaving a `with` block calls. `report` is then its `Report`. `spec` describes a frame, unless that
    is known only once a device has opened.
    """

    def __init__(self, graph: Flowgraph, block: str, options: dict[str, Any]) -> None:
        self._block, self._tap = block, _TappedRun(graph, block, options)
        self.spec = self._tap.spec
        self._batches = self._tap.batches()  # It does not refer to `self`, so dropping the stream closes it.

    @property
    def report(self) -> Report | None:
        """How the run went, or None until it has ended."""
        return self._tap.report

    def __iter__(self) -> Iterator[Batch]:
        # Python closes this generator when a loop is left, even if the stream itself is kept in a variable.
        yield from self._batches

    def __next__(self) -> Batch:
        return next(self._batches)

    def close(self) -> None:
        """End the run and wait for its processes. Frames that are under way still reach the flowgraph's own sinks."""
        self._batches.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Stream of {self._block!r}{f': {self.spec}' if self.spec else ''}{', ended' if self.report else ''}>"


class _TappedRun:
    """A checked copy of a flowgraph with a `Tap` on one output, and the run of it."""

    def __init__(self, graph: Flowgraph, block: str, options: dict[str, Any]) -> None:
        self.report: Report | None = None
        self._name = "stream"
        while self._name in graph._blocks:
            self._name += "_"
        self._graph = copy.copy(graph).add(self._name, Tap, connection=None).connect(f"{block} -> {self._name}")
        with compiling.announcing():
            self._plan, self._options = prepare(self._graph, **options)
        self.spec: Spec | None = self._plan.spec(self._plan.feeds(self._name)[0])

    def batches(self) -> Generator[Batch, None, None]:
        """Start the run and give the tap's batches. However the generator ends, the run has ended by then."""
        reader, writer = socket.socketpair()
        with reader, writer, contextlib.ExitStack() as stack:
            for end in (reader, writer):
                end.setblocking(True)  # Whatever default timeout the program has set.
            self._plan.blocks[self._name].arguments["connection"] = writer
            _log.addFilter(self._is_worth_logging)
            stack.callback(_log.removeFilter, self._is_worth_logging)
            control = RunControl(self._plan)
            running = Running(self._graph, control, self._options, None, lambda: _shut_down(writer, socket.SHUT_WR))
            # Python waits for child processes before it closes the generators that are left at exit.
            stack.callback(atexit.unregister, atexit.register(lambda: self._end_early(running, reader)))
            try:
                while (batch := request_batch(reader)) is not None:
                    yield batch
            except BaseException:
                self._end_early(running, reader)
                raise
            self._wait(running)

    def _end_early(self, running: Running, reader: socket.socket) -> None:
        running.stop()
        _shut_down(reader, socket.SHUT_RDWR)
        try:
            self._wait(running)
        except RunError as error:  # An exception from a generator that is being closed would be lost.
            _log.warning("the run failed as it ended: %s", error)

    def _wait(self, running: Running) -> None:
        try:
            self.report = running._wait_or_abort()
        except RunError as error:
            self.report = error.report
            raise error.with_traceback(None) from None

    def _is_worth_logging(self, record: logging.LogRecord) -> bool:
        """A flowgraph that only waits for the body of the loop has not stalled."""
        message = record.getMessage()
        return not (message.startswith("no frame has moved") and f" {self._name} is busy" in message)


def _shut_down(connection: socket.socket, how: int) -> None:
    with contextlib.suppress(OSError):  # The other end has done so already.
        connection.shutdown(how)
