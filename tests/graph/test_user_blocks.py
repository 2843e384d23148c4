"""Blocks from users' files, modules and functions."""

import json
import subprocess
import sys

import numpy as np
import pytest

import oamflow
from helpers import chain
from oamflow import FlowgraphError, RunError, Spec
from oamflow.cli.new_block import new_block
from oamflow.testing import run_block

MINE = '''
from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import oamflow
from beside import STEP

@dataclass
class Note:
    text: str

class Shift(oamflow.Block):
    by: int = 1

    def process(self, batch):
        return batch.data + self.by

def ramp(frames=3):
    """Frame n is [n, 2n]."""
    for n in range(frames):
        yield np.array([n, STEP * n])

def scale(frame, factor: float = 1.0):
    return factor * frame
'''
RING = Spec("ring", "int16", (2,), {"fill": 0.9}), np.array([[1, 2], [3, 4], [5, 6]])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.parametrize("method", ["fork", "spawn"] if sys.platform == "linux" else ["spawn"])
def test_files_and_modules_beside_the_flowgraph(shell, method):
    (folder := shell.cwd / "my bench").mkdir()
    (folder / "mine.py").write_text(MINE)
    (folder / "beside.py").write_text("STEP = 2")
    blocks = ["a: {type: mine.py:ramp, frames: 2}", "b: {type: mine.py:Shift, by: 10, process: p}"]
    blocks += ["c: {type: mine:scale, factor: 50%, process: p}", "d: {type: array_sink, process: p}"]
    (shell.cwd / shell.write(blocks, "a -> b -> c -> d")).rename(folder / "link.yaml")
    shell.env["OAMFLOW_START_METHOD"] = method
    report = json.loads(shell("run", "my bench/link.yaml", "--json").stdout)
    assert report["results"]["d"]["data"] == [[5, 5], [5.5, 6]]
    assert report["blocks"]["b"]["type"] == "mine.py:Shift"


def test_a_file_is_read_again_when_it_changes_and_hides_no_library(tmp_path):
    for factor, encoding in ((2, "utf-8"), (3, "utf-8"), (4, "utf-16-le")):
        (tmp_path / "json.py").write_bytes(
            f"\ufeffimport json\r\ndef f(x): return json.loads('{factor}') * x\r\n".encode(encoding)
        )
        assert run_block("json.py:f", RING).data[0, 0] == factor


@pytest.mark.long
def test_a_sweep_does_not_resume_with_an_edited_block(shell):
    code = "import oamflow\nclass S(oamflow.Sink):\n k: int = 1\n def process(self, b): pass\n"
    code += " def result(self): return {'v': %s}"
    name = shell.write(["a: {type: bit_source, frames: 1}", "s: {type: s.py:S}"], "a -> s")
    for value, fresh in (("1", True), ("2", False)):
        (shell.cwd / "s.py").write_text(code % value)
        assert (shell("sweep", name, "--over", "s.k=1,2", "--trials", "1").returncode == 0) == fresh


def test_a_function_works_on_each_frame_and_sets_its_own_spec():
    def total(frame, offset=1, *, name: str = "x"):
        frame += 1
        return None if frame[0] == 4 else [frame.sum() + offset]

    outcome = run_block(total, RING, parameters={"offset": 0.5, "kind": "amplitudes", "meta": {"modes": [1]}})
    assert outcome.spec == Spec("amplitudes", "float64", (1,), {"fill": 0.9, "modes": [1]})
    assert (outcome.data.tolist(), outcome.batch.seq.tolist()) == ([[5.5], [13.5]], [0, 2])


def test_a_function_at_the_end_sees_only_real_frames():
    def declared(frame) -> None:
        seen.append(frame.tolist())

    seen = []
    for function in (declared, lambda frame: seen.append(frame.tolist())):
        seen.clear()
        oamflow.run(chain(source=("array_source", {"data": RING[1]}), end=function), single_process=True)
        assert seen == RING[1].tolist()


def test_a_generator_may_reuse_its_array_and_is_closed():
    def frames(kind="own"):
        image = np.zeros((2, 2), np.uint8)
        try:
            while True:
                image += 1
                yield image
        finally:
            closed.append(kind)

    closed = []
    graph = chain(source=frames, head=("head", {"frames": 50}), sink="array_sink")
    assert oamflow.run(graph, single_process=True).results["sink"]["data"][:, 0, 0].tolist() == list(range(1, 51))
    assert closed == ["own"]
    assert run_block(lambda: (yield np.ones((2, 2)))).spec.kind == "image"


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: [1, 2], r"int64\[2\] after one of int64\[1\]"),
        (lambda: [0.5], "float64"),
    ],
)
def test_what_a_generator_gave_before_it_failed_is_kept(last, cause):
    def frames():
        yield from ([1], [2], [3])
        yield last()

    with pytest.raises(RunError, match=cause) as caught:
        oamflow.run(chain(source=frames, sink="array_sink"), single_process=True)
    assert caught.value.report.results["sink"]["data"].tolist() == [[1], [2], [3]]


@pytest.mark.parametrize(
    ("code", "kind", "cause"),
    [
        ("", "other.py:f", "there is no file .*other.py"),
        ("", "receiver", "write receiver.yaml"),
        ("", "mine.py", "say which block of the file"),
        ("def gain(x): pass", "mine.py:gian", "unknown block 'gian'; did you mean 'gain'"),
        ("\ndef f(:", "mine.py:f", r"mine.py failed to load: invalid syntax \(mine.py:2\)"),
        ("import vendor_sdk", "mine.py:f", r"No module named 'vendor_sdk' \(mine.py:1\)"),
        ("import vendor_sdk", "mine:f", "mine failed to load: .*vendor_sdk"),
        ("raise SystemExit(0)", "mine.py:f", "failed to load: SystemExit"),
        ("", "absent.part:f", "there is no module absent.part"),
        ("class F: pass", "mine.py:F", "not a subclass of oamflow.Block"),
        ("def f(): pass", "mine.py:f", "takes no frame"),
        ("async def f(x): pass", "mine.py:f", "is async"),
        ("def f(x, host=1): pass", "mine.py:f", "cannot have a parameter 'host'"),
        ("def f(x, factor): pass", "mine.py:f", "`factor` is required"),
        ("def f(x): return x[9]", "mine.py:f", r"tried on a frame of ones.*IndexError.*mine.py:1"),
        ("def f(x): return 'text'", "mine.py:f", "frames must hold numbers"),
        ("", "subprocess:getoutput", "part of Python"),
        ("", "numpy.testing:runstring", "a library's function"),
        ("from pydoc import pipepager", "mine.py:pipepager", "a library's function"),
    ],
)
def test_a_broken_block_is_reported_at_its_line(tmp_path, code, kind, cause):
    (tmp_path / "mine.py").write_text(code)
    lines = ["version: 1", "blocks:", "  a: {type: array_source, data: [[1]]}", f"  b: {{type: {kind}}}"]
    (tmp_path / "link.yaml").write_text("\n".join([*lines, "  c: {type: null_sink}", "connections: [a -> b -> c]"]))
    with pytest.raises(FlowgraphError, match=f"^link.yaml:4: b: .*{cause}"):
        oamflow.check(oamflow.load("link.yaml"))


def test_a_function_can_be_an_entry_point_and_is_described(shell):
    assert "Twice each sample." in shell("blocks", "double").stdout


@pytest.mark.long
def test_new_block_writes_blocks_that_pass_their_tests_and_run(shell):
    for kind in ("block", "source", "sink", "device", "camera"):
        assert shell("new-block", f"My{kind.title()}", "mine", "--kind", kind).returncode == 0
    tested = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=shell.cwd / "mine", capture_output=True, text=True
    )
    assert "5 passed" in tested.stdout, tested.stdout
    blocks = ["a: {type: mine/my_device.py:MyDevice, frames: 3}", "b: {type: mine/my_block.py:MyBlock, factor: 2}"]
    name = shell.write([*blocks, "c: {type: mine/my_sink.py:MySink}"], "a -> b -> c")
    assert "peak 2000" in shell("run", name).stdout


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("kept", "exists already"),
        ("signal", "my_signal"),
        ("numpy", "my_numpy"),
        ("2x", "letter"),
        ("a/b", "letter"),
        ("class", "letter"),
    ],
)
def test_new_block_overwrites_nothing_and_hides_no_library(tmp_path, name, cause):
    (tmp_path / "test_kept.py").write_text("mine")
    with pytest.raises(FlowgraphError, match=cause):
        new_block(name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
