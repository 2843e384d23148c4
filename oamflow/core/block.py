"""The base classes of blocks: `Block`, `Source` and `Sink`, and their ports."""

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
    """An input or an output of a block. `kind` names the streams that it carries, such as "image|ring", or is "" for
    any.

    An `optional` input may be left unconnected.
    """

    name: str
    kind: str = ""
    description: str = ""
    optional: bool = False


class Block:
    """One step of a flowgraph. Annotated attributes are its parameters.

    The class keyword `writes` names the path parameters whose files the block writes; it is taken to read any other.
    `undoes` is for a block that gives frames back the numbers that they had before another block renumbered them. It
    names that block's class, and then any classes that may renumber in between. With `spec_after_open`, `configure`
    may return None, and is called again after `open`. `hook` lists the optional methods.

    >>> from oamflow import Field
    >>> class Gain(Block):
    ...     "Scale every sample: y = factor · x."
    ...     factor: float = Field(1.0, description="Linear gain.")
    ...     def process(self, batch):
    ...         return self.factor * batch.data
    >>> Gain(factor="50%").factor
    0.5
    """

    #: The input ports. The first is the default. `configure` and `process` get it by position, and the other
    #: connected ones by name.
    inputs: ClassVar[tuple[Port, ...]] = (Port("in"),)
    #: The output ports. The first is the default.
    outputs: ClassVar[tuple[Port, ...]] = (Port("out"),)
    #: Frames out for each frame in, or None if that varies. Unless it is 1, the output is numbered anew.
    ratio: int | Fraction | None = 1
    #: The most frames that one call takes or gives.
    max_batch: int | None = None
    #: Whether each output frame depends only on one input frame and its number. The block may then have `replicas`.
    stateless: bool = False
    #: The parameters that may change while the flowgraph runs. See `retune`.
    live: tuple[str, ...] = ()
    context: Context

    def __init_subclass__(
        cls,
        *,
        writes: str | tuple[str, ...] | None = None,
        undoes: str | tuple[str, ...] | None = None,
        spec_after_open: bool | None = None,
        **others: Any,
    ) -> None:
        super().__init_subclass__(**others)
        declare_traits(cls, writes=writes, undoes=undoes, spec_after_open=spec_after_open)

    def __init__(self, /, **parameters: Any) -> None:
        vars(self).update(validate(type(self), parameters))

    def configure(self, *args: Any, **kwargs: Any) -> Spec | Mapping[str, Spec] | None:
        """Take the spec of each input, and return the output's spec, or a dict of specs by port.

        Raise ValueError to refuse the input or the parameters. This runs when the flowgraph is checked and again when
        it starts, so it must be quick and change nothing outside the block. By default the output has the input's spec.
        """
        return args[0] if args else None

    def open(self) -> None:
        """Acquire what the run needs, such as files, devices and tables. Called before the first frame."""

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
        """Return any frames that were held back. Called when the input has ended."""
        return None

    def close(self) -> None:
        """Release what `open` acquired. Called however the run ends."""

    def result(self) -> Mapping[str, Any] | None:
        """Return what the report holds under this block's name, as plain data and arrays. Called after `close`."""
        return None

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        """Return the line that `oamflow run` prints for a result."""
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
        """Return about `count` frames, an empty array if none is ready yet, or None at the end of the stream."""
        raise NotImplementedError(f"{type(self).__name__} has no `read` method")


class Sink(Block):
    """A block that ends a stream."""

    outputs: ClassVar[tuple[Port, ...]] = ()
