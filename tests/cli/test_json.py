"""Whatever oamflow writes as JSON is JSON by RFC 8259, which has no NaN and no Infinity."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pydantic_core
import pytest

from helpers import read
from oamflow import Batch, Spec
from oamflow.core.json_text import to_json
from oamflow.testing import run_block

ROOT = Path(__file__).parents[2]

NOISY = """
import ctypes, math, os, numpy as np, oamflow
print("importing")
class Noisy(oamflow.Sink):
    level: float = 0.0
    def configure(self, spec):
        if os.name == "posix":
            ctypes.CDLL(None).puts(b"from a driver")
    def process(self, batch): pass
    def result(self):
        return {"value": self.level, "nan": math.nan, "field": np.array([complex(1, -math.inf)])}
"""


def strict(text):
    """By a parser that is not Python's."""
    return pydantic_core.from_json(text, allow_inf_nan=False)


def test_what_json_lacks_is_converted_at_any_depth():
    value = {"a": (math.inf, [np.float32("nan"), np.longdouble(2)]), "b": np.array([[np.nan, 1]]), "c": np.int64(3)}
    assert strict(to_json(value | {"d": b"\xff"})) == {"a": [None, [None, 2]], "b": [[None, 1]], "c": 3, "d": "ff"}


@pytest.mark.parametrize(
    "command", ["run --single-process", "sweep --over b.level=1,2 --trials 1 --measure b.value --output out"]
)
def test_a_block_that_prints_and_gives_nan_leaves_the_output_valid(shell, command):
    shell.env.pop("PYTHONUNBUFFERED", None)
    (shell.cwd / "mine.py").write_text(NOISY)
    name = shell.write(["a: {type: count, frames: 1}", "b: {type: 'mine.py:Noisy'}"], "a -> b")
    done = shell(*command.split(), name, "--json")
    assert done.returncode == 0 and "importing" in done.stderr
    if command.startswith("run"):
        assert strict(done.stdout)["results"]["b"] == {"value": 0, "nan": None, "field": [[1, None]]}
    else:
        assert strict(done.stdout) == strict((shell.cwd / "out/sweep.json").read_text())


def test_the_spectrum_of_values_that_overflow(shell):
    ring = np.tile(np.float32(2 + np.cos(4 * np.pi * np.arange(16) / 16)), (40, 1))
    ring[20, 3] = 9.9e37  # An instrument's code for an overload.
    np.save(shell.cwd / "ring.npy", ring)
    frames = strict(shell("demux", "ring.npy", "--modes", "3", "--kind", "ring", "--json").stdout)["frames"]
    assert len(frames) == 40 and frames[19]["strongest"] == 1


@pytest.mark.parametrize("suffix", [".npy", ".sigmf-meta"])
def test_a_recording_keeps_nan_and_infinity_in_valid_json(tmp_path, suffix):
    spec = Spec("things", np.float32, (2,), {"limit": math.inf, "key": b"\xff"})
    batch = Batch(np.ones((2, 2), np.float32), np.arange(2), np.arange(2), {1: {"levels": [-math.inf, math.nan]}})
    path = tmp_path / f"run{suffix}"
    run_block("recording_sink", (spec, batch), parameters={"path": path, "overwrite": True})
    journal = Path(f"{path}.oamflow.jsonl")
    assert strict(journal.read_text().splitlines()[0])["meta"]["limit"] == {"$float": "inf"}
    assert all(map(strict, journal.read_text().splitlines()))
    replay = read(path)
    assert replay.spec == spec
    np.testing.assert_array_equal(replay.batch.tags[1]["levels"], [-math.inf, math.nan])
    if suffix == ".sigmf-meta":
        journal.unlink()
        assert strict(path.read_text()) and read(path).spec == spec


def test_a_journal_with_a_bare_infinity_still_opens(tmp_path):
    np.save(path := tmp_path / "run.npy", np.ones((1, 2), np.float32))
    spec = {"version": 1, "kind": "things", "dtype": "float32", "shape": [2], "meta": {"limit": math.inf}}
    frames = {"seq": 0, "count": 1, "time": [0, 0], "tags": {}}
    Path(f"{path}.oamflow.jsonl").write_text(f"{json.dumps(spec)}\n{json.dumps(frames)}\n")
    assert read(path).spec.meta == {"limit": math.inf}


def test_json_has_one_writer():
    sources = [*(ROOT / "oamflow").rglob("*.py"), *(ROOT / "blocks").rglob("*.py")]
    writers = {path.relative_to(ROOT).as_posix() for path in sources if re.search(rb"json\.dump", path.read_bytes())}
    # The others quote a text for YAML, and make a digest.
    assert writers == {"oamflow/core/json_text.py", "oamflow/graph/document.py", "oamflow/studies/sweep/design.py"}
