"""Call one block's methods, and turn whatever they return into numbered batches that fit its specs."""

import math
import time
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from oamflow.core.block import Block, Output, Source
from oamflow.core.context import Context
from oamflow.core.device import Device
from oamflow.core.errors import unknown
from oamflow.core.hooks import has_hook, traits_of
from oamflow.core.plain import plain
from oamflow.core.stream import Array, Batch, DefaultTimes, Spec, runs
from oamflow.graph.registry import block_class
from oamflow.graph.specs import call_with_inputs, configure
from oamflow.runtime.scheduling.warm_up import warm_up

Emitted: TypeAlias = list[tuple[str, Batch]]
_FRAMES = np.ndarray, Batch
# A device whose first number is higher more likely began counting before the run than lost so many frames.
_LONGEST_START_GAP = 16


class BlockCaller:
    """Takes one block through configure, open, process or read, flush and close.

    The methods that make frames return them as a list of (output port, batch). `specs` has each output's spec once the
    block is configured, and `result` its result once it is closed.
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        self.specs: dict[str, Spec] = {}
        self.frames_in = 0
        self.result: dict[str, Any] | None = None
        self._inputs: Mapping[str, Spec] = {}
        self._streams: dict[str, _OutputStream] = {}
        self._next_input = 0  # The number of the next input frame, if none is lost.
        self._latest_time = 0
        self.opened = self._closed = self._released = False

    @classmethod
    def alone(cls, kind: str, spec: Spec | None, /, **parameters: Any) -> "BlockCaller":
        """Configure and open an installed type of block outside any flowgraph. `spec` is that of its one input."""
        block = block_class(kind)(**parameters)
        block.context = Context(kind, 0, [port.name for port in block.outputs[:1]])
        caller = cls(block)
        caller.configure({block.inputs[0].name: spec} if spec else {})
        caller.open()
        return caller

    @property
    def frames_out(self) -> int:
        """The number of frames that the busiest output has given."""
        return max((stream.frames for stream in self._streams.values()), default=0)

    @property
    def frames_counted(self) -> int:
        """The count that a device's `frames` limits: its first frame and all since, given or lost."""
        return max(stream.next - (stream.first or 0) for stream in self._streams.values())

    @property
    def next(self) -> int:
        """The number of the next frame that the block takes or, for a source, gives."""
        return self._next_input if self.block.inputs else max(stream.next for stream in self._streams.values())

    def configure(self, inputs: Mapping[str, Spec]) -> None:
        """Configure the block for its input specs. One that learns its spec by opening is opened here."""
        specs = configure(self.block, inputs)
        if specs is None:
            self.open()
            specs = configure(self.block, inputs)
        if specs is None:
            raise ValueError("`configure` gave no Spec, even after `open`")
        self.specs, self._inputs = specs, inputs
        if self.block.outputs:
            self.block.context._first_output = specs.get(self.block.outputs[0].name)
        device = self.block if isinstance(self.block, Device) else None
        wanted, first = (
            (device.frames, 0 if traits_of(type(device)).numbers_from_zero else None) if device else (None, 0)
        )
        self._streams = {port: _OutputStream(specs[port], wanted, first) for port in self.block.context.outputs}

    def open(self) -> None:
        """Open the block and load its kernels, unless that has been done."""
        if not self.opened:
            self.block.open()
            self.opened = True
            warm_up(self.block, self._inputs)

    def read(self, count: int) -> Emitted:
        """Ask a source for about `count` frames."""
        assert isinstance(self.block, Source)
        output = self.block.read(count)
        if output is None:
            self.block.context.finish()
        if end := self.block.context._end:
            self._skip_to(end, 1)
            self.block.context.lost = end - self.frames_out
        self._latest_time = time.time_ns()
        emitted = self._emit(output)
        if isinstance(self.block, Device) and self.frames_counted == self.block.frames:
            self.block.context.finish()
        return emitted

    def process(self, inputs: Mapping[str, Batch]) -> Emitted:
        """Process batches that carry the same numbers, one for each connected input."""
        block = self.block
        main = inputs[block.inputs[0].name]
        if block.ratio == 1:
            self._count_input(main)
            output = block.process(main) if len(inputs) == 1 else call_with_inputs(block.process, block, inputs)
            return self._emit(output, main)
        emitted: Emitted = []
        for run in runs(main.seq):
            if not self.block.context._finished:
                self._count_input(main[run])
                part = {port: batch[run] for port, batch in inputs.items()}
                emitted += self._emit(call_with_inputs(self.block.process, self.block, part))
        return emitted

    def flush(self, end: int | None) -> Emitted:
        """Take the frames that the block held back.

        `end` is one past the input's last number, or None if the block stops before its input ends.
        """
        if end is not None:
            self.block.context.lost = end - self.frames_in
        emitted = self._emit(self.block.flush())
        if end is not None and self.block.ratio and (self.block.ratio == 1 or end > self._next_input):
            self._skip_to(end, self.block.ratio)
        return emitted

    def end(self, port: str) -> int:
        """One past the last number of an output, counting frames that were lost at its tail."""
        return self._streams[port].next

    def close(self) -> None:
        """Close the block and its files, once, and collect its result."""
        if not self.opened:
            self.block.context._files.close()  # Those of an `open` that failed.
        elif not self._closed:
            self._closed = True
            try:
                self.block.close()
            finally:
                self._released = True
                self.block.context._files.close()
            self._collect_result()

    def make_safe(self) -> None:
        """Call the block's `make_safe` hook, if it has one and is not closed. This may run on any thread."""
        block: Any = self.block
        if has_hook(type(block), "make_safe") and not self._released:
            block.make_safe()

    def commit(self, if_empty: bool) -> bool:
        """Let the block's files replace old ones, since the whole run has ended well. Return whether it has any."""
        files = self.block.context._files
        if files.files:
            files.commit(if_empty=if_empty)
            self._collect_result()
        return bool(files.files)

    def _collect_result(self) -> None:
        context = self.block.context
        for file in context._files.files:
            if file.cut_short:
                context.warn(f"the stream did not end; what arrived is in {file.path}")
        if failure := context._files.failure():
            context.fail(failure)
        self.result = plain(self.block.result(), arrays=True)

    def _count_input(self, batch: Batch) -> None:
        ratio = self.block.ratio
        if ratio and ratio != 1:
            if batch.seq[0] > self._next_input:
                self._skip_to(int(batch.seq[0]), ratio)
            for stream in self._streams.values():
                for number, tag in batch.tags.items():
                    stream.tags.setdefault(math.floor(number * ratio), {}).update(tag)
        self.frames_in += len(batch.seq)
        self._next_input = batch.seq.item(-1) + 1
        self._latest_time = batch.time.item(-1)
        self.block.context.lost = self._next_input - self.frames_in

    def _skip_to(self, number: int, ratio: int | Fraction) -> None:
        """Leave a gap in the outputs for one in the input, so that what follows stays aligned."""
        for stream in self._streams.values():
            stream.next = max(stream.next, math.floor(number * ratio))

    def _emit(self, output: Output, like: Batch | None = None) -> Emitted:
        if output is None or not self.block.outputs:
            return []
        emitted = []
        several = not isinstance(output, _FRAMES) and isinstance(output, Mapping)  # The first test is the quicker.
        values: Any = output if several else {self.block.outputs[0].name: output}
        for port, value in values.items():
            if port not in self._streams:
                if port not in (names := [declared.name for declared in self.block.outputs]):
                    raise ValueError(f"it gave frames for an {unknown('output', port, names)}")
            elif batch := self._streams[port].to_batch(value, like, self._latest_time):
                emitted.append((port, batch))
        if isinstance(self.block, Device):
            self._count_losses()
        return emitted

    def _count_losses(self) -> None:
        """Count a device's lost frames, which are the gaps in the numbers that it gives."""
        context = self.block.context
        context._frames_read, lost_before = self.frames_out, context.lost
        context.lost = unexplained = max(stream.next - stream.frames for stream in self._streams.values())
        if context.lost == lost_before:
            return
        if (first := max(stream.first or 0 for stream in self._streams.values())) > _LONGEST_START_GAP:
            context.warn(
                f"its first frame has the number {first:,}, and that gap at the start counts as {first:,} lost frames; "
                "if none was lost, count from zero: subtract the first number where the frames are numbered"
            )
            unexplained -= first
        if unexplained:
            context.warn("frames were lost before they arrived; each leaves a gap in the numbers")


class _OutputStream:
    """One connected output: numbers its frames, and checks them against its spec."""

    def __init__(self, spec: Spec, wanted: int | None, first: int | None) -> None:
        self.spec = spec
        self.wanted = wanted  # A device's `frames`: the stream ends after so many numbers.
        self.first = first  # The number that `wanted` counts from, or None until a frame has given it.
        self.frames = 0
        self.next = 0
        self.tags: dict[int, dict[str, Any]] = {}  # For frames that are still to be numbered.

    def to_batch(self, value: Array | Batch, like: Batch | None, now: int) -> Batch | None:
        """What a block returned for this output, as a checked batch, or None for no frames.

        An array takes the numbers, times and tags of the input `like` or, with none, the next numbers and the time
        `now`.
        """
        data = np.asarray(value.data if isinstance(value, Batch) else value)
        if data.ndim and not len(data):
            return None
        data = self._as_spec(data)
        if isinstance(value, Batch):
            batch = self._checked(value, data, like, now)
        elif like is None:
            batch = self._numbered(data, now)
        elif len(data) == len(like.seq):
            batch = like if data is like.data else Batch(data, like.seq, like.time, like.tags)
        else:
            raise ValueError(
                f"it gave {len(data)} frames for {len(like)}; a block that changes their number "
                "declares its `ratio`, or returns a Batch"
            )
        self.next = batch.seq.item(-1) + 1
        if self.first is None:
            self.first = batch.seq.item(0)
        if self.wanted and self.next > (limit := self.first + self.wanted):
            self.next, batch = limit, batch[batch.seq < limit]
        self.frames += len(batch.seq)
        return batch

    def _as_spec(self, data: Array) -> Array:
        spec = self.spec
        fits = data.dtype == spec.dtype or np.can_cast(data.dtype, spec.dtype, "same_kind")
        if not (fits and data.ndim and data.shape[1:] == spec.shape):
            raise ValueError(
                f"it gave a {data.dtype} array of shape {data.shape}, which is not a batch of {spec}; "
                "`configure` must return the spec of what the block gives"
            )
        return np.ascontiguousarray(data, spec.dtype)

    def _numbered(self, data: Array, now: int) -> Batch:
        stop, tags = self.next + len(data), {}
        if self.tags:
            due = {number: self.tags.pop(number) for number in list(self.tags) if number < stop}
            tags = {number: tag for number, tag in due.items() if number >= self.next}
        (times := np.empty(len(data), np.int64)).fill(now)
        return Batch(data, np.arange(self.next, stop, dtype=np.int64), times, tags)

    def _checked(self, batch: Batch, data: Array, like: Batch | None, now: int) -> Batch:
        """Check a batch that the block made. What it shares with the block's input, `like`, needs no check."""
        known = like is not None and batch.seq is like.seq and batch.time is like.time
        seq, times = (
            (batch.seq, batch.time) if known else (np.array(batch.seq, np.int64), np.array(batch.time, np.int64))
        )
        if not seq.shape == times.shape == data.shape[:1]:
            raise ValueError("it gave a Batch whose data, seq and time differ in length")
        if seq.item(0) < self.next or (not known and len(seq) > 1 and np.count_nonzero(seq[1:] <= seq[:-1])):
            raise ValueError(f"it gave frame numbers that do not rise from {self.next}")
        if type(batch.time) is DefaultTimes:
            times = np.full(len(seq), now, np.int64) if like is None else _times_of(seq, like)
        tags = batch.tags
        if not (known and like and tags is like.tags):
            tags = {n: plain(tags[n]) for n in seq.tolist() if n in tags} if tags else {}
        return Batch(data, seq, times, tags)


def _times_of(seq: Array, batch: Batch) -> Array:
    """The times that `batch` has for these frame numbers. A number that it lacks gets the time of the next one."""
    return np.take(batch.time, np.searchsorted(batch.seq, seq), mode="clip")
