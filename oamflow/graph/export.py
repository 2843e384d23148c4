"""A flowgraph as plain data, with every `$name` written out. Saved as JSON, it loads as a flowgraph."""

from typing import Any

from oamflow.core.parameters import Parameter, parameters, validate
from oamflow.graph.loader import FORMAT_VERSION
from oamflow.graph.plan import Plan


def export(plan: Plan, *, defaults: bool) -> dict[str, Any]:
    """Without `defaults`, only the parameters that were given, which a later version's new ones leave alone."""
    blocks = {}
    for name, recipe in plan.blocks.items():
        declared = parameters(recipe.cls)
        values = validate(recipe.cls, recipe.arguments)
        wanted = [key for key in values if defaults or key in recipe.arguments]
        blocks[name] = {"type": recipe.type_name} | {key: _written(values[key], declared[key]) for key in wanted}
    connections = [
        {
            "path": f"{edge.source}.{edge.output} -> {edge.target}.{edge.input}",
            **({"when_full": "drop"} if edge.drops else {}),
            **({"buffer": edge.buffer} if edge.buffer else {}),
        }
        for edge in plan.edges
    ]
    return {"version": FORMAT_VERSION, "params": {"seed": plan.seed}, "blocks": blocks, "connections": connections}


def _written(value: Any, parameter: Parameter) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_written(item, parameter) for item in value]
    if isinstance(value, dict):
        return {str(key): _written(item, parameter) for key, item in value.items()}
    if isinstance(value, float) and parameter.dimension and abs(value) >= parameter.dimension.bare_below:
        return f"{value!r} {next(unit for unit, size in parameter.dimension.units.items() if size == 1)}"
    return value if isinstance(value, int | float | None) else str(value).replace("$", "$$")
