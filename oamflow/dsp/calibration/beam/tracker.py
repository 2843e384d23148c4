"""Track a beam from frame to frame.

A *search* of the whole frame finds the background, the beam and any faults. Later frames are only *followed*, which is
far quicker. Any frame that differs much from the one that was searched is searched too, so a beam that jumps or goes
dark is noticed at once.
"""

from collections.abc import Callable

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.follower import BeamFollower, Observation, has_left_annulus
from oamflow.dsp.calibration.beam.search import SearchResult, search
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.sampling.geometry import Geometry


class BeamTracker:
    """Corrects each frame and finds its beam's centre. `center` is the first guess, and is kept if it is `fixed`.

    Whenever a search finds a beam, `geometry_for(image, result, changed)` supplies the rest of the geometry. It gets
    the corrected frame, the search's result, and whether the light has left the last `geometry`'s annulus.
    """

    def __init__(
        self,
        sensor: CameraSensor,
        geometry_for: Callable[[Array, SearchResult, bool], Geometry],
        center: complex | None,
        fixed: bool,
    ) -> None:
        self.geometry: Geometry | None = None
        self._sensor, self._geometry_for, self._center, self._fixed = sensor, geometry_for, center, fixed
        self._follower: BeamFollower | None = None

    def __call__(self, counts: Array, image: Array, whole: bool, force_search: bool = False) -> Observation:
        """Correct one frame of `counts` [y, x] into the float32 `image`, and find its beam.

        Unless `whole` is set, only the beam's annulus in `image` is sure to be written. With `force_search`, the frame
        is searched even if the beam could be followed.
        """
        counts = np.ascontiguousarray(counts)
        observation = None if force_search or not self._follower else self._follower.follow(counts, image, whole)
        observation = observation or self._search(counts, image)
        if observation.geometry:
            self.geometry, self._center = observation.geometry, observation.geometry.center
        return observation

    def _search(self, counts: Array, image: Array) -> Observation:
        stretch, fixed = self.geometry.stretch if self.geometry else 0j, self._fixed and self._center is not None
        found = search(counts, image, self._sensor, self._center, stretch, fixed)
        self._follower = None
        if not found.rings:
            return Observation(self.geometry, 0.0, found.warnings)
        changed = bool(self.geometry and has_left_annulus(found.rings, self.geometry))
        geometry = self._geometry_for(image, found, changed)
        self._follower = BeamFollower(self._sensor, found, geometry, self._fixed)
        observation = self._follower.begin(counts, image)
        return observation._replace(
            warnings=faults.sort_warnings(observation.warnings + [faults.BEAM_CHANGED] * changed)
        )
