"""Check a whole flowgraph, before any process starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from pydantic import Field

from oamflow.core.block import Block
from oamflow.core.errors import FlowgraphError, explain
from oamflow.core.file_uses import FileUse
from oamflow.core.hooks import traits_of
from oamflow.core.parameters import validate
from oamflow.core.stream import Spec
from oamflow.graph.block_files import all_files, refuse_clashes
from oamflow.graph.declarations import Recipe, cause_to_show, read_arguments, read_block
from oamflow.graph.flowgraph import Declaration, Flowgraph
from oamflow.graph.missing_blocks import suggest_missing_blocks
from oamflow.graph.nesting import flatten
from oamflow.graph.nominal_values import input_ports, known_of_light
from oamflow.graph.replicas import check_replicas, share_placement
from oamflow.graph.specs import check_kind, configure
from oamflow.graph.values import Scoped
from oamflow.graph.wiring import Edge, flow_order, read_edges


@dataclass(frozen=True)
class Plan:
    """A checked flowgraph: its blocks in flow order, its edges, and the spec of each output where that is known."""

    seed: int
    blocks: dict[str, Recipe]
    edges: list[Edge]
    specs: dict[tuple[str, str], Spec]  # By block and output. Absent behind a device or another host's file.

    def build(self, name: str) -> Block:
        """A fresh instance of one block."""
        return self.blocks[name].build(self.seed, {edge.output for edge in self.edges if edge.source == name})

    def feeds(self, name: str) -> list[Edge]:
        """The edges into one block."""
        return [edge for edge in self.edges if edge.target == name]

    def only(self, names: list[str]) -> "Plan":
        """The plan for a process that runs the blocks `names`. It can be loaded without importing the others' types."""
        blocks = {name: each if name in names else each.bare() for name, each in self.blocks.items()}
        return replace(self, blocks=blocks)

    @property
    def replicas(self) -> dict[str, int]:
        """The number of replicas of each block."""
        return {name: recipe.replicas for name, recipe in self.blocks.items()}

    @property
    def hosts(self) -> set[str]:
        """The hosts that blocks name. A block with none runs where the flowgraph is launched."""
        return {recipe.host for recipe in self.blocks.values() if recipe.host}

    @property
    def warnings(self) -> list[str]:
        """The warnings that the blocks gave while they were checked, each as "block: message"."""
        return [f"{name}: {warning}" for name, recipe in self.blocks.items() for warning in recipe.warnings]

    @property
    def drives_hardware(self) -> bool:
        """Whether any block has hardware to make safe when a run is cut short."""
        return any(recipe.drives_hardware for recipe in self.blocks.values())

    def on_one_host(self) -> "Plan":
        """This plan with every block's `host` ignored."""
        return replace(self, blocks={name: replace(each, host=None) for name, each in self.blocks.items()})

    def files(self) -> list[FileUse]:
        """All the files that a run would read or write."""
        return [use for recipe in self.blocks.values() for use in all_files(recipe)]

    def spec(self, edge: Edge) -> Spec | None:
        """The spec of an edge's stream, or None if it is known only once the run starts."""
        return self.specs.get((edge.source, edge.output))

    def groups(self) -> list[list[str]]:
        """The names of the blocks that share each process. A replicated process is listed once."""
        groups: dict[tuple[bool, str], list[str]] = {}
        for name, block in self.blocks.items():
            groups.setdefault((bool(block.process), block.process or name), []).append(name)
        return list(groups.values())


@dataclass(frozen=True)
class _Numbering:
    """How a stream is numbered: `ratio` frames for each frame of the block `origin`, or of a source if that is ""."""

    origin: str = ""
    ratio: Fraction = Fraction(1)
    before: "tuple[str, _Numbering] | None" = None  # The class of `origin`, and the numbering that it took in.

    def __str__(self) -> str:
        return f"{self.ratio} for each frame of {self.origin or 'the source'}"


class RunOptions:
    """The parameters of a run as a whole, declared so that they are validated like a block's."""

    seed: int = Field(0, ge=0, description="Seeds every random number of the run.")


def check(graph: Flowgraph) -> dict[str, Spec]:
    """Raise `FlowgraphError` at a flowgraph's first mistake, or give the spec of each "block.output"."""
    return {f"{block}.{port}": spec for (block, port), spec in make_plan(graph).specs.items()}


def outline(graph: Flowgraph) -> Plan:
    """Check a flowgraph's declarations and wiring, and return a plan with no specs yet. `complete` adds them."""
    flat = flatten(graph)
    given = Scoped.setting(graph._params["seed"], graph._params)
    seed = validate(RunOptions, read_arguments(RunOptions, Declaration({"seed": given})))["seed"]
    blocks = share_placement({name: read_block(name, declaration) for name, declaration in flat.blocks.items()})
    edges = read_edges(flat, blocks, bool(graph._inputs))
    return Plan(seed, {name: blocks[name] for name in flow_order(list(blocks), edges)}, edges, {})


def make_plan(graph: Flowgraph) -> Plan:
    """Check a whole flowgraph and return its plan. Raises `FlowgraphError` at the first mistake."""
    return complete(outline(graph))


def complete(plan: Plan) -> Plan:
    """Finish a plan from `outline`: check its files, configure each block, and fill in the specs."""
    if any(traits_of(each.cls).writes for recipe in plan.blocks.values() for each in recipe.with_parts()):
        refuse_clashes(plan.files())
    numberings: dict[str, _Numbering] = {}
    for name, recipe in plan.blocks.items():
        feeds = plan.feeds(name)
        for edge in feeds:
            _check_edge(plan, edge)
        inputs = {edge.input: spec for edge in feeds if (spec := plan.spec(edge))}
        if feeds and not recipe.cls.inputs:
            plan.blocks[name] = replace(recipe, nominal=known_of_light(*inputs.values()) if inputs else {})
            feeds, inputs = [], {}
        try:
            block = plan.build(name)
            numbering = _shared_numbering({edge.source: numberings[edge.source] for edge in feeds})
            if len(inputs) == len(feeds) and not recipe.has_files_elsewhere:
                plan.specs.update({(name, port): spec for port, spec in (configure(block, inputs) or {}).items()})
                check_replicas(recipe, block)
            elif recipe.drives_hardware:  # Or each replica would open the hardware before it is refused.
                check_replicas(recipe, block)
            if len(inputs) < len(feeds) and block.ratio == 1:
                # Its `configure` sets its ratio, and must wait for a device. It is taken to undo what it can.
                numbering = _restored(numbering, traits_of(recipe.cls).undoes) or numbering
            numberings[name] = _renumber(numbering, block)
            plan.blocks[name] = replace(plan.blocks[name], warnings=tuple(block.context._warnings))
        except Exception as error:
            raise FlowgraphError(f"{name}: {explain(error)}", recipe.where) from cause_to_show(error)
    return _with_partial_frames(_without_simulated_light(plan))


def _with_partial_frames(plan: Plan) -> Plan:
    """Tell each block whether those that it feeds read only part of its frames, so that it can leave the rest out."""
    readers = [(edge.source, plan.blocks[edge.target]) for edge in plan.edges]
    whole = {source for source, reader in readers if not reader.reads_part()}
    return replace(
        plan, blocks={name: replace(each, read_in_part=name not in whole) for name, each in plan.blocks.items()}
    )


def _without_simulated_light(plan: Plan) -> Plan:
    """Leave out the edges into sources, and the blocks that lead nowhere else."""
    blocks, edges = dict(plan.blocks), [edge for edge in plan.edges if plan.blocks[edge.target].cls.inputs]
    feeding = {edge.source for edge in plan.edges}
    for name in reversed(plan.blocks):
        if name in feeding and not any(edge.source == name for edge in edges):
            del blocks[name]
            edges = [edge for edge in edges if edge.target != name]
    return Plan(plan.seed, blocks, edges, {end: spec for end, spec in plan.specs.items() if end[0] in blocks})


def _check_edge(plan: Plan, edge: Edge) -> None:
    output = next(port for port in plan.blocks[edge.source].cls.outputs if port.name == edge.output)
    port = next(port for port in input_ports(plan.blocks[edge.target].cls) if port.name == edge.input)
    spec = plan.spec(edge)
    kind = spec.kind if spec else output.kind
    try:
        check_kind(port, kind)
    except ValueError as error:
        problem = [f"{edge.target}: {error} from {edge.source}", suggest_missing_blocks(kind, port.kind)]
        raise FlowgraphError("; ".join(filter(None, problem)), edge.where) from None


def _shared_numbering(inputs: Mapping[str, _Numbering]) -> _Numbering:
    if len(set(inputs.values())) > 1:
        found = "; ".join(f"{source} gives {numbering}" for source, numbering in inputs.items())
        raise ValueError(f"its inputs number their frames differently and cannot be paired: {found}")
    return next(iter(inputs.values()), _Numbering())


def _renumber(numbering: _Numbering, block: Block) -> _Numbering:
    if block.ratio is None:
        return _restored(numbering, traits_of(type(block)).undoes) or _Numbering(
            block.context.name, before=(type(block).__name__, numbering)
        )
    if not isinstance(block.ratio, int | Fraction) or block.ratio <= 0:
        raise ValueError(f"`ratio` should be a positive int or Fraction, or None, not {block.ratio!r}")
    return replace(numbering, ratio=numbering.ratio * block.ratio)


def _restored(numbering: _Numbering, undone: tuple[str, ...]) -> _Numbering | None:
    """The numbering from before the block class `undone[0]`, or None if other renumbering stands between.

    A stream that was renumbered on a real bench, or before a recording, is taken to get the source's numbers back.
    """
    if not undone or numbering.ratio != 1:
        return None
    if not numbering.before:
        return numbering
    kind, earlier = numbering.before
    return earlier if kind == undone[0] else _restored(earlier, undone) if kind in undone else None
