"""From colours to one count a pixel, with no weights made for the eye and no change of scale."""

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.frames import Reading

_CHANNELS = ("red", "green", "blue")


class Monochrome:
    """Takes the channel that was asked for, or else the one in which the laser shows best."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._channel: int | None = None

    def __call__(self, images: Array) -> Array:
        """[frame, y, x, colour] to [frame, y, x]. Transparency is ignored."""
        wanted = self._reading.colour
        if images.shape[3] < 3:
            return images[..., 0]
        if wanted == "mean":
            return np.asarray(images[..., :3].mean(axis=3, dtype=np.float32))
        return np.stack([image[..., _CHANNELS.index(wanted) if wanted else self._best(image)] for image in images])

    def _best(self, image: Array) -> int:
        if all(np.array_equal(image[..., 0], image[..., other]) for other in (1, 2)):
            return 0
        contrast = [image[..., channel].std(dtype=np.float32) for channel in range(3)]
        # The choice stands unless it was clearly wrong, as one made on a dark frame may be.
        if self._channel is None or max(contrast) > 2 * contrast[self._channel]:
            self._channel = int(np.argmax(contrast))
            self._reading.note(f"of the colours, {_CHANNELS[self._channel]} is read; `colour` chooses another")
        return self._channel


def through_palette(indices: Array, palette: Array, reading: Reading) -> Array:
    """An indexed image, given [index, colour]. A palette that is a smooth colour map only dresses up the counts."""
    grey = np.ptp(palette, axis=1).max() == 0
    steps = np.abs(np.diff(palette.astype(np.int64), axis=0))
    if not grey and len(palette) >= 64 and steps.max() <= palette.max() / 8:
        reading.note("the colour map is ignored, and its indices are read as counts")
        return indices
    return np.asarray(palette[indices])
