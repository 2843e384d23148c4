"""Files that cannot be read are refused with their cause."""

import bz2
import gzip
import lzma

import pytest

from containers import STACK, avi, load, wav


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"1,2,3\n"), "is compressed; unpack it"),
        (lzma.compress(b"1,2,3\n"), "is compressed; unpack it"),
        (bz2.compress(b"1,2,3\n"), "is compressed; unpack it"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Excel"),
        (b"%PDF-1.4\n1 0 obj\n", "PDF"),
        (b"fLaC\0\0\0\x22", "save it as WAV"),
        (b"P2 2 1 255 7 300", "above the maximum of 255"),
        (b"P2 2 1 255 7 x", "'x' where a count should be"),
        (b"\x89PNG\r\n\x1a\n", "header is truncated"),
        (wav(bytes(64), 0, 16, 2), "no channels"),
        (avi(STACK, b"ZZZZ"), "codec 'ZZZZ'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(path, content, cause):
    path.write_bytes(content)
    assert cause in load(path, fails=True).error
