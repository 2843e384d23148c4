"""The JSON Schema accepts what the loader accepts, and flags its mistakes."""

import enum
import functools
import itertools
import json
import math
import operator
import random
import re
import textwrap
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pytest
from jsonschema import Draft7Validator
from pydantic import BeforeValidator
from ruamel.yaml import YAML

import oamflow
from oamflow import Field, FlowgraphError, Length
from oamflow.core.parameters import parameters, validate
from oamflow.core.parts import parts_of
from oamflow.graph import document
from oamflow.graph.declarations import read_arguments, read_block
from oamflow.graph.flowgraph import Declaration
from oamflow.graph.nesting import flatten
from oamflow.graph.registry import block_class, built_in_types
from oamflow.graph.schema import patterns
from oamflow.graph.schema.flowgraph import flowgraph_schema
from oamflow.graph.schema.values import parameter_schema
from oamflow.graph.shipped import shipped
from oamflow.graph.values import Setting

ROOT = Path(__file__).parents[2]
as_editor = functools.cache(YAML(typ="safe", pure=True).load)  # YAML 1.2, with no knowledge of the parameters.


@pytest.fixture(scope="module")
def validator():
    return Draft7Validator(flowgraph_schema(lambda warning: None))


def mistakes(validator, text):
    return [(error.json_path, error.message[:200]) for error in validator.iter_errors(as_editor(text))]


@pytest.mark.long
def test_it_is_a_schema_of_draft_7(validator):
    Draft7Validator.check_schema(validator.schema)


@pytest.mark.long
@pytest.mark.parametrize("name", shipped())
def test_the_shipped_flowgraphs(validator, name):
    assert mistakes(validator, shipped()[name].read_text("utf-8")) == []


@pytest.mark.long
def test_the_flowgraphs_in_the_docs(validator):
    found = [
        (page.name, textwrap.dedent(text))
        for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
        for text in re.findall(r"```yaml[^\n]*\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
        if re.search(r"(?m)^ *version:", text) and re.search(r"(?m)^ *blocks:", text)
    ]
    assert len(found) >= 8
    assert [(page, wrong) for page, text in found if (wrong := mistakes(validator, text))] == []


LINK = """\
version: 1
params: {n: 8, kind: pam_mapper, tail: b -> c}
blocks:
  a: {type: bit_source, frames: 2}
  b: {type: pam_mapper}
  c: {type: null_sink}
connections: [a -> b -> c]
"""
BENCH = """\
version: 1
params: {panel: {type: "mine.py:Flat"}}
blocks:
  a: {type: bench, panel: {type: simulated}, camera: {type: basler_source}}
"""
MINE = """\
import oamflow

def scale(frames, by: float = 1):
    return by * frames

class Flat(oamflow.Panel):
    shade: int = 0

    def show(self, hologram):
        pass
"""
INNER = "version: 1\nparams: {order: 2}\ninputs: {in: m}\noutputs: {out: m}\nblocks: {m: {type: pam_mapper}}\n"
RIGHT_LINKS = [
    ("version: 1", "version: '1.0'"),
    ("{n: 8, kind: pam_mapper, tail: b -> c}", ""),
    ("n: 8", "seed: $n, n: 8, any: [{thing: null}], größe: 2"),
    ("frames: 2", "frames: $n"),
    ("frames: 2", "frames: '1${n}0'"),
    ("frames: 2", "frames: '12'"),
    ("frames: 2", "frames: null, text: 1.10"),
    ("frames: 2", "text: true, process: 1, host: null, replicas: null"),
    ("pam_mapper}", "pam_mapper, replicas: '2', process: rx}"),
    ("pam_mapper}", "$kind, order: 4}"),
    ("pam_mapper}", "'mine.py:scale', by: 2}"),
    ("pam_mapper}", "inner.YML, order: 4, m.labels: natural, process: rx}"),
    ("{type: pam_mapper}", "{<<: &base {type: pam_mapper}, order: 4}"),
    ("[a -> b -> c]", "[a->b, b.out -> c.in]"),
    ("[a -> b -> c]", "[a -> b, $tail]"),
    ("[a -> b -> c]", "[{path: a -> $tail, when_full: drop, buffer: 1 MiB}]"),
    ("connections: [a -> b -> c]", "  é-1: {type: null_sink}\nconnections: [a -> b -> c, b -> é-1]"),
    ("connections:", "inputs: {in: [b, c.in]}\noutputs: {one: b.out, two: [b]}\nconnections:"),
]
WRONG_LINKS = [
    ("version: 1", "version: 2", "$.version"),
    ("version: 1", "", "$"),
    ("params:", "parameters:", "$"),
    ("n: 8", "seed: -1", "$.params.seed"),
    ("{type: pam_mapper}", "pam_mapper", "$.blocks.b"),
    ("type: pam_mapper", "order: 2", "$.blocks.b"),
    ("  c:", "  c d:", "$.blocks"),
    ("pam_mapper}", "pam_maper}", "$.blocks.b.type"),
    ("pam_mapper}", "mine.py}", "$.blocks.b.type"),
    ("pam_mapper}", "receiver}", "$.blocks.b.type"),
    ("pam_mapper}", "pam_mapper, oder: 2}", "$.blocks.b"),
    ("pam_mapper}", "pam_mapper, a.b: 2}", "$.blocks.b"),
    ("pam_mapper}", "pam_mapper, order: 3}", "$.blocks.b.order"),
    ("pam_mapper}", "pam_mapper, labels: grey}", "$.blocks.b.labels"),
    ("pam_mapper}", "pam_mapper, labels: $$n}", "$.blocks.b.labels"),
    ("pam_mapper}", "pam_mapper, replicas: 65}", "$.blocks.b.replicas"),
    ("pam_mapper}", "pam_mapper, process: [rx]}", "$.blocks.b.process"),
    ("pam_mapper}", "throttle}", "$.blocks.b"),
    ("pam_mapper}", "throttle, rate: 3 ms}", "$.blocks.b.rate"),
    ("pam_mapper}", "throttle, rate: 0 Hz}", "$.blocks.b.rate"),
    ("pam_mapper}", "inner.YML, seed: 1}", "$.blocks.b"),
    ("[a -> b -> c]", "a -> b -> c", "$.connections"),
    ("b -> c]", "b > c]", "$.connections[0]"),
    ("[a -> b -> c]", "[{when_full: drop}]", "$.connections[0]"),
    ("[a -> b -> c]", "[{path: a}]", "$.connections[0].path"),
    ("[a -> b -> c]", "[{path: a -> b -> c, when_full: block}]", "$.connections[0].when_full"),
    ("[a -> b -> c]", "[{path: a -> b -> c, size: 1}]", "$.connections[0]"),
    ("connections:", "inputs: {in: []}\nconnections:", "$.inputs.in"),
    ("connections:", "outputs: {out: [a, b]}\nconnections:", "$.outputs.out"),
]
RIGHT_BENCHES = [
    ("basler_source", "basler_source, exposure: 2 ms"),
    ("{type: simulated}", "$panel"),
    ("simulated", "'mine.py:Flat', shade: 3"),
    ("{type: basler_source}", "{exposure: 2 ms}, camera.type: basler_source"),
]
WRONG_BENCHES = [
    (", camera: {type: basler_source}", "", "$.blocks.a"),
    ("{type: simulated}", "screen", "$.blocks.a.panel"),
    ("{type: simulated}", "{}", "$.blocks.a.panel"),
    ("simulated", "simulate", "$.blocks.a.panel.type"),
    ("basler_source", "bit_source", "$.blocks.a.camera.type"),
    ("basler_source", "basler_source, exposure: 2 um", "$.blocks.a.camera.exposure"),
    ("basler_source", "basler_source, process: rx", "$.blocks.a.camera"),
]


@pytest.fixture
def load(tmp_path):
    """Check a flowgraph. A bench's is only read, since its devices need drivers."""
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "inner.YML").write_text(INNER)

    def check(text):
        (path := tmp_path / "link.yaml").write_text(text, "utf-8")
        graph = oamflow.load(path)
        return read_block("a", flatten(graph).blocks["a"]) if "type: bench" in text else oamflow.check(graph)

    return check


def edited(link_cases, bench_cases):
    for text, cases in [(LINK, link_cases), (BENCH, bench_cases)]:
        for old, new, *rest in cases:
            assert text.count(old) == 1, old
            yield pytest.param(text.replace(old, new), *rest, id=new or f"no {old}")


@pytest.mark.long
@pytest.mark.parametrize("text", [*edited(RIGHT_LINKS, RIGHT_BENCHES)])
def test_what_the_loader_accepts(validator, load, text):
    load(text)
    assert mistakes(validator, text) == []


@pytest.mark.long
@pytest.mark.parametrize(("text", "place"), [*edited(WRONG_LINKS, WRONG_BENCHES)])
def test_a_mistake_is_flagged_where_it_is(validator, load, text, place):
    with pytest.raises(FlowgraphError):
        load(text)
    assert {path for path, _ in mistakes(validator, text)} == {place}


class Colour(enum.Enum):
    RED = "red"


class Unusual(oamflow.Block):
    """Annotations that a plug-in may have, though no built-in block does."""

    colour: Colour = Colour.RED
    depth: Literal["8", "16"] = "8"
    shift: Length = Field(-1.23456789e-3, gt=-2.5e-3, le=-1e-6)
    far: Length = 1234.56789
    either: Annotated[int, Field(lt=0)] | Annotated[float, Field(ge=1.5)] = -1
    names: list[str] = Field(default_factory=lambda: ["a"], min_length=1, max_length=2)
    price: str = "$n"
    many: tuple[float, ...] = ()
    unbounded: float = Field(math.inf, le=math.inf)
    table: dict[str, int] = Field(default_factory=dict)
    doubled: Annotated[int, BeforeValidator(lambda value: len(str(value)))] = 1
    array: np.ndarray = np.zeros(2)
    anything: Any = object()


WORDS = ["null", "Null", "~", "true", "False", "yes", "OFF", "'true'", "''", "word", "'1:4'", "1.10", "red"]
NUMBERS = ["0", "1", "-1", "2", "8", "0.5", "-0.5", "3.0", "500", "1e-3", "'7'", "' 2 '", "'0.25'", "+4"]
QUANTITIES = ["2%", "50 %", "200%", "-5%", "5 um", "5µm", "-.5 mm", "3 dB", "30°", "2 ms", "9 kB", "5 Hz"]
LISTS = ["[]", "[1]", "[1, 2]", "[0, 3, 4, 5]", "[1, 2, 3]", "[1 um, -2 mm]", "[a, b]", "[0.5, 2%]", "[[1]]", "[true]"]
# The schema cannot always refuse these: an editor takes the first for text, and the others' bounds are not compared.
UNDECIDED = ["nULL", "'1_000'", "1e9 deg", "1e3 nm"]
MAPPINGS = ["{}", "{a: 1}", "{a: true}", "{a: [1]}"]


def near_bounds(parameter):
    """Values on each bound and to either side, in every unit that the parameter takes."""
    sizes = parameter.dimension.units if parameter.dimension else {"%": 0.01}
    bounds = [getattr(rule, key, None) for rule in parameter.field.metadata for key in ("gt", "ge", "lt", "le")]
    for bound in [each for each in bounds if each is not None and math.isfinite(each)]:
        yield from (f"{bound + step}" for step in (-1, 0, 1))
        for (unit, size), step in itertools.product(sizes.items(), ["-100", "-0.001", "0", "0.001", "100"]):
            yield f"{Decimal(f'{bound / size:.9g}') + Decimal(step):f} {unit}"


@functools.cache
def node(text):
    return document.parse(text, "test")


def loader_of(cls, key):
    """A function from the YAML of one parameter to the value that the loader gives it."""
    alone = type("Alone", (), {"__annotations__": {key: parameters(cls)[key].hint}})
    if hasattr(cls, key):
        setattr(alone, key, getattr(cls, key))
    return lambda text: validate(alone, read_arguments(alone, Declaration({key: Setting(node(text))})))[key]


def disagreements(cls, key):
    """The values that only the loader accepts, and those that only the schema does."""
    parameter, read = parameters(cls)[key], loader_of(cls, key)
    validator = Draft7Validator(parameter_schema(parameter))
    choices = [str(each) for branch in validator.schema.get("anyOf", []) for each in branch.get("enum", [])]
    only = {True: [], False: []}
    for text in [*WORDS, *NUMBERS, *QUANTITIES, *LISTS, *MAPPINGS, *UNDECIDED, *choices, *near_bounds(parameter)]:
        try:
            read(text)
            accepted = True
        except FlowgraphError:
            accepted = False
        if accepted != validator.is_valid(as_editor(text)):
            only[accepted].append(text)
    return only[True], [text for text in only[False] if text not in UNDECIDED]


def classes():
    blocks = {name: block_class(name) for name in built_in_types()}
    parts = [part for cls in blocks.values() for part in parts_of(cls).values()]
    return [*blocks.values(), *(cls for part in parts for cls in part.types.values()), Unusual]


def has_own_validator(parameter):
    return "Validator(" in repr(parameter.hint) or np.ndarray in parameter.parts


@pytest.mark.long
def test_schema_and_loader_agree_on_every_parameter():
    refused, let_through = {}, {}
    for cls in classes():
        for key in parameters(cls).keys() - parts_of(cls).keys():
            name = f"{cls.__name__}.{key}"
            refused[name], let_through[name] = disagreements(cls, key)
            if has_own_validator(parameters(cls)[key]):
                del let_through[name]
    assert len(refused) > 300
    # The loader makes a number of a percentage wherever a parameter takes more than text.
    assert all(text.endswith("%") for text in let_through.pop("RecordingSource.columns"))
    assert {name: texts for name, texts in refused.items() if texts} == {}
    assert {name: texts for name, texts in let_through.items() if texts} == {}


@pytest.mark.long
def test_a_default_that_an_editor_inserts_changes_nothing():
    offered = 0
    for cls in classes():
        for key, parameter in parameters(cls).items():
            if "default" in (schema := parameter_schema(parameter)):
                offered += 1
                Draft7Validator(schema).validate(schema["default"])
                value = loader_of(cls, key)(json.dumps(schema["default"]))
                default = parameter.field.get_default(call_default_factory=True)
                assert value == default or math.isclose(value, default, rel_tol=1e-15), (cls, key)
    assert offered > 150


def test_the_help_comes_from_the_declaration():
    class Lens(oamflow.Block):
        focus: Length = Field(0.2, gt=0, description="Where `rays` meet.")

    schema = parameter_schema(parameters(Lens)["focus"], live=True)
    assert schema["default"] == "200 mm"
    assert schema["markdownDescription"] == (
        "Where `rays` meet.\n\nTakes: length, > 0 (in nm, um, mm, cm, m, km). Default: 200 mm. "
        "It can change while the flowgraph runs."
    )


@pytest.mark.parametrize("key", ["gt", "ge", "lt", "le"])
def test_a_bound_on_text_is_the_bound_on_its_number(key):
    draw = random.Random(1)

    def decimal():
        whole, fraction = ("".join(draw.choices("0019", k=draw.randrange(4))) for _ in range(2))
        return draw.choice(["", "+", "-"]) + (f"{whole}.{fraction}" if fraction else whole or "0")

    for limit in [decimal() for _ in range(60)]:
        pattern = re.compile(patterns.within({key: float(limit) / 1000}, {"mm": 1e-3}))
        for number in [limit, *(decimal() for _ in range(200))]:
            expected = getattr(operator, key)(Decimal(number), Decimal(limit))
            assert bool(pattern.match(f"{number} mm")) == expected, (number, limit)
