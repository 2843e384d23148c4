from typing import Any

import numpy as np

from oamflow import Array, Field, Source, Spec


class ArraySource(Source):
    """Frames from an array, for scripts and notebooks."""

    data: Any = Field(description="An array, or nested lists, whose first axis counts the frames.")
    kind: str = Field("samples", description="The stream's kind, such as `bits`, `image` or `ring`.")
    meta: dict[str, Any] = Field({}, description="The stream's nominal values.")

    def configure(self) -> Spec:
        try:
            self._rest = np.asarray(self.data)
        except ValueError:
            raise ValueError("the frames of `data` differ in shape") from None
        if not self._rest.ndim:
            raise ValueError("`data` should be an array of frames")
        return Spec(self.kind, self._rest.dtype, self._rest.shape[1:], self.meta)

    def read(self, count: int) -> Array | None:
        frames, self._rest = self._rest[:count], self._rest[count:]
        return frames if len(frames) else None
