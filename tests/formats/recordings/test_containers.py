"""Padding, gaps and wrappers in WAV, SigMF, PNG, PGM and AVI files, and refusals that name their cause."""

import bz2
import gzip
import json
import lzma
import shutil

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from containers import STACK, avi, load, wav

RING = (STACK[0, :, :8].astype(np.int32) - 2000) * 4001


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording"


@pytest.mark.parametrize("words", [RING << 8, RING, RING & 0xFFFFFF], ids=["zeros below", "sign above", "zeros above"])
def test_padded_wav_samples(path, words):
    path.write_bytes(wav(words.astype("<i4").tobytes(), 8, 24, 32))
    assert_array_equal(load(path).data, RING)


def test_wav_headers_as_other_programs_write_them(path):
    samples = STACK[0].tobytes()
    for options in ({"align": 2}, {"align": 176, "byte_rate": 88_000}, {"align": 88, "format_last": True}):
        path.write_bytes(wav(samples, 44, 16, **options))
        assert_array_equal((loaded := load(path)).data, STACK[0])
        assert not loaded.notes
    path.write_bytes(wav(samples, 44, 16, 88) + bytes(880))
    assert "880 bytes after the 30 frames" in load(path).notes


def sigmf(folder, captures, data=None, **about):
    about = {f"core:{name}": value for name, value in about.items()}
    about |= {"core:datatype": "ri32_le", "core:num_channels": 8, "core:sample_rate": 10}
    captures = [{f"core:{name}": value for name, value in each.items()} for each in captures]
    folder.mkdir()
    (folder / "a.sigmf-data").write_bytes(data or RING.tobytes())
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    return folder / "a.sigmf-meta"


@pytest.mark.parametrize("archive", [None, "tar", "gztar", "xztar", "bztar", "zip"])
def test_a_sigmf_gap(path, archive):
    starts = [{"sample_start": 0, "global_index": 500}, {"sample_start": 10, "global_index": 600}, {"sample_start": 20}]
    recording = sigmf(path, starts)
    loaded = load(path.parent / shutil.make_archive(path, archive, path.parent, path.name) if archive else recording)
    assert_array_equal(loaded.data, RING)
    assert loaded.seq == [*range(10), *range(100, 120)] and "gaps" in loaded.notes
    assert_allclose(loaded.seconds, np.array(loaded.seq) / 10)


def test_sigmf_headers_between_captures(path):
    data = b"head" + RING[:10].tobytes() + b"another" + RING[10:].tobytes() + b"end"
    captures = [{"sample_start": 1000, "header_bytes": 4}, {"sample_start": 1010, "header_bytes": 7}]
    loaded = load(sigmf(path, captures, data, offset=1000, trailing_bytes=3))
    assert_array_equal(loaded.data, RING)
    assert loaded.seq == list(range(30)) and not loaded.notes


def test_sigmf_data_that_ends_before_its_last_capture(path):
    loaded = load(sigmf(path, [{"sample_start": 0}, {"sample_start": 50, "global_index": 90}]), fails=True)
    assert len(loaded.data) == 30 and "truncated" in loaded.error


@pytest.mark.parametrize("limit", [2**28, 2**15], ids=["at once", "frame by frame"])
def test_an_animated_png_of_sixteen_bits_a_colour(path, monkeypatch, limit):
    monkeypatch.setattr("oamflow.formats.recordings.images.pictures.MAX_FRAME_BYTES", limit)
    path.write_bytes(imagecodecs.apng_encode(np.stack([STACK // 9, STACK, STACK // 9], axis=3), delay=40))
    assert_array_equal((loaded := load(path)).data, STACK)
    assert_allclose(loaded.seconds, 0.04 * np.arange(6))


def test_an_animations_still_picture_is_no_frame(path):
    still, *frames = map(Image.fromarray, (STACK >> 4).astype(np.uint8))
    still.save(path, "PNG", save_all=True, append_images=frames, default_image=True)
    assert_array_equal((loaded := load(path)).data, STACK[1:] >> 4)
    assert "still picture" in loaded.notes


def test_sixteen_bit_grey_avi(path):
    path.write_bytes(content := avi(STACK, b"Y16 "))
    assert_array_equal((loaded := load(path)).data, STACK)
    assert_allclose(loaded.seconds, np.arange(6) / 25)
    for cut in (100, STACK[0].nbytes + 8):
        path.write_bytes(content[:-cut])
        assert "5 whole frames of the 6" in load(path, fails=True).error


@pytest.mark.parametrize(("end", "trailer"), [(b"\r\n", b""), (b"\n", b"\n# A comment\n")])
def test_pgm_line_ends_and_comments(path, end, trailer):
    path.write_bytes(b"P5 44 30 255" + end + bytes(range(220)) * 6 + trailer)
    assert load(path).data.tobytes() == bytes(range(220)) * 6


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
