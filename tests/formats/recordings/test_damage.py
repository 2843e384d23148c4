"""Files with seeded damage give frames or a clear error, and take no great memory.

OAMFLOW_FUZZ_CASES sets how many cases each format gets.
"""

import io
import json
import os
import re
import tracemalloc

import numpy as np
import pytest
import tifffile

from bench import needs_module
from containers import STACK, avi, read_backwards, sif, spe, stk, wav
from oamflow.formats.recordings.frames import ReadOptions
from oamflow.formats.recordings.reader import read_recording

CASES = int(os.environ.get("OAMFLOW_FUZZ_CASES", 40))
SMALL = STACK[:3, :9, :12]
WORDS = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\1\0\0\0", b"\0\x10\0\x10"]
NUMBERS = [b"0", b"-1", b"1", b"99999", b"99999999999999999999", b"1e400", b"0.5", b"null", b'"x"', b"[]"]


def saved(save, *arrays, **options):
    save(file := io.BytesIO(), *arrays, **options)
    return file.getvalue()


def sigmf():
    about = {"datatype": "ru16_le", "num_channels": 12, "sample_rate": 10, "offset": 0, "trailing_bytes": 0}
    captures = [{"core:sample_start": k, "core:global_index": 2 * k, "core:header_bytes": 0} for k in (0, 9)]
    return json.dumps(
        {"global": {f"core:{name}": value for name, value in about.items()}, "captures": captures}
    ).encode()


FILES = {
    "wav": lambda: wav(SMALL.astype("<i4").tobytes(), 12, 24, 48),
    "pgm": lambda: b"".join(b"P5\n# text\n12 9\n4095\n" + frame.astype(">u2").tobytes() for frame in SMALL),
    "pgm as text": lambda: saved(np.savetxt, SMALL[0], "%d", header="P2 12 9 4095", comments=""),
    "npy": lambda: saved(np.save, SMALL),
    "npy by columns": lambda: saved(np.save, np.asfortranarray(SMALL)),
    "sigmf": sigmf,
    "avi": lambda: avi(SMALL, b"Y16 "),
    "tiff": lambda: saved(tifffile.imwrite, SMALL, photometric="minisblack", rowsperstrip=3),
    "tiff with channels": lambda: saved(tifffile.imwrite, np.stack([SMALL] * 2, axis=1), imagej=True),
    "stk": lambda: stk(SMALL),
    "sif": lambda: sif(SMALL),
    "spe": lambda: spe(SMALL, version=3, stamp=8),
}
LIBRARIES = {"sif": "sif_parser", "spe": "imageio"}


def damaged(content, rng):
    """Cut short, or with a number, a word or a byte changed. Zeros are passed over, since most are padding."""
    used = np.flatnonzero(np.frombuffer(content, np.uint8))
    place = int(rng.choice([used, used[:150], used[-150:]][rng.integers(3)]))
    numbers = list(re.finditer(rb"\d+", content))
    match rng.integers(4):
        case 0:
            return content[:place]
        case 1 if numbers:
            number = numbers[rng.integers(len(numbers))]
            return content[: number.start()] + NUMBERS[rng.integers(len(NUMBERS))] + content[number.end() :]
        case 2:
            return content[:place] + WORDS[rng.integers(len(WORDS))] + content[place + 4 :]
    return content[:place] + rng.bytes(1) + content[place + 1 :]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=needs_module(LIBRARIES[name], "formats") if name in LIBRARIES else ()) for name in FILES],
)
def test_damage(tmp_path, name):
    path, content = tmp_path / "a.sigmf-meta", FILES[name]()
    SMALL.tofile(tmp_path / "a.sigmf-data")

    def values_in(content):
        path.write_bytes(content)
        by_index, error = read_backwards(path)
        count = sum(frames.data.size for frames in read_recording(path, ReadOptions()))
        assert (by_index.size, error) == (count, "")
        return count

    assert values_in(content) in (SMALL.size, SMALL[0].size)
    refused = 0
    tracemalloc.start()
    try:
        for seed in range(CASES):
            tracemalloc.reset_peak()
            try:
                assert values_in(damaged(content, np.random.default_rng(seed))) <= 8 * len(content), seed
            except ValueError as error:
                refused += 1
                assert re.match(rf"{re.escape(str(path))}: (is|has|holds|claims|starts|stores) ", str(error)), seed
                assert not re.search(r"object|operand|int\(\)|NoneType", str(error).replace("Python objects", "")), seed
            assert tracemalloc.get_traced_memory()[1] < 2**26, seed
    finally:
        tracemalloc.stop()
    assert refused
