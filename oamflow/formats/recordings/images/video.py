"""Read video through PyAV. Brightness is taken from the decoder's own luma plane, because a conversion rescales it."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.frames import (
    Frames,
    ReadOptions,
    Unreadable,
    checked_frame_bytes,
    import_extra,
    truncation_error,
)
from oamflow.formats.recordings.images.colour import FALSE_COLOUR_NOTE, MOSAIC_NOTE, apply_palette
from oamflow.formats.recordings.images.false_colour import looks_like_false_colour

_FULL_RANGE = 2
_PACKED_YUV = ("yuyv422", "uyvy422", "yvyu422")
# Uncompressed, with 16 bits per pixel. FFmpeg cannot decode them.
_RAW_GREY_CODECS = (b"Y10 ", b"Y12 ", b"Y14 ", b"Y16 ")


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    """Yield the frames of the first video track, with their times."""
    av = import_extra("video", "av", "a video")
    # FFmpeg gets an open file and no protocols, so that it cannot follow a path or an address in the video.
    with path.open("rb") as file, av.open(file, options={"protocol_whitelist": "none"}) as container:
        if not container.streams.video:
            raise Unreadable("has no video track")
        stream, done, last_time = container.streams.video[0], 0, None
        if len(container.streams.video) > 1:
            options.note("only the first video track is read")
        if stream.codec_context is None:
            yield from _read_raw_grey(path, container, stream)
            return
        checked_frame_bytes((stream.codec_context.height, stream.codec_context.width), np.uint32)
        period = 1 / float(stream.guessed_rate or np.inf)
        packets = 0
        for packet in container.demux(stream):
            packets += bool(packet.size)
            for frame in stream.decode(None if packet.is_corrupt else packet):
                if frame.is_corrupt:
                    raise Unreadable(f"is damaged at frame {done}")
                if None not in (last_time, frame.time) and frame.time - last_time > 1.9 * period > 0:
                    options.note("the times have gaps, so frames may have been dropped while recording")
                last_time, done = frame.time, done + 1
                # Check only frames 1, 2, 4, 8 and so on.
                if done.bit_count() == 1 and _luma_is_false_colour(frame, options):
                    options.note(FALSE_COLOUR_NOTE)
                yield Frames(
                    "image", _pixels(frame, options)[None], None if last_time is None else np.array([last_time])
                )
            if packet.is_corrupt:
                raise truncation_error(done, stream.frames)
        if _ends_early(container, stream, packets, last_time, period):
            raise truncation_error(done, stream.frames)


def camera_pixels(frame: Any, options: ReadOptions) -> tuple[Array, int | None]:
    """Return a live camera's frame as [y, x] or [y, x, colour], and the count at which it clips if that is known.

    Packed YUV, which most webcams send, gives its luma as planar YUV does. A Bayer frame stays a mosaic.
    """
    name, bits = frame.format.name, frame.format.components[0].bits
    if name.startswith("bayer"):
        options.note(MOSAIC_NOTE)
        mosaic = np.asarray(frame.to_ndarray())
        return mosaic, 255 if mosaic.itemsize == 1 else None
    if name in _PACKED_YUV and not options.colour:
        frame = frame.reformat(format="yuv422p", threads=1)
    unscaled = bits < 16 and (name.startswith(("gray", "gbrp")) or _uses_luma_plane(frame, options))
    # Sixteen bits may hold fewer, at either end, so they do not tell the saturation level.
    return _pixels(frame, options), 255 if bits <= 8 else 2**bits - 1 if unscaled else None


def _read_raw_grey(path: Path, container: Any, stream: Any) -> Iterator[Frames]:
    """Yield the frames of an AVI track of uncompressed 16-bit grey pixels."""
    with path.open("rb") as file:
        _, found, stream_format = file.read(2**16).partition(b"vids")[2].partition(b"strf")
    width, height, code = struct.unpack_from("<8xii4x4s", stream_format) if found else (0, 0, b"")
    if code not in _RAW_GREY_CODECS:
        name = f" {code.decode('latin-1')!r}" * bool(code)
        raise Unreadable(f"has a video codec{name} that FFmpeg cannot decode; export it as TIFF, or uncompressed")
    size, done, last_timestamp = checked_frame_bytes((abs(height), width), "<u2"), 0, 0
    for packet in container.demux(stream):
        if 0 < packet.size < size:
            raise truncation_error(done, stream.frames)
        if packet.size:
            words = np.frombuffer(bytes(packet), "<u2", packet.size // 2)
            rows = words[: len(words) // abs(height) * abs(height)].reshape(1, abs(height), -1)  # Rows may be padded.
            done, last_timestamp = done + 1, packet.dts
            yield Frames("image", rows[..., :width], np.array([float(last_timestamp * stream.time_base)]))
    if last_timestamp + 1 < stream.frames:
        raise truncation_error(done, stream.frames)


def _ends_early(container: Any, stream: Any, packets: int, last_time: float | None, period: float) -> bool:
    """Tell whether the video ended before the frame count or the duration in its header.

    FFmpeg treats most truncations as a normal end.
    """
    if stream.frames:  # AVI counts dropped frames too, so see whether the last one came.
        return bool(packets < stream.frames and (last_time is None or last_time < (stream.frames - 1.5) * period))
    if last_time is None or not container.duration or len(container.streams) > 1:
        return False
    return bool(last_time - (container.start_time or 0) / 1e6 < container.duration / 1e6 - 1.6 * period)


def _uses_luma_plane(frame: Any, options: ReadOptions) -> bool:
    return bool(frame.format.name.startswith(("yuv", "nv")) and frame.format.is_planar and not options.colour)


def _luma_is_false_colour(frame: Any, options: ReadOptions) -> bool:
    """Tell whether a frame that is read from its luma plane looks like false colour.

    Frames that are read as colours are checked later, like any other picture.
    """
    return _uses_luma_plane(frame, options) and looks_like_false_colour(_convert_frame(frame, "rgb24"))


def _convert_frame(frame: Any, pixel_format: str) -> Array:
    """Convert a frame to another pixel format, on one thread.

    PyAV caches its converter. If the converter had threads of its own, a forked worker would hang waiting for them.
    """
    return np.asarray(frame.to_ndarray(format=pixel_format, threads=1))


def _pixels(frame: Any, options: ReadOptions) -> Array:
    """Return a decoded frame as [y, x] or [y, x, colour]."""
    name, bits, luma = frame.format.name, frame.format.components[0].bits, _uses_luma_plane(frame, options)
    if name == "pal8":
        indices, palette = frame.to_ndarray()
        return apply_palette(indices, palette[:, 1:], options)  # The first byte of each palette entry is its opacity.
    if name.startswith(("gbrp", "grayf")):
        return np.asarray(frame.to_ndarray())
    if not (luma or name.startswith("gray")):
        if bits not in (8, 16):
            options.note(f"{name} is rescaled to {8 if bits < 8 else 16} bits a colour")
        return _convert_frame(frame, "rgb48le" if bits > 8 else "rgb24")
    dtype = np.dtype(f"{'>' if frame.format.is_big_endian else '<'}u{1 + (bits > 8)}")
    image = np.frombuffer(frame.planes[0], dtype).reshape(frame.height, -1)[:, : frame.width].copy()
    if not luma or name.startswith("yuvj") or frame.color_range == _FULL_RANGE:
        return image
    options.note("the video stores brightness in the television range, which is stretched back without clipping")
    return np.asarray((image.astype(np.float32) - (16 << bits - 8)) * np.float32((2**bits - 1) / (219 << bits - 8)))
