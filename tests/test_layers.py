"""Imports point one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "oamflow/core": ["graph", "net", "runtime", "live", "optics", "dsp", "formats", "devices", "studies", "cli"],
    "oamflow/net": ["graph", "runtime", "live", "optics", "dsp", "formats", "devices", "studies", "cli"],
    "oamflow/live": ["optics", "dsp", "formats", "devices", "studies", "cli"],
    "oamflow/graph": ["net", "runtime", "live", "optics", "dsp", "formats", "devices", "studies", "cli"],
    "oamflow/runtime": ["live", "optics", "dsp", "formats", "devices", "studies", "cli"],
    "oamflow/numerics": ["graph", "net", "runtime", "live", "optics", "dsp", "formats", "devices", "studies", "cli"],
    "oamflow/optics": ["dsp", "graph", "runtime", "formats", "devices", "studies", "cli"],
    "oamflow/dsp": ["graph", "runtime", "formats", "devices", "studies", "cli"],
    "oamflow/formats": ["graph", "runtime", "optics", "devices", "studies", "cli"],
    "oamflow/devices": ["graph", "runtime", "optics", "dsp", "studies", "cli"],
    "oamflow/studies": ["optics", "cli"],
    "oamflow/cli": ["optics", "dsp"],
    "blocks": ["graph", "runtime", "live", "studies", "cli"],
    "blocks/receiver": ["optics.beams.light", "optics.channel", "optics.sensors", "numerics.random"],
}


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports(folder):
    nodes = [node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]
    imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    imported |= {
        f"{'.' * node.level}{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    banned = ["pickle", "oamflow_blocks", *(f"oamflow.{layer}." for layer in FORBIDDEN[folder])]
    assert imported
    assert not [
        name
        for name in imported
        if name.startswith((*banned, *["zmq"] * (not folder.endswith(("net", "runtime", "devices")))))
    ]
