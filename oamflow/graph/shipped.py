"""The flowgraphs that come with oamflow."""

from importlib.resources import files
from pathlib import Path


def shipped() -> dict[str, Path]:
    """Each shipped flowgraph's file, by name."""
    return {path.stem: path for path in sorted(Path(str(files("oamflow_flowgraphs"))).glob("*.yaml"))}
