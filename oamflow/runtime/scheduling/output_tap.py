"""Let a watcher see one block's newest output frame and record its frames, without holding the stream back."""

import threading
from collections.abc import Callable
from typing import Any, TypeAlias

from oamflow.core.stream import Batch, Spec, read_only
from oamflow.runtime.scheduling.side_recording import SideRecording

# Takes a block's name, and the spec and a batch of one frame of its output.
FrameReceiver: TypeAlias = Callable[[str, Spec, Batch], None]


class OutputTap:
    """Sees each batch of the block `name` as it is made, before any queue in which it could grow old.

    A thread of its own answers requests for the newest frame, by calling `send`. Any thread may call any method.
    """

    def __init__(self, name: str, port: str, spec: Spec, send: FrameReceiver) -> None:
        self.port = port
        self._name, self._spec, self._send = name, spec, send
        self._unsent: Batch | None = None
        self._wanted = self._closed = False
        self._changed = threading.Condition()
        self._recording: SideRecording | None = None
        self._thread = threading.Thread(target=self._answer_requests, daemon=True)
        self._thread.start()

    def offer(self, batch: Batch) -> None:
        """Take note of a batch that the block has just made."""
        with self._changed:
            if self._closed:
                return
            if self._recording:
                self._recording.put(batch)
            if batch.data.flags.writeable:  # The block may fill the same array again.
                batch = read_only((last := batch[-1:]).with_data(last.data.copy()))
            self._unsent = batch
            if self._wanted:
                self._changed.notify()

    def request_frame(self) -> None:
        """Have the newest frame sent, as soon as there is one that has not been."""
        with self._changed:
            self._wanted = True
            self._changed.notify()

    def record(self, path: str | None) -> None:
        """End any recording, and start a new one if there is a `path`. The stream's next frame is its first."""
        with self._changed:
            if self._recording:
                self._recording.stop()
            if path and not self._closed:
                self._recording = SideRecording(path, self._spec)

    def status(self) -> dict[str, Any]:
        """Return the `kind` of the frames, and the status of the latest `recording` or None, as plain data."""
        return {"kind": self._spec.kind, "recording": self._recording and self._recording.status()}

    def close(self) -> None:
        """Send the stream's last frame, and finish any recording."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join()
        if self._recording:
            self._recording.stop()
            self._recording.wait()

    def _answer_requests(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or (self._wanted and self._unsent is not None))
                batch, self._unsent, self._wanted = self._unsent, None, False
            if batch is None:
                return
            self._send(self._name, self._spec, batch[-1:])
