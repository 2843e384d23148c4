"""Frames that are found by index cost only their own bytes, and equal those of the stream.

`containers.load` also compares the two ways of reading on every file of the other tests.
"""

import contextlib
import os
import sys

import numpy as np
import psutil
import pytest
import tifffile
from PIL import Image

from containers import STACK, load, wav
from oamflow.formats.recordings.frame_index import FrameIndex
from oamflow.formats.recordings.frames import ReadOptions

LONG = np.random.default_rng(0).integers(0, 4096, (60, 256, 512), dtype=np.uint16)
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's fork, and its count of the bytes read")


@pytest.fixture
def open_index():
    with contextlib.ExitStack() as stack:
        yield lambda path: stack.enter_context(contextlib.closing(FrameIndex(path, ReadOptions())))


def frame(index, number):
    assert index.count_past(number)
    start, chunk = index.chunk_with(number)
    return chunk[number - start]


def save_hdf5(path):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.create_dataset("frames", data=LONG, chunks=(1, *LONG.shape[1:]))


def save_pictures(folder):
    folder.mkdir()
    for number, image in enumerate(LONG):
        Image.fromarray(image).save(folder / f"{number}.png", compress_level=0)


WRITERS = {
    "a.npy": lambda path: np.save(path, LONG),
    "a.tif": lambda path: tifffile.imwrite(path, LONG),
    "packed.tif": lambda path: tifffile.imwrite(path, LONG, compression="zstd"),
    "imagej.tif": lambda path: tifffile.imwrite(path, LONG, imagej=True, metadata={"axes": "TYX"}),
    "a.h5": save_hdf5,
    "pictures": save_pictures,
}


@linux
@pytest.mark.parametrize("name", WRITERS)
def test_the_length_and_scattered_frames_take_a_small_part_of_the_file(open_index, tmp_path, monkeypatch, name):
    for module in ("arrays.frame_axes", "raw"):
        monkeypatch.setattr(f"oamflow.formats.recordings.{module}.CHUNK_BYTES", LONG[0].nbytes)
    WRITERS[name](tmp_path / name)
    open_index(tmp_path / name).count_past(0)  # The reader's imports are not to be counted.
    before = psutil.Process().io_counters().read_chars
    index = open_index(tmp_path / name)
    assert not index.count_past(60) and index.counted == 60
    for number in (59, 3, 30):
        np.testing.assert_array_equal(frame(index, number), LONG[number])
    assert psutil.Process().io_counters().read_chars - before < LONG.nbytes / 3


@pytest.mark.parametrize("folder", [True, False])
def test_the_colour_of_a_frame_follows_from_those_before_it(open_index, tmp_path, folder):
    # Green wins frame 0 and red frame 3. In the others blue is a little stronger, which is no reason to change.
    strengths = np.array([(1, 5, 1), (4, 4, 5), (4, 4, 5), (5, 1, 1), (4, 4, 5), (4, 4, 5)])
    images = (STACK[..., None] // 100 * strengths[:, None, None] + [0, 1, 2]).astype(np.uint8)
    if folder:
        for number, image in enumerate(images):
            Image.fromarray(image).save(tmp_path / f"{number}.png")
    else:
        tifffile.imwrite(tmp_path / "a.tif", images, photometric="rgb")
    for number, channel in enumerate([1, 1, 1, 0, 0, 0]):
        index = open_index(tmp_path if folder else tmp_path / "a.tif")
        np.testing.assert_array_equal(frame(index, number), images[number, ..., channel])


def test_a_wav_files_padding_follows_from_its_first_samples(tmp_path, monkeypatch):
    monkeypatch.setattr("oamflow.formats.recordings.raw.CHUNK_BYTES", 32)
    # The last frame alone would suggest that the padding is below the samples.
    samples = np.array([[0] * 8, range(1, 9), [512] * 8], "<i4")
    (tmp_path / "a.wav").write_bytes(wav(samples.tobytes(), 8, 24, 32))
    np.testing.assert_array_equal(load(tmp_path / "a.wav").data, samples)


def test_few_files_of_a_folder_are_open(open_index, tmp_path):
    for number in range(30):
        np.save(tmp_path / f"{number}.npy", STACK + number)
    index = open_index(tmp_path)
    for number in range(29, -1, -1):
        np.testing.assert_array_equal(frame(index, 6 * number), STACK[0] + number)
    assert 0 < sum(file.path.endswith(".npy") for file in psutil.Process().open_files()) <= 4


def test_a_file_that_is_cut_after_it_was_counted(open_index, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK)
    (index := open_index(path)).count_past(6)
    index.close()
    tifffile.imwrite(path, STACK[:2])
    with pytest.raises(ValueError, match=r"a\.tif: has lost frames since they were counted"):
        frame(index, 4)


@linux
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_does_not_move_its_parents_place_in_the_file(open_index, tmp_path):
    WRITERS["a.tif"](path := tmp_path / "a.tif")
    frame(index := open_index(path), 0)

    def positions():
        return [file.position for file in psutil.Process().open_files() if file.path == str(path)]

    before = positions()
    if not (child := os.fork()):
        try:
            os._exit(int((frame(index, 40) != LONG[40]).any()))
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0 and positions() == before != []
