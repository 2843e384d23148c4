"""`oamflow.read` indexes as the array that was saved does."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
from PIL import Image

import oamflow

STACK = np.random.default_rng(0).integers(0, 4096, (9, 12, 16), dtype=np.uint16)
KEYS = [
    *(0, 8, -1, -9, np.int64(3), (), ..., [], [5, 1, 5, -2], np.arange(9) % 2 == 0, range(2, 4)),
    *np.s_[:, :0, 2:5, :100, 7:100, 20:30, -3:, :-7, 5:2, ::-2, 6:1:-2, 1:8:3],
    *(np.s_[2, 3], np.s_[-1, 2:4, 5], np.s_[1, 2, 3], np.s_[:, 3, 4], np.s_[..., 2], np.s_[1:3, ..., ::2]),
    *(np.s_[[1, 2], [3, 4]], np.s_[:3, [1, 2], [3, 4]], np.s_[2, :, [1, 2]], np.s_[4, STACK[0] > 2000]),
]


@pytest.fixture(params=["a.npy", "a.tif", "frames"])
def path(request, tmp_path, monkeypatch):
    monkeypatch.setattr("oamflow.formats.recordings.arrays.frame_axes.CHUNK_BYTES", 4 * STACK[0].nbytes)
    np.save(tmp_path / "a.npy", STACK)
    tifffile.imwrite(tmp_path / "a.tif", STACK)
    (tmp_path / "frames").mkdir()
    for index, frame in enumerate(STACK):
        Image.fromarray(frame).save(tmp_path / f"frames/{index + 5}.png")
    return tmp_path / request.param


def test_it_is_indexed_as_an_array(path):
    used = oamflow.read(str(path))
    for key in KEYS:
        for recording in (used, oamflow.read(path)):
            np.testing.assert_array_equal(recording[key], STACK[key], strict=True, err_msg=str(key))
    assert (len(used), used.shape, used.dtype, used.ndim, used.spec.kind) == (9, STACK.shape, np.uint16, 3, "image")
    for whole in (np.asarray(used), list(used), list(reversed(used))[::-1], pickle.loads(pickle.dumps(used))):
        np.testing.assert_array_equal(whole, STACK, strict=True)
    assert np.asarray(used, float).dtype == float
    assert repr(used) == f"<Recording '{path.name}': 9 frames of image uint16[12 × 16]>"


@pytest.mark.parametrize("key", [9, -10, [1, 40], 1.5, "a", [True, False]])
def test_a_frame_that_is_not_there(path, key):
    with pytest.raises(IndexError, match=r"the recording has 9|whole numbers"):
        oamflow.read(path)[key]


def test_frames_are_the_callers_own(path):
    recording = oamflow.read(path)
    for frame in (recording[0], recording[:1][0], next(iter(recording))):
        frame[:] = 0
    assert (recording[0] == STACK[0]).all()


def test_a_long_recording_is_never_in_memory(tmp_path):
    frames = np.lib.format.open_memmap(tmp_path / "long.npy", "w+", np.uint8, (400, 500, 500))
    frames[:, 7, 9] = np.arange(400) % 251
    frames.flush()
    recording = oamflow.read(tmp_path / "long.npy")
    tracemalloc.start()
    try:
        found = len(recording), recording[-1][7, 9], recording[-3::-150, 7, 9].tolist(), sum(1 for _ in recording)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == (400, 148, [146, 247, 97], 400) and peak < frames.nbytes / 3


def test_a_truncated_file_gives_its_whole_frames_and_then_the_error(tmp_path):
    np.save(path := tmp_path / "cut.npy", STACK)
    path.write_bytes(path.read_bytes()[:-500])
    recording, seen = oamflow.read(path), []
    for use in (len, np.asarray, lambda each: each[8], lambda each: [seen.append(frame) for frame in each]):
        with pytest.raises(ValueError, match="7 whole frames of the 9"):
            use(recording)
    np.testing.assert_array_equal([seen, recording[:7]], [STACK[:7]] * 2)
    assert "cut.npy" in repr(recording)


def test_options_and_warnings(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    STACK.tofile("a.raw")
    np.savez("a.npz", frames=STACK, dark=STACK[0])
    for size in ((16, 12), "16x12"):
        assert (oamflow.read("a.raw", raw="uint16", size=size)[:] == STACK).all()
    assert oamflow.read("a.npz", dataset="dark", kind="ring", columns="3-8").shape == (12, 6)
    caplog.clear()
    recording = oamflow.read("a.npz")
    monkeypatch.chdir(tmp_path.parent)
    assert len(list(recording)) == 9 and len(recording.warnings) == len(caplog.records) == 1
    assert "frames is read, and not dark" in caplog.text


def test_the_file_is_closed(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK)

    def is_open():
        return path in [Path(each.path) for each in psutil.Process().open_files()]

    with oamflow.read(path) as recording:
        assert is_open()
    assert not is_open() and (recording[4] == STACK[4]).all()
    del recording
    assert not is_open()
