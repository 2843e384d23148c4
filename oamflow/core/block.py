"""The classes that blocks are made from."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numpy as np

from oamflow.core.outputs import Outputs
from oamflow.core.parameters import validate
from oamflow.core.recycler import Recycler
from oamflow.core.stream import Array, Batch, Spec

Output: TypeAlias = Array | Batch | Mapping[str, Array | Batch] | None


@dataclass(frozen=True)
class Port:
    """An input or output, and the kinds of stream it carries: "image|ring", or "" for any."""

    name: str
    kind: str = ""
    description: str = ""
    optional: bool = False


class Context:
    """What a block knows of the run, as `self.context`.

    `name` is the block's name in the flowgraph, `outputs` the output ports that are connected, and
    `lost` the number of input frames that have been missing so far. `key` is 64 bits drawn from the
    run's seed and the name, for counter-based random numbers.
    """

    def __init__(self, name: str, seed: int, outputs: Iterable[str]) -> None:
        self.name = name
        self.outputs = frozenset(outputs)
        self.lost = 0
        self.key = int.from_bytes(hashlib.blake2b(f"{seed}:{name}".encode(), digest_size=8).digest())
        self._given = 0  # By a device.
        self._end: int | None = None  # One past a source's last number, if it knows of frames lost at its tail.
        self._nominal: Mapping[str, Any] = {}  # Of the light that is wired into a source.
        self._cancelled: Callable[[], bool] = lambda: False  # For an `open` that waits, and may raise `Cancelled`.
        self._finished = False
        self._failure: str | None = None
        self._warnings: list[str] = []
        self._files = Outputs()  # The runtime closes them, and commits them if the run ends well.
        # Room for so many frames of the first output, in shared memory. They go uncopied if they are made read-only.
        self._shared: Callable[[int], Array | None] = lambda count: None
        self._recycler = Recycler()  # Where there is no such room.
        self._read_in_part = False  # Whether `_reads_part` holds for all the blocks that this one feeds.

    def rng(self, frame: int | None = None) -> np.random.Generator:
        """Random numbers for one frame, or for the whole run, whatever the batching or placement."""
        return np.random.default_rng([self.key, 0 if frame is None else int(frame) + 1])

    def warn(self, message: str) -> None:
        """Tell the user something, once. A block's first 20 warnings are kept."""
        if message not in self._warnings and len(self._warnings) < 20:
            self._warnings.append(message)

    def finish(self) -> None:
        """End this block's output after the present call, and take no more input."""
        self._finished = True

    def fail(self, message: str) -> None:
        """`finish`, and fail the run once the frames already given have reached the sinks."""
        self._finished, self._failure = True, message


class Block:
    """One step of a flowgraph. Annotated attributes are its parameters.

    >>> from oamflow import Field
    >>> class Gain(Block):
    ...     "Scale every sample: y = factor · x."
    ...     factor: float = Field(1.0, description="Linear gain.")
    ...     def process(self, batch):
    ...         return self.factor * batch.data
    >>> Gain(factor="50%").factor
    0.5
    """

    #: The first port of each is the default. `configure` and `process` get the first input by
    #: position and the other connected ones by name.
    inputs: ClassVar[tuple[Port, ...]] = (Port("in"),)
    outputs: ClassVar[tuple[Port, ...]] = (Port("out"),)
    #: Frames out for each frame in, or None if that varies. Unless it is 1, the output is numbered anew.
    ratio: int | Fraction | None = 1
    #: The most frames that one call takes or gives.
    max_batch: int | None = None
    #: Whether what it gives for a frame depends on that frame and its number alone. It may then have `replicas`.
    stateless: bool = False
    #: The parameters that may change while it runs. See `retune`.
    live: tuple[str, ...] = ()
    context: Context
    _replaces_sensor: ClassVar[bool] = False  # Whether a source may have simulated light wired into it.
    # The class of block whose frames it gives their old numbers back, and then those that may stand between.
    _undoes: ClassVar[tuple[str, ...]] = ()
    _output_parameters: ClassVar[tuple[str, ...]] = ()  # The paths that it writes. It is taken to read any other.

    def __init__(self, /, **parameters: Any) -> None:
        vars(self).update(validate(type(self), parameters))

    def configure(self, *args: Any, **kwargs: Any) -> Spec | Mapping[str, Spec] | None:
        """From the input specs, work out the output spec, or one for each port.

        Raise ValueError to refuse. This runs when the flowgraph is checked and again when it starts,
        so it must be quick and change nothing outside the block. By default the spec passes through.
        """
        return args[0] if args else None

    def open(self) -> None:
        """Take what the run needs: files, devices, tables."""

    def process(self, *args: Any, **kwargs: Any) -> Output:
        """Turn a `Batch` from each input into an array of frames, or one for each port.

        An array keeps the input's numbers, times and tags. Return a `Batch` to choose them, as a
        block that holds frames back or leaves some out does, or None for no frames.
        """
        raise NotImplementedError(f"{type(self).__name__} has no `process` method")

    def retune(self) -> None:
        """Called between frames, when one of the `live` parameters has a new value. Update what depends on it.

        Raise ValueError to refuse. It is then called again with the old value.
        """

    def flush(self) -> Output:
        """Give any frames that were held back. Called when the input has ended."""
        return None

    def close(self) -> None:
        """Let go of what `open` took. Called however the run ends."""

    def result(self) -> Mapping[str, Any] | None:
        """What the report holds under this block's name: plain data and arrays. Called after `close`."""
        return None

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        """The result as `oamflow run` prints it."""
        return ", ".join(
            f"{name} {value.dtype}{list(value.shape)}" if isinstance(value, np.ndarray) else f"{name} {value}"
            for name, value in result.items()
        )

    @staticmethod
    def _reads_part(arguments: Mapping[str, Any]) -> bool:
        """Whether, with these arguments, it reads only the part of each frame that holds the signal.

        That is the annulus in an image's tags, or a profile's harmonics above 0. A block that feeds only such
        readers need not work out the rest.
        """
        return False

    @staticmethod
    def _files_named_by(arguments: Mapping[str, Any], parameter: str, path: Path) -> list[Path]:
        """All the files that it reads or writes for a path that a parameter gives."""
        return [path]

    def _show(self, batch: Batch) -> dict[str, Any]:
        """What the live view can add to its picture of this input, which has just been processed."""
        return {}


class Source(Block):
    """A block that starts a stream. It has `read` in place of `process`.

    A device that learns its spec by opening returns None from `configure`, and is asked again after `open`.
    """

    inputs: ClassVar[tuple[Port, ...]] = ()

    def read(self, count: int) -> Output:
        """Give about `count` frames, no frames if none is ready yet, or None at the end."""
        raise NotImplementedError(f"{type(self).__name__} has no `read` method")


class Sink(Block):
    """A block that ends a stream."""

    outputs: ClassVar[tuple[Port, ...]] = ()
