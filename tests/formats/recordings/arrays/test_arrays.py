"""The structure within HDF5, MATLAB and NumPy files: links, holes, nesting, and images stored as rows."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from bench import needs_module
from containers import STACK, load
from oamflow.formats.recordings.file_list import files_read
from oamflow.formats.recordings.frames import ReadOptions


@pytest.fixture
def path(tmp_path):
    return tmp_path / "master.h5"


def hdf5(path, **items):
    with h5py.File(path, "w") as file:
        for name, item in items.items():
            file[name.replace("__", "/")] = item


def test_an_external_link(path):
    hdf5(data := path.with_name("data1.h5"), data=STACK)
    hdf5(path, entry__data__data=h5py.ExternalLink(data.name, "/data"), entry__flat=np.ones((20, 20)))
    for recording in (path, path.parent):
        assert_array_equal((loaded := load(recording)).data, STACK)
        assert "not entry/flat" in loaded.notes
    assert files_read(path, ReadOptions()) == [path, data.resolve()]  # So that no output may replace it.
    data.unlink()
    assert "links entry/data/data to data1.h5, which cannot be opened" in load(path, fails=True).error


def test_a_series_in_several_linked_files(path):
    for number, part in enumerate((STACK[:4], STACK[4:]), 1):
        hdf5(path.with_name(f"{number}.h5"), data=part)
    hdf5(path, **{f"entry__data__data_00000{n}": h5py.ExternalLink(f"{n}.h5", "/data") for n in (1, 2, 3)})
    assert_array_equal((loaded := load(path)).data, STACK)
    assert "data_000003" in loaded.notes


def test_soft_links_name_an_array_and_do_not_double_it(path):
    links = {"alias": "/run/frames", "run__up": "/", "self": "/self", "stale": "/gone"}
    hdf5(path, run__frames=STACK, **{name: h5py.SoftLink(target) for name, target in links.items()})
    assert_array_equal(load(path).data, STACK)
    assert_array_equal(load(path, dataset="alias").data, STACK)
    assert "links stale to /gone" in load(path, fails=True, dataset="stale").error


def test_a_virtual_dataset_needs_its_sources(path):
    hdf5(source := path.with_name("source.h5"), data=STACK)
    layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
    layout[:] = h5py.VirtualSource(source.name, "data", STACK.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("frames", layout)
    assert_array_equal(load(path.parent).data, STACK)
    source.unlink()
    assert "source.h5, which cannot be found" in load(path, fails=True).error


@pytest.mark.parametrize("axis", [0, 2])
def test_a_frame_that_was_never_written(path, axis):
    with h5py.File(path, "w") as file:
        whole = np.moveaxis(STACK, 0, axis)
        dataset = file.create_dataset("x", whole.shape, np.uint16, chunks=np.moveaxis(STACK[:1], 0, axis).shape)
        for index in (0, 1, 3, 4, 5):
            dataset[(*[slice(None)] * axis, index)] = STACK[index]
    loaded = load(path, frame_axis="last" if axis else "first")
    assert_array_equal(loaded.data, STACK * (np.arange(6) != 2)[:, None, None])
    assert loaded.notes == "frame 2 was never written, and holds the fill value 0"


def test_parts_that_were_never_written(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("parts", STACK.shape, np.uint16, chunks=(1, 15, 44))[:, :15] = STACK[:, :15]
        file.create_dataset("far", (10**9, 30, 44), np.uint16, chunks=(1, 30, 44))[-1] = STACK[0]
    assert len((loaded := load(path, dataset="parts")).data) == 6 and "parts of some frames" in loaded.notes
    assert "999,999,999 were never written" in load(path, fails=True, dataset="far").error


@needs_module("hdf5plugin", "formats")
def test_a_detectors_compression(path, shell):
    import hdf5plugin

    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=STACK, compression=hdf5plugin.Bitshuffle())
        odd = file.create_dataset("y", (1, 30, 44), np.uint16, compression=40000, allow_unknown_filter=True)
        odd.id.write_direct_chunk((0, 0, 0), b"unknown")
    assert "filter 40000" in load(path, fails=True, dataset="y").error
    blocks = [f"a: {{type: recording_source, path: {path}, dataset: x}}", "b: {type: null_sink}"]
    assert (
        shell("check", shell.write(blocks, "a -> b")).returncode == 0
    )  # In a process that has not loaded the plug-in.


def test_beamgage(path):
    frames = np.concatenate([STACK, STACK + 1]).astype(np.int32) << 18
    parts = {"RAWFRAME__WIDTH": [44], "RAWFRAME__HEIGHT": [30]}
    hdf5(
        path,
        **{f"BG_DATA__{k + 1}__{n}": v for k in range(12) for n, v in (parts | {"DATA": frames[k].ravel()}).items()},
    )
    assert_array_equal(load(path).data, frames)
    assert_array_equal(load(path, dataset="BG_DATA/10/DATA").data, frames[9:10])


def test_a_size_in_the_attributes(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=STACK.reshape(6, -1)).attrs.update(Width=44, Height=30)
    assert_array_equal(load(path).data, STACK)


@pytest.mark.parametrize("flat", [STACK.ravel(), STACK.reshape(1, -1), STACK.reshape(6, -1), STACK.reshape(6, -1).T])
def test_size_makes_images_of_rows(tmp_path, flat):
    np.save(path := tmp_path / "flat.npy", flat)
    assert_array_equal(load(path, size=(44, 30)).data, STACK)
    assert "`size`" in load(path, fails=True, size=(44, 29)).error


def test_size_follows_matlab_and_is_checked(tmp_path):
    scipy.io.savemat(path := tmp_path / "flat.mat", {"I": STACK[0].ravel("F")})
    assert_array_equal(load(path, size=(44, 30)).data, STACK[:1])
    np.save(path := tmp_path / "image.npy", STACK[0])
    assert_array_equal(load(path, size=(44, 30)).data, STACK[:1])
    assert "frames of 44 × 30, but `size` is 30 × 44" in load(path, fails=True, size=(30, 44)).error


def test_a_stack_is_chosen_over_its_dark_frame(tmp_path):
    np.savez(path := tmp_path / "run.npz", dark=STACK[0], frames=STACK, times=np.arange(100.0))
    assert_array_equal((loaded := load(path)).data, STACK)
    assert loaded.notes == "frames is read, and not dark; `dataset` chooses another"


def test_colours_on_the_second_axis(tmp_path):
    np.save(path := tmp_path / "run.npy", np.stack([STACK // 9, STACK // 9, STACK], axis=1))
    assert_array_equal(load(path).data, STACK)


def test_complex_numbers_stay_complex(tmp_path):
    field = STACK[0] + 1j * STACK[1]
    scipy.io.savemat(plain := tmp_path / "plain.mat", {"E": field})
    scipy.io.savemat(nested := tmp_path / "nested.mat", {"run": {"E": field, "gain": 2.0}})
    with h5py.File(new := tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["E"] = np.rec.fromarrays([field.real.T, field.imag.T], names="real,imag")
    with new.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    for path in (plain, nested, new):
        assert_array_equal(load(path, kind="image").data, field[None])
        assert "complex" in load(path, fails=True).error


def test_matlab_cells_and_struct_arrays(tmp_path):
    cell, movie = np.empty(6, object), np.empty(6, [("cdata", object), ("time", object)])
    for index, frame in enumerate(STACK):
        cell[index], movie[index] = frame, (frame, index)
    for value in (cell, movie):
        scipy.io.savemat(path := tmp_path / "run.mat", {"frames": value})
        assert_array_equal(load(path).data, STACK)
