"""The packet decoder's speed on one core, in Mbit/s of data, beside libfec (Debian's libfec0) and reedsolo."""

import ctypes
import ctypes.util
from collections.abc import Callable

import numpy as np
import reedsolo
from timing import figure, heading, on_this_machine, row, take_turns, timer

from oamflow import Array
from oamflow.dsp.coding import packets, reed_solomon
from oamflow.dsp.coding.packet_rows import RowFormat

RNG = np.random.default_rng(0)
FORM = RowFormat(2560)
MESSAGES = RNG.integers(0, 256, (FORM.body_bytes, 223), np.uint8)


def libfec() -> Callable[[Array], None] | None:
    if not (name := ctypes.util.find_library("fec")):
        return None
    library = ctypes.CDLL(name)
    library.init_rs_char.restype = ctypes.c_void_p
    library.decode_rs_char.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int]
    code = library.init_rs_char(8, 0x11D, 0, 1, 32, 0)

    def decode(words: Array) -> None:
        first = words.ctypes.data
        for address in range(first, first + words.size, 255):
            library.decode_rs_char(code, address, None, 0)

    return decode


def in_python(words: Array) -> None:
    codec = reedsolo.RSCodec(32)
    words[:] = [list(codec.decode(word.tobytes())[1]) for word in words]


def words_alone(decode: Callable[[Array], object], errors: int, count: int = len(MESSAGES)) -> Callable[[], float]:
    spoiled = reed_solomon.encode(MESSAGES[:count], 32)
    for word in spoiled:
        word[RNG.choice(255, errors, replace=False)] ^= RNG.integers(1, 256, errors, np.uint8)
    decode(mended := spoiled.copy())
    assert (mended[:, :223] == MESSAGES[:count]).all()
    seconds = timer(lambda words: decode(words.copy()), [spoiled])
    return lambda: 8e-6 * 223 * count / seconds()


def whole_packets(errors: int) -> Callable[[], float]:
    """From frames of bits to checked bytes, with so many wrong bytes in every word."""
    piece = packets.FilePiece(bytes(packets.DIGEST_BYTES), 10**6, 0, RNG.bytes(packets.capacity(FORM, 32)))
    frames = np.concatenate([packets.to_frames(piece, number, FORM, 32) for number in range(2)])
    for packet in frames.reshape(2, 255, -1):
        packet[RNG.choice(255, errors, replace=False), 128::8] ^= 1
    reader = packets.PacketReader(FORM.width)
    assert list(reader.feed(frames, 0)) == [piece, piece] and reader.corrected == 2 * errors * FORM.body_bytes
    seconds = timer(lambda frames: list(reader.feed(frames, 0)), [frames])
    return lambda: 16e-6 * len(piece.data) / seconds()


if __name__ == "__main__":
    with on_this_machine():
        heading("Errors in each RS(255, 223) word", "Whole packets", "Words alone", "libfec", "reedsolo")
        for errors in (0, 4, 16):
            contenders = {
                "packets": whole_packets(errors),
                "words": words_alone(lambda words: reed_solomon.decode(words, 32), errors),
                "reedsolo": words_alone(in_python, errors, 8),
            }
            rates = take_turns(contenders | ({"libfec": words_alone(peer, errors)} if (peer := libfec()) else {}), 7)
            cells = [
                figure(rates[name]) if name in rates else "absent"
                for name in ("packets", "words", "libfec", "reedsolo")
            ]
            row(f"{errors}, the most" if errors == 16 else str(errors), *cells)
