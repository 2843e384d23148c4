"""Put a file together from pieces that may arrive in any order, or not at all."""

import hashlib
import io
from typing import cast

from oamflow.core.outputs import OutputFile


class ReceivedFile:
    """A file of `size` bytes that is being received. It gets its final name only if its checksum is right.

    `digest` is the start of the file's SHA-256, and `missing` lists the byte ranges that have not arrived.
    """

    def __init__(self, output: OutputFile, size: int, digest: bytes) -> None:
        self.output, self.size, self.digest = output, size, digest
        self.missing = [(0, size)] if size else []  # Each range is (start, stop), and excludes its stop.

    def add(self, offset: int, data: bytes) -> None:
        """Write one piece at its byte offset, and remove its range from `missing`."""
        with self.output.appending() as file:
            file.seek(offset)
            file.write(data)
        end = offset + len(data)
        parts = (part for start, stop in self.missing for part in ((start, min(stop, offset)), (max(start, end), stop)))
        self.missing = [(start, stop) for start, stop in parts if start < stop]

    def finish_if_intact(self) -> bool:
        """Finish the output if the file's SHA-256 starts with `digest`, and return whether it did."""
        (file := self.output.streams[0]).seek(0)
        if not hashlib.file_digest(cast(io.BufferedRandom, file), "sha256").digest().startswith(self.digest):
            return False
        self.output.finish()
        return True
