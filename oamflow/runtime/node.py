"""One block between its queues: when it may run, and on how many frames."""

import sys
import time
from collections import deque
from typing import Any

from oamflow.core.block import Block
from oamflow.core.device import Device
from oamflow.runtime import join
from oamflow.runtime.capture import Capture
from oamflow.runtime.driver import Driver, Emitted
from oamflow.runtime.pace import Pace
from oamflow.runtime.queue import FrameQueue

# Waiting batches are merged up to this much work. More would bunch the frames and idle the next block.
_MERGE_SECONDS = 0.01


class Node:
    """A block, its input queues by port, and the queues that each output feeds."""

    def __init__(
        self, block: Block, inputs: dict[str, FrameQueue], outputs: list[tuple[str, FrameQueue]], batch: int | None
    ) -> None:
        self.driver = Driver(block)
        self.inputs = inputs
        self.outputs = outputs
        self.configured = self.done = self.stopping = self.polling = False
        self._limit = batch or sys.maxsize
        self._capture: Capture | None = None
        self._merge = 1
        self._busy = 0.0
        self._working = False
        # Nothing upstream holds back a source, or a block behind an edge that drops.
        self._pace = Pace() if all(queue.drops for queue in inputs.values()) else None
        self._lossless = [queue for _, queue in outputs if not queue.drops]
        self._handled = self._settled = 0
        # For each step not yet settled: frames handled, taken from each input, given to each output.
        self._steps: deque[tuple[int, list[int], list[int]]] = deque()

    def configure(self) -> None:
        """Once the spec of every input is known, pass on those of the outputs."""
        specs = {port: queue.spec for port, queue in self.inputs.items() if queue.spec}
        if self.configured or len(specs) < len(self.inputs):
            return
        self.driver.configure(specs)
        for port, queue in self.outputs:
            queue.start(self.driver.specs[port])
        queues = [*self.inputs.values(), *(queue for _, queue in self.outputs)]
        self._limit = min(self._limit, *(queue.batch_limit for queue in queues))
        self.configured = True

    def open(self) -> None:
        self.driver.open()
        if isinstance(device := self.driver.block, Device) and not self._capture:
            self._capture = Capture(self.driver, device)
            if not device._starts_on_read:
                self._capture.start()

    def close(self) -> None:
        if self._capture:
            self._capture.stop()
        self.driver.close()

    def stop(self) -> None:
        """Ctrl-C: a source ends its stream, and everything else drains, as does a device's buffer."""
        if self._capture:
            self._capture.stop()
        self.stopping = not (self.inputs or self._capture)
        for queue in (*self.inputs.values(), *(queue for _, queue in self.outputs)):
            queue.hurry()

    def settle(self) -> None:
        """Tell the inputs which of their frames have gone all the way to the sinks."""
        while self._steps and all(
            queue.closed or queue.settled >= given
            for queue, given in zip(self._lossless, self._steps[0][2], strict=True)
        ):
            self._settled, taken, _ = self._steps.popleft()
            for queue, count in zip(self.inputs.values(), taken, strict=True):
                queue.settled = max(queue.settled, count)
        if not all(queue.held for queue in self.inputs.values()):
            # Frames that wait for a partner must not stop their source from sending it.
            for queue in self.inputs.values():
                if queue.held:
                    queue.settled = queue.given

    def step(self) -> bool:
        """Do one piece of work if there is any. Say whether there was."""
        self.polling = False
        if self.done:
            return False
        if self.stopping or (self.outputs and all(queue.closed for _, queue in self.outputs)):
            return self._finish(None)
        if join.exhausted(self.inputs):
            return self._run_out()
        if self._obstacle():
            return False
        limit = min(self._limit, self.driver.block.max_batch or self._limit)
        if self._pace:
            limit = min(limit, self._pace.allowance(self._handled, self._settled, time.monotonic()))
        return limit > 0 and self._work(limit)

    def _obstacle(self) -> tuple[str, str] | None:
        """The edge on which the block has to wait, and for what."""
        for _, queue in self.outputs:
            if queue.full:
                return "room", queue.label
        for queue in self.inputs.values():
            if not queue.held and queue.end is None:
                return "frames", queue.label
        return None

    def _work(self, limit: int) -> bool:
        self._working = True
        started = time.perf_counter()
        if self.inputs:
            batches = join.take_aligned(self.inputs, limit, self._merge)
            count = len(next(iter(batches.values())))
            emitted = self.driver.process(batches) if count else []
        else:
            emitted = self._capture.take(limit) if self._capture else self.driver.read(limit)
            count = max((len(batch) for _, batch in emitted), default=0)
        elapsed = time.perf_counter() - started
        self._working = False
        self._busy += elapsed
        self._merge = int(count * _MERGE_SECONDS / (elapsed + 1e-7))
        self._give(emitted)
        if self._capture.drained if self._capture else self.driver.block.context._finished:
            return self._finish(None)
        if not (self.inputs or count):
            self.polling = True
            return False
        self._handled += count
        taken = [queue.taken for queue in self.inputs.values()]
        self._steps.append((self._handled, taken, [queue.given for queue in self._lossless]))
        return True

    def _run_out(self) -> bool:
        if (end := join.common_end(self.inputs)) is not None:
            return self._finish(end)
        unpaired = sum(queue.held for queue in self.inputs.values())
        for queue in self.inputs.values():
            queue.take(queue.held)
            queue.settled = queue.taken
        return unpaired > 0

    def _give(self, emitted: Emitted) -> None:
        for port, batch in emitted:
            for name, queue in self.outputs:
                if name == port:
                    queue.put(batch)

    def _finish(self, end: int | None) -> bool:
        self._working = True
        if self._capture:
            self._capture.stop()
        self._give(self.driver.flush(end))
        self.driver.close()
        for port, queue in self.outputs:
            queue.finish(self.driver.end(port))
        for queue in self.inputs.values():
            queue.close()
        self.done = True
        return True

    def status(self) -> dict[str, Any]:
        """Counters and state, as plain data. Safe to call from another thread."""
        driver = self.driver
        return {
            "frames": driver.frames_in if self.inputs else driver.frames_out,
            "frames_out": driver.frames_out,
            "lost": driver.block.context.lost,
            "dropped": self._capture.dropped if self._capture else 0,
            "busy_seconds": self._busy,
            "state": self._state(),
            "warnings": list(driver.block.context._warnings),
            "failure": driver.block.context._failure,
        }

    def _state(self) -> tuple[str, str]:
        if self.done or self._working or self.polling:
            return "done" if self.done else "busy" if self._working else "device", ""
        if not self.driver.opened and all(queue.spec for queue in self.inputs.values()):
            return "opening", ""
        return self._obstacle() or ("sinks" if self._pace else "turn", "")
