"""Read a device on a thread of its own, so that slow blocks cost counted frames and never stall it."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from oamflow.core.device import Device
from oamflow.core.errors import explain
from oamflow.core.hooks import has_hook, traits_of
from oamflow.core.units import DURATION, SIZE
from oamflow.runtime.scheduling.backoff import Backoff
from oamflow.runtime.scheduling.block_caller import BlockCaller, Emitted
from oamflow.runtime.scheduling.control_requests import ControlRequests
from oamflow.runtime.scheduling.frame_queue import FrameQueue

WATCH_SECONDS = 0.1  # Between checks of a silent device's `timeout`.
_JOIN_SECONDS = 1.0  # For a `read` to return once it is no longer wanted.
_GRACE_SECONDS = 0.25  # After a `timeout` has passed.
# Frames that wait long leave the processor's cache. So with this much waiting, a device that may be held back is read
# no faster than 10 Gbit/s, and blocks that can outrun that keep up with it.
_BACKLOG_BYTES, _BYTES_A_SECOND = 2**20, 1.25e9


class DeviceReader:
    """A device's buffer, filled by a reader thread and emptied by the block's task.

    The thread calls `on_read` with what it has read, and `wake` when frames reach an empty buffer and when it ends.
    """

    def __init__(
        self,
        caller: BlockCaller,
        device: Device,
        requests: ControlRequests,
        wake: Callable[[], None],
        on_read: Callable[[Emitted], None],
    ) -> None:
        self._caller, self._device, self._requests, self._wake = caller, device, requests, wake
        self._on_read = on_read
        self.latest_read = -math.inf  # When the latest `read` that gave frames began, by `time.monotonic`.
        self._sender_waits = traits_of(type(device)).sender_waits
        self._queues = {
            port: FrameQueue(port, device.buffer, device.when_full == "drop") for port in device.context.outputs
        }
        for port, queue in self._queues.items():
            queue.start(caller.specs[port])
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._stopping = self._ended = False
        self._error: BaseException | None = None
        self._last_frames_at: float | None = None  # When frames last came. The clock starts with the stream.
        self._overdue_since: float | None = None  # When the `timeout` was first seen to have passed.

    @property
    def dropped(self) -> int:
        """The number of frames that a full buffer has dropped."""
        return max(queue.dropped for queue in self._queues.values())

    @property
    def queued(self) -> int:
        """The number of frames in the buffer."""
        return max(queue.queued for queue in self._queues.values())

    @property
    def drained(self) -> bool:
        """Whether reading has ended, and every frame and any error have been taken."""
        with self._changed:
            return self._ended and not self._error and not any(queue.queued for queue in self._queues.values())

    def start(self) -> None:
        """Start the reader thread, unless it has been started or stopped."""
        if not (self._thread.ident or self._stopping):
            self._thread.start()

    def stop(self) -> None:
        """Read no more. What is in the buffer can still be taken."""
        with self._changed:
            if self._stopping:
                return
            self._stopping = True
            self._changed.notify()
        if self._thread.ident:
            self._thread.join(_JOIN_SECONDS)
        with self._changed:
            self._ended = True

    def keep_newest_only(self) -> None:
        """If the buffer may drop frames, drop and count all but its newest."""
        with self._changed:
            for queue in self._queues.values():
                queue.keep_newest_only()

    def take(self, limit: int) -> Emitted:
        """Take up to `limit` frames of each output from the buffer, and report a timeout or a failed read."""
        self.start()
        self._check_timeout_and_errors()
        emitted = []
        with self._changed:
            for port, queue in self._queues.items():
                if queue.queued:
                    emitted.append((port, batch := queue.peek(limit, limit)))
                    queue.take(len(batch))
            self._changed.notify()
        return emitted

    def _check_timeout_and_errors(self) -> None:
        device, now = self._device, time.monotonic()
        with self._changed:
            if self._last_frames_at is None or any(queue.queued for queue in self._queues.values()):
                self._last_frames_at, self._overdue_since = now, None
        if self._overdue_since is None and device.timeout and now - self._last_frames_at > device.timeout:
            self._overdue_since = now
        # This process may have been suspended or starved, so its thread gets a moment to read what came meanwhile.
        if self._overdue_since is not None and now - self._overdue_since >= _GRACE_SECONDS and not self._ended:
            assert device.timeout
            self.stop()
            message = f"no frame came within the `timeout` of {DURATION.format(device.timeout)}"
            self._error = self._error or TimeoutError(0, ": ".join(filter(None, [message, _explain_silence(device)])))
        if self._ended and self._error:
            error, self._error = self._error, None
            if not self._caller.frames_out:  # Nothing is to be kept, so the sinks leave no empty files.
                raise error
            device.context.fail(f"{explain(error)} (after frame {self._caller.frames_out:,})")

    def _run(self) -> None:
        device = self._device
        count = min(device.max_batch or queue.batch_limit for queue in self._queues.values())
        backoff = Backoff()
        try:
            while not (self._stopping or device.context._finished):
                self._requests.apply()
                read_began = time.monotonic()
                if emitted := self._caller.read(count):
                    self._on_read(emitted)
                    self._buffer(emitted)
                    self.latest_read = read_began
                    self._yield_to_backlog(emitted, read_began)
                    backoff.reset()
                else:  # A `read` that has waited for the hardware need not wait again here.
                    time.sleep(max(0, read_began + backoff.next_delay() - time.monotonic()))
            self._check_count()
        except (Exception, SystemExit) as error:
            if not self._stopping:
                self._error = error
        finally:
            with self._changed:
                self._ended = True
            self._wake()

    def _buffer(self, emitted: Emitted) -> None:
        device, size = self._device, SIZE.format(self._device.buffer)
        with self._changed:
            if self._ended:  # This `read` was given up on.
                return
            if not any(queue.queued for queue in self._queues.values()):
                self._wake()
            dropped_before = self.dropped
            for port, batch in emitted:
                self._queues[port].put(batch)
            if self.dropped > dropped_before:
                device.context.warn(f"overrun: the blocks behind are too slow, and the `buffer` of {size} drops frames")
            while not self._stopping and any(queue.full for queue in self._queues.values()):
                if not self._sender_waits:
                    device.context.warn(
                        f"the blocks behind are too slow, and the `buffer` of {size} is full; "
                        "a sender that cannot wait is losing frames"
                    )
                self._changed.wait()

    def _yield_to_backlog(self, emitted: Emitted, read_began: float) -> None:
        """Pause so that the blocks can take a backlog. `read_began` is when the read of these frames began."""
        if self._device.when_full == "wait":
            port, batch = emitted[0]
            queue, most = self._queues[port], _BACKLOG_BYTES // self._caller.specs[port].frame_bytes
            due = read_began + batch.data.nbytes / _BYTES_A_SECOND
            with self._changed:
                self._changed.wait_for(lambda: self._stopping or queue.queued <= most, due - time.monotonic())

    def _check_count(self) -> None:
        wanted, context = self._device.frames, self._device.context
        if wanted and self._caller.frames_counted < wanted and not (self._stopping or context._failure):
            raise ValueError(f"the stream ended short of the {wanted:,} `frames`")


def _explain_silence(device: Any) -> str:
    return device.explain_silence() if has_hook(type(device), "explain_silence") else ""
