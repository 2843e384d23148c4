"""Write files without losing the ones that are there."""

import contextlib
from collections.abc import Iterator
from pathlib import Path


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse early what would fail, or destroy a file, at the end of a run."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"there is no folder {path.parent}")
    if path.is_file() and not overwrite:
        raise ValueError(f"{path} exists; choose another name, or set `overwrite`")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once it is whole."""
    if path.exists() and not path.is_file():  # A device or a pipe.
        yield path
        return
    path = path.resolve()
    fresh = path.with_name(f".{path.name}")
    try:
        yield fresh
        fresh.replace(path)
    finally:
        fresh.unlink(missing_ok=True)
