"""The nominal values that a stream gets without its block having to pass them on.

A source may take the place of a simulated sensor. The light that is wired into it is then the real bench's, so the
source gets that light's nominal values and none of its frames.

A block of a user's may turn amplitudes or light into a sensor's frames. What the modem put in the symbols still holds
behind it, and is carried on. The beam, the phases and the gain are not, since only that block knows what it draws.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from oamflow.core.block import Block, Port
from oamflow.core.hooks import traits_of
from oamflow.core.stream import Spec

_LIGHT = Port("light", "light", optional=True)
_MODEM_KEYS = ("levels", "labels", "modulation", "bits_per_mode", "training", "sampling")
_OPTICAL_KEYS = ("beam", "modes", "phases", "layout", "offset")


def input_ports(cls: type[Block]) -> Sequence[Port]:
    """The inputs that a connection may name: a block's own, or `light` for a source that can replace a sensor."""
    return cls.inputs or (_LIGHT,) * traits_of(cls).replaces_sensor


def known_of_light(light: Spec) -> dict[str, Any]:
    """The nominal values for a source that `light` is wired into. A beam that a sensor was to size is not known."""
    known = {key: light.meta[key] for key in (*_OPTICAL_KEYS, *_MODEM_KEYS) if key in light.meta}
    return {key: value for key, value in known.items() if not (isinstance(value, dict) and None in value.values())}


def carry_over(taken: Spec, given: Spec) -> Spec:
    """A block's output spec `given`, with the nominal values that still hold from its input spec `taken`.

    A block that states another value for one of the modem's has changed the symbols, so none is carried. A value of
    None counts as such a statement, and is left out.

    The modes are only a guess, which must not alter how a receiver samples the frames. So they go under the key
    `assumed_modes`, which counts only where no modes are given at all.
    """
    if taken.kind not in ("amplitudes", "light") or given.kind not in ("image", "ring", "profile"):
        return given
    carried = {key: taken.meta[key] for key in _MODEM_KEYS if key in taken.meta}
    if any(given.meta.get(key, value) != value for key, value in carried.items()):
        carried = {}
    if "modes" not in given.meta and (modes := _modes_of(taken)):
        carried["assumed_modes"] = modes
    own = {key: value for key, value in given.meta.items() if value is not None or key not in _MODEM_KEYS}
    return with_defaults(Spec(given.kind, given.dtype, given.shape, own), carried)


def with_defaults(spec: Spec, defaults: Mapping[str, Any]) -> Spec:
    """`spec` with those nominal values of `defaults` that it lacks."""
    return Spec(spec.kind, spec.dtype, spec.shape, {**defaults, **spec.meta}) if defaults else spec


def _modes_of(spec: Spec) -> Sequence[int]:
    """A stream's nominal modes or, as the synthesizer takes them by default, 1, 2, ... for each amplitude."""
    is_row = spec.kind == "amplitudes" and len(spec.shape) == 1
    return spec.meta.get("modes") or range(1, spec.shape[0] + 1 if is_row else 1)
