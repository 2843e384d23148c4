"""Read a text file however an editor saved it."""

import codecs
from pathlib import Path

from oamflow.core.errors import FlowgraphError

MAX_FILE_BYTES = 2**20

# UTF-32 comes first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, label: str) -> str:
    """The file's text, with no byte-order mark and with every line ending as a newline."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise FlowgraphError(f"cannot be read: {error.strerror}", label) from None
    if len(raw) > MAX_FILE_BYTES:
        raise FlowgraphError(f"is larger than {MAX_FILE_BYTES // 2**20} MiB, the limit for a flowgraph", label)
    return decode(raw, label)


def decode(raw: bytes, label: str) -> str:
    """The same from its bytes."""
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise FlowgraphError(
            f"byte 0x{raw[error.start]:02x} is not {encoding.upper()} text; save the file as UTF-8",
            f"{label}:{line}",
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, YAML tells by the zero bytes of the first character.
    zeros = tuple(byte == 0 for byte in raw[:4])
    if zeros in ((True, True, True, False), (False, True, True, True)):
        return "utf-32-be" if zeros[0] else "utf-32-le"
    if any(zeros[:2]):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return "utf-8"
