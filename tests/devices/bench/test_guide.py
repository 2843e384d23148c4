"""The examples of docs/tasks/bench-devices.md."""

import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import oamflow
from bench import needs_module

PAGE = (Path(__file__).parents[3] / "docs/tasks/bench-devices.md").read_text("utf-8")
BUILT_IN, OWN = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def link(tmp_path):
    def load(bench):
        blocks = [
            "holograms: {type: array_source, kind: image}",
            "bench:",
            *(f"  {line}" for line in bench.splitlines()),
        ]
        lines = ["version: 1", "connections: [holograms -> bench -> sink]", "blocks:", "  sink: {type: array_sink}"]
        (path := tmp_path / "link.yaml").write_text("\n".join([*lines, *(f"  {line}" for line in blocks)]))
        return oamflow.load(path).set("holograms.data", np.full((1, 1080, 1920), 9, np.uint8))

    return load


@needs_module("slmsuite", "slm")
@needs_module("pypylon", "basler")
def test_the_first_example_passes_the_check(link):
    assert list(oamflow.check(link(BUILT_IN))) == ["holograms.out"]


def test_the_users_classes_run(link, tmp_path, monkeypatch):
    class Vendor:
        def __init__(self, setting):
            events.append(setting)

        def write(self, levels):
            events.append(levels.max())

        def snap(self):
            return np.full((2, 3), events[-1])

        def close(self):
            events.append("closed")

    events = []
    monkeypatch.setitem(sys.modules, "acme", types.SimpleNamespace(Slm=Vendor, Camera=Vendor, __spec__=None))
    (tmp_path / "lab.py").write_text(re.search(r'title="lab.py"\n(.*?)```', PAGE, re.DOTALL)[1])
    frames = oamflow.run(link(OWN), single_process=True).results["sink"]["data"]
    assert events == ["COM4", 0, 0.005, 9, 0, "closed", "closed"] and frames.tolist() == [[[9] * 3] * 2]
