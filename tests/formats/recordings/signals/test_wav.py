"""WAV files: sample types, padding, and the headers that other programs write."""

import wave

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from containers import STACK, load, wav
from helpers import read, read_until_error
from recording_checks import RING, RING_24_BIT, seconds


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(("subtype", "shift"), [("PCM_16", 16), ("PCM_24", 8), ("PCM_32", 0), ("FLOAT", None)])
def test_wav(path, container, subtype, shift):
    given = RING.astype(np.float32) if shift is None else RING.astype(np.int32) << shift
    soundfile.write(path, given, 8000, subtype, format=container)
    np.testing.assert_array_equal(read(path).data, RING)
    np.testing.assert_allclose(seconds(path), np.arange(12) / 8000)
    path.write_bytes(path.read_bytes()[:-5])
    frames, error = read_until_error(path)
    assert len(frames) == 11 and "11 whole frames of the 12" in error


def test_wav_with_more_channels_than_libsndfile_takes(path):
    with wave.open(str(path), "wb") as file:
        file.setparams((2400, 2, 100, 0, "NONE", ""))
        file.writeframes(np.tile(RING, 100).tobytes())
    np.testing.assert_array_equal(read(path).data, np.tile(RING, 100))


@pytest.mark.parametrize(
    "words", [RING_24_BIT << 8, RING_24_BIT, RING_24_BIT & 0xFFFFFF], ids=["zeros below", "sign above", "zeros above"]
)
def test_padded_wav_samples(path, words):
    path.write_bytes(wav(words.astype("<i4").tobytes(), 8, 24, 32))
    assert_array_equal(load(path).data, RING_24_BIT)


def test_wav_headers_as_other_programs_write_them(path):
    samples = STACK[0].tobytes()
    for options in ({"align": 2}, {"align": 176, "byte_rate": 88_000}, {"align": 88, "format_last": True}):
        path.write_bytes(wav(samples, 44, 16, **options))
        assert_array_equal((loaded := load(path)).data, STACK[0])
        assert not loaded.notes
    path.write_bytes(wav(samples, 44, 16, 88) + bytes(880))
    assert "880 bytes after the 30 frames" in load(path).notes
