"""Pack a plan for another host, with the source files of its user-written blocks."""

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
    """A plan that can be an argument of a Ray task or actor.

    The recipes are serialised separately, since they can be loaded only after the source files have been written.
    """

    plan: Plan  # Its recipes are placeholders.
    recipes: bytes  # The real ones, packed by Ray's serialiser.
    folders: list[dict[str, bytes]]  # The contents of the source files, by their paths within each folder.
    cwd: str

    @staticmethod
    def pack(plan: Plan) -> "PackedPlan":
        """Pack a plan, with the current directory and the files that its blocks are defined in."""
        folders, recipes = [], {}
        for name, recipe in plan.blocks.items():
            kind, files = read_code_files(recipe.kind, recipe.folders)
            arguments, own = dict(recipe.arguments), [files]
            for key, part in recipe.parts().items():
                part_kind, files = read_code_files(part.kind, part.folders)
                arguments[key] = arguments[key] | {"type": part_kind}
                own.append(files)
            for files in own:
                if files and files not in folders:
                    folders.append(files)
            indices = [folders.index(files) for files in own if files]
            recipes[name] = vars(recipe) | {"kind": kind, "cls": None, "arguments": arguments, "folders": indices}
        return PackedPlan(plan.only([]), cloudpickle.dumps(recipes), folders, str(Path.cwd()))

    def unpack(self) -> Plan:
        """Write the source files on this host, and return the plan.

        This changes to the sender's current directory, if the host has it, so that relative paths keep their meaning.
        """
        if Path(self.cwd).is_dir():
            os.chdir(self.cwd)
        folders = [_store(files) for files in self.folders]
        # First, so that an older copy at the same path on this host is not taken for them.
        sys.path[:] = dict.fromkeys([*map(str, folders), *sys.path])
        recipes = {name: replace(placeholder) for name, placeholder in self.plan.blocks.items()}
        state: dict[str, Any]
        for name, state in cloudpickle.loads(self.recipes).items():
            recipes[name].__setstate__(state | {"folders": [folders[index] for index in state["folders"]]})
        return replace(self.plan, blocks=recipes)


def _store(files: Mapping[str, bytes]) -> Path:
    """Write files to a folder named after their digest, and return it. numba's cache there lasts between runs."""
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
            if not folder.is_dir():  # If it exists, another worker has just written it.
                raise
    return folder
