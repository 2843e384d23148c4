"""TDMS files, written by npTDMS."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from bench import needs_module
from containers import STACK, load
from recording_checks import assert_truncation_keeps

RING = STACK[0, :, :8].astype(np.int16)
nptdms = needs_module("nptdms", "formats")


def tdms(path, *groups):
    """In segments of ten samples, with an index file."""
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(str(path), index_file=True) as file:
        for start in range(0, 30, 10):
            file.write_segment(
                [
                    ChannelObject(f"run{index}", name, values[start : start + 10], {"wf_increment": 0.5})
                    for index, channels in enumerate(groups)
                    for name, values in channels.items()
                    if len(values) > start
                ]
            )


@nptdms
def test_tdms(tmp_path):
    channels = {f"ai{k + 8}": np.ascontiguousarray(RING[:, k]) for k in range(8)}
    tdms(path := tmp_path / "run.tdms", {"Time (s)": np.arange(30.0), **channels, "gain": np.ones(1)})
    loaded = load(tmp_path)
    assert_array_equal(loaded.data, RING, strict=True)
    assert_allclose(loaded.seconds, np.arange(30) / 2)
    assert loaded.kind == "ring" and "the channels Time (s), gain" in loaded.notes
    assert_truncation_keeps(path, RING[:28], 3)
    path.write_bytes((content := path.read_bytes())[: content.rindex(b"TDSm") + 100])  # Before the segment's values.
    assert_truncation_keeps(path, RING[:20], 1)
    tdms(path, channels, {name: -values for name, values in channels.items()})
    assert "run0 (30 × 8), run1" in load(path, fails=True).error
    assert_array_equal(load(path, dataset="run1").data, -RING)
