import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ruamel.yaml import YAML

import oamflow
from oamflow.graph import document
from oamflow.graph.plan import make_plan
from oamflow.graph.shipped import shipped
from oamflow.graph.values import Resolver

SMALL = """\
version: 1
params: {n: 7, long: 1.10, alias: $n}
blocks:
  bits:
    type: bit_source
    text: TEXT
  out: {type: text_sink}
connections:
  - bits -> out
"""


@pytest.fixture
def text_of(tmp_path):
    def read(content, **params):
        (path := tmp_path / "link.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return oamflow.run(oamflow.load(path, **params), single_process=True).results["out"]["text"]

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_file_reads_the_same_however_it_was_saved(text_of, encoding, mark, newline):
    content = mark + SMALL.replace("TEXT", "|\n      5 µm\n      김😀").replace("\n", newline)
    assert text_of(content.encode(encoding)) == "5 µm\n김😀\n"


def test_a_legacy_code_page_is_refused_and_not_guessed(text_of):
    with pytest.raises(oamflow.FlowgraphError, match=r"link.yaml:6: byte 0xb5 is not UTF-8 text"):
        text_of(codecs.encode(SMALL.replace("TEXT", "5 µm"), "cp1252"))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *((same, same) for same in ("007", "1.10", "true", "2%", "2024-01-02", "costs $5", "__import__('os')")),
        ("$long", "1.10"),
        ("$alias", "7"),
        ("run_${n}b $n", "run_7b 7"),
        ("$$n $$$n", "$n $7"),
        ("'null'", "null"),
        ("''", ""),
    ],
)
def test_text_keeps_its_spelling_but_for_dollars(text_of, typed, meant):
    assert text_of(SMALL.replace("TEXT", typed)) == meant


def test_a_value_from_python_is_literal(text_of):
    assert text_of(SMALL.replace("TEXT", "$n"), n="$long $$") == "$long $$"


def test_anchors_and_merges(text_of):
    merged = SMALL.replace("alias: $n", "base: &base {text: a, bits_per_frame: 8, frames: 9}")
    assert text_of(merged.replace("text: TEXT", "<<: *base\n    frames: 3")) == "aaa"


def _doubling(template):
    return "".join(template.format(i + 1, i) for i in range(15))


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        ("#" * (2**20 + 1), "larger than 1 MiB"),
        ("a: " + "[" * 100_000, "more than 20 deep"),
        ("a0: &a0 []\n" + _doubling("a{0}: &a{0} [[*a{1}]]\n"), "more than 20 deep"),
        ("a0: &a0 [x]\n" + _doubling("a{0}: &a{0} [*a{1}, *a{1}, *a{1}, *a{1}]\n"), "50,000 values"),
        ("a: &a " + "x" * 100_000 + "\nb: [" + "*a, " * 100 + "]", "characters"),
        ("a: &a [*a]", "no finished anchor"),
        (SMALL.replace("n: 7", _doubling("a{0}: $a{1}$a{1}$a{1}, ") + "a0: x").replace("TEXT", "$a15"), "expands past"),
        (
            SMALL.replace("n: 7", _doubling("a{0}: [$a{1}, $a{1}, $a{1}], ") + "a0: x").replace("TEXT", "$a15"),
            "expands",
        ),
    ],
    ids=["size", "nesting", "nested aliases", "aliases", "long aliases", "recursion", "text params", "list params"],
)
def test_limits(text_of, content, limit):
    with pytest.raises(oamflow.FlowgraphError, match=limit):
        text_of(content)


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(-1e30, 1e30) | st.text("ab1.: #-'\"\né"),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("xyz", min_size=1), inner, max_size=3),
        max_leaves=8,
    )
)
def test_what_another_library_writes_reads_back(tmp_path_factory, value):
    YAML(typ="safe", pure=True).dump({"key": value}, path := tmp_path_factory.getbasetemp() / "dumped.yaml")
    assert Resolver().resolve(document.parse(path.read_text("utf-8"), "x"), as_text=False) == {"key": value}


@given(st.data())
def test_a_damaged_flowgraph_is_sound_or_gets_a_located_error(tmp_path_factory, data):
    text = shipped()["hello_ring"].read_text()
    for _ in range(3):
        at = data.draw(st.integers(0, len(text)))
        text = (
            text[:at]
            + data.draw(st.text("{}[]:,->$&*!|%.\n '\"0", max_size=2))
            + text[at + data.draw(st.integers(0, 3)) :]
        )
    (path := tmp_path_factory.getbasetemp() / "damaged.yaml").write_text(text)
    try:
        assert make_plan(oamflow.load(path)).edges
    except oamflow.FlowgraphError as error:
        assert str(error).removeprefix(f"{path}:")[0].isdigit()
