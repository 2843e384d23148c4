"""The Micro-Manager and webcam blocks in docs/tasks/hardware.md. Those that need no real camera are run."""

import re
from pathlib import Path

import oamflow
from cameras import TWO_CAMERAS, needs_av, needs_demo_camera, only_demo_adapters

PAGE = Path(__file__).parents[3] / "docs/tasks/hardware.md"


@needs_av
@needs_demo_camera
def test_the_examples(tmp_path, monkeypatch):
    only_demo_adapters(monkeypatch)
    (tmp_path / "lab.cfg").write_text(TWO_CAMERAS)
    blocks = re.findall(r"`(\{type: (?:micromanager|webcam)_source.*?)\}`", PAGE.read_text("utf-8"))
    assert len(blocks) == 8
    monkeypatch.chdir(tmp_path)
    for block in blocks:
        text = f"version: 1\nblocks:\n  a: {block}, frames: 1}}\n  b: {{type: null_sink}}\nconnections: [a -> b]"
        Path("link.yaml").write_text(text)
        oamflow.check(graph := oamflow.load("link.yaml"))
        if "micromanager" in block or "device: test" in block:
            assert oamflow.run(graph, single_process=True).results["a"]["frames"] == 1
