"""What the runtime offers a block, as `self.context`."""

import copy
import hashlib
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from oamflow.core import files, limits, reuse
from oamflow.core.errors import Cancelled
from oamflow.core.outputs import OutputFile, Outputs
from oamflow.core.recycler import Recycler
from oamflow.core.stream import Array, Spec

T = TypeVar("T")

_MOST_WARNINGS = 20


class Context:
    """A block's view of the run, and the services that it may use.

    `name` is the block's name in the flowgraph, `outputs` the output ports that are connected, and
    `lost` the number of input frames that have been missing so far. `key` is 64 bits drawn from the
    run's seed and the name, for counter-based random numbers. `read_in_part` is true if every block that this
    one feeds reads only the part of a frame that holds the signal, so that the rest need not be computed.
    """

    def __init__(self, name: str, seed: int, outputs: Iterable[str]) -> None:
        self.name = name
        self.outputs = frozenset(outputs)
        self.lost = 0
        self.key = int.from_bytes(hashlib.blake2b(f"{seed}:{name}".encode(), digest_size=8).digest())
        self.read_in_part = False
        # The attributes below are for the runtime.
        self._frames_read = 0  # Counted only for a device.
        self._end: int | None = None  # The argument of `finish`.
        self._nominal: Mapping[str, Any] = {}  # The nominal values of the light that is wired into a source.
        self._cancelled: Callable[[], bool] = lambda: False
        self._finished = False
        self._failure: str | None = None
        self._warnings: list[str] = []
        self._last_warned: dict[str, float] = {}  # The latest warnings, each with its last `time.monotonic`.
        self._files = Outputs()  # The runtime closes these, and commits them if the run ends well.
        self._first_output: Spec | None = None
        self._shared: Callable[[int], Array | None] = lambda count: None  # Allocates in the edge's shared memory.
        self._recycler = Recycler()

    def rng(self, frame: int | None = None) -> np.random.Generator:
        """Random numbers for one frame, or for the whole run, whatever the batching or placement."""
        return np.random.default_rng([self.key, 0 if frame is None else int(frame) + 1])

    def warn(self, message: str) -> None:
        """Show the user a warning, once. A block's first 20 warnings are kept.

        The live view shows it as present for as long as the block goes on giving it.
        """
        if message not in self._last_warned and len(self._last_warned) >= _MOST_WARNINGS:
            self._last_warned = dict(sorted(self._last_warned.copy().items(), key=lambda each: each[1])[1:])
        self._last_warned[message] = time.monotonic()
        if message not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.append(message)

    def finish(self, end: int | None = None) -> None:
        """End this block's output after the present call, and take no more input.

        A source that knows of frames lost at the end of its stream gives `end`, one past the last frame's number.
        """
        self._finished, self._end = True, end or self._end

    def fail(self, message: str) -> None:
        """End this block's output, and fail the run once the frames already given have reached the sinks."""
        self._finished, self._failure = True, message

    def check_cancelled(self) -> None:
        """Call this while waiting. It leaves the wait, by an exception that the runtime catches, if that is useless.

        So it is in `open` once the run is stopped, and in `process` once the run is cut short and will not drain.
        """
        if self._cancelled():
            raise Cancelled

    def allocate(self, count: int) -> Array:
        """An array for `count` frames of the first output. It holds zeros, or frames that the block gave earlier.

        It lies in the edge's shared memory where there is any. Fill it and return it through `freeze`, and the next
        process gets it without a copy.
        """
        if not (spec := self._first_output):
            raise ValueError("`allocate` needs the spec of the block's first output, which `configure` has not given")
        frames = self._shared(count)
        return self._recycler.take((count, *spec.shape), spec.dtype) if frames is None else frames

    def reuse(self, make: Callable[..., T], *args: Any) -> T:
        """`make(*args)`, for a costly table. A process that runs many trials keeps it while the arguments stay equal.

        Blocks may then share the table, so no result may depend on what was done with it before.
        """
        return reuse.reuse(make, *args)

    def check_memory(self, needed: float, what: str, advice: str, limit: float | None = None) -> None:
        """Raise ValueError if `what` needs more bytes than `limit`, by default the machine's memory."""
        limits.check_memory(needed, what, advice, limit)

    def check_output(self, path: Path, overwrite: bool) -> None:
        """Raise ValueError if a file cannot be written, or exists and `overwrite` is false. Call it in `configure`."""
        files.check_writable(path, overwrite)

    def open_output(
        self, path: Path, overwrite: bool, *, group: Callable[[Path], list[Path]] | None = None, in_place: bool = False
    ) -> OutputFile:
        """Start writing a file. It replaces an old one only when the whole run has ended well. See `OutputFile`."""
        return self._files.open(path, overwrite, group=group, in_place=in_place)

    def _scratch_copy(self) -> "Context":
        """A context for a warm-up: nothing that is done through it reaches the run."""
        scratch = copy.copy(self)
        scratch._warnings, scratch._files, scratch._recycler = [], Outputs(), Recycler()
        scratch._shared, scratch._last_warned = lambda count: None, {}
        return scratch
