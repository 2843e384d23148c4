"""The base class of the panels that a `bench` drives."""

from typing import Annotated

from pydantic import Field, PositiveInt

from oamflow.core.block import Sink
from oamflow.core.stream import Array, Batch


class Panel(Sink):
    """A spatial light modulator or a micromirror device, to give to a `bench` as its `panel`.

    Annotated attributes are its settings, as for any block. It has a `size` and `bits` once it is open, whether the
    class, the flowgraph or `open` sets them. `open`, `show` and `close` are all called on one thread of their own.
    """

    size: tuple[PositiveInt, PositiveInt] | None = Field(None, description="[width, height] in pixels.")
    bits: Annotated[int, Field(ge=1, le=16)] | None = Field(None, description="The bits of a grey level.")

    def show(self, levels: Array) -> None:
        """Put [y, x] grey levels on the panel, and return once it has them. They are uint8, or uint16 above 8 bits."""
        raise NotImplementedError(f"{type(self).__name__} has no `show` method")

    def process(self, batch: Batch) -> None:
        """Refuse to serve as a block, since only a bench leaves its panel blank."""
        raise ValueError("a panel is not a block of its own; give it to a `bench` as its `panel`")
