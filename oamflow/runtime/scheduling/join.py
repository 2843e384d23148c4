"""Pair the frames on a block's inputs by frame number."""

import functools
from collections.abc import Mapping

import numpy as np

from oamflow.core.stream import Batch, read_only
from oamflow.runtime.scheduling.frame_queue import FrameQueue


def take_aligned(queues: Mapping[str, FrameQueue], limit: int, merge_limit: int) -> dict[str, Batch]:
    """Take the oldest frames from each queue, and return batches with the same frame numbers, by port.

    No queue may be empty. A frame that another input lacks is discarded, so the batches may be empty. The limits are
    those of `FrameQueue.peek`.
    """
    if len(queues) == 1:
        ((port, queue),) = queues.items()
        batch = queue.peek(limit, merge_limit)
        queue.take(len(batch.seq))
        return {port: read_only(batch)}
    heads = {port: queue.peek(limit, merge_limit) for port, queue in queues.items()}
    last = min(batch.seq[-1] for batch in heads.values())
    heads = {port: batch[: np.searchsorted(batch.seq, last, "right")] for port, batch in heads.items()}
    for port, batch in heads.items():
        queues[port].take(len(batch))

    first, *others = (batch.seq for batch in heads.values())
    if not all(np.array_equal(first, seq) for seq in others):
        common = functools.reduce(np.intersect1d, others, first)
        heads = {port: batch[np.isin(batch.seq, common)] for port, batch in heads.items()}
    return {port: read_only(batch) for port, batch in heads.items()}


def common_end(queues: Mapping[str, FrameQueue]) -> int | None:
    """Return the `end` of the shortest input, or None while another could still end sooner. One must have ended."""
    end = min(queue.end for queue in queues.values() if queue.end is not None)
    return end if all(queue.end is not None or queue.watermark >= end for queue in queues.values()) else None
