"""`oamflow schema`, and the schema that `oamflow init` writes."""

import json
import os

import pytest
from jsonschema import Draft7Validator

from oamflow.graph.shipped import shipped

pytestmark = pytest.mark.long  # Each imports every block.

LINE = b"# yaml-language-server: $schema=./oamflow.schema.json\n"
PLUG_IN = '''
import os
import oamflow

print("hello from Python")
os.write(1, b"hello from a driver")

class Lens(oamflow.Block):
    """Focus the light."""

    focus: oamflow.Length = oamflow.Field(gt=0, description="The focal length.")

class Unreadable(oamflow.Block):
    size: "NoSuchType" = 1

class Wall(oamflow.Panel):
    shade: int = 0

    def show(self, hologram):
        pass
'''


def install_plug_in(shell):
    (folder := shell.tmp / "site").mkdir()
    (folder / "optics.py").write_text(PLUG_IN)
    (folder / "quits.py").write_text("raise SystemExit(3)")
    (info := folder / "optics-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: optics\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[oamflow.blocks]\nlens = optics:Lens\nunreadable = optics:Unreadable\nwall = optics:Wall\nquits = quits:X\n"
    )
    shell.env["PYTHONPATH"] += f"{os.pathsep}{folder}"


def accepts(text, **block):
    return Draft7Validator(json.loads(text)).is_valid({"version": 1, "blocks": {"a": block}})


def test_plug_ins_are_included_and_broken_ones_only_warn(shell):
    install_plug_in(shell)
    done = shell("schema")
    assert done.returncode == 0 and done.stdout.isascii()
    assert "Focus the light." in done.stdout and "The focal length." in done.stdout
    assert accepts(done.stdout, type="lens", focus="200 mm")
    assert not accepts(done.stdout, type="lens", focus="200 Hz")
    assert not accepts(done.stdout, type="lens")
    assert accepts(done.stdout, type="bench", camera="$c", panel={"type": "wall", "shade": 1})
    assert not accepts(done.stdout, type="bench", camera="$c", panel={"type": "wall", "shade": "dark"})
    for name in ("broken", "garbled", "unreadable", "quits"):
        assert done.stderr.count(f"warning: the parameters of {name} will not be checked: ") == 1
        assert accepts(done.stdout, type=name, size=2)


def test_init_writes_the_schema_beside_the_flowgraph(command, tmp_path):
    (folder := tmp_path / "my lab").mkdir()
    status, out, _ = command("init hello", folder / "mine.yaml")
    assert status == 0 and out.startswith(f"wrote {folder / 'mine.yaml'}; edit it, then give it to `oamflow run`\n")
    assert sorted(path.name for path in tmp_path.rglob("*.*")) == ["mine.yaml", "oamflow.schema.json"]
    assert (folder / "mine.yaml").read_bytes() == LINE + shipped()["hello"].read_bytes()
    assert (folder / "oamflow.schema.json").read_text() == command("schema")[1]


def test_another_init_refreshes_the_schema_and_a_refused_one_changes_nothing(shell):
    schema = shell.cwd / "oamflow.schema.json"
    schema.write_text(old := shell("schema").stdout, newline="\r\n")
    (shell.cwd / "hello.yaml").write_text("mine")
    install_plug_in(shell)
    assert (shell("init", "hello").returncode, schema.read_text()) == (2, old)
    assert not accepts(old, type="lens", focus="1 m")
    assert "refreshed oamflow.schema.json" in shell("init", "hello_ring").stdout
    assert accepts(schema.read_text(), type="lens", focus="1 m")


@pytest.mark.parametrize(
    "edit", [lambda text: text.replace("Named values", "My values"), lambda _: "[]", lambda _: "notes, not JSON"]
)
def test_init_keeps_a_schema_that_is_not_its_own(command, tmp_path, edit):
    (schema := tmp_path / "oamflow.schema.json").write_text(mine := edit(command("schema")[1]))
    status, _, err = command("init hello")
    assert (status, schema.read_text()) == (0, mine)
    assert "oamflow.schema.json is kept" in err and (tmp_path / "hello.yaml").exists()


def test_a_schema_that_cannot_be_written_leaves_the_flowgraph(command, tmp_path, monkeypatch):
    def fail():
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("oamflow.cli.init.installed_schema", fail)
    status, _, err = command("init hello")
    assert (status, [path.name for path in tmp_path.iterdir()]) == (0, ["hello.yaml"])
    assert "oamflow.schema.json cannot be written: No space left on device" in err


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_init_into_a_pipe_gives_the_flowgraph_alone(command, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert command("init hello pipe")[0] == 0
        assert reader.read() == shipped()["hello"].read_bytes()
    assert list(tmp_path.iterdir()) == [pipe]
