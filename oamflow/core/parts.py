"""Parameters that are blocks themselves, such as the camera of a bench.

In a flowgraph such a *part* is a mapping with a `type` and that type's own parameters. It is checked as any block is.
The block that owns it gets an instance which shares its context, and calls that instance's methods itself.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic_core import core_schema

from oamflow.core.block import Block
from oamflow.core.errors import brief
from oamflow.core.parameters import parameters


@dataclass(frozen=True, eq=False)
class Part:
    """Marks a parameter as a part, as in `Annotated[Panel, Part(...)]`.

    `types` are the names that stand for a class here alone. Any other `type` is looked for as a block's is, and is
    passed to `adapt`. That returns the block class to use for it, or raises ValueError with the reason to refuse it.
    """

    types: Mapping[str, type[Block]]
    adapt: Callable[[type], type[Block]]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self._check_form)

    def _check_form(self, value: Any) -> dict[str, Any]:
        if not (isinstance(value, Mapping) and isinstance(value.get("type"), str | type)):
            example = next(iter(self.types), "my_file.py:MyClass")
            raise ValueError(f"it should be a mapping with a `type`, such as {{type: {example}}}, not {brief(value)}")
        return dict(value)


def parts_of(cls: type) -> Mapping[str, Part]:
    """The parameters of a class that are parts, by name."""
    return _parts_of(cls)


@functools.cache
def _parts_of(cls: type) -> Mapping[str, Part]:
    return {
        name: mark for name, each in parameters(cls).items() for mark in each.field.metadata if isinstance(mark, Part)
    }
