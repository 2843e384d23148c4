"""Writers of files that no installed library writes, from their formats' descriptions, and a direct reader."""

import struct
import sys
from dataclasses import dataclass

import numpy as np

from oamflow.formats.recordings.frame_index import FrameIndex
from oamflow.formats.recordings.frames import ReadOptions
from oamflow.formats.recordings.reader import read_recording

STACK = np.random.default_rng(0).integers(0, 4096, (6, 30, 44)).astype(np.uint16)


@dataclass
class Loaded:
    kind: str
    data: np.ndarray
    seq: list
    seconds: np.ndarray | None
    notes: str
    error: str


def load(path, fails=False, **answers):
    """A recording, with its notes as one text. `fails` says whether an error is to follow its frames.

    It is read twice, as a stream and by index from the back, and the two must agree.
    """
    notes, chunks, error = {}, [], ""
    try:
        chunks.extend(read_recording(path, ReadOptions(**answers, note=notes.setdefault)))
    except ValueError as caught:
        if not fails:
            raise
        error = str(caught)
    assert error or not fails
    frames, same_error = read_backwards(path, **answers)
    assert same_error == error and len(frames) == sum(len(each.data) for each in chunks)
    if not chunks:
        return Loaded("", np.empty(0), [], None, "\n".join(notes), error)
    data, seq = (np.concatenate([getattr(each, name) for each in chunks]) for name in ("data", "seq"))
    np.testing.assert_array_equal(frames, data, strict=True)
    seconds = None if chunks[0].seconds is None else np.concatenate([each.seconds for each in chunks])
    return Loaded(chunks[0].kind, data, seq.tolist(), seconds, "\n".join(notes), error)


def read_backwards(path, **answers):
    """The frames that come before a recording's first error, each found by its index, and that error or ""."""
    frames, error, index = [], "", None
    try:
        index = FrameIndex(path, ReadOptions(**answers))
        index.count_past(sys.maxsize)
    except ValueError as caught:
        error = str(caught)
    end = index.counted if index else 0
    while end:
        try:
            end, chunk = index.chunk_with(end - 1)
            frames[:0] = chunk
        except ValueError as caught:
            end, frames, error = end - 1, [], str(caught)
    if index:
        index.close()
    return np.array(frames), error


def riff(name, body):
    return name + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)


def wav(samples, channels, bits, align, byte_rate=None, format_last=False):
    form = riff(b"fmt ", struct.pack("<HHIIHH", 1, channels, 1000, byte_rate or 1000 * align, align, bits))
    return riff(b"RIFF", b"WAVE" + (riff(b"data", samples) + form if format_last else form + riff(b"data", samples)))


def avi(stack, code):
    """Uncompressed 16-bit frames, 25 a second."""
    count, height, width = stack.shape
    main = riff(b"avih", struct.pack("<14I", 40000, 0, 0, 0, count, 0, 1, 0, width, height, 0, 0, 0, 0))
    head = riff(b"strh", b"vids" + code + struct.pack("<10I4H", 0, 0, 0, 1, 25, 0, count, 0, 0, 0, 0, 0, width, height))
    form = riff(b"strf", struct.pack("<IiiHH4sI16x", 40, width, height, 1, 16, code, 2 * width * height))
    frames = b"".join(riff(b"00db", frame.astype("<u2").tobytes()) for frame in stack)
    lists = riff(b"LIST", b"hdrl" + main + riff(b"LIST", b"strl" + head + form)) + riff(b"LIST", b"movi" + frames)
    return riff(b"RIFF", b"AVI " + lists)


def plain_tiff(body, height, width, strips, rows_a_strip, more=()):
    """One page of 16-bit grey whose tags come last. `body` lies at byte 8, and `strips` are (position, bytes)."""
    starts, sizes = (np.array(each, "<u4").tobytes() for each in zip(*strips, strict=True))
    end, count = 8 + len(body), len(strips)
    where = strips[0] if count == 1 else (end, end + len(starts))
    tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
    tags += [(273, 4, count, where[0]), (278, 4, 1, rows_a_strip), (279, 4, count, where[1]), *more]
    directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    return b"II*\0" + struct.pack("<I", end + 2 * len(starts)) + body + starts + sizes + directory


def stk(stack):
    """MetaMorph's: every plane behind one page, and a tag with a record for each."""
    count, height, width = stack.shape
    records = np.array([(1, 1, 2460000, 1000 * k, 2460000, 1000 * k) for k in range(count)], "<u4").tobytes()
    more = [(33628, 5, 1, 8 + stack.nbytes + len(records)), (33629, 5, count, 8 + stack.nbytes)]
    return plain_tiff(stack.tobytes() + records + bytes(8), height, width, [(8, stack[0].nbytes)], height, more)


def sif(stack):
    """Andor's, version 65564, with a frame every 20 ms."""
    count, height, width = stack.shape
    lines = [
        "Andor Technology Multi-Channel File\n65538 1",
        f"65564 0 0 1 1700000000 -70 {' ' * 10}0 0.01 0.02 0.02 1 \0 0.02 1e-07 0 1 0{' 0' * 70}",
        f"Camera\n {width} {height} 5\na.sif \n65538 0\n",
        f"65538 {' ' * 8}0 0\n65540 0 0 500 0 0 1200 1200\n0 10\n0 0\n0 None\n0 10\n0 10\n0 0\n65536 1\n4 None",
        "65539 \1 \0 \1 \0 \1 \0" + "\n0 1 0 0" * 3 + "\n422\n16\n16",
        f"1\nx1\nz1\ny65541 1 {height} {width} 1 {count} 1 {stack.size} {stack[0].size}",
        f"65538 1 {height} {width} 1 1 1 0",
        *(f"{20000 * k:10}" for k in range(count)),
        "0\n",
    ]
    return "\n".join(lines).encode() + stack.astype("<f4").tobytes()


def spe(*regions, version=2.5, stamp=0):
    """Princeton Instruments'. In version 3 a frame may have several regions, and then `stamp` bytes of metadata."""
    count, height, width = regions[0].shape
    frames = [b"".join(region[k].astype("<u2").tobytes() for region in regions) + b"\xff" * stamp for k in range(count)]
    header = bytearray(4100)
    fields = [(42, "H", width), (108, "h", 3), (656, "H", height), (1446, "i", count), (1992, "f", version)]
    fields += [(678, "Q", 4100 + sum(map(len, frames))), (2996, "I", 0x01234567), (4098, "H", 0x5555)]
    for place, form, value in fields:
        struct.pack_into(f"<{form}", header, place, value)
    blocks = "".join(
        f'<DataBlock type="Region" width="{each.shape[1]}" height="{each.shape[0]}" stride="{2 * each.size}"/>'
        for each, *_ in regions
    )
    footer = (
        '<SpeFormat version="3.0" xmlns="http://www.princetoninstruments.com/spe/2009"><DataFormat>'
        f'<DataBlock type="Frame" count="{count}" pixelFormat="MonochromeUnsigned16" stride="{len(frames[0])}">'
        f"{blocks}</DataBlock></DataFormat></SpeFormat>"
    )
    return bytes(header) + b"".join(frames) + footer.encode() * (version >= 3)
