"""Imports point one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {path.parent.name for path in ROOT.glob("oamflow/*/__init__.py")}
# The other packages of oamflow that each folder may import.
ALLOWED = {
    "oamflow/core": "",
    "oamflow/notebook": "core",
    "oamflow/net": "core",
    "oamflow/numerics": "core",
    "oamflow/optics": "core numerics",
    "oamflow/dsp": "core numerics optics",
    "oamflow/formats": "core numerics dsp",
    "oamflow/devices": "core net formats",
    "oamflow/graph": "core notebook",
    "oamflow/runtime": "core notebook net graph",
    "oamflow/live": "core notebook net graph runtime",
    "oamflow/studies": "core notebook numerics dsp formats net graph runtime",
    "oamflow/library": "core notebook dsp formats graph runtime live studies",
    "oamflow/cli": "core notebook formats devices net graph runtime live studies library",
    "blocks": "numerics optics dsp formats devices net",
}
FORBIDDEN = {folder: PACKAGES - {Path(folder).name, *allowed.split()} for folder, allowed in ALLOWED.items()}
# A receiver never sees what was sent, or what the channel drew.
FORBIDDEN["blocks/receiver"] = {"optics.beams.light", "optics.channel", "optics.sensors", "numerics.random"}
FORBIDDEN["blocks/receiver"] |= {
    "optics.beams.field_light",
    "optics.beams.precoding",
    "optics.holograms",
    "optics.bench",
}


def test_every_package_has_its_place():
    assert {f"oamflow/{name}" for name in PACKAGES} <= ALLOWED.keys()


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
