"""The names of output files: whether a name can be used, and what a file is called until it is finished."""

import os
import re
import secrets
from pathlib import Path

_PARTIAL = re.compile(r"\.[0-9a-f]{6}\.partial(\.|$)")
_NAME_BYTES = 200  # Leaves room for the endings within the usual limit of 255.


def check_writable(path: Path, overwrite: bool) -> None:
    """Raise ValueError if writing `path` would fail, or would replace a file although `overwrite` is false."""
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
    """Whether a path is a device or a pipe, which is written directly and never replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def real(path: Path) -> Path:
    """The path with its links followed, whether or not a file is there."""
    return Path(os.path.realpath(path))


def partial_name(name: str) -> str:
    """A unique name for the unfinished version of a file, such as `out.bin.3fa2c1.partial`."""
    while len(os.fsencode(name)) > _NAME_BYTES:
        name = name[:-1]
    return f"{name}.{secrets.token_hex(3)}.partial"


def is_partial(path: Path) -> bool:
    """Whether a file's name was made by `partial_name`, with or without an extension after it."""
    return bool(_PARTIAL.search(path.name))


def move_to_free_name(source: Path, target: Path) -> None:
    """Rename a file, but raise FileExistsError if the target exists."""
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # FAT and some network file systems have no hard links.
        target.touch(exist_ok=False)
        source.replace(target)
    else:
        source.unlink()
