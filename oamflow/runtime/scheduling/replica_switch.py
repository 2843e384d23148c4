"""Split a stream among a block's replicas, or merge the replicas' streams back into order."""

import sys

import numpy as np

from oamflow.core.stream import Batch, read_only
from oamflow.runtime.scheduling.completion import CompletionTracker
from oamflow.runtime.scheduling.frame_queue import FrameQueue


class ReplicaSwitch:
    """Moves frames from its input queues, in order of number, each to the output queue whose partition has it.

    The scheduler runs it as it does a `BlockTask`.
    """

    def __init__(self, inputs: list[FrameQueue], outputs: list[FrameQueue]) -> None:
        self.done = False
        self._completion = CompletionTracker(inputs, outputs)
        self._inputs, self._outputs = inputs, outputs
        self._moved_until = 0  # One past the last number that was moved.
        # Once one replica takes no more, the others still need the frames that come before its next one.
        self._wanted_until = sys.maxsize

    def configure(self) -> None:
        """Pass the spec on to the outputs, once every input has it."""
        specs = [queue.spec for queue in self._inputs if queue.spec]
        if len(specs) == len(self._inputs) and not self._outputs[0].spec:
            for queue in self._outputs:
                queue.start(specs[0])

    def propagate_completion(self) -> None:
        """Tell the inputs which of their frames have gone all the way to the sinks."""
        self._completion.propagate_completion()

    def step(self) -> bool:
        """Move every frame that can be moved, and return whether anything changed."""
        if self.done:
            return False
        if all(queue.closed for queue in self._outputs):
            return self._finish(0)
        self._wanted_until = min([self._wanted_until, *(queue.watermark for queue in self._outputs if queue.closed)])
        changed = False
        while not any(queue.full for queue in self._outputs) and (parts := self._take_oldest()):
            self._distribute(_interleaved(parts))
            changed = True
        reached = min(queue.next_number for queue in self._inputs)
        for queue in self._outputs:
            changed |= queue.advance_watermark(reached)

        ends = [queue.end for queue in self._inputs if queue.end is not None and queue.watermark == reached]
        if ends and all(queue.end is not None for queue in self._inputs):
            return self._finish(ends[0])
        if reached >= self._wanted_until:
            return self._finish(reached)
        if ends:  # A replica may have failed. What the others give beyond that point is of no use.
            for queue in self._inputs:
                changed |= queue.discard()
        return changed

    def _take_oldest(self) -> list[Batch]:
        """Take the inputs' frames below the first number that may still come, up to one batch for each output."""
        limit = self._inputs[0].batch_limit
        heads = [(queue, queue.peek(limit, 1)) for queue in self._inputs if queue.queued]
        stop = min(
            min(queue.next_number for queue in self._inputs) + limit * min(q.partition.period for q in self._outputs),
            *(queue.watermark for queue in self._inputs),
            *(queue.partition.first_from(int(head.seq[-1]) + 1) for queue, head in heads if queue.queued > len(head)),
        )
        parts = [(queue, head[: np.searchsorted(head.seq, stop)]) for queue, head in heads]
        for queue, part in parts:
            queue.take(len(part))
        return [part for _, part in parts if len(part)]

    def _distribute(self, batch: Batch) -> None:
        for queue in self._outputs:
            in_partition = batch.seq % queue.partition.period == queue.partition.phase
            if in_partition.any():
                queue.put(read_only(batch if in_partition.all() else batch[in_partition]))
        self._moved_until = int(batch.seq[-1]) + 1
        self._completion.record(len(batch))

    def _finish(self, end: int) -> bool:
        for queue in self._outputs:
            queue.finish(max(end, self._moved_until))
        for queue in self._inputs:
            queue.close()
        self.done = True
        return True


def _interleaved(parts: list[Batch]) -> Batch:
    """Merge batches into one, in order of frame number."""
    if len(parts) == 1:
        return parts[0]
    seq = np.sort(np.concatenate([part.seq for part in parts]))
    data, times = np.empty((len(seq), *parts[0].data.shape[1:]), parts[0].data.dtype), np.empty_like(seq)
    for part in parts:
        where = np.searchsorted(seq, part.seq)
        data[where], times[where] = part.data, part.time
    return Batch(data, seq, times, dict(sorted(tag for part in parts for tag in part.tags.items())))
