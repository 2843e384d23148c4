"""The queue of frames on one edge."""

import math
import sys
from collections import deque
from collections.abc import Callable

from oamflow.core.stream import Array, Batch, Spec, read_only
from oamflow.net.credit import frame_limits
from oamflow.runtime.transport.partitions import Partition

EDGE_BYTES = 8 * 2**20  # The default `buffer` of an edge.
# The default into a join, whose shorter branch has to hold what the longer one is still working on or has left out.
JOIN_BYTES = 64 * 2**20
_MAX_MERGED_BYTES = 2**18  # To copy a larger batch costs more than the call that merging it would save.


class FrameQueue:
    """Batches on their way from one block to another, bounded by `buffer_bytes`.

    When it is full, the producer waits or, with `drops`, the oldest frames are discarded. It carries only the frame
    numbers in `partition`. An edge between processes has a queue at each end, and `transport` keeps them in step.

    `queued` is the number of frames in it now. The other counts are running totals: frames are `produced` when they are
    put in, `consumed` when they are taken out or `dropped`, and `completed` when everything made from them has reached
    a sink.
    """

    def __init__(self, label: str, buffer_bytes: float, drops: bool, partition: Partition | None = None) -> None:
        self.label = label
        self.partition = partition or Partition()
        self.buffer_bytes = buffer_bytes
        self.drops = drops
        self.spec: Spec | None = None
        self.capacity = self.batch_limit = 1  # In frames, once the spec is known.
        self.produced = self.consumed = self.completed = self.dropped = self.queued = 0
        self.watermark = self.partition.first_from(0)  # No frame below this number is still to come.
        self.end: int | None = None  # One past the last frame's number, once the producer has finished.
        self.closed = False
        # A `SubstreamSender` sets these two. The second returns an array of frames in shared memory, if it can.
        self.on_change: Callable[[], None] = lambda: None
        self.allocate_shared: Callable[[int], Array | None] = lambda count: None
        self._batches: deque[Batch] = deque()

    @property
    def full(self) -> bool:
        """Whether the producer has to wait. An empty queue takes a frame of any buffer_bytes."""
        return self.produced - self.consumed >= self.capacity and not (self.drops or self.closed)

    @property
    def free_frames(self) -> int:
        """How many more frames the queue can take before it is full."""
        return sys.maxsize if self.drops or self.closed else self.capacity - self.produced + self.consumed

    @property
    def next_number(self) -> int:
        """The lowest frame number that the consumer may still get."""
        return int(self._batches[0].seq[0]) if self.queued else self.watermark

    def start(self, spec: Spec) -> None:
        """Set the stream's spec, and from it the capacity in frames."""
        self.spec = spec
        self.capacity, self.batch_limit = frame_limits(spec, self.buffer_bytes)
        self.on_change()

    def put(self, batch: Batch) -> None:
        """Append a batch, even if the queue is full. It is discarded if the queue is closed."""
        if self.closed:
            return
        self._batches.append(batch)
        self.produced += (count := len(batch.seq))
        self.queued += count
        self.watermark = batch.seq.item(-1) + self.partition.period
        self.on_change()
        if self.drops:
            self._drop_oldest()
        if self._batches and (last := self._batches[-1]).data.flags.writeable:
            # Copy it, since the block that made it may fill the same array again.
            self._batches[-1] = read_only(last.with_data(last.data.copy()))

    def advance_watermark(self, number: int) -> bool:
        """Record that no more frames below `number` will come, and return whether that raised the watermark."""
        if advanced := number > self.watermark:
            self.watermark = self.partition.first_from(number)
            self.on_change()
        return advanced

    def finish(self, end: int) -> None:
        """Record that the producer has finished. `end` is one past the last frame's number."""
        self.end, self.watermark = end, max(self.watermark, self.partition.first_from(end))
        self.on_change()

    def close(self) -> None:
        """Record that the consumer wants no more frames, and discard those that are queued."""
        self.closed = True
        self.remove(self.queued)

    def keep_newest_only(self) -> None:
        """If the queue may drop frames, keep only its newest from now on, so that a stopped run drains quickly."""
        if self.drops:
            self.capacity = 1
            self._drop_oldest()

    def peek(self, limit: int, merge_limit: int) -> Batch:
        """Return up to `limit` of the oldest frames as one batch, without removing them. The queue must not be empty.

        Small batches are joined to the oldest one, as long as the total is at most `merge_limit` frames.
        """
        if len(self._batches) == 1 and self.queued <= limit:
            return self._batches[0]
        batches = iter(self._batches)
        found = [next(batches)]
        count = len(found[0])
        if count > limit:
            return found[0][: math.ceil(count / math.ceil(count / limit))]  # Even parts, and no small remainder.
        if found[0].data.nbytes > _MAX_MERGED_BYTES:
            return found[0]
        for batch in batches:
            count += len(batch)
            if count > min(limit, merge_limit) or batch.data.nbytes > _MAX_MERGED_BYTES:
                break
            found.append(batch)
        return Batch.concatenate(found)

    def remove(self, count: int) -> None:
        """Remove the oldest `count` frames without counting them as consumed, as when they go to another process."""
        self.queued -= count
        while count:
            batch = self._batches.popleft()
            if len(batch.seq) > count:
                self._batches.appendleft(batch[count:])
                return
            count -= len(batch.seq)

    def take(self, count: int) -> None:
        """Remove the oldest `count` frames, and count them as consumed."""
        self.remove(count)
        self.consumed += count

    def discard(self) -> bool:
        """Remove all the frames, count them as consumed and completed, and return whether there were any."""
        count = self.queued
        self.take(count)
        self.completed = self.consumed
        return count > 0

    def _drop_oldest(self) -> None:
        if self.queued > self.capacity:
            self.dropped += self.queued - self.capacity
            self.take(self.queued - self.capacity)
