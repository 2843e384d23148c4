"""Work out one block's output specs from its inputs."""

from collections.abc import Callable, Mapping
from typing import Any

from oamflow.core.block import Block, Port
from oamflow.core.hooks import traits_of
from oamflow.core.stream import Spec
from oamflow.graph.nominal_values import carry_over, with_defaults


def check_kind(port: Port, kind: str) -> None:
    """Raise ValueError if a port takes none of the kinds of stream in `kind`, such as "image|ring"."""
    if port.kind and kind and not set(kind.split("|")) & set(port.kind.split("|")):
        wanted, found = (kinds.replace("|", " or ") for kinds in (port.kind, kind))
        raise ValueError(f"input {port.name!r} takes {wanted}, not {found}")


def call_with_inputs(method: Callable[..., Any], block: Block, inputs: Mapping[str, Any]) -> Any:
    """Call a block's method with a value for each input port: the first by position and the others by name."""
    others = dict(inputs)
    return method(others.pop(block.inputs[0].name), **others) if block.inputs else method()


def configure(block: Block, inputs: Mapping[str, Spec]) -> dict[str, Spec] | None:
    """Configure a block for its input specs. Return each output's spec, or None for one that must open first."""
    for port in block.inputs:
        if port.name in inputs:
            check_kind(port, inputs[port.name].kind)
    answer = call_with_inputs(block.configure, block, inputs)
    if not block.outputs:
        return {}
    if answer is None and (not block.inputs or traits_of(type(block)).spec_after_open):
        return None
    specs = dict(answer) if isinstance(answer, Mapping) else {block.outputs[0].name: answer}
    for name in block.context.outputs | specs.keys():
        if not isinstance(specs.get(name), Spec):
            raise ValueError(f"`configure` gave no Spec for output {name!r}")
    if block.inputs:
        return {port: carry_over(inputs[block.inputs[0].name], spec) for port, spec in specs.items()}
    return {port: with_defaults(spec, block.context._nominal) for port, spec in specs.items()}
