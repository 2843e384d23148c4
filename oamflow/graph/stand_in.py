"""A source in the place of a simulated sensor.

The light that is wired into it is the real bench's. So it gets that stream's nominal values and none of its frames,
and the blocks that only simulated that light are left out.
"""

from collections.abc import Sequence
from typing import Any

from oamflow.core.block import Block, Port
from oamflow.core.hooks import traits_of
from oamflow.core.stream import Spec

_LIGHT = Port("light", "light", optional=True)
_NOMINAL = ("beam", "modes", "phases", "levels", "labels", "modulation", "bits_per_mode", "training", "sampling")


def input_ports(cls: type[Block]) -> Sequence[Port]:
    """Those that a connection may name."""
    return cls.inputs or (_LIGHT,) * traits_of(cls).replaces_sensor


def nominal(light: Spec) -> dict[str, Any]:
    """A beam whose size was left for a simulated sensor to choose is not known."""
    known = {key: light.meta[key] for key in _NOMINAL if key in light.meta}
    return {key: value for key, value in known.items() if not (isinstance(value, dict) and None in value.values())}
