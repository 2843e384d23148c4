"""Detect a text's encoding from its first bytes."""

import codecs

# UTF-32 comes first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(raw: bytes) -> str:
    """The name of the codec for these bytes: UTF-8, or UTF-16 or UTF-32 with or without a byte order mark."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, go by the zero bytes of the first character.
    zeros = tuple(byte == 0 for byte in raw[:4])
    if zeros in ((True, True, True, False), (False, True, True, True)):
        return "utf-32-be" if zeros[0] else "utf-32-le"
    if any(zeros[:2]):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return "utf-8"
