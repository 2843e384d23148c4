"""Record frames beside a running flowgraph, with a `recording_sink` that is not one of its blocks."""

import threading
from typing import Any

from oamflow.core.errors import explain
from oamflow.core.stream import Batch, Spec
from oamflow.runtime.scheduling.block_caller import BlockCaller
from oamflow.runtime.scheduling.frame_queue import FrameQueue

BUFFER_BYTES = 256 * 2**20


class SideRecording:
    """Writes the frames that it is given to a new recording at `path`, on a thread of its own.

    They are numbered from 0. If the disk is too slow, the oldest that wait are dropped, and count as lost like any that
    never came. An error ends the recording and not the run. No file is ever replaced.
    """

    def __init__(self, path: str, spec: Spec) -> None:
        self._path, self._spec = path, spec
        self._queue = FrameQueue(path, BUFFER_BYTES, drops=True)
        self._queue.start(spec)
        self._first_number: int | None = None
        self._frames = self._lost = 0
        self._error: str | None = None
        self._stopping = self._done = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def put(self, batch: Batch) -> None:
        """Add frames, unless the recording has been stopped. This never waits for the disk."""
        with self._changed:
            if not self._stopping:
                self._first_number = int(batch.seq[0]) if self._first_number is None else self._first_number
                self._queue.put(batch.renumbered(batch.seq - self._first_number))
                self._changed.notify()

    def stop(self) -> None:
        """Take no more frames. Those that wait are still written."""
        with self._changed:
            self._stopping = True
            self._changed.notify()

    def wait(self) -> None:
        """After `stop`, wait until the files are closed."""
        self._thread.join()

    def status(self) -> dict[str, Any]:
        """Return the `path`, the `frames` written and `lost`, whether it is `done`, and any `error`."""
        done = self._done  # Read first, so that the counts of a finished recording are final.
        return {"path": self._path, "frames": self._frames, "lost": self._lost, "done": done, "error": self._error}

    def _run(self) -> None:
        try:
            sink = BlockCaller.alone("recording_sink", self._spec, path=self._path)
            try:
                while batch := self._next_batch():
                    sink.process({"in": batch})
                    self._frames, self._lost = sink.frames_in, sink.block.context.lost
                sink.flush(None)
            finally:
                sink.close()
        except Exception as error:
            self._error = explain(error)
        finally:
            with self._changed:
                self._stopping = self._done = True
                self._queue.close()

    def _next_batch(self) -> Batch | None:
        """Wait for frames, and return None once the recording is stopped and none is left."""
        with self._changed:
            self._changed.wait_for(lambda: self._stopping or self._queue.queued)
            if not self._queue.queued:
                return None
            batch = self._queue.peek(self._queue.batch_limit, self._queue.batch_limit)
            self._queue.take(len(batch))
            return batch
