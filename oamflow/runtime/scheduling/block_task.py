"""Schedule one block between its queues: decide when it may run, and on how many frames."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from oamflow.core.block import Block
from oamflow.core.device import Device
from oamflow.core.hooks import traits_of
from oamflow.core.stream import Array, Spec
from oamflow.runtime.options import Options
from oamflow.runtime.scheduling import join
from oamflow.runtime.scheduling.backoff import Backoff
from oamflow.runtime.scheduling.block_caller import BlockCaller, Emitted
from oamflow.runtime.scheduling.completion import CompletionTracker
from oamflow.runtime.scheduling.control_requests import ControlRequests
from oamflow.runtime.scheduling.device_reader import WATCH_SECONDS, DeviceReader
from oamflow.runtime.scheduling.frame_queue import FrameQueue
from oamflow.runtime.scheduling.in_flight_limit import InFlightLimit
from oamflow.runtime.scheduling.meter import Meter
from oamflow.runtime.scheduling.output_tap import FrameReceiver, OutputTap
from oamflow.runtime.transport.partitions import Partition

# Waiting batches are merged up to this much work. More would bunch the frames and idle the next block.
_MERGE_SECONDS = 0.01
# A call costs as much for one small frame as for several, so a block may let some turns go by to gather them.
_GATHERED_FRAMES, _GATHERED_BYTES = 16, 2**15
# A warning is present if it was last given no longer than this before the block began on its latest frames.
_PRESENT_SECONDS = 0.5


class BlockTask:
    """A block with its input queues by port, and the queues that its outputs feed.

    `arguments` are the block's parameters as given. `most_replicas` is the most replicas that any block of the run has;
    a source keeps enough frames in flight for all of them. `send_frame` takes the frames that are asked of its tap.
    """

    def __init__(
        self,
        block: Block,
        inputs: dict[str, FrameQueue],
        outputs: list[tuple[str, FrameQueue]],
        arguments: dict[str, Any],
        options: Options,
        most_replicas: int,
        send_frame: FrameReceiver,
    ) -> None:
        self.caller = BlockCaller(block)
        self.requests = ControlRequests(self.caller, arguments, options.preview)
        self.inputs = inputs
        self.outputs = outputs
        self.configured = self.done = self.stopping = False
        self.poll_interval: float | None = None  # Seconds until a source that had nothing is asked again.
        self._options, self._send_frame = options, send_frame
        self._output_queues = [queue for _, queue in outputs]
        self._partition = next((queue.partition for queue in inputs.values()), Partition())
        self._limit = options.batch or sys.maxsize
        self._device_reader: DeviceReader | None = None
        self._backoff = Backoff()
        self._completion = CompletionTracker(inputs.values(), self._output_queues)
        self._meter = Meter() if options.metered else None
        self._merge_frames, self._turns_passed, self._has_small_frames = 1, 0, False
        self._busy_seconds = 0.0
        self._latest_work = -math.inf  # When the block began on its latest frames, by `time.monotonic`.
        self._working = False
        # Nothing upstream holds back a source, or a block behind an edge that drops.
        paced = all(queue.drops for queue in inputs.values())
        self._in_flight_limit = (
            InFlightLimit(2 * most_replicas, 1 if options.one_by_one else sys.maxsize) if paced else None
        )

    def configure(self) -> None:
        """Configure the block once the spec of every input has come, and send the outputs' specs on."""
        specs = {port: queue.spec for port, queue in self.inputs.items() if queue.spec}
        if self.configured or len(specs) < len(self.inputs):
            return
        self.caller.configure(specs)
        block = self.caller.block
        for port, queue in self.outputs:
            queue.start(self.caller.specs[port])
            if port == block.outputs[0].name:
                block.context._shared = queue.allocate_shared
        self._limit = min(self._limit, *(queue.batch_limit for queue in (*self.inputs.values(), *self._output_queues)))
        self._has_small_frames = bool(specs) and all(spec.frame_bytes <= _GATHERED_BYTES for spec in specs.values())
        if self._meter:
            self._meter.set_inputs(specs.values())
        if (tapped := self._options.tapped) and self.outputs and (port := block.outputs[0].name) in dict(self.outputs):
            spec = self.caller.specs[port]
            if tapped(block, self._input_spec(), spec):
                self.requests.tap = OutputTap(block.context.name, port, spec, self._send_frame)
        self.configured = True

    def open(self, wake: Callable[[], None]) -> None:
        """Open the block. A device gets a reader thread, which calls `wake` when it has frames."""
        self.caller.open()
        if isinstance(device := self.caller.block, Device) and not self._device_reader:
            self._device_reader = DeviceReader(self.caller, device, self.requests, wake, self.requests.note_output)
            if not traits_of(type(device)).starts_on_read:
                self._device_reader.start()

    def close(self) -> None:
        """Stop any reader thread, and close the block and any tap."""
        if self._device_reader:
            self._device_reader.stop()
        try:
            self.caller.close()
        finally:
            if self.requests.tap:
                self.requests.tap.close()

    def stop(self) -> None:
        """Begin an orderly stop: a source ends its stream, while other blocks and a device's buffer drain."""
        if self._device_reader:
            self._device_reader.stop()
            if self._options.drop_at_stop:
                self._device_reader.keep_newest_only()
        self.stopping = not (self.inputs or self._device_reader)

    def propagate_completion(self) -> None:
        """Tell the inputs which of their frames have gone all the way to the sinks."""
        self._completion.propagate_completion()
        if len(self.inputs) > 1 and not all(queue.queued for queue in self.inputs.values()):
            # Frames that wait for a partner must not stop their source from sending it.
            for queue in self.inputs.values():
                if queue.queued:
                    queue.completed = queue.produced

    def waits_for_more(self) -> bool:
        """Whether the block passes this turn to gather more small frames. It passes only so many turns in a row."""
        if (
            self._has_small_frames
            and self._turns_passed < _GATHERED_FRAMES
            and not (self.done or self.requests.changes)
        ):
            for queue in self.inputs.values():
                if queue.queued >= min(_GATHERED_FRAMES, self._limit) or queue.end is not None:
                    break
            else:
                self._turns_passed += 1
                return True
        self._turns_passed = 0
        return False

    def step(self) -> bool:
        """Do one piece of work if there is any, and return whether there was."""
        self.poll_interval = None
        if self.requests.changes and (self.done or not self._device_reader):  # A device's own thread makes its changes.
            self.requests.apply("its stream has ended" if self.done else None)
        if self.done:
            return False
        worked = self._work_if_ready()
        if self._partition.period > 1 and not self.done:  # Merging the replicas' frames needs each one's watermark.
            reached = max(queue.next_number for queue in self.inputs.values())
            worked |= any([queue.advance_watermark(reached) for queue in self._output_queues])  # noqa: C419
        if self._meter:
            self._meter.enter(self._meter_state(worked))
        return worked

    def _work_if_ready(self) -> bool:
        limit, wanted, ready = self._limit, not self._output_queues, True
        if (most := self.caller.block.max_batch) and most < limit:
            limit = most
        for queue in self._output_queues:
            if not queue.closed:
                wanted = True
                if (room := queue.free_frames) < limit:
                    limit = room
        if self.stopping or not wanted:
            return self._finish(None)
        for queue in self.inputs.values():
            if not queue.queued and queue.end is not None:
                return self._end_inputs()
            ready = ready and queue.queued > 0
        if self._device_reader and limit > 0 and self._room_is_coming(self._device_reader.queued):
            return False
        if ready and limit > 0 and self._in_flight_limit:
            limit = min(
                limit,
                self._in_flight_limit.next_batch_size(
                    self._completion.processed, self._completion.completed, time.monotonic()
                ),
            )
        return ready and limit > 0 and self._work(limit)

    def _room_is_coming(self, waiting: int) -> bool:
        """Whether a device's backlog should wait for more room. Cut to fit each gap, its batches would only shrink."""
        wanted = min(waiting, self._limit)
        return any(queue.free_frames < wanted and queue.completed < queue.produced for queue in self._output_queues)

    def _work(self, limit: int) -> bool:
        caller, meter = self.caller, self._meter
        if meter:
            meter.enter("working")
        self._working = True
        started = time.perf_counter()
        if self.inputs:
            batches = join.take_aligned(self.inputs, limit, self._merge_frames)
            first = next(iter(batches.values()))
            emitted = caller.process(batches) if (count := len(first.seq)) else []
            if self._partition.period > 1:
                _check_numbers(emitted, first.seq)
            if meter and count and not self._output_queues:
                meter.record_latencies(first.time)
            if self._options.preview and count and (spec := self._input_spec()):
                self.requests.note_input(spec, batches[caller.block.inputs[0].name])
        else:
            emitted = self._device_reader.take(limit) if self._device_reader else caller.read(limit)
            count = max([len(batch.seq) for _, batch in emitted]) if emitted else 0
        elapsed = time.perf_counter() - started
        self._working = False
        if meter and count:
            meter.count_frames(count)
            meter.enter("sending")
        self._put_outputs(emitted)
        self._busy_seconds += elapsed
        if count:
            self._latest_work = time.monotonic() - elapsed
        self._merge_frames = int(count * _MERGE_SECONDS / (elapsed + 1e-7))
        if self._device_reader.drained if self._device_reader else caller.block.context._finished:
            return self._finish(None)
        if not (self.inputs or count):
            self.poll_interval = WATCH_SECONDS if self._device_reader else self._backoff.next_delay()
            return False
        self._backoff.reset()
        self._completion.record(count)
        return True

    def _input_spec(self) -> Spec | None:
        return self.inputs[self.caller.block.inputs[0].name].spec if self.inputs else None

    def _end_inputs(self) -> bool:
        """One input has ended, so discard the others' frames, which have no partners, and finish when all have."""
        if (end := join.common_end(self.inputs)) is not None:
            return self._finish(end)
        return sum(queue.discard() for queue in self.inputs.values()) > 0

    def _put_outputs(self, emitted: Emitted) -> None:
        if not self._device_reader:  # A device's frames are shown as they are read.
            self.requests.note_output(emitted)
        for port, batch in emitted:
            for name, queue in self.outputs:
                if name == port:
                    queue.put(batch)

    def _finish(self, end: int | None) -> bool:
        self._working = True
        if self._device_reader:
            self._device_reader.stop()
        self._put_outputs(self.caller.flush(end))
        self.requests.make_preview()  # So that the live view ends on the last frame.
        self.close()
        for port, queue in self.outputs:
            queue.finish(self.caller.end(port))
        for queue in self.inputs.values():
            queue.close()
        if self._meter:
            self._meter.drained = end is not None
        self.done = True
        return True

    def status(self) -> dict[str, Any]:
        """Counters and state, as plain data. Safe to call from another thread."""
        caller, context = self.caller, self.caller.block.context
        frames, lost = caller.frames_in, context.lost  # To a replica's block, the others' frames look lost too.
        present_from = (
            self._device_reader.latest_read if self._device_reader else self._latest_work
        ) - _PRESENT_SECONDS
        return {
            "frames": frames if self.inputs else caller.frames_out,
            "frames_out": caller.frames_out,
            "lost": max(0, self._partition.count_below(frames + lost) - frames),
            "dropped": self._device_reader.dropped if self._device_reader else 0,
            "busy_seconds": self._busy_seconds,
            "state": self._state(),
            "warnings": list(context._warnings),
            "present": [text for text, when in context._last_warned.copy().items() if when >= present_from],
            "failure": context._failure,
            "partials": context._files.partials(),
            "meter": self._meter and self._meter.snapshot(),
            "takes": (spec := self._input_spec()) and spec.kind,
            "live": caller.block.live,
            "tap": self.requests.tap and self.requests.tap.status(),
            "answers": self.requests.answers(),
        }

    def _blocking_edge(self) -> tuple[str, str] | None:
        """What the block waits for, "room" or "frames", and the label of that edge; or None."""
        for queue in self._output_queues:
            if queue.full:
                return "room", queue.label
        for queue in self.inputs.values():
            if not queue.queued and queue.end is None:
                return "frames", queue.label
        return None

    def _state(self) -> tuple[str, str]:
        if self.done or self._working or self.poll_interval:
            return "done" if self.done else "busy" if self._working else "device", ""
        if not self.caller.opened and all(queue.spec for queue in self.inputs.values()):
            return "opening", ""
        return self._blocking_edge() or ("sinks" if self._in_flight_limit else "turn", "")

    def _meter_state(self, worked: bool) -> str:
        """The state under which the meter counts the time until the next step."""
        state = self._state()[0]
        if state in ("frames", "device", "done"):
            return "starved"
        return "held_back" if state == "room" or not worked else "ready"


def _check_numbers(emitted: Emitted, taken: Array) -> None:
    if not all(batch.seq is taken or np.isin(batch.seq, taken).all() for _, batch in emitted):
        raise ValueError("it gave frames under other numbers than it took, so it cannot have `replicas`")
