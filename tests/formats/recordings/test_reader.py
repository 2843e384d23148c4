"""Each format is written by its own library, or byte by byte from its description, and read back exactly."""

import struct
import sys
import tracemalloc
import zlib

import av
import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
from matplotlib import colormaps
from PIL import Image

import oamflow
from helpers import chain, read, read_until_error

STACK = np.random.default_rng(0).integers(0, 4096, (6, 30, 44)).astype(np.uint16)
BYTES = (STACK >> 4).astype(np.uint8)


def npy(path, array):
    with path.open("ab") as file:
        np.save(file, array)


def npz(path, save=np.savez_compressed, **arrays):
    with path.open("wb") as file:
        save(file, **arrays)


def hdf5(path, name, array, **options):
    with h5py.File(path, "a") as file:
        file.create_dataset(name, data=array, **options)


def matlab73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("frames", data=array.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("uint16")
        file.create_dataset("comment", data=np.ones((90, 2), np.uint16)).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def video(path, frames, container, codec, pixels, given=None):
    with av.open(str(path), "w", container) as file:
        stream = file.add_stream(codec, 25)
        encoder = stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = frames.shape[2], frames.shape[1], pixels
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, given or pixels)))
        file.mux(stream.encode())


def packed(stack, name):
    """From the bit layouts in the GenICam and GigE Vision pixel formats."""
    pairs = stack.reshape(-1, 2).tolist()
    if name == "Mono12p":
        return b"".join((a + (b << 12)).to_bytes(3, "little") for a, b in pairs)
    return b"".join(bytes([a // 16, a % 16 + b % 16 * 16, b // 16]) for a, b in pairs)


def folder(path, save, stack=STACK):
    path.mkdir()
    for index, frame in enumerate(stack):
        save(path / f"frame{index * 5}.dat", frame)


def pgm(frame):
    return b"P5\n# 12 bits\n44 30\n4095\n" + frame.astype(">u2").tobytes()


def pillow(kind, **options):
    return lambda path, frame: Image.fromarray(frame).save(path, kind, **options)


WRITERS = {
    "tiff": lambda p: tifffile.imwrite(p, STACK),
    "tiff, appended": lambda p: [tifffile.imwrite(p, frame, append=True) for frame in STACK],
    "tiff, ImageJ": lambda p: tifffile.imwrite(p, STACK, imagej=True, byteorder=">"),
    "tiff, ImageJ in one page": lambda p: tifffile.imwrite(p, STACK, imagej=True, truncate=True, byteorder=">"),
    "tiff, in one page": lambda p: tifffile.imwrite(p, STACK, truncate=True),
    "tiff, big and tiled": lambda p: tifffile.imwrite(p, STACK, bigtiff=True, tile=(16, 16), compression="zlib"),
    "tiff, LZW by libtiff": lambda p: pillow(
        "TIFF", compression="tiff_lzw", save_all=True, append_images=list(map(Image.fromarray, STACK[1:]))
    )(p, STACK[0]),
    "png": lambda p: folder(p, pillow("PNG")),
    "png, 16-bit colour": lambda p: folder(p, lambda f, x: f.write_bytes(imagecodecs.png_encode(np.dstack([x] * 3)))),
    "pgm": lambda p: folder(p, lambda f, x: f.write_bytes(pgm(x))),
    "pgm, many in one": lambda p: p.write_bytes(b"".join(map(pgm, STACK))),
    "pgm, as text": lambda p: folder(p, lambda f, x: np.savetxt(f, x, "%d", header="P2 44 30 4095", comments="")),
    "npy": lambda p: npy(p, STACK),
    "npy, by columns": lambda p: npy(p, np.asfortranarray(STACK.astype(">u2"))),
    "npy, saved again and again": lambda p: [npy(p, frame[None]) for frame in STACK],
    "npy, with an axis of one": lambda p: npy(p, STACK[..., None]),
    "npz": lambda p: npz(p, frames=STACK, times=np.arange(100.0), exposure=0.1, note="text"),
    "hdf5": lambda p: (hdf5(p, "run/data", STACK, compression="gzip"), hdf5(p, "run/times", np.arange(100))),
    "matlab": lambda p: scipy.io.savemat(p, {"I": np.moveaxis(STACK, 0, 2), "t": 3}, False, do_compression=True),
    "matlab, frames first": lambda p: scipy.io.savemat(p, {"I": STACK}, False),
    "matlab, in a struct": lambda p: scipy.io.savemat(p, {"run": {"I": np.moveaxis(STACK, 0, 2), "by": "x"}}, False),
    "matlab 7.3": lambda p: matlab73(p, np.moveaxis(STACK, 0, 2)),
    "video, 12 bits": lambda p: video(p, STACK, "matroska", "ffv1", "gray12le"),
    "video, 16 bits": lambda p: video(p, STACK, "avi", "ffv1", "gray16le"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording.png"  # The name never tells the truth.


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_counts(path, name):
    WRITERS[name](path)
    outcome = read(path)
    assert (outcome.spec.kind, outcome.spec.dtype) == ("image", np.uint16)
    np.testing.assert_array_equal(outcome.data, STACK)


@pytest.mark.parametrize("name", ["Mono12p", "Mono12Packed", "Mono12", "uint16be"])
def test_raw(path, name):
    plain = STACK.astype(">u2" if name.endswith("be") else "<u2").tobytes()
    path.write_bytes(b"P5 header" + (packed(STACK, name) if name.lower().startswith("mono12p") else plain))
    np.testing.assert_array_equal(read(path, raw=name, size=[44, 30], skip=9).data, STACK)
    frames, error = read_until_error(path, raw=name, size=[44, 29], skip=9)
    assert len(frames) == 6 and "check `raw`, `skip` and `size`" in error


@pytest.mark.parametrize(
    "write",
    [
        lambda p: folder(p, pillow("BMP"), BYTES),
        lambda p: folder(p, pillow("BMP"), np.stack([BYTES] * 3, axis=3)),
        lambda p: folder(p, lambda f, x: Image.fromarray(x).convert("LA").save(f, "PNG"), BYTES),
        lambda p: pillow("PNG", save_all=True, append_images=list(map(Image.fromarray, BYTES[1:])))(p, BYTES[0]),
        lambda p: pillow("GIF", save_all=True, append_images=list(map(Image.fromarray, BYTES[1:])))(p, BYTES[0]),
        lambda p: video(p, BYTES, "avi", "rawvideo", "gray"),
        lambda p: video(p, np.stack([BYTES] * 3, axis=3), "mov", "png", "rgb24"),
    ],
)
def test_eight_bits(path, write):
    write(path)
    np.testing.assert_array_equal(read(path).data, BYTES)


def test_lossy_formats_keep_the_scale(tmp_path):
    ramp = np.broadcast_to(np.linspace(0, 255, 64).astype(np.uint8), (5, 48, 64)).copy()
    folder(tmp_path / "jpeg", pillow("JPEG", quality=95), ramp)
    video(tmp_path / "mp4", ramp, "mp4", "mpeg4", "yuv420p", "gray")
    assert np.abs(read(tmp_path / "jpeg").data - ramp.astype(int)).max() <= 2
    film = read(tmp_path / "mp4")
    assert np.abs(film.data - ramp).mean() < 2 and "television range" in film.warnings[0]


def test_colour(path):
    dark = np.zeros_like(BYTES)
    dark[..., ::2] = 1
    coloured = np.stack([BYTES // 8, BYTES, dark], axis=3)
    coloured[0, ..., :2] = 0  # Blue looks best in this one.
    folder(path, pillow("PNG"), coloured)
    outcome = read(path)
    np.testing.assert_array_equal(outcome.data[1:], BYTES[1:])
    assert "green is read" in outcome.warnings[-1]
    np.testing.assert_array_equal(read(path, colour="red").data, coloured[..., 0])
    np.testing.assert_allclose(read(path, colour="mean").data, coloured.mean(axis=3), rtol=1e-6)


def test_a_colour_map_is_not_taken_for_light(path):
    image = Image.fromarray(BYTES[0])
    image.putpalette(colormaps["jet"](np.arange(256), bytes=True)[:, :3].tobytes())
    image.save(path)
    np.testing.assert_array_equal(read(path).data, BYTES[:1])


def test_what_tiff_hides(path):
    tifffile.imwrite(path, 65535 - STACK[0], photometric="miniswhite")
    tifffile.imwrite(path, STACK[0, ::4, ::4], subfiletype=1, append=True)
    outcome = read(path)
    np.testing.assert_array_equal(outcome.data, STACK[:1])
    assert ["inverted" in outcome.warnings[0], "thumbnail" in outcome.warnings[1]] == [True, True]

    tifffile.imwrite(path, STACK[:3], photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(read(path).data, STACK[:3])
    np.testing.assert_array_equal(read(path, colour="blue").data, STACK[2:3])


def test_a_folder_is_read_in_natural_order_and_says_what_it_leaves_out(tmp_path):
    for name, frame in zip(["f1.png", "F2.png", "f10.png", "f11.PNG", "f100.png"], STACK, strict=False):
        pillow("PNG")(tmp_path / name, frame)
    (tmp_path / "log.csv").write_text("1,2,3,4,5\n")
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    outcome = read(tmp_path)
    np.testing.assert_array_equal(outcome.data, STACK[:5])
    assert outcome.warnings == ["left out, as not frames of this recording: log.csv"]
    assert outcome.batch.tags[2] == {"file": str(tmp_path / "f10.png")}
    np.testing.assert_array_equal(read(tmp_path / "f1*.png").data, STACK[[0, 2, 4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\0" * 99, "is in no format"),
        (pgm(STACK[0])[:-1], "is truncated"),
        (b"P5 2 2 255 abcd", "has a frame of image uint8[2 × 2] after frames of image uint16[30 × 44]"),
    ],
)
def test_a_bad_file_in_a_folder_is_never_passed_over(path, content, message):
    folder(path, pillow("PNG"))
    (path / "frame15.dat").write_bytes(content)
    frames, error = read_until_error(path)
    assert len(frames) == 3 and f"frame15.dat: {message}" in error


@pytest.mark.parametrize(
    "name",
    [
        "tiff",
        "tiff, appended",
        "tiff, ImageJ",
        "tiff, in one page",
        "tiff, big and tiled",
        "tiff, LZW by libtiff",
        "pgm, many in one",
        "npy",
        "video, 12 bits",
        "video, 16 bits",
    ],
)
@pytest.mark.parametrize("share", [0.6, 0.75])
def test_a_truncated_file_gives_its_whole_frames_and_then_an_error(path, name, share):
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    frames, error = read_until_error(path)
    assert 2 <= len(frames) <= 5 and "truncated" in error and str(path) in error
    np.testing.assert_array_equal(frames, STACK[: len(frames)])


@pytest.mark.parametrize("name", ["npz", "hdf5", "matlab", "matlab 7.3", "npy, by columns"])
def test_a_truncated_file_with_no_whole_frame_is_refused(path, name):
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


def test_hdf5_frames_that_were_never_written_are_not_made_up(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (10**9, 30, 44), np.uint16, chunks=(1, 30, 44))[:6] = STACK
    frames, error = read_until_error(path)
    assert len(frames) == 6 and "of the 1,000,000,000" in error


def absurd_npy(path, shape):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": shape})
        file.write(bytes(100))


def absurd_png(path):
    header = b"IHDR" + struct.pack(">IIBBBBB", 13000, 13000, 16, 0, 0, 0, 0)
    path.write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\x0d" + header + struct.pack(">I", zlib.crc32(header)) + b"\0\0\0\0IDAT")


def absurd_tiff(path):
    tifffile.imwrite(path, STACK[0], metadata=None, compression="zlib")
    with tifffile.TiffFile(path, mode="r+b") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(60000)


def absurd_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (2, 10**5, 10**5), np.uint16, chunks=(1, 64, 64))


def absurd_matlab(path):
    scipy.io.savemat(path, {"I": STACK[0]}, False)
    path.write_bytes(path.read_bytes().replace(struct.pack("<2i", 30, 44), struct.pack("<2i", 40000, 40000)))


@pytest.mark.parametrize(
    "write",
    [
        lambda p: absurd_npy(p, (2, 10**5, 10**5)),
        lambda p: absurd_npy(p, (10**9, 10**9)),
        lambda p: absurd_npy(p, (10**12,)),
        lambda p: p.write_bytes(b"P5 999999 999999 255 "),
        absurd_png,
        absurd_tiff,
        absurd_hdf5,
        absurd_matlab,
    ],
)
def test_an_absurd_size_is_refused_before_memory_is_taken(path, write):
    write(path)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="claims"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "write", [npy, lambda p, x: npz(p, np.savez, x=x), tifffile.imwrite, lambda p, x: hdf5(p, "x", x)]
)
def test_memory_does_not_grow_with_the_file(path, write):
    write(path, np.zeros((128, 1024, 1024), np.uint8))
    tracemalloc.start()
    try:
        report = oamflow.run(chain(source=("recording_source", {"path": path}), sink="null_sink"), single_process=True)
        assert report.blocks["sink"]["frames"] == 128 and tracemalloc.get_traced_memory()[1] < 64 * 2**20
    finally:
        tracemalloc.stop()


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("write", [npy, lambda p, x: npz(p, x=x)])
def test_nothing_is_unpickled(path, write):
    write(path, np.array([Trap(sprung := path.with_name("sprung"))]))
    with pytest.raises(ValueError, match="pickled"):
        read(path)
    assert not sprung.exists()


def test_doubts_name_their_option(path):
    npz(path, dark=STACK // 2, light=STACK, matrix=STACK[0], wide=np.zeros((40, 30, 130)))
    with pytest.raises(ValueError, match=r"choose one with `dataset`: dark \(6 × 30 × 44\), light"):
        read(path)
    with pytest.raises(ValueError, match="did you mean 'light'"):
        read(path, dataset="lihgt")
    with pytest.raises(ValueError, match="one image or many ring frames; set `kind`"):
        read(path, dataset="matrix")
    with pytest.raises(ValueError, match="set `frame_axis`"):
        read(path, dataset="wide")
    with pytest.raises(ValueError, match="holds image frames, but `kind` is ring"):
        read(path, dataset="light", kind="ring")
    assert read(path, dataset="wide", frame_axis="last").spec.shape == (40, 30)
    np.testing.assert_array_equal(read(path, dataset="matrix", kind="image").data, STACK[:1])
    np.testing.assert_array_equal(read(path, dataset="matrix", kind="ring").data, STACK[0])
    np.testing.assert_array_equal(read(path, dataset="matrix", kind="ring", frame_axis="last").data, STACK[0].T)


@pytest.mark.parametrize(("name", "module", "extra"), [("hdf5", "h5py", "hdf5"), ("video, 12 bits", "av", "video")])
def test_a_missing_extra_is_named(path, monkeypatch, name, module, extra):
    WRITERS[name](path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf"\[{extra}\] extra.*pip install {module}"):
        read(path)


def test_a_colour_video_can_be_read_by_a_run_that_starts_in_the_background(tmp_path):
    """The check converts a frame on this thread, and the workers are forked from another."""
    frames = np.zeros((3, 480, 640, 3), np.uint8)
    frames[:, 100:200, 100:200, 1] = 200
    video(path := tmp_path / "green.avi", frames, "avi", "rawvideo", "bgr24", "rgb24")
    running = oamflow.start(chain(source=("recording_source", {"path": path}), sink="array_sink"))
    np.testing.assert_array_equal(running.wait().results["sink"]["data"], frames[..., 1])
