"""Write a checked flowgraph as a Mermaid flowchart."""

import re

from oamflow.graph.declarations import Recipe
from oamflow.graph.plan import Plan


def mermaid(plan: Plan) -> str:
    """Return the flowchart's text. Fused blocks share a box, each edge shows its spec, and a lossy one is dotted."""
    # Numbered, because Mermaid reserves words such as `end` that may well name a block.
    ids = {name: f"b{index}" for index, name in enumerate(plan.blocks)}
    lines = ["flowchart TD"]
    for index, group in enumerate(plan.groups()):
        nodes = [f'{ids[name]}["{_escape(name)}<br/>{_type_label(plan.blocks[name])}"]' for name in group]
        if process := plan.blocks[group[0]].process:
            nodes = [f'subgraph p{index}["{_escape(process)}"]', *(f"    {node}" for node in nodes), "end"]
        lines += [f"    {node}" for node in nodes]
    for edge in plan.edges:
        words = [str(plan.spec(edge) or "known once open")]
        if edge.output != plan.blocks[edge.source].cls.outputs[0].name:
            words.insert(0, f"from {edge.output}")
        if edge.input != plan.blocks[edge.target].cls.inputs[0].name:
            words.append(f"to {edge.input}")
        arrow = "-.->" if edge.drops else "-->"
        lines.append(f'    {ids[edge.source]} {arrow}|"{"<br/>".join(map(_escape, words))}"| {ids[edge.target]}')
    return "\n".join(lines)


def _type_label(recipe: Recipe) -> str:
    replicas = f" × {recipe.replicas}" if recipe.replicas > 1 else ""
    return _escape(recipe.type_name) + replicas + (f" on {_escape(recipe.host)}" if recipe.host else "")


def _escape(text: str) -> str:
    """Escape a user's text: any character that Mermaid or HTML could act on becomes a character code."""
    coded = "".join(char if char.isalnum() or char in " _-[]×" else f"#{ord(char)};" for char in text)
    return re.sub(r"(?<![^\W_])_", "#95;", coded)  # Markdown's emphasis starts at a leading underscore.
