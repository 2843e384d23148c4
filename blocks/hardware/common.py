"""What the hardware sources share."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from oamflow import Array, Batch
from oamflow.core.stream import freeze


def arrived(frames: Array, seq: Array, tags: Mapping[int, Mapping[str, Any]] | None = None) -> Batch:
    """Frames that have just come, and that nothing will write to again."""
    return Batch(freeze(frames), seq, np.full(len(seq), time.time_ns()), tags or {})
