"""What the hardware sources share."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from oamflow import Array, Batch


def arrived(frames: Array, seq: Array, tags: Mapping[int, Mapping[str, Any]] | None = None) -> Batch:
    """Frames that have just come, and that nothing will write to again."""
    frames.flags.writeable = False  # So that they are handed on without a copy.
    return Batch(frames, seq, np.full(len(seq), time.time_ns()), tags or {})
