"""The base class of every camera source."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from pydantic import NonNegativeInt

from oamflow import Array, Batch, Device, Duration, Field, Length, Port, Spec, format_quantity, freeze
from oamflow.devices.cameras.driver import GrabResult
from oamflow.formats.digitiser.counters import CameraFrameNumbers


class ImageSource(Device, starts_on_read=True, numbers_from_zero=True):
    """A source of a camera's images. A subclass calls `_describe` when it opens, and supplies `_grab`."""

    outputs = (Port("out", "image"),)

    roi: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt, NonNegativeInt] | None = Field(
        None, description="[x0, y0, x1, y1]: the region of the sensor to read. It excludes x1 and y1."
    )
    pitch: Length | None = Field(None, gt=0, description="The side of a pixel, for receivers that use lengths.")
    meta: dict[str, Any] = Field({}, description="Other nominal values, such as `black_level` or `beam`.")

    _spec: Spec | None = None

    def configure(self) -> Spec | None:
        if self.roi and (self.roi[2] <= self.roi[0] or self.roi[3] <= self.roi[1]):
            raise ValueError("`roi` is x0, y0, x1, y1, and x1 and y1 must be the greater")
        return self._spec

    def read(self, count: int) -> Array | Batch:
        if not (grab := self._grab()):
            return np.empty(0)
        number = self._ids.number(grab.frame_id)
        return np.empty(0) if grab.image is None else Batch(freeze(grab.image[None]), np.array([number]))

    def _grab(self) -> GrabResult | None:
        """Wait briefly for the next frame. The first call starts the camera."""
        raise NotImplementedError

    def _describe(self, dtype: DTypeLike, shape: tuple[int, ...], saturation: int | None) -> None:
        """Set the spec of the opened camera's images, and number them anew."""
        known = {key: value for key, value in (("saturation", saturation), ("pitch", self.pitch)) if value}
        self._spec, self._ids = Spec("image", dtype, shape, known | self.meta), CameraFrameNumbers()

    def _timed_out(self, cause: str) -> str:
        """Return the message for a fresh frame that did not come."""
        return f"no frame came within the `timeout` of {format_quantity(self.timeout or 0, Duration)}: {cause}"
