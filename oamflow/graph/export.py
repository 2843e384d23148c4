"""Write a checked flowgraph as plain data, with every `$name` filled in. Saved as JSON, that loads as a flowgraph."""

from typing import Any

from oamflow.core.parameters import Parameter, parameters, validate
from oamflow.graph.declarations import Recipe
from oamflow.graph.loader import FORMAT_VERSION
from oamflow.graph.plan import Plan


def export(plan: Plan, *, defaults: bool) -> dict[str, Any]:
    """Return the plan as the mapping of a flowgraph file.

    Without `defaults` it has only the parameters that the user set, and so stays the same when a later version of a
    block gains a parameter.
    """
    blocks = {name: _declaration(recipe, defaults) for name, recipe in plan.blocks.items()}
    connections = [
        {
            "path": f"{edge.source}.{edge.output} -> {edge.target}.{edge.input}",
            **({"when_full": "drop"} if edge.drops else {}),
            **({"buffer": edge.buffer} if edge.buffer else {}),
        }
        for edge in plan.edges
    ]
    return {"version": FORMAT_VERSION, "params": {"seed": plan.seed}, "blocks": blocks, "connections": connections}


def _declaration(recipe: Recipe, defaults: bool) -> dict[str, Any]:
    declared, values, parts = parameters(recipe.cls), validate(recipe.cls, recipe.arguments), recipe.parts()
    return {"type": recipe.type_name} | {
        key: _declaration(parts[key], defaults) if key in parts else _as_plain_data(value, declared[key])
        for key, value in values.items()
        if defaults or key in recipe.arguments
    }


def _as_plain_data(value: Any, parameter: Parameter) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_as_plain_data(item, parameter) for item in value]
    if isinstance(value, dict):
        return {str(key): _as_plain_data(item, parameter) for key, item in value.items()}
    if isinstance(value, float) and parameter.dimension and abs(value) >= parameter.dimension.bare_below:
        return f"{value!r} {next(unit for unit, size in parameter.dimension.units.items() if size == 1)}"
    return value if isinstance(value, int | float | None) else str(value).replace("$", "$$")
