"""The flowgraphs that come with oamflow."""

from importlib.resources import files
from pathlib import Path


def shipped_folder() -> Path:
    """Return the installed folder that holds the shipped flowgraphs."""
    return Path(str(files("oamflow_flowgraphs")))


def shipped() -> dict[str, Path]:
    """Return each shipped flowgraph's file, by name."""
    return {path.stem: path for path in sorted(shipped_folder().glob("*.yaml"))}
