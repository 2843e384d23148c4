"""Find Micro-Manager's folders, and read its configuration files as text. No adapter is loaded here."""

import importlib.util
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from natsort import natsorted

PATH_VARIABLE = "MICROMANAGER_PATH"
_NOT_INSTALLED = (
    f"Micro-Manager was not found; install it from micro-manager.org, or name its folder in {PATH_VARIABLE}. "
    "For its demo camera alone: python -m pip install mm-test-adapters"
)
_PREFIX = "mmgr_dal_" if sys.platform == "win32" else "libmmgr_dal_"
_SUFFIX = {"win32": ".dll", "darwin": ""}.get(sys.platform, ".so.0")


@dataclass(frozen=True)
class Configuration:
    """What a .cfg file says. `devices` has each label's (adapter, device name), and `cameras` some of those labels."""

    devices: dict[str, tuple[str, str]]
    cameras: list[str]


def read_configuration(path: Path) -> Configuration:
    """Read a .cfg file. Its cameras are the devices that it, or one of its presets, makes the core's camera."""
    rows = [line.strip().split(",") for line in path.read_text("utf-8-sig", "replace").splitlines()]
    devices = {row[1]: (row[2], row[3]) for row in rows if row[0] == "Device" and len(row) == 4}
    chosen = [row[-1] for row in rows if row[0] in ("Property", "ConfigGroup") and row[-3:-1] == ["Core", "Camera"]]
    return Configuration(devices, [label for label in dict.fromkeys(chosen) if label in devices])


def adapter_file(folder: Path, adapter: str) -> Path:
    """Return where a folder would hold an adapter's library."""
    return folder / f"{_PREFIX}{adapter}{_SUFFIX}"


def adapters_in(folder: Path) -> list[str]:
    """Return the names of the adapters in a folder."""
    return sorted(path.name.removeprefix(_PREFIX).removesuffix(_SUFFIX) for path in folder.glob(f"{_PREFIX}*{_SUFFIX}"))


def find_folders(given: Path | None = None, config: Path | None = None) -> list[Path]:
    """Return the folders to take adapters from, the preferred one first. Raise ValueError if there is none.

    That is the `given` one alone, or else those in MICROMANAGER_PATH alone. With neither, it is the folder of the
    `config` file, the usual places of an installation, and the package mm-test-adapters.
    """
    if places := [given] if given else [Path(each) for each in os.getenv(PATH_VARIABLE, "").split(os.pathsep) if each]:
        what = "`folder`" if given else PATH_VARIABLE
        problem = f"{what} names {', '.join(map(str, places))}, where there is no Micro-Manager adapter"
    else:
        places, problem = [config.parent] if config else [], _NOT_INSTALLED
        for parent, pattern in _usual_places():
            places += natsorted(parent.glob(pattern), reverse=True)  # The newest version comes first.
        if (package := importlib.util.find_spec("mm_test_adapters")) and package.origin:
            places.append(Path(package.origin).with_name("libs"))
    if not (folders := [folder for folder in dict.fromkeys(map(Path.absolute, places)) if adapters_in(folder)]):
        raise ValueError(problem)
    return folders


def _usual_places() -> list[tuple[Path, str]]:
    """Return (folder, pattern) for where Micro-Manager's installer and pymmcore-plus's `mmcore install` put it."""
    name, home = "[Mm]icro-[Mm]anager*", Path(os.path.expanduser("~"))  # noqa: PTH111 (`Path.home` may raise.)
    if sys.platform == "win32":
        programs, data = os.getenv("PROGRAMFILES", "C:/Program Files"), home / "AppData/Local/pymmcore-plus"
        return [(Path(programs), name), (data / "pymmcore-plus/mm", name)]
    if sys.platform == "darwin":
        return [(Path("/Applications"), name), (home / "Library/Application Support/pymmcore-plus/mm", name)]
    parents = ("/usr/local/lib", "/usr/lib", "/opt", home / ".local/share/pymmcore-plus/mm")
    return [(Path(parent), name) for parent in parents]
