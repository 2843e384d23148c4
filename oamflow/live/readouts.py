"""Measure the beam in the frames that a page shows, with an `alignment_sink` that is not one of the run's blocks.

It has a process of its own, so that neither the stream nor the picture waits for it.
"""

import os
import threading
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oamflow.core.errors import FlowgraphError, explain
from oamflow.core.plain import plain
from oamflow.core.stream import Batch, Spec
from oamflow.live.playback import POSITION_TAG
from oamflow.runtime.scheduling.block_caller import BlockCaller
from oamflow.runtime.supervision.children import TICK, ChildProcess, messages_from_parent
from oamflow.runtime.supervision.control_pipe import CLOSED, ControlPipe, pack_frames, unpack_frames
from oamflow.runtime.supervision.interrupts import ctrl_c_deferred
from oamflow.runtime.supervision.thread_limits import one_thread

_SHORTEST_PERIOD = 0.1  # Seconds between readouts. Quicker digits could not be read.
_LONGEST_REST = 0.1  # After a readout it rests for as long as that took, or for this many seconds if that is less.


@dataclass(eq=False)
class Frame:
    """A `batch` of one frame from the sensor, with what has been found out about it so far."""

    spec: Spec
    batch: Batch
    arrived: float = field(default_factory=time.monotonic)
    levels: dict[str, Any] | None = None
    readouts: dict[str, Any] | None = None

    @property
    def number(self) -> int:
        """The frame's number in its stream."""
        return int(self.batch.seq[0])

    @property
    def position(self) -> int | None:
        """The frame's number in the recording that is being played, if one is."""
        return self.batch.tags.get(self.number, {}).get(POSITION_TAG)


def measure(spec: Spec, batch: Batch) -> dict[str, Any]:
    """Return the preview of an `alignment_sink` for one frame or, if it fails, the reason as a warning."""
    try:
        sink: Any = (caller := BlockCaller.alone("alignment_sink", spec)).block
        caller.process({"in": batch})
        found = plain(sink.preview(batch), arrays=True)
    except Exception as error:  # No readout is worth the picture.
        return _failure(batch, explain(error))
    return {name: np.float32(value) if isinstance(value, np.ndarray) else value for name, value in found.items()}


class Meter:
    """Fills in the `readouts` of frames, and skips those that come while it is busy. `latest` is the newest measured.

    With `in_this_process` it starts no process, and uses only a thread.
    """

    def __init__(self, in_this_process: bool) -> None:
        self.latest: Frame | None = None
        self._waiting: dict[bool, Frame] = {}  # The next to measure, by whether a page has paused on it.
        self._closed = False
        self._changed = threading.Condition()
        try:
            with ctrl_c_deferred():
                self._child = None if in_this_process else ChildProcess("readouts", _serve, os.getpid())
        except OSError as error:
            raise FlowgraphError(f"the live view cannot start a process: {error.strerror}") from None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def request(self, frame: Frame, paused: bool) -> None:
        """Have a frame measured next, unless it has been. One that a page has `paused` on comes first."""
        with self._changed:
            self._waiting[paused] = frame
            self._changed.notify()

    def close(self) -> None:
        """End the thread and the process."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        if self._child:
            self._child.kill()
        self._thread.join()
        if self._child:
            self._child.reap()

    def _run(self) -> None:
        while frame := self._next_frame():
            if frame.readouts is not None:
                continue
            began = time.monotonic()
            frame.readouts = self._measure(frame) | {"position": frame.position}
            if not self.latest or frame.number > self.latest.number:
                self.latest = frame
            took = time.monotonic() - began
            with self._changed:
                self._changed.wait_for(lambda: self._closed, max(_SHORTEST_PERIOD - took, min(took, _LONGEST_REST)))

    def _next_frame(self) -> Frame | None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._waiting)
            return None if self._closed else self._waiting.pop(max(self._waiting))

    def _measure(self, frame: Frame) -> dict[str, Any]:
        if not self._child:
            return measure(frame.spec, frame.batch)
        self._child.pipe.send("frame", pack_frames(frame.spec, frame.batch))
        name, found = self._child.pipe.receive()
        return _failure(frame.batch, "the process that measures them has ended") if name == CLOSED else dict(found)


def _failure(batch: Batch, cause: str) -> dict[str, Any]:
    return {"frame": int(batch.seq[0]), "warnings": [f"no readouts: {cause}"]}


def _serve(pipe: ControlPipe, parent_pid: int) -> None:
    """In the child, measure each frame that comes, until the parent has gone."""
    with one_thread():
        for name, value in messages_from_parent(pipe, parent_pid, 1.0):
            if name != TICK:
                pipe.send("readouts", measure(*unpack_frames(value)))
    os._exit(0)
