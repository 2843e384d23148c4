"""The headers of PGM files."""

import pytest

from containers import load


@pytest.mark.parametrize(("end", "trailer"), [(b"\r\n", b""), (b"\n", b"\n# A comment\n")])
def test_pgm_line_ends_and_comments(path, end, trailer):
    path.write_bytes(b"P5 44 30 255" + end + bytes(range(220)) * 6 + trailer)
    assert load(path).data.tobytes() == bytes(range(220)) * 6
