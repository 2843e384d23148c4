"""TIFF's dialects, planes, channels and sub-images."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from containers import STACK, load, plain_tiff, stk

DIM = STACK // 64


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording.tif"


def test_metamorph(path):
    path.write_bytes(stk(STACK))
    assert_array_equal(load(path).data, STACK)


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("TCYX", {"imagej": True}),
        ("TCYX", {"imagej": True, "truncate": True}),
        ("TCYX", {"imagej": True, "compression": "zlib"}),
        ("TCYX", {"ome": True}),
        ("CTYX", {"ome": True}),
        ("CTYX", {}),
        ("TCYX", {"planarconfig": "separate"}),
        ("TYXC", {"planarconfig": "contig"}),
    ],
)
def test_one_channel_is_read(path, axes, options):
    channels = np.stack([DIM, STACK], axis=axes.index("C"))
    tifffile.imwrite(path, channels, photometric="minisblack", metadata={"axes": axes}, **options)
    loaded = load(path)
    assert_array_equal(loaded.data, STACK)
    assert "of the 2 channels, number 2 is read" in loaded.notes
    assert_array_equal(load(path, colour="red").data, DIM)
    assert "has 2 channels" in load(path, fails=True, colour="blue").error


def test_a_single_picture_of_several_channels_is_told_from_a_plain_stack(path):
    both = np.stack([DIM[0], STACK[0]])
    for dialect, marks in (("imagej", {"mode": "composite"}), ("ome", {"Channel": {"Name": ["dim", "bright"]}})):
        tifffile.imwrite(path, both, metadata=marks, **{dialect: True})
        assert_array_equal(load(path).data, STACK[:1])
        tifffile.imwrite(path, both, **{dialect: True})
        assert_array_equal((loaded := load(path)).data, both)
        assert not loaded.notes


def test_a_truncated_stack_of_channels_gives_its_whole_frames(path):
    tifffile.imwrite(path, np.stack([DIM, STACK], axis=1), imagej=True, metadata={"axes": "TCYX"})
    path.write_bytes(path.read_bytes()[: 8 * STACK[0].nbytes])
    loaded = load(path, fails=True)
    assert_array_equal(loaded.data, STACK[:3])
    assert "truncated" in loaded.error


def test_a_lost_description_is_noted(path):
    tifffile.imwrite(path, np.stack([DIM, STACK], axis=1), ome=True, metadata={"axes": "TCYX"})
    path.write_bytes(path.read_bytes()[:-100])
    assert "description is cut off" in load(path).notes


def test_frames_that_ome_lists_but_lacks_are_gaps(path):
    tifffile.imwrite(path, STACK[:2], ome=True, metadata={"axes": "TYX"})
    planes = '<TiffData IFD="0" PlaneCount="1"/><TiffData IFD="1" FirstT="2" PlaneCount="1"/>'
    described = tifffile.tiffcomment(path).replace('SizeT="2"', 'SizeT="3"')
    tifffile.tiffcomment(path, described.replace('<TiffData IFD="0" PlaneCount="2"/>', planes))
    loaded = load(path)
    assert_array_equal(loaded.data, STACK[:2])
    assert loaded.seq == [0, 2] and "never written: the frames 1" in loaded.notes


@pytest.mark.parametrize("metadata", [{}, None])
def test_colour_planes_in_a_stack(path, metadata):
    planes = np.stack([DIM, STACK, DIM], axis=1)
    tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate", metadata=metadata)
    loaded = load(path)
    assert_array_equal(loaded.data, STACK)
    assert "green is read" in loaded.notes


@pytest.mark.parametrize("photometric", ["minisblack", "cfa"])
def test_the_image_behind_a_thumbnail(path, photometric):
    with tifffile.TiffWriter(path) as file:
        file.write(np.zeros((15, 22, 3), np.uint8), subfiletype=1, subifds=2, metadata=None)
        file.write(np.zeros((30, 44, 3), np.uint8), subfiletype=1, metadata=None)
        file.write(STACK[0], photometric=photometric, metadata=None)
    loaded = load(path)
    assert_array_equal(loaded.data, STACK[:1])
    assert "thumbnail" in loaded.notes and ("Bayer" in loaded.notes) == (photometric == "cfa")


@pytest.mark.parametrize("marked", [0, 1])
@pytest.mark.parametrize("place", [0, 6])
def test_a_thumbnail_page_is_left_out_wherever_it_is(path, marked, place):
    for page in [*STACK[:place], STACK[0, ::4, ::4], *STACK[place:]]:
        tifffile.imwrite(path, page, append=True, subfiletype=marked * (page.size < STACK[0].size))
    loaded = load(path)
    assert_array_equal(loaded.data, STACK)
    assert "thumbnail" in loaded.notes


def test_a_pyramid_gives_its_base(path):
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(STACK, subifds=1, metadata={"axes": "TYX"})
        file.write(STACK[:, ::2, ::2], subfiletype=1)
    assert_array_equal(load(path).data, STACK)


@pytest.mark.parametrize(
    ("strips", "rows"),
    [([(8, 880), (888, 880)], 10), ([(8, 880), (0, 0), (888, 880)], 10), ([(8, 1760)], 30)],
    ids=["too few strips", "an empty strip", "a short strip"],
)
def test_missing_rows_are_not_made_up(path, strips, rows):
    path.write_bytes(plain_tiff(STACK[0, :20].tobytes(), 30, 44, strips, rows) + bytes(2000))
    assert "hold 20 of its 30 rows" in load(path, fails=True).error


def test_a_page_whose_tags_are_cut_off_is_not_guessed_at(path):
    tifffile.imwrite(path, STACK, rowsperstrip=10)
    with tifffile.TiffFile(path) as file:
        end = file.pages[1].tags["StripByteCounts"].valueoffset
    path.write_bytes(path.read_bytes()[:end])
    assert_array_equal(load(path, fails=True).data, STACK[:1])


def test_a_miscounted_strip_that_is_whole_is_read(path):
    path.write_bytes(plain_tiff(STACK[0].tobytes(), 30, 44, [(8, 30 * 44)], 30))
    assert_array_equal(load(path).data, STACK[:1])


def test_missing_tiles_are_not_made_up(path):
    tiles = [STACK[0, :16, :16], None, STACK[1, :16, :16], STACK[2, :16, :16]]
    tifffile.imwrite(path, iter(tiles), shape=(32, 32), dtype=np.uint16, tile=(16, 16), compression="zlib")
    assert "3 of its 4 tiles" in load(path, fails=True).error


def test_colours_that_are_not_light(path):
    samples = np.moveaxis(STACK[:4] >> 4, 0, 2).astype(np.uint8)
    tifffile.imwrite(path, samples, photometric="separated")
    assert "CMYK" in load(path, fails=True).error
    tifffile.imwrite(path, samples[..., :3] // np.uint8([4, 1, 1]), photometric="ycbcr", subsampling=(1, 1))
    assert_array_equal(load(path).data[0], samples[..., 0] // 4)
    tifffile.imwrite(path, samples[..., :2] // np.uint8([4, 1]), photometric="minisblack", extrasamples=["unassalpha"])
    assert_array_equal(load(path).data[0], samples[..., 0] // 4)
