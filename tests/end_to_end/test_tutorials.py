"""The tutorials, run from their own text. CONTRIBUTING.md says what each kind of code block means."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from PIL import Image

from bench import needs_module

TUTORIALS = Path(__file__).parents[2] / "docs/tutorials"
FENCE = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?")


def alike(shown, printed):
    """The same words, and numbers within 2%, since another processor rounds differently."""
    words = [NUMBER.sub("#", line).split() for line in (shown, printed)]
    numbers = [[float(each.replace(",", "")) for each in NUMBER.findall(line)] for line in (shown, printed)]
    return words[0] == words[1] and numbers[1] == pytest.approx(numbers[0], rel=0.02)


def assert_shown(shown, printed):
    for line in shown.splitlines():
        assert any(alike(line, each) for each in printed.splitlines()), f"{line!r} is not in:\n{printed}"


def call(line, shell):
    program, *arguments = shlex.split(line, comments=True)
    if program == "oamflow":
        done = shell(*arguments)
    else:
        assert program == "python", line
        options = {"cwd": shell.cwd, "env": shell.env, "capture_output": True, "encoding": "utf-8"}
        done = subprocess.run([sys.executable, *arguments], check=False, **options)
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    return done.stdout + done.stderr


def follow(text, shell):
    """Do as a reader would, and return what each `sh` block printed."""
    printed = []
    for language, title, code in FENCE.findall(text):
        if title.startswith("In "):  # It replaces the paragraph that starts with the same key.
            path, key = shell.cwd / title.removeprefix("In "), code.partition(":")[0]
            changed, count = re.subn(rf"(?m)^{key}:.*\n(.+\n)*", code, path.read_text("utf-8"))
            assert count == 1
            path.write_text(changed, "utf-8")
        elif title:
            (shell.cwd / title).write_text(code, "utf-8")
        elif language == "sh":
            printed.append("".join(call(line, shell) for line in code.splitlines()))
        elif language == "text":
            assert_shown(code, printed[-1])
        else:
            assert language == "console", f"nothing runs this block:\n{code}"
    return printed


@pytest.mark.parametrize(
    ("printed", "same"),
    [("ber  412 of 25,600 wrong", True), ("ber 450 of 25,600 wrong", False), ("ber 411 of 25,600 right", False)],
)
def test_how_outputs_are_compared(printed, same):
    assert alike("ber 411 of 25,600 wrong", printed) == same


@pytest.mark.long
def test_the_first_link(shell):
    follow((TUTORIALS / "first-link.md").read_text("utf-8"), shell)
    assert all((shell.cwd / name).is_file() for name in ("curve/curves.png", "ber.png"))


@pytest.mark.long
def test_the_one_laser_bench(shell):
    without_hardware, _ = (TUTORIALS / "one-laser-bench.md").read_text("utf-8").split("\n## 6. ")
    spoiled = follow(without_hardware, shell)[1]
    assert "no training frames were recognised" in spoiled and re.search(r"BER 0\.[34]", spoiled)
    with Image.open(shell.cwd / "holograms/frame00000.png") as hologram:
        assert hologram.size == (1920, 1080)


@pytest.mark.long
@needs_module("slmsuite", "slm")
@needs_module("pypylon", "basler")
def test_the_real_bench_passes_the_check(shell):
    without_hardware, with_hardware = (TUTORIALS / "one-laser-bench.md").read_text("utf-8").split("\n## 6. ")
    (flowgraph,) = [code for _, title, code in FENCE.findall(without_hardware) if title == "bench.yaml"]
    (shell.cwd / "bench.yaml").write_text(flowgraph)
    assert "uint8[1080 × 1920]" in follow(with_hardware, shell)[0]
    settings = re.findall(r"--set (\S+?)[`\s]", with_hardware)
    assert settings and all(shell("check", "bench.yaml", "--set", each).returncode == 0 for each in settings)


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", os.fspath(tmp_path / "ipython"))
    return nbformat.read(TUTORIALS / "camera-frames.ipynb", as_version=4)


def execute(notebook, folder):
    NotebookClient(notebook, resources={"metadata": {"path": os.fspath(folder)}}).execute()


def outputs(notebook):
    """What each code cell printed, and how many pictures it drew."""
    cells = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    texts = ["".join(each.text for each in cell if each.get("name") == "stdout") for cell in cells]
    return texts, [sum("image/png" in each.get("data", {}) for each in cell) for cell in cells]


@pytest.mark.long
def test_the_notebook_gives_the_outputs_that_it_shows(notebook, shell):
    stored_texts, stored_pictures = outputs(notebook)
    execute(notebook, shell.cwd)
    texts, pictures = outputs(notebook)
    assert pictures == stored_pictures and "Light with a twist" in texts[-1]
    for stored, text in zip(stored_texts, texts, strict=True):
        assert stored.count("\n") == text.count("\n"), "run `make figures`"
        assert_shown(stored, text)
    assert follow("\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown"), shell)


@pytest.mark.long
def test_the_notebook_on_one_picture_of_the_readers(notebook, tmp_path):
    y, x = np.mgrid[:200, :260]
    place = x - 141.5 + 1j * (y - 92.25)
    petals = np.exp(-(((abs(place) - 50) / 12) ** 2)) * np.cos(3 * np.angle(place)) ** 2
    Image.fromarray(np.random.default_rng(0).poisson(10 + 150 * petals).astype(np.uint8)).save(tmp_path / "beam.png")
    (settings,) = [cell for cell in notebook.cells if "FRAMES = None" in cell.source]
    settings.source = settings.source.replace("FRAMES = None", 'FRAMES = "beam.png"')
    execute(notebook, tmp_path)
    _, x, y, *amplitudes = np.loadtxt(tmp_path / "spectrum.csv", delimiter=",", skiprows=1)
    assert (x, y) == pytest.approx((141.5, 92.25), abs=0.2) and amplitudes[2] > 0.9 * sum(amplitudes)
