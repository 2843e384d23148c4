"""Tell whether two hosts have the same oamflow."""

import hashlib
import importlib.util
from importlib.metadata import version
from pathlib import Path

PACKAGES = ("oamflow", "oamflow_blocks")


def identity() -> tuple[str, str]:
    """Return oamflow's version and a digest of its source, since two checkouts of one version may differ."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        spec = importlib.util.find_spec(package)
        assert spec and spec.origin
        for path in sorted(Path(spec.origin).parent.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return version("oamflow"), digest.hexdigest()[:8]
