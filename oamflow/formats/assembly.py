"""Put a file together from pieces that come in any order, or not at all."""

import hashlib
import os
import secrets
from pathlib import Path


class Assembly:
    """It grows beside `path`, under a name that ends in .partial, and takes that place only when it is right."""

    def __init__(self, path: Path, size: int, digest: bytes) -> None:
        self.size, self.digest = size, digest
        self.missing = [(0, size)] if size else []  # Each from a byte up to, but not with, another.
        self._path = Path(os.path.realpath(path))
        self.partial = self._path.with_name(f"{self._path.name}.{secrets.token_hex(3)}.partial")
        self._file = self.partial.open("x+b", buffering=0)

    def add(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        left = memoryview(data)
        while left:
            left = left[self._file.write(left) :]
        end = offset + len(data)
        parts = (part for a, b in self.missing for part in ((a, min(b, offset)), (max(a, end), b)))
        self.missing = [(a, b) for a, b in parts if a < b]

    def deliver(self) -> bool:
        """Move it into place if it has the SHA-256 that `digest` begins."""
        self._file.seek(0)
        if not hashlib.file_digest(self._file, "sha256").digest().startswith(self.digest):
            return False
        self._file.close()
        if self._path.exists():
            self.partial.chmod(self._path.stat().st_mode)
        self.partial.replace(self._path)
        return True

    def close(self) -> None:
        self._file.close()
