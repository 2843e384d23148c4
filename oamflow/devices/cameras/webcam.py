"""Webcams, through PyAV and FFmpeg's v4l2, dshow and avfoundation inputs. Importing this module loads that library."""

import contextlib
import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import av.container
import av.logging
import numpy as np

from oamflow.core.stream import Array
from oamflow.core.units import DURATION
from oamflow.devices.cameras import v4l2
from oamflow.devices.cameras.driver import GRAB_SECONDS, CameraInfo, GrabResult, choose_camera
from oamflow.devices.cameras.driver_thread import DriverThread
from oamflow.devices.cameras.limits import check_region, report_exposure
from oamflow.formats.recordings.frames import ReadOptions
from oamflow.formats.recordings.images.colour import MonochromeConverter
from oamflow.formats.recordings.images.video import camera_pixels

INTERFACE = {"win32": "dshow", "darwin": "avfoundation"}.get(sys.platform, "v4l2")
TEST_PATTERN = CameraInfo("test", "FFmpeg's test pattern", "", "lavfi")
_QUEUEING_INTERFACES = ("v4l2", "dshow")  # They keep unread frames, and say when they have none left.
_COMPRESSED_FORMATS = ("mjpeg", "h264")
_USUAL_RATE = 30.0
_POLL_SECONDS = 0.002
_LOST_AFTER_PERIODS = 1.75  # Time stamps jitter, so a shorter interval is not taken for a lost frame.
_SLOW_INTERVALS = 8  # So many long intervals in a row show a slow camera, and not the odd loss.


@dataclass(frozen=True)
class Setup:
    """Which camera to open and how. The block `webcam_source` documents the fields."""

    device: str | None
    size: Sequence[int] | None
    rate: float | None
    pixel_format: str | None
    roi: Sequence[int] | None
    stale_frames: int


def find_cameras(note: Callable[[str], None]) -> list[CameraInfo]:
    """List the webcams, and start none. Those that cannot be asked for their names are reported to `note`."""
    if INTERFACE == "v4l2":
        return v4l2.find_cameras(note)
    try:
        found = av.enumerate_input_devices(INTERFACE)
    except av.FFmpegError:  # DirectShow fails when there is no device.
        return []
    return [
        CameraInfo(each.name, each.description, "", INTERFACE)
        for each in found
        if "video" in each.media_types and not each.description.startswith("Capture screen")
    ]


def check_pixel_format(name: str) -> None:
    """Raise ValueError unless FFmpeg knows this pixel format."""
    with contextlib.suppress(ValueError):
        if name in _COMPRESSED_FORMATS or av.VideoFormat(name):
            return
    raise ValueError(f"`pixel_format`: FFmpeg has no {name!r}; webcams have such as yuyv422, nv12, gray and mjpeg")


def input_arguments(camera: CameraInfo, setup: Setup) -> tuple[str, dict[str, str]]:
    """Return the address and the options with which FFmpeg opens a camera."""
    size = setup.size and "x".join(map(str, setup.size))
    raw_format = None if setup.pixel_format in _COMPRESSED_FORMATS else setup.pixel_format
    if camera.via == "lavfi":
        pattern = f"testsrc2=size={size or '640x480'}:rate={setup.rate or _USUAL_RATE}"
        return f"{pattern},format={raw_format or 'yuyv422'},realtime", {}
    # Reads must not block, so that a silent camera can be closed and a queue can be emptied.
    options = {"fflags": f"+{av.container.Flags.non_block.value}", "video_size": size, "framerate": setup.rate}
    if camera.via == "v4l2":
        address, options["input_format"] = camera.id, setup.pixel_format
    elif camera.via == "dshow":  # Its queue, of 3 MB by default, would not hold one large frame.
        address, options["pixel_format"], options["rtbufsize"] = f"video={camera.id}", raw_format, "64M"
    else:  # Its default rate, 29.97, is one that most cameras refuse.
        address, options["pixel_format"] = f"{camera.id}:none", raw_format
        options["framerate"] = setup.rate or _USUAL_RATE
    return address, {name: str(value) for name, value in options.items() if value}


class WebcamDriver:
    """An open webcam. Its images have the `shape` [y, x] and the `dtype`, and clip at `saturation` if that is known.

    FFmpeg is called on one thread of its own, since it may wait for a frame without end. Opening waits for a first
    frame, and raises ValueError if none comes within `timeout`.
    """

    def __init__(
        self, setup: Setup, options: ReadOptions, timeout: float | None, check_cancelled: Callable[[], None]
    ) -> None:
        self.info = _choose(setup.device)
        self._setup, self._options, self._monochrome = setup, options, MonochromeConverter(options)
        self._container: Any = None
        self._closing = threading.Event()
        self._next: futures.Future[GrabResult] | None = None
        self._streaming = False
        self.failed_frames = 0
        self._problem = ""  # Why the last frame failed, if it did.
        self._thread = DriverThread()
        try:
            self._thread.call(lambda: self._open(timeout), timeout, check_cancelled)
        except BaseException as error:
            self.close()
            if timeout and isinstance(error, TimeoutError):
                limit = f"the `timeout` of {DURATION.format(timeout)}"
                raise ValueError(f"no first frame came within {limit}: {self.explain_silence()}") from None
            raise

    def explain_silence(self) -> str:
        """Say why no frame may be coming."""
        if self._problem:
            return f"its frames fail: {self._problem}"
        return f"{self.info} is silent; check its cable, and that no other camera takes the bandwidth of its USB bus"

    def exposes_automatically(self) -> bool:
        """Tell whether the camera is known to choose its own exposure."""
        return self.info.via == "v4l2" and v4l2.exposes_automatically(self.info.id)

    def set_exposure(self, seconds: float) -> None:
        """Turn automatic exposure off, and set the time."""
        if self.info.via != "v4l2":
            raise ValueError("`exposure` can be set only for a camera on Linux; set it in the camera's own program")
        if seconds > 1 / self._rate:
            raise ValueError(f"`exposure` is longer than a frame, at {self._rate:.4g} a second; lower it or the `rate`")
        report_exposure(seconds, v4l2.set_exposure(self.info.id, seconds), self._options.note)

    def grab(self) -> GrabResult | None:
        """Return the next frame, numbered by its time stamp, or None if none comes within `GRAB_SECONDS`."""
        self._next = self._next or self._thread.submit(self._grab)
        if not futures.wait([self._next], GRAB_SECONDS).done:
            return None
        done, self._next = self._next, None
        return done.result()

    def fresh_frame(self, timeout: float | None, check_cancelled: Callable[[], None]) -> Array:
        """Discard the frames that have come and `stale_frames` more. Return the next image, or raise TimeoutError."""
        return self._thread.call(self._fresh_image, timeout, check_cancelled)

    def close(self) -> None:
        """Release the camera."""
        self._closing.set()
        self._thread.close(self._release)

    def _open(self, timeout: float | None) -> None:
        address, options = input_arguments(self.info, self._setup)
        with _ffmpeg_errors() as logged:
            try:  # As `options` they would reach the decoder too, and give it a size that the camera had refused.
                limits = timeout, None
                self._container = av.open(address, format=self.info.via, container_options=options, timeout=limits)
            except av.ExitError:
                raise TimeoutError from None
            except av.FFmpegError as error:
                cause = " ".join(" ".join(text for *_, text in logged).split()) or error.strerror
                if self.info.via == "v4l2" and error.errno in v4l2.ADVICE:
                    cause = v4l2.explain_error(error.errno)
                raise ValueError(f"{self.info} cannot be opened: {cause}") from None
        self._stream = stream = self._container.streams.video[0]
        if stream.codec_context is None:
            raise ValueError(f"FFmpeg cannot decode the frames of {self.info}; set another `pixel_format`")
        if self._setup.roi:
            check_region(self._setup.roi, stream.codec_context.width, stream.codec_context.height)
        stream.codec_context.thread_count = 1  # More threads would hold frames back.
        stream.codec_context.options = {"err_detect": "explode"}  # Or a damaged JPEG would be patched up.
        stated = stream.guessed_rate if self.info.via == "lavfi" else stream.average_rate
        self._rate = float((self.info.via != "avfoundation" and stated) or self._setup.rate or _USUAL_RATE)
        self._numbers = _FrameNumbers(self._rate, self._options.note)
        self._packets = self._container.demux(stream)
        self._size: tuple[int, int] | None = None
        image = self._good_image()
        self.shape, self.dtype = image.shape, image.dtype
        self._check_mode()

    def _check_mode(self) -> None:
        """Raise ValueError if the camera has chosen another size, rate or format than it was told, as drivers do."""
        setup, (width, height) = self._setup, self._size or (0, 0)
        refused = {
            "size": setup.size and tuple(setup.size) != self._size,
            "rate": setup.rate and not math.isclose(setup.rate, self._rate, rel_tol=0.01),
            "pixel_format": setup.pixel_format and setup.pixel_format != self._format,
        }
        if names := [f"`{name}`" for name, is_refused in refused.items() if is_refused]:
            raise ValueError(
                f"{self.info} refuses that {' and '.join(names)}; "
                f"it offers {width} × {height} in {self._format}, at {self._rate:.4g} frames a second"
            )

    def _grab(self) -> GrabResult:
        if not self._streaming:
            self._empty_queue()
            self._streaming = True
        seconds, image, self._problem = self._read()
        if image is None:
            self.failed_frames += 1
            self._options.note(f"a frame failed: {self._problem}")
        return GrabResult(self._numbers.number(seconds), image, self._problem)

    def _fresh_image(self) -> Array:
        self._empty_queue()
        for _ in range(self._setup.stale_frames):
            self._skip(wait=True)
        return self._good_image()

    def _good_image(self) -> Array:
        while True:
            _, image, self._problem = self._read()
            if image is not None:
                return image

    def _empty_queue(self) -> None:
        """Discard the frames that have reached this computer."""
        if self.info.via in _QUEUEING_INTERFACES:
            while self._skip(wait=False):
                pass
        elif self.info.via == "avfoundation":  # It keeps one frame.
            self._skip(wait=True)

    def _skip(self, *, wait: bool) -> bool:
        """Discard a frame, and tell whether there was one."""
        packet = self._next_packet(wait)
        if packet is not None and packet.size and not self._stream.codec_context.codec.intra_only:
            with contextlib.suppress(av.FFmpegError):  # Later frames are built on this one.
                self._stream.decode(packet)
        return packet is not None

    def _read(self) -> tuple[float | None, Array | None, str]:
        """Return the next frame's time in seconds, and its image or else the problem with it.

        Packets and decoded frames lie in the driver's memory, which goes when the camera is closed. So the image is a
        copy, and no exception may keep this method's variables.
        """
        packet = self._next_packet(wait=True)
        seconds = None if packet.pts is None else float(packet.pts * packet.time_base)
        try:
            frames = self._stream.decode(packet) if packet.size and not packet.is_corrupt else []
            if not frames or frames[-1].is_corrupt:
                return seconds, None, "it came incomplete"
            return seconds, self._image(frames[-1]), ""
        except (av.FFmpegError, ValueError) as error:
            return seconds, None, f"it cannot be decoded: {getattr(error, 'strerror', error)}"

    def _image(self, frame: Any) -> Array:
        codec = self._stream.codec_context.name
        if self._size not in (None, size := (frame.width, frame.height)):
            raise ValueError(f"its size has changed to {frame.width} × {frame.height}")
        self._size, self._format = size, codec if codec in _COMPRESSED_FORMATS else frame.format.name
        pixels, self.saturation = camera_pixels(frame, self._options)
        left, top, right, bottom = self._setup.roi or (0, 0, *size)
        return np.array(self._monochrome.from_camera(pixels[top:bottom, left:right]))

    def _next_packet(self, wait: bool) -> Any:
        """Return the next packet, which is empty if it came damaged. Without `wait`, return None if there is none."""
        while not self._closing.is_set():
            try:
                packet = next(self._packets, None)
            except av.BlockingIOError:
                self._packets = self._container.demux(self._stream)
                if not wait:
                    return None
                self._closing.wait(_POLL_SECONDS)
            except av.FFmpegError as error:
                cause = f"was it unplugged? Its driver says: {error.strerror}"
                raise ValueError(f"{self.info} has stopped; {cause}") from None
            else:
                if packet is not None and (packet.size or packet.pts is not None):
                    return packet
                break
        raise ValueError(f"{self.info} has stopped; was it unplugged?")

    def _release(self) -> None:
        if self._container:
            self._packets = self._stream = None
            self._container.close()


class _FrameNumbers:
    """Numbers frames by their time stamps, so that each frame period in which none came leaves a gap."""

    def __init__(self, rate: float, warn: Callable[[str], None]) -> None:
        self._rate, self._warn = rate, warn
        self._number, self._long_intervals = -1, 0
        self._seconds: float | None = None

    def number(self, seconds: float | None) -> int:
        periods = 1.0 if seconds is None or self._seconds is None else (seconds - self._seconds) * self._rate
        self._long_intervals = (self._long_intervals + 1) * (periods >= _LOST_AFTER_PERIODS)
        if self._long_intervals == _SLOW_INTERVALS:
            self._warn(
                f"the camera does not keep to its {self._rate:.4g} frames a second, and those that are missing count "
                "as lost; automatic exposure slows a camera in dim light, so set `exposure`, or lower `rate`"
            )
        self._number += round(periods) if self._long_intervals else 1
        self._seconds = seconds
        return self._number


def _choose(device: str | None) -> CameraInfo:
    if device == TEST_PATTERN.id:
        return TEST_PATTERN
    if device and INTERFACE == "v4l2" and Path(device).is_absolute():  # Such as a link in /dev/v4l/by-id.
        return CameraInfo(device, "webcam", "", INTERFACE)
    notes: list[str] = []
    found = find_cameras(notes.append)
    return found[choose_camera(found, device, "; ".join([f"through {INTERFACE}", *notes]))]


@contextlib.contextmanager
def _ffmpeg_errors() -> Iterator[list[tuple[int, str, str]]]:
    """Collect the errors that FFmpeg logs on this thread. Its exceptions have only a number, and the log the cause."""
    level, skipping = av.logging.get_level(), av.logging.get_skip_repeated()
    av.logging.set_level(av.logging.ERROR)
    av.logging.set_skip_repeated(False)
    try:
        with av.logging.Capture() as logged:
            yield logged
    finally:
        av.logging.set_level(level)
        av.logging.set_skip_repeated(skipping)
