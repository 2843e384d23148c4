"""Work on a stream in windows that are counted in frames, so that the batches make no difference."""

from collections.abc import Callable
from typing import TypeAlias

from oamflow.core.stream import Batch

Work: TypeAlias = Callable[[Batch, int], Batch]


class Windows:
    """Calls `work(frames, count)` for each `size` frames. Up to `ahead` more follow the first `count`."""

    def __init__(self, size: int, ahead: int = 0) -> None:
        self._size, self._needed = size, size + ahead
        self._held: list[Batch] = []
        self._count = 0

    def feed(self, batch: Batch, work: Work) -> Batch | None:
        self._held.append(batch)
        self._count += len(batch)
        return self._release(work, self._needed)

    def finish(self, work: Work) -> Batch | None:
        """The last window may be short."""
        return self._release(work, 1)

    def _release(self, work: Work, least: int) -> Batch | None:
        if self._count < least:
            return None
        held, given = Batch.concatenate(self._held), []
        starts = range(0, len(held) - least + 1, self._size)
        for start in starts:
            given.append(work(held[start : start + self._needed], min(self._size, len(held) - start)))
        self._held = [held[starts[-1] + self._size :]]
        self._count = len(self._held[0])
        return Batch.concatenate(given)
