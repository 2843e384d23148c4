import numpy as np
import reedsolo
from hypothesis import given, settings
from hypothesis import strategies as st

from oamflow.dsp.coding import reed_solomon


@settings(max_examples=150)
@given(st.integers(2, 64), st.integers(1, 191), st.floats(0, 1), st.floats(0, 1.4), st.integers(0, 2**32))
def test_reed_solomon_agrees_with_another_library(parity, length, erased, wrong, seed):
    rng, theirs = np.random.default_rng(seed), reedsolo.RSCodec(parity)
    message = rng.integers(0, 256, (1, length), np.uint8)
    words = reed_solomon.encode(message, parity)
    assert words.tobytes() == theirs.encode(message.tobytes())

    erasures = round(erased * parity)
    places = rng.permutation(words.shape[1])[: erasures + int(wrong * (parity - erasures + 1) / 2)]
    words[0, places] ^= rng.integers(1, 256, len(places), np.uint8)
    spoiled = words.tobytes()
    try:
        expected = bytes(theirs.decode(spoiled, erase_pos=places[:erasures].tolist())[1])
    except reedsolo.ReedSolomonError:
        expected = None
    (count,) = reed_solomon.decode(words, parity, places[:erasures])
    if 2 * len(places) - erasures <= parity:
        assert count == len(places) - erasures and words.tobytes() == expected and (words[:, :length] == message).all()
    else:  # It may find another word, but only a true one within its reach.
        assert words.tobytes() == (spoiled if count < 0 else expected) and 2 * count + erasures <= parity
