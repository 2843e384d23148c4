"""Take frames from a camera source one at a time, each exposed after it was asked for."""

import contextlib
import copy
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from oamflow.core.block import Source
from oamflow.core.device import Device
from oamflow.core.errors import blaming, brief
from oamflow.core.hooks import has_hook
from oamflow.core.panel import Panel
from oamflow.core.stream import Array, Batch, Spec
from oamflow.core.units import DURATION
from oamflow.devices.bench.slmsuite_cameras import FarFieldCamera
from oamflow.formats.recordings.reader import READ_OPTIONS_KEY

_POLL_SECONDS = 0.001
# The nominal values that describe holograms or their files, and are not true of the camera's frames.
_OF_THE_HOLOGRAMS = ("panel", "pitch", "gain", "black_level", "saturation", READ_OPTIONS_KEY)


class BenchCamera:
    """Drives the camera `source` that looks at `panel`. Making one checks what can be checked without opening it.

    A source with no `fresh_frame` hook is opened anew for each frame, since nothing else is sure to empty its buffers.
    """

    def __init__(self, source: Source, panel: Panel) -> None:
        self._source: Any = source
        self._has_hook = has_hook(type(source), "fresh_frame")
        self._is_open = False
        with blaming("`camera`"):
            if isinstance(source, Device) and source.frames:
                raise ValueError("a bench takes one frame for each hologram; leave `frames` out")
            if isinstance(source, FarFieldCamera):
                source.look_at(panel)
            self._spec = _image_spec(source)
        if not self._has_hook:
            source.context.warn(
                f"{type(source).__name__} has no `fresh_frame` hook, so it is opened anew for each frame, which is slow"
            )

    def spec_for(self, holograms: Spec) -> Spec | None:
        """The spec of the frames that are taken of these holograms, or None if the camera has to open first."""
        carried = {key: value for key, value in holograms.meta.items() if key not in _OF_THE_HOLOGRAMS}
        return self._spec and Spec("image", self._spec.dtype, self._spec.shape, {**carried, **self._spec.meta})

    def open(self) -> None:
        """Open the camera, and learn its spec. If it states none, a frame shows it."""
        with blaming("`camera`"):
            if self._has_hook:
                self._source.open()
                self._is_open = True
                self._spec = _image_spec(self._source)
                frame = None if self._spec else self._take()
            else:
                frame = self._take()
            if not self._spec:
                assert frame is not None
                self._spec = Spec("image", frame.dtype, frame.shape)

    def take(self) -> Array:
        """Return a [y, x] image whose exposure began after this call."""
        with blaming("`camera`"):
            return self._take()

    def close(self) -> None:
        """Release the camera, if it is open."""
        if self._is_open:
            self._is_open = False
            with blaming("`camera`"):
                self._source.close()

    def _take(self) -> Array:
        frame = self._source.fresh_frame() if self._has_hook else self._first_frame()
        if not isinstance(frame, np.ndarray) or frame.ndim != 2:
            found = f"an array of shape {frame.shape}" if isinstance(frame, np.ndarray) else brief(frame)
            raise ValueError(f"it gave {found}, which is not one [y, x] image")
        if self._spec and (
            frame.shape != self._spec.shape or not np.can_cast(frame.dtype, self._spec.dtype, "same_kind")
        ):
            raise ValueError(f"it gave a {frame.dtype} frame of shape {frame.shape}, which is not {self._spec}")
        return frame

    def _first_frame(self) -> Array:
        device = copy.copy(self._source)  # One that has never been opened.
        device.open()
        with contextlib.closing(device):
            self._spec = self._spec or _image_spec(device)
            started = time.monotonic()
            while True:
                overdue = device.timeout and time.monotonic() - started > device.timeout
                frames = device.read(1)
                if isinstance(frames, Mapping):
                    frames = frames.get(device.outputs[0].name, ())
                if frames is None:
                    raise ValueError("its stream ended with no frame")
                if len(frames):
                    return np.array((frames.data if isinstance(frames, Batch) else frames)[0])
                if overdue:
                    raise ValueError(f"no frame came within the `timeout` of {DURATION.format(device.timeout)}")
                device.context.check_cancelled()
                time.sleep(_POLL_SECONDS)


def _image_spec(source: Source) -> Spec | None:
    answer = source.configure()
    spec = answer.get(source.outputs[0].name) if isinstance(answer, Mapping) else answer
    if spec and (spec.kind != "image" or len(spec.shape) != 2):
        raise ValueError(f"it gives {spec}, and a bench needs [y, x] images")
    return spec
