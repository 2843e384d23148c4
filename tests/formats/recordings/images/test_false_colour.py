"""Colour maps are undone or warned of, and a colour camera's frames are left alone."""

import av
import numpy as np
import pytest
from matplotlib import colormaps
from numpy.testing import assert_array_equal
from PIL import Image

from containers import load
from scenes import counts, petals

RNG = np.random.default_rng(0)
LIGHT = np.stack([petals((80, 96), (50.3, 38.6), 12, {pair: 1}) for pair in (2, 3, 4)])
LEVELS = counts(LIGHT, RNG, peak=240, black=5, noise=0.005, top=255).astype(np.uint8)
RAINBOW = np.array([(0, 0, 0), (120, 0, 160), (0, 0, 255), (0, 255, 0), (255, 255, 0), (255, 0, 0), (255, 255, 255)])
UNKNOWN = np.stack([np.interp(np.arange(256), np.linspace(0, 255, 7), each) for each in RAINBOW.T], 1).astype(np.uint8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "picture"


def palette(name):
    return UNKNOWN if name == "unknown" else colormaps[name](np.arange(256), bytes=True)[:, :3]


@pytest.mark.parametrize("name", ["jet", "viridis", "turbo", "inferno", "hot"])
def test_a_known_map_is_undone(path, name):
    Image.fromarray(palette(name)[LEVELS[0]]).convert("RGBA").save(path, "PNG")
    loaded = load(path)
    assert np.abs(loaded.data[0] - LEVELS[0].astype(int)).max() <= 2 and f"({name}) is undone" in loaded.notes
    assert_array_equal(load(path, colour="green").data[0], palette(name)[LEVELS[0], 1])


@pytest.mark.parametrize(("name", "form"), [("unknown", "PNG"), ("jet", "JPEG"), ("viridis", "JPEG")])
def test_a_map_that_cannot_be_undone_is_warned_of(path, name, form):
    Image.fromarray(palette(name)[LEVELS[0]]).save(path, form)
    assert "looks like false colour" in load(path).notes


def test_a_figure_with_margins_is_warned_of(path):
    Image.fromarray(np.pad(palette("jet")[LEVELS[0]], [(20, 20), (20, 20), (0, 0)], constant_values=255)).save(
        path, "PNG"
    )
    assert "looks like false colour" in load(path).notes


@pytest.mark.parametrize("gains", [(1, 0, 0), (1, 0.2, 0.05), (0.1, 1, 0.3), (0, 0, 1), (4, 1, 0.5), (0.5, 0.4, 2)])
@pytest.mark.parametrize(("noise", "form"), [(0, "PNG"), (2, "PNG"), (2, "JPEG")])
def test_a_colour_camera_is_not_taken_for_false_colour(path, gains, noise, form):
    picture = LEVELS[0, ..., None] * np.array(gains) + RNG.normal(0, noise, (80, 96, 3))
    Image.fromarray(picture.clip(0, 255).astype(np.uint8)).save(path, form)
    assert "false" not in load(path).notes


def test_a_red_beam_in_blue_room_light_is_not_taken_for_false_colour(path):
    Image.fromarray(np.uint8([1, 0, 0]) * LEVELS[0, ..., None] + np.uint8([0, 20, 110])).save(path, "PNG")
    assert "false" not in load(path).notes


@pytest.mark.parametrize("name", ["jet", "unknown"])
@pytest.mark.parametrize("shared", [False, True], ids=["a palette a frame", "one palette"])
def test_every_frame_of_a_gif_gives_its_indices(path, name, shared):
    frames = [Image.fromarray(each) for each in LEVELS]
    for frame in frames:
        frame.putpalette(palette(name).tobytes())
    options = {"palette": palette(name).tobytes()} if shared else {}
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], optimize=False, **options)
    assert_array_equal(load(path).data, LEVELS)


def test_video(path):
    def record(container, codec, pixels, frames):
        with av.open(str(path), "w", container) as file:
            stream = file.add_stream(codec, 25)
            stream.width, stream.height, stream.pix_fmt = 96, 80, pixels
            for frame in frames:
                file.mux(stream.encode(frame))
            file.mux(stream.encode())

    record("mp4", "mpeg4", "yuv420p", [av.VideoFrame.from_ndarray(each, "rgb24") for each in palette("jet")[LEVELS]])
    assert "looks like false colour" in load(path).notes
    opaque = np.pad(UNKNOWN, [(0, 0), (1, 0)], constant_values=255)
    record("mov", "png", "pal8", [av.VideoFrame.from_ndarray((each, opaque), "pal8") for each in LEVELS])
    assert_array_equal(load(path).data, LEVELS)
