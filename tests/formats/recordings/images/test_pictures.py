"""Animated PNG files."""

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from containers import STACK, load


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
