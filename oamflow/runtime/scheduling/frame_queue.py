"""The frames waiting on one edge."""

import math
import sys
from collections import deque
from collections.abc import Callable

from oamflow.core.stream import Array, Batch, Spec, read_only
from oamflow.net.credit import frame_limits
from oamflow.runtime.transport.partitions import Partition

EDGE_BYTES = 8 * 2**20
# A join's shorter branch has to hold whatever the longer one is still working on or has left out.
JOIN_BYTES = 64 * 2**20
_MERGED_BYTES = 2**18  # To copy a larger batch costs more than the call that merging it would save.


class FrameQueue:
    """A queue bounded in bytes. Between processes each end has one, and `transport` keeps them in step.

    Frames are `given` by the producer, `taken` by the consumer, and `settled` once all that came
    of them has reached the sinks.
    """

    def __init__(self, label: str, size: float, drops: bool, share: Partition | None = None) -> None:
        self.label = label
        self.partition = share or Partition()
        self.size = size
        self.drops = drops
        self.spec: Spec | None = None
        self.capacity = self.batch_limit = 1  # In frames, once the spec is known.
        self.produced = self.consumed = self.completed = self.dropped = self.queued = 0
        self.watermark = self.partition.first_from(0)  # No frame below this number is still to come.
        self.end: int | None = None
        self.closed = False
        self.on_change: Callable[[], None] = lambda: None
        self.allocate_shared: Callable[[int], Array | None] = lambda count: None
        self._batches: deque[Batch] = deque()

    @property
    def full(self) -> bool:
        """Whether the producer has to wait. An empty queue takes a frame of any size."""
        return self.produced - self.consumed >= self.capacity and not (self.drops or self.closed)

    @property
    def free_frames(self) -> int:
        """How many frames it would take before it is full."""
        return sys.maxsize if self.drops or self.closed else self.capacity - self.produced + self.consumed

    @property
    def next_number(self) -> int:
        """The lowest number that the consumer may still get."""
        return int(self._batches[0].seq[0]) if self.queued else self.watermark

    def start(self, spec: Spec) -> None:
        self.spec = spec
        self.capacity, self.batch_limit = frame_limits(spec, self.size)
        self.on_change()

    def put(self, batch: Batch) -> None:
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
            # Its block may fill the same array again.
            self._batches[-1] = read_only(last.with_data(last.data.copy()))

    def advance_watermark(self, number: int) -> bool:
        """No more frames below `number` will come. Say whether that is news."""
        if news := number > self.watermark:
            self.watermark = self.partition.first_from(number)
            self.on_change()
        return news

    def finish(self, end: int) -> None:
        self.end, self.watermark = end, max(self.watermark, self.partition.first_from(end))
        self.on_change()

    def close(self) -> None:
        """The consumer wants no more."""
        self.closed = True
        self.remove(self.queued)

    def keep_newest_only(self) -> None:
        """From now on, an edge that may drop keeps only its newest frame."""
        if self.drops:
            self.capacity = 1
            self._drop_oldest()

    def peek(self, limit: int, merge: int) -> Batch:
        """Up to `limit` frames: the oldest batch, and small ones behind it while all come to at most `merge`."""
        if len(self._batches) == 1 and self.queued <= limit:
            return self._batches[0]
        batches = iter(self._batches)
        found = [next(batches)]
        count = len(found[0])
        if count > limit:
            return found[0][: math.ceil(count / math.ceil(count / limit))]  # Even parts, and no small remainder.
        if found[0].data.nbytes > _MERGED_BYTES:
            return found[0]
        for batch in batches:
            count += len(batch)
            if count > min(limit, merge) or batch.data.nbytes > _MERGED_BYTES:
                break
            found.append(batch)
        return Batch.concatenate(found)

    def remove(self, count: int) -> None:
        self.queued -= count
        while count:
            batch = self._batches.popleft()
            if len(batch.seq) > count:
                self._batches.appendleft(batch[count:])
                return
            count -= len(batch.seq)

    def take(self, count: int) -> None:
        self.remove(count)
        self.consumed += count

    def discard(self) -> bool:
        """Take all that is held, and have done with it. Say whether there was any."""
        count = self.queued
        self.take(count)
        self.completed = self.consumed
        return count > 0

    def _drop_oldest(self) -> None:
        if self.queued > self.capacity:
            self.dropped += self.queued - self.capacity
            self.take(self.queued - self.capacity)
