"""The classes that blocks are made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar, TypeAlias

import numpy as np

from oamflow.core.context import Context
from oamflow.core.hooks import declare_traits
from oamflow.core.parameters import validate
from oamflow.core.stream import Array, Batch, Spec

Output: TypeAlias = Array | Batch | Mapping[str, Array | Batch] | None


@dataclass(frozen=True)
class Port:
    """An input or output, and the kinds of stream it carries: "image|ring", or "" for any."""

    name: str
    kind: str = ""
    description: str = ""
    optional: bool = False


class Block:
    """One step of a flowgraph. Annotated attributes are its parameters.

    The class keyword `writes` names the path parameters whose files the block writes; it is taken to read any other.
    `undoes` is for a block that gives frames back the numbers that they had before another block renumbered them. It
    names that block's class, and then any classes that may renumber in between. `hook` lists the optional methods.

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

    def __init_subclass__(
        cls, *, writes: str | tuple[str, ...] | None = None, undoes: str | tuple[str, ...] | None = None, **others: Any
    ) -> None:
        super().__init_subclass__(**others)
        declare_traits(cls, writes=writes, undoes=undoes)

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


class Source(Block):
    """A block that starts a stream. It has `read` in place of `process`.

    A device that learns its spec by opening returns None from `configure`, and is asked again after `open`.
    With the class keyword `replaces_sensor`, simulated light may be wired into the source, which then gets that
    light's nominal values and none of its frames.
    """

    inputs: ClassVar[tuple[Port, ...]] = ()

    def __init_subclass__(cls, *, replaces_sensor: bool | None = None, **others: Any) -> None:
        super().__init_subclass__(**others)
        declare_traits(cls, replaces_sensor=replaces_sensor)

    def read(self, count: int) -> Output:
        """Give about `count` frames, no frames if none is ready yet, or None at the end."""
        raise NotImplementedError(f"{type(self).__name__} has no `read` method")


class Sink(Block):
    """A block that ends a stream."""

    outputs: ClassVar[tuple[Port, ...]] = ()
