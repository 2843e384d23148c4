"""Cut a stream into windows that are counted in frames, so that a result does not depend on the batches."""

import operator
from collections.abc import Callable
from typing import TypeAlias

from oamflow.core.stream import Batch

WindowFunction: TypeAlias = Callable[[Batch, int], Batch | None]


class Windows:
    """Holds frames back until they fill a window of `size` frames, and `lookahead` more have arrived after it.

    A block calls `feed` from its `process` and `flush` from its `flush`. Frames keep their numbers, times and tags.
    Windows count the frames that arrive, so a gap in the numbers does not shorten one.

    >>> import numpy as np
    >>> frames = Batch(np.arange(5.0), seq=np.arange(5), time=np.zeros(5, int))
    >>> windows = Windows(2)
    >>> windows.feed(frames).data, windows.flush().data
    (array([0., 1., 2., 3.]), array([4.]))

    To handle one window at a time, pass a function `work(frames, count)`. The window is `frames[:count]`, and the
    rest of `frames` is its lookahead.

    >>> def less_mean(frames, count):
    ...     return frames.with_data(frames.data - frames.data.mean())
    >>> windows.feed(frames, less_mean).data
    array([-0.5,  0.5, -0.5,  0.5])
    """

    def __init__(self, size: int, lookahead: int = 0) -> None:
        self._size, self._lookahead = operator.index(size), operator.index(lookahead)
        if size < 1:
            raise ValueError(f"a window's `size` is at least 1 frame, not {size}")
        if lookahead < 0:
            raise ValueError(f"a window's `lookahead` is 0 frames or more, not {lookahead}")
        self._held: list[Batch] = []
        self._held_frames = 0

    def feed(self, batch: Batch, work: WindowFunction | None = None) -> Batch | None:
        """Add a batch, and return the windows that it completes as one batch, or None if there are none.

        With `work`, return what that function returns for each of the windows, joined into one batch.
        """
        if len(batch):
            self._held.append(batch)
            self._held_frames += len(batch)
        return self._release((self._held_frames - self._lookahead) // self._size * self._size, work)

    def flush(self, work: WindowFunction | None = None) -> Batch | None:
        """Release every frame that is still held, as `feed` would. The last window and lookaheads may be short."""
        return self._release(self._held_frames, work)

    def _release(self, count: int, work: WindowFunction | None) -> Batch | None:
        if count <= 0:
            return None
        frames = Batch.concatenate(self._held)
        self._held_frames -= count
        self._held = [frames[count:]] if self._held_frames else []
        if work is None:
            return frames[:count] if self._held_frames else frames
        size, reach = self._size, self._size + self._lookahead
        results = [work(frames[start : start + reach], min(size, count - start)) for start in range(0, count, size)]
        batches = [result for result in results if result is not None]
        return Batch.concatenate(batches) if batches else None
