"""SigMF recordings: sample types, archives, gaps, and headers between captures."""

import json
import shutil

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose, assert_array_equal

from containers import load
from helpers import read
from recording_checks import RING, RING_24_BIT, seconds


@pytest.mark.parametrize("datatype", ["ri16_le", "ri32_be", "rf32_le"])
def test_sigmf(path, datatype):
    stored = RING.astype(np.int64) + (2**30 + 1) * ("i32" in datatype)  # More than a float32 holds.
    stored.astype({"ri16_le": "<i2", "ri32_be": ">i4", "rf32_le": "<f4"}[datatype]).tofile(f"{path}.sigmf-data")
    about = {"core:datatype": datatype, "core:num_channels": 24, "core:sample_rate": 50}
    recording = sigmf.SigMFFile(data_file=f"{path}.sigmf-data", global_info=about)
    recording.add_capture(0)
    recording.tofile(f"{path}.sigmf-meta")
    recording.archive(f"{path}-all.sigmf")
    for name in ("", ".sigmf-meta", ".sigmf-data", "-all.sigmf", ".*"):
        np.testing.assert_array_equal(read(f"{path}{name}").data, stored)
    np.testing.assert_allclose(seconds(path), np.arange(12) / 50)


def test_sigmf_reads_no_file_but_the_one_beside_it(path):
    (path.parent / "inner").mkdir()
    RING.tofile(path)
    meta = {"global": {"core:datatype": "ri16_le", "core:dataset": f"../{path.name}"}}
    (path.parent / "inner/x.sigmf-meta").write_text(json.dumps(meta))
    with pytest.raises(ValueError, match="not beside it"):
        read(path.parent / "inner/x.sigmf-meta")


def write_sigmf(folder, captures, data=None, **about):
    about = {f"core:{name}": value for name, value in about.items()}
    about |= {"core:datatype": "ri32_le", "core:num_channels": 8, "core:sample_rate": 10}
    captures = [{f"core:{name}": value for name, value in each.items()} for each in captures]
    folder.mkdir()
    (folder / "a.sigmf-data").write_bytes(data or RING_24_BIT.tobytes())
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    return folder / "a.sigmf-meta"


@pytest.mark.parametrize("archive", [None, "tar", "gztar", "xztar", "bztar", "zip"])
def test_a_sigmf_gap(path, archive):
    starts = [{"sample_start": 0, "global_index": 500}, {"sample_start": 10, "global_index": 600}, {"sample_start": 20}]
    recording = write_sigmf(path, starts)
    loaded = load(path.parent / shutil.make_archive(path, archive, path.parent, path.name) if archive else recording)
    assert_array_equal(loaded.data, RING_24_BIT)
    assert loaded.seq == [*range(10), *range(100, 120)] and "gaps" in loaded.notes
    assert_allclose(loaded.seconds, np.array(loaded.seq) / 10)


def test_sigmf_headers_between_captures(path):
    data = b"head" + RING_24_BIT[:10].tobytes() + b"another" + RING_24_BIT[10:].tobytes() + b"end"
    captures = [{"sample_start": 1000, "header_bytes": 4}, {"sample_start": 1010, "header_bytes": 7}]
    loaded = load(write_sigmf(path, captures, data, offset=1000, trailing_bytes=3))
    assert_array_equal(loaded.data, RING_24_BIT)
    assert loaded.seq == list(range(30)) and not loaded.notes


def test_sigmf_data_that_ends_before_its_last_capture(path):
    loaded = load(write_sigmf(path, [{"sample_start": 0}, {"sample_start": 50, "global_index": 90}]), fails=True)
    assert len(loaded.data) == 30 and "truncated" in loaded.error
