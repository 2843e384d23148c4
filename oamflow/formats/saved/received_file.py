"""Put a file together from pieces that come in any order, or not at all."""

import hashlib
import io
from typing import cast

from oamflow.core.outputs import OutputFile


class ReceivedFile:
    """It is finished, and so can take its name, only when it is right."""

    def __init__(self, output: OutputFile, size: int, digest: bytes) -> None:
        self.output, self.size, self.digest = output, size, digest
        self.missing = [(0, size)] if size else []  # Each from a byte up to, but not with, another.

    def add(self, offset: int, data: bytes) -> None:
        with self.output.appending() as file:
            file.seek(offset)
            file.write(data)
        end = offset + len(data)
        parts = (part for a, b in self.missing for part in ((a, min(b, offset)), (max(a, end), b)))
        self.missing = [(a, b) for a, b in parts if a < b]

    def finish_if_intact(self) -> bool:
        """Finish it if it has the SHA-256 that `digest` begins."""
        (file := self.output.streams[0]).seek(0)
        if not hashlib.file_digest(cast(io.BufferedRandom, file), "sha256").digest().startswith(self.digest):
            return False
        self.output.finish()
        return True
