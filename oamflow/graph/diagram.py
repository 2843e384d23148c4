"""Draw a flowgraph as SVG that needs no script, font or network. It need not be complete, and nothing is opened.

Blocks lie in rows, each below all that feed it. An arrow that skips rows has a narrow lane in each, so that it passes
between the boxes. Lines and text take the colour of the page's text, which suits light and dark themes alike.
"""

import html
import itertools
import statistics
from dataclasses import dataclass, field

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.terminal import printable_line
from oamflow.graph.flowgraph import Declaration, Flowgraph
from oamflow.graph.paths import Arrow, PathReader, resolved_text
from oamflow.graph.values import Resolver, Scoped

# In pixels. The text is monospaced, so that its width is known without a browser.
_CHARACTER, _BOX_HEIGHT, _COLUMN_GAP, _PADDING = 7.3, 38, 18, 9
_ROW_GAP, _BEND_HEIGHT = 20, 28  # An arrow is straight for the first. Above that, it may need the second to bend.
_MOST_CHARACTERS = 40
_SMALL_TEXT = 11 / 12  # The size of the parameters' text, relative to the name's.
_TINT = "#3b8fc2"


@dataclass(eq=False)
class _Node:
    """A block's box or, with no `lines`, an arrow's lane through one row. `x` is its middle, and `top` its top."""

    row: int
    lines: tuple[str, ...] = ()  # The name, the type and the parameters.
    width: float = 0.0
    x: float = 0.0
    top: int = 2
    above: list["_Node"] = field(default_factory=list)


@dataclass
class _Route:
    """The nodes that an arrow passes, from its source to its target, with its label and whether it may drop frames."""

    nodes: list[_Node]
    label: str
    drops: bool


def diagram(graph: Flowgraph, standalone: bool = False) -> str:
    """Return the SVG of a flowgraph. A nested flowgraph is one box. A `standalone` picture has a white background."""
    arrows = _arrows(graph)
    rows = _rows(list(graph._blocks), [ends for ends, _, _ in arrows])
    boxes = {name: _Node(rows[name], _lines(graph, name, block)) for name, block in graph._blocks.items()}
    texts = [box.lines for box in boxes.values()]
    longest = max(max(len(f"{name} {kind}"), _SMALL_TEXT * len(parameters)) for name, kind, parameters in texts)
    for box in boxes.values():
        box.width = _CHARACTER * min(longest, _MOST_CHARACTERS) + 2 * _PADDING
    routes = []
    for (source, target), label, drops in arrows:
        lanes = [_Node(row) for row in range(rows[source] + 1, rows[target])]
        routes.append(route := _Route([boxes[source], *lanes, boxes[target]], label, drops))
        for upper, lower in itertools.pairwise(route.nodes):
            lower.above.append(upper)
    nodes = [*boxes.values(), *(lane for route in routes for lane in route.nodes[1:-1])]
    _place_across(nodes)
    for route in routes:  # Straighten each run of lanes, by moving all as far right as any has had to go.
        for lane in route.nodes[1:-1]:
            lane.x = max(each.x for each in route.nodes[1:-1])
    _place_across(nodes)
    _place_down(nodes)

    shapes, width = [*map(_box, boxes.values())], max((node.x + node.width / 2 for node in nodes), default=0) + 4
    for route in routes:
        shape, right = _arrow(route, routes)
        shapes.append(shape)
        width = max(width, right)
    height = max((node.top for node in nodes), default=0) + _BOX_HEIGHT + 2
    style = "background:white;color:black" if standalone else "max-width:100%;height:auto"
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="flowgraph" width="{width:.0f}" '
        f'height="{height:.0f}" viewBox="0 0 {width:.0f} {height:.0f}" style="{style}" fill="currentColor" '
        f'font-family="Menlo,Consolas,monospace" font-size="12">{"".join(shapes)}</svg>'
    )


def _arrows(graph: Flowgraph) -> list[tuple[tuple[str, str], str, bool]]:
    """Return each arrow between blocks that exist: the two boxes, the label, and whether it may drop frames."""
    reader, found = PathReader(graph), []
    for connection in graph._connections:
        for arrow in reader.arrows(connection):
            source, target = (end.block if end.block in graph._blocks else end.block.split("/")[0] for end in arrow)
            if source in graph._blocks and target in graph._blocks:
                drops = resolved_text(graph, connection.settings.get("when_full")) == "drop"
                found.append(((source, target), _label(arrow, source, target), drops))
    return found


def _label(arrow: Arrow, source: str, target: str) -> str:
    """Name the ports that are not the default ones, and any block inside a nested flowgraph."""
    output, port = str(arrow.source)[len(source) + 1 :], str(arrow.target)[len(target) + 1 :]
    return " ".join(filter(None, [output and f"from {output}", port and f"to {port}"]))


def _rows(names: list[str], arrows: list[tuple[str, str]]) -> dict[str, int]:
    """Put each block one row below the lowest that feeds it. A cycle is broken at its first block."""
    rows: dict[str, int] = {}
    feeders = {name: {source for source, target in arrows if target == name} for name in names}
    while waiting := [name for name in names if name not in rows]:
        name = next((name for name in waiting if feeders[name] <= rows.keys()), waiting[0])
        rows[name] = 1 + max((rows[feeder] for feeder in feeders[name] & rows.keys()), default=-1)
    return rows


def _place_across(nodes: list[_Node]) -> None:
    """Set each node's `x`: under the leftmost node that feeds it, or else as near to that as there is room."""
    for row in sorted({node.row for node in nodes}):
        level, edge = [node for node in nodes if node.row == row], 2.0
        level.sort(key=lambda node: statistics.fmean(each.x for each in node.above) if node.above else np.inf)
        for node in level:
            wanted = max(0 if node.lines else node.x, min((each.x for each in node.above), default=0))
            node.x = max(edge + node.width / 2, wanted)
            edge = node.x + node.width / 2 + _COLUMN_GAP


def _place_down(nodes: list[_Node]) -> None:
    """Set each node's `top`. A row has more room above it if any arrow into it has to bend."""
    top = 2
    for row in range(1, max(node.row for node in nodes) + 1):
        level = [node for node in nodes if node.row == row]
        bends = any(each.x != node.x for node in level for each in node.above)
        top += _BOX_HEIGHT + _ROW_GAP + _BEND_HEIGHT * bends
        for node in level:
            node.top = top


def _lines(graph: Flowgraph, name: str, block: Declaration) -> tuple[str, str, str]:
    texts = {key: _value_text(graph, setting.value) for key, setting in block.settings.items()}
    kind = texts.pop("type", "")
    return name, kind, ", ".join(text if key.endswith("!") else f"{key}={text}" for key, text in texts.items())


def _value_text(graph: Flowgraph, value: object) -> str:
    try:
        value = Resolver().resolve(Scoped(value, graph._params), True)
    except ValueError:
        return "?"
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{list(value.shape)}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_value_text(graph, item) for item in value[:4])}{', …' * (len(value) > 4)}]"
    return printable_line(
        getattr(value, "__name__", None) or (brief(value) if isinstance(value, bytes) else str(value))
    )[:200]


def _box(node: _Node) -> str:
    name, kind, parameters = node.lines
    left, room = node.x - node.width / 2, round((node.width - 2 * _PADDING) / _CHARACTER)
    parameter_text = html.escape(_cut(parameters, int(room / _SMALL_TEXT) + 1))
    short_name = _cut(name, room - min(len(kind), 12) - 1)
    title = html.escape("\n".join(filter(None, [f"{name}: {kind}", parameters])))
    return (
        f'<g transform="translate({left:.1f} {node.top})"><title>{title}</title>'
        f'<rect width="{node.width:.1f}" height="{_BOX_HEIGHT}" rx="5" fill="{_TINT}" fill-opacity="0.13" '
        f'stroke="{_TINT}"/><text x="{_PADDING}" y="{16 if parameters else 23}">'
        f'<tspan font-weight="bold">{html.escape(short_name)}</tspan> '
        f"<tspan>{html.escape(_cut(kind, room - len(short_name) - 1))}</tspan></text>"
        f'<text x="{_PADDING}" y="31" font-size="11" opacity="0.75">{parameter_text}</text></g>'
    )


def _arrow(route: _Route, routes: list[_Route]) -> tuple[str, float]:
    """Return an arrow's SVG, and how far to the right its label reaches."""
    source, *lanes, target = route.nodes
    leaving = sorted((each for each in routes if each.nodes[0] is source), key=lambda each: each.nodes[1].x)
    entering = sorted((each for each in routes if each.nodes[-1] is target), key=lambda each: each.nodes[-2].x)
    x, y = _attachment(source, route, leaving), source.top + _BOX_HEIGHT
    end, path = _attachment(target, route, entering), f"M{x:.1f} {y}"
    stops = [(lane.x, lane.top, lane.top + _BOX_HEIGHT) for lane in lanes]
    for to_x, top, bottom in [*stops, (end, target.top, target.top - 6)]:
        bend_end = top - _ROW_GAP + 4
        middle = (y + bend_end) / 2
        path += f"C{x:.1f} {middle} {to_x:.1f} {middle} {to_x:.1f} {bend_end}V{bottom}"
        x, y = to_x, bottom
    dashes = ' stroke-dasharray="3 3"' * route.drops
    shape = f'<path d="{path}" fill="none" stroke="currentColor"{dashes}/><path d="M{end - 4:.1f} {y}h8l-4 6z"/>'
    if label := _cut(route.label, _MOST_CHARACTERS):
        shape += f'<text x="{end + 7:.1f}" y="{y + 1}" font-size="10">{html.escape(label)}</text>'
    return f'<g opacity="0.8">{shape}</g>', end + 6.1 * len(label) + 10


def _attachment(box: _Node, route: _Route, sharing: list[_Route]) -> float:
    """Return where an arrow meets a box's edge. The first is in the middle, and the others spread to its right."""
    place = next(index for index, each in enumerate(sharing) if each is route)
    return box.x + 0.45 * box.width * place / len(sharing) * (1 + 0.5 / len(sharing))


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: max(most - 1, 0)] + "…"
