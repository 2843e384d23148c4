"""Read a text file however an editor saved it."""

from pathlib import Path

from oamflow.core.encoding import encoding_of
from oamflow.core.errors import FlowgraphError

MAX_FILE_BYTES = 2**20


def read_text(path: Path, label: str) -> str:
    """Return the file's text, with no byte-order mark and with every line ending as a newline."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise FlowgraphError(f"cannot be read: {error.strerror}", label) from None
    if len(raw) > MAX_FILE_BYTES:
        raise FlowgraphError(f"is larger than {MAX_FILE_BYTES // 2**20} MiB, the limit for a flowgraph", label)
    return decode(raw, label)


def decode(raw: bytes, label: str) -> str:
    """Decode a file's bytes as `read_text` does. Errors give `label` as the file's name."""
    encoding = encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise FlowgraphError(
            f"byte 0x{raw[error.start]:02x} is not {encoding.upper()} text; save the file as UTF-8",
            f"{label}:{line}",
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
