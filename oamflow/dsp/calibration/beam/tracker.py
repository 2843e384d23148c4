"""Keep a beam in sight from frame to frame.

A search of the whole frame finds the background, the beam and what is wrong with them. Later frames are only
followed, which is far quicker. Any frame that differs much from the one that was searched is searched in its turn,
so a beam that jumps or goes dark is noticed at once.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.follower import Follower, Observation, has_left
from oamflow.dsp.calibration.beam.search import SearchResult, search
from oamflow.dsp.calibration.pixels.correction import halved
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.sampling.geometry import Geometry
from oamflow.optics.beams.beam_types import PerfectVortex


class BeamTracker:
    """Finds each frame's centre. `center` is where the beam is first expected, or with `fixed`, where it is.

    The rest of the geometry is for `aim` to give, whenever a search finds a beam. It is told that frame's light,
    the search, and whether the light has left the annulus of the last `geometry`.
    """

    def __init__(
        self,
        sensor: CameraSensor,
        aim: Callable[[Array, SearchResult, bool], Geometry],
        center: complex | None,
        fixed: bool,
    ) -> None:
        self.geometry: Geometry | None = None
        self._sensor, self._aim, self._center, self._fixed = sensor, aim, center, fixed
        self._follower: Follower | None = None

    def __call__(self, counts: Array, image: Array, whole: bool, afresh: bool = False) -> Observation:
        """From a frame's `counts`, write its light into `image`: the `whole` of it, or at least the beam's annulus.

        With `afresh` the frame is searched even if the beam could be followed.
        """
        counts = np.ascontiguousarray(counts)
        seen = None if afresh or not self._follower else self._follower.follow(counts, image, whole)
        seen = seen or self._search(counts, image)
        if seen.geometry:
            self.geometry, self._center = seen.geometry, seen.geometry.center
        return seen

    def _search(self, counts: Array, image: Array) -> Observation:
        stretch, fixed = self.geometry.stretch if self.geometry else 0j, self._fixed and self._center is not None
        found = search(counts, image, self._sensor, self._center, stretch, fixed)
        self._follower = None
        if not found.rings:
            return Observation(self.geometry, 0.0, found.warnings)
        changed = bool(self.geometry and has_left(found.rings, self.geometry))
        geometry = self._aim(image, found, changed)
        self._follower = Follower(self._sensor, found, geometry, self._fixed)
        seen = self._follower.begin(counts, image)
        return seen._replace(warnings=faults.in_order(seen.warnings + [faults.BEAM_CHANGED] * changed))


@functools.cache
def load_kernels(dtype: np.dtype[Any]) -> None:
    """Compile them for counts of this type, or load them, before a stream starts."""
    r = np.abs(np.add.outer(1j * np.arange(-60, 60), np.arange(-60, 60)))
    counts, beam = (100 * np.exp(-(((r - 30) / 12) ** 2))).clip(0, 70).astype(dtype), PerfectVortex(30.0, 32.0)
    counts[60, 105], counts.flags.writeable = 120, False  # A spike, and a frame as a stream's are.
    tracker = BeamTracker(
        CameraSensor(r < 0), lambda *_: Geometry(60 + 60j, 0j, beam, 0.0, 56.0, None), None, fixed=False
    )
    for _ in range(2):
        tracker(counts, np.zeros(r.shape, np.float32), whole=True)
    halved(np.zeros((2, 2), np.float32))
