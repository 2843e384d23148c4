"""Line up a block's inputs by sequence number."""

import functools
from collections.abc import Mapping

import numpy as np

from oamflow.core.stream import Batch, read_only
from oamflow.runtime.scheduling.frame_queue import FrameQueue


def take_aligned(queues: Mapping[str, FrameQueue], limit: int, merge: int) -> dict[str, Batch]:
    """Take the oldest frames from queues that all hold some, and keep those that every one has."""
    if len(queues) == 1:
        ((port, queue),) = queues.items()
        batch = queue.peek(limit, merge)
        queue.take(len(batch.seq))
        return {port: read_only(batch)}
    heads = {port: queue.peek(limit, merge) for port, queue in queues.items()}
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
    """Where the shortest input ends, or None while another could still end sooner."""
    end = min(queue.end for queue in queues.values() if queue.end is not None)
    return end if all(queue.end is not None or queue.watermark >= end for queue in queues.values()) else None
