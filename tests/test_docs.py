"""The docs' examples run, and the block reference is current."""

import re
import shlex
from pathlib import Path

import pytest

import oamflow
from oamflow.graph.reference import describe, to_markdown
from oamflow.graph.registry import block_class, block_types

ROOT = Path(__file__).parents[1]


def examples(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert found
    return "\n".join(found)


def test_the_block_reference_is_current():
    ours = {name: block_class(name) for name in block_types()}
    pages = [describe(name, cls) for name, cls in ours.items() if cls.__module__.startswith("oamflow_blocks.")]
    assert (ROOT / "docs/blocks.md").read_text("utf-8") == to_markdown(pages) + "\n", "run `make docs`"
    assert all(meaning for page in pages for *_, meaning in page.parameters)


def test_the_python_examples(capsys):
    for page in ("README.md", "docs/python.md"):
        exec(examples(page, "python"), {})
    assert capsys.readouterr().out.startswith("Junsu Kim Stream [")


def test_the_flowgraph_example(tmp_path):
    (path := tmp_path / "link.yaml").write_text(examples("docs/flowgraphs.md", "yaml"))
    result = oamflow.run(oamflow.load(path)).results["ber"]
    assert (result["bits"], result["errors"]) == (12_800, 0)


@pytest.mark.parametrize("page", ["README.md", "docs/flowgraphs.md", "docs/sweeps.md", "docs/channel.md"])
def test_the_commands(shell, page):
    (shell.cwd / "in.jpg").write_bytes(picture := bytes(range(256)) * 9)
    for line in re.findall(r"^oamflow (.*)", examples(page, "sh"), re.MULTILINE):
        assert shell(*shlex.split(line, comments=True)).returncode == 0, line
        assert "out.jpg" not in line or (shell.cwd / "out.jpg").read_bytes() == picture
        assert "message.txt" not in line or (shell.cwd / "message.txt").read_text().startswith("Real frames")


def test_the_recording_and_calibration_examples(shell):
    for page in ("docs/recordings.md", "docs/calibration.md"):
        for line in re.findall(r"^oamflow (.*)", examples(page, "sh"), re.MULTILINE):
            assert shell(*shlex.split(line, comments=True)).returncode == 0, line
    (shell.cwd / "receive.yaml").write_text(examples("docs/calibration.md", "yaml"))
    assert "Real frames are never centred" in shell("run", "receive.yaml").stdout
