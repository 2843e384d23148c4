"""Take a plan to another host, with the files that its users' blocks are written in."""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ray import cloudpickle

from oamflow.graph.code_files import read_code_files
from oamflow.graph.plan import Plan


@dataclass(frozen=True)
class PackedPlan:
    """It goes as an argument of Ray's. The recipes are packed apart, since they can only be read beside the files."""

    plan: Plan  # With bare recipes.
    recipes: bytes
    folders: list[dict[str, bytes]]
    cwd: str

    @staticmethod
    def pack(plan: Plan) -> "PackedPlan":
        folders, recipes = [], {}
        for name, recipe in plan.blocks.items():
            kind, files = read_code_files(recipe.kind, recipe.folders)
            if files and files not in folders:
                folders.append(files)
            recipes[name] = vars(recipe) | {
                "kind": kind,
                "cls": None,
                "folders": folders.index(files) if files else None,
            }
        return PackedPlan(plan.only([]), cloudpickle.dumps(recipes), folders, str(Path.cwd()))

    def unpack(self) -> Plan:
        """On the other host. Relative paths then mean what they did, if it has such a folder."""
        if Path(self.cwd).is_dir():
            os.chdir(self.cwd)
        folders = [_store(files) for files in self.folders]
        # First, so that an older copy at the same path on this host is not taken for them.
        sys.path[:] = dict.fromkeys([*map(str, folders), *sys.path])
        recipes = {name: replace(bare) for name, bare in self.plan.blocks.items()}
        state: dict[str, Any]
        for name, state in cloudpickle.loads(self.recipes).items():
            index = state["folders"]
            recipes[name].__setstate__(state | {"folders": [] if index is None else [folders[index]]})
        return replace(self.plan, blocks=recipes)


def _store(files: Mapping[str, bytes]) -> Path:
    """Under the name of their digest, where numba's cache for them lasts from run to run."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "oamflow"
    folder = cache / hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()[:16]
    if not folder.is_dir():
        cache.mkdir(0o700, parents=True, exist_ok=True)
        fresh = Path(tempfile.mkdtemp(dir=cache))
        try:
            for name, content in files.items():
                (fresh / name).parent.mkdir(parents=True, exist_ok=True)
                (fresh / name).write_bytes(content)
            fresh.rename(folder)
        except OSError:
            shutil.rmtree(fresh)
            if not folder.is_dir():  # Or else another worker was quicker.
                raise
    return folder
