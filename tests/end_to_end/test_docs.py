"""The docs' examples run, and the generated references are current."""

import importlib.util
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image

import oamflow
from bench import ring_of
from helpers import long
from oamflow import testing
from oamflow.graph.reference import describe, to_markdown
from oamflow.graph.registry import block_class, block_types

ROOT = Path(__file__).parents[2]


def snippets(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert found
    return found


def examples(page, language):
    return "\n".join(snippets(page, language))


def test_the_block_reference_is_current():
    ours = {name: block_class(name) for name in block_types()}
    pages = [describe(name, cls) for name, cls in ours.items() if cls.__module__.startswith("oamflow_blocks.")]
    assert (ROOT / "docs/reference/blocks.md").read_text("utf-8") == to_markdown(pages) + "\n", "run `make docs`"
    assert all(meaning for page in pages for *_, meaning in page.parameters)


def test_the_python_reference_is_current():
    page = runpy.run_path(ROOT / "docs/tools/python_reference.py")["reference"]()
    assert (ROOT / "docs/reference/api.md").read_text("utf-8") == page, "run `make docs`"
    for name in (*oamflow.__all__, *testing.__all__):
        assert re.search(rf"^(### (class )?{name}$|\| `{name}` \|)", page, re.MULTILINE), name


def test_the_index_lists_every_page():
    pages = {path for path in (ROOT / "docs").glob("*/*") if path.suffix in (".md", ".ipynb")}
    listed = re.findall(r"\]\(([^)#]+)", (ROOT / "docs/index.md").read_text("utf-8"))
    assert pages and not pages - {ROOT / "docs" / each for each in listed}


def test_the_table_of_commands_is_complete(command):
    names = re.findall(r"^  (\S+)", command("--help")[1].partition("Commands:")[2], re.MULTILINE)
    listed = re.findall(
        r"^\| `oamflow (\w[\w-]*)", (ROOT / "docs/reference/commands.md").read_text("utf-8"), re.MULTILINE
    )
    assert sorted(listed) == sorted(names)


def test_the_table_of_shipped_flowgraphs_is_complete():
    section = (ROOT / "docs/reference/flowgraphs.md").read_text("utf-8").split("## Shipped")[1].split("\n## ")[0]
    listed = re.findall(r"\w+", " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)))
    assert sorted(listed) == sorted(path.stem for path in (ROOT / "flowgraphs").glob("*.yaml"))


def test_the_readmes_links():
    """The site checks those of the other pages."""
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text("utf-8"))
    assert links
    for path, anchor in links:
        assert (ROOT / path).is_file(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor


def test_the_pages_that_the_code_names_exist():
    files = [path for folder in ("oamflow", "blocks", "flowgraphs") for path in (ROOT / folder).rglob("*")]
    texts = [path.read_text("utf-8") for path in files if path.suffix in (".py", ".yaml", ".txt")]
    named = {page for text in texts for page in re.findall(r"\bdocs/[\w/-]+\.md", text)}
    assert named and not [page for page in named if not (ROOT / page).is_file()]


@pytest.mark.long
def test_the_python_examples(capsys):
    for page in ("README.md", "docs/reference/python.md", "docs/tasks/own-blocks.md", "docs/tasks/live.md"):
        exec(examples(page, "python"), {})
    amplitudes, text, *_ = capsys.readouterr().out.splitlines()
    assert [round(float(each), 1) for each in re.findall(r"[\d.]+", amplitudes)] == [0.5, 1.5, 1.5, 0.5, 599.5, 599.5]
    assert text.startswith("Junsu Kim Stream [")


@pytest.mark.long
def test_the_library_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(examples("docs/reference/library.md", "python"), {})
    pyplot.close("all")


def test_the_flowgraph_example(tmp_path):
    (path := tmp_path / "link.yaml").write_text(examples("docs/reference/flowgraphs.md", "yaml"))
    result = oamflow.run(oamflow.load(path)).results["ber"]
    assert (result["bits"], result["errors"]) == (12_800, 0)


@pytest.mark.parametrize(
    "page",
    [
        "docs/tasks/own-blocks.md",
        long("README.md"),
        *(long(f"docs/reference/{name}.md") for name in ("flowgraphs", "commands")),
        *(long(f"docs/tasks/{name}.md") for name in ("sweeps", "packets", "one-laser", "measuring")),
        *(long(f"docs/background/{name}.md") for name in ("channel", "modem", "dense-links")),
    ],
)
def test_the_commands(shell, page):
    (shell.cwd / "in.jpg").write_bytes(picture := bytes(range(256)) * 9)
    for line in re.findall(r"^oamflow (.*)", examples(page, "sh"), re.MULTILINE):
        briefly = "--seconds 0.1 --warm-up 0 --repeats 1 --placement one" * line.startswith("bench")
        assert shell(*shlex.split(line, comments=True), *briefly.split()).returncode == 0, line
        assert "out.jpg" not in line or (shell.cwd / "out.jpg").read_bytes() == picture
        assert "message.txt" not in line or (shell.cwd / "message.txt").read_text().startswith("Real frames")


@pytest.mark.long
def test_the_recording_and_calibration_examples(shell):
    for page in ("docs/tasks/recordings.md", "docs/tasks/calibration.md"):
        for line in re.findall(r"^oamflow (.*)", examples(page, "sh"), re.MULTILINE):
            assert shell(*shlex.split(line, comments=True)).returncode == 0, line
    (shell.cwd / "receive.yaml").write_text(examples("docs/tasks/calibration.md", "yaml"))
    assert "Real frames are never centred" in shell("run", "receive.yaml").stdout


VENDOR = """
import numpy as np
from pathlib import Path

class open:
    def __init__(self, slot):
        self.frames = np.load(f"slot{slot}.npy")

    def read(self, count):
        frames, self.frames = self.frames[:count], self.frames[count:]
        return frames

    def close(self):
        Path("closed").touch()
"""


@pytest.mark.long
def test_the_guide_from_a_vendors_read_to_a_running_source(shell):
    text, code = "Thirty-two letters from a vendor", examples("docs/tasks/own-blocks.md", 'python title="card.py"')
    np.save(shell.cwd / "slot2.npy", ring_of(text.encode(), 8, 64).astype(np.int16))
    for name, content in {
        "acme.py": VENDOR,
        "card.py": code,
        "a.yaml": examples("docs/tasks/own-blocks.md", "yaml"),
    }.items():
        (shell.cwd / name).write_text(content)
    assert text in shell("run", "a.yaml").stdout and (shell.cwd / "closed").exists()
    assert len([line for line in code.splitlines() if line]) <= 15


def test_the_hardware_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated, digitiser, emulator, holograms = snippets("docs/tasks/hardware.md", "yaml")

    def load(text):
        Path("link.yaml").write_text(text)
        return oamflow.load("link.yaml")

    assert oamflow.run(load(simulated), single_process=True).results["text"]["text"] == "Hello from the bench"
    assert oamflow.run(load(holograms), single_process=True).results["slm"]["frames"] == 5
    assert [Image.open(path).size for path in Path("holograms").glob("*.png")] == [(1272, 1024)] * 8
    blocks = re.findall(
        r"`(\{type: (?:digitiser|gnuradio).*?\})`", (ROOT / "docs/tasks/hardware.md").read_text("utf-8")
    )
    blocks += ["\n    " + each.replace("\n", "\n    ") for each in (digitiser, emulator)]
    for block in blocks if importlib.util.find_spec("pypylon") else blocks[:-1]:  # Checked, and not run.
        oamflow.check(load(f"version: 1\nblocks:\n  a: {block}\n  b: {{type: null_sink}}\nconnections: [a -> b]"))
