"""The names of output files: whether one can be used, and what a file is called until it has its own."""

import os
import re
import secrets
from pathlib import Path

_PARTIAL = re.compile(r"\.[0-9a-f]{6}\.partial(\.|$)")
_NAME_BYTES = 200  # Leaves room for the endings within the usual limit of 255.


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse early what would fail, or destroy a file, at the end of a run."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder")
    if is_device(path):
        return
    folder = real(path).parent if path.is_symlink() else path.parent
    if not folder.is_dir():
        raise ValueError(f"there is no folder {folder}")
    if path.is_file() and not overwrite:
        raise ValueError(f"{path} exists; choose another name, or set `overwrite`")
    if not os.access(folder, os.W_OK):
        raise ValueError(f"{path} cannot be written: its folder is read-only")


def is_device(path: Path) -> bool:
    """Whether it is a device or a pipe, which is written to as it is."""
    return path.exists() and not (path.is_file() or path.is_dir())


def real(path: Path) -> Path:
    """Where its links lead, whether or not a file is there."""
    return Path(os.path.realpath(path))


def partial_name(name: str) -> str:
    """A name of its own for an unfinished file, such as `out.bin.3fa2c1.partial`."""
    while len(os.fsencode(name)) > _NAME_BYTES:
        name = name[:-1]
    return f"{name}.{secrets.token_hex(3)}.partial"


def is_partial(path: Path) -> bool:
    """Whether its name is from `partial_name`, with or without an ending."""
    return bool(_PARTIAL.search(path.name))


def move_to_free_name(source: Path, target: Path) -> None:
    """Raises FileExistsError where a rename would replace the target."""
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # FAT and some network file systems have no hard links.
        target.touch(exist_ok=False)
        source.replace(target)
    else:
        source.unlink()
