"""How a profile was sampled: this sets each pair mode's weight in it (Eq. 17), and which modes it can separate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from oamflow.core.stream import Array
from oamflow.core.units import LENGTH
from oamflow.dsp.sampling.geometry import Geometry, lit_radii
from oamflow.dsp.sampling.zones import AnnulusZones
from oamflow.numerics.interpolation import cubic_response
from oamflow.optics.beams.beam_types import Beam

APERTURE_KEY = "_aperture"  # In a profile's `meta`, it holds the fields of its `Aperture`.
_MIN_INTENSITY = 0.01  # The fraction of its peak intensity that a mode must reach somewhere on the aperture.
_MIN_CONTRAST = 0.05  # The fraction of a mode's fringe height that must survive averaging over a detector.


@dataclass(frozen=True)
class Aperture:
    """A profile's `samples`: evenly spaced over an `arc`, each a mean from the radius `inner` to `outer`, in metres.

    If `outer` is 0, the radii that are 0 come from each frame's geometry; see `in_pixels`. Recordings of profiles store
    these fields, so their names are fixed.
    """

    method: Literal["detectors", "integrate", "cubic", "nearest"]
    samples: int
    inner: float
    outer: float
    pitch: float = 0.0  # The side of a pixel, or 0 for detectors.
    fill: float = 0.0  # A detector's width, as a fraction of the detectors' spacing.
    arc: float = 2 * math.pi  # In radians.
    band: int | None = None  # The highest harmonic that radial integration keeps accurate, or None for all.

    @classmethod
    def of_ring(cls, count: int, meta: Mapping[str, Any]) -> "Aperture":
        """The aperture of `count` detectors. Where `meta` is silent, they are taken as points round a whole turn."""
        geometry = {"inner": 0.0, "outer": 0.0, "fill": 0.0, "arc": 2 * math.pi}
        return cls("detectors", count, **{key: meta.get(key, geometry[key]) for key in geometry})

    def in_pixels(self, geometry: Geometry, modes: Array | None) -> "Aperture":
        """The same aperture with lengths in pixels. Unset radii come from a frame's `geometry` and nominal `modes`."""
        if self.outer:
            return replace(self, inner=self.inner / self.pitch, outer=self.outer / self.pitch, pitch=1.0)
        if self.method != "integrate":
            radius = sum(lit_radii(geometry.beam, modes, 0) or (geometry.inner, geometry.outer)) / 2
            radius = min(radius, geometry.outer - 1)
            return replace(self, inner=radius, outer=radius, pitch=1.0)
        inner = self.inner / self.pitch if self.inner else geometry.inner
        return replace(self, inner=inner, outer=max(geometry.outer, inner + 2), pitch=1.0)

    @property
    def is_orthogonal(self) -> bool:
        """Whether the pair modes are orthogonal over the arc, as they are over a whole turn or half a turn."""
        return any(math.isclose(self.arc, arc, rel_tol=1e-5) for arc in (math.pi, 2 * math.pi))

    def bins(self, modes: Array) -> Array:
        """The Fourier bin of each mode: pair p makes 2p fringes in a whole turn."""
        return modes * round(self.arc / math.pi)

    def response(self, beam: Beam | None, modes: Array) -> Array:
        """Each mode's peak-to-peak fringe height for unit amplitude, as [mode].

        It is the radial weight of Eq. 17, times the roll-off of the pixels or detectors and of any interpolation. With
        no `beam`, the light is taken as uniform in radius.
        """
        r, weights = self._quadrature(beam)
        if self.method == "detectors":
            light = beam.intensity(modes, r) if beam else np.ones((len(r), len(modes)))
            return np.asarray(weights @ light * self._contrast(modes))
        light = pixel_fringe_heights(beam, modes, r, self.pitch, self.method)
        if self.method == "integrate":
            bins = self.bins(modes)
            kept = self._zones.weights(r / self.pitch, bins) / self._zones.window.weight(r / self.pitch)[:, None]
            light *= kept * np.sinc(bins / self.samples) ** 4
        return np.asarray(weights @ light)

    def response_per_count(self, beam: Beam | None, modes: Array) -> Array:
        """The `response` for amplitudes that are measured in total counts over all the detectors, as [mode].

        The detectors are assumed to collect all the light of the mode that they see best.
        """
        response = self.response(beam, modes)
        best = (response / self._contrast(modes)).max()
        return np.asarray(response / best * 2 / self.samples)

    def check(self, beam: Beam | None, modes: Array, sent: Array) -> None:
        """Raise ValueError if `modes` cannot be separated from each other, or from the other modes `sent`."""
        if not self.is_orthogonal:
            raise ValueError(
                f"the pair modes are not orthogonal over an arc of {math.degrees(self.arc):g} deg, "
                "so one Fourier transform cannot separate them; use 360 deg or 180 deg, or a `matched_filter`"
            )
        if self.pitch and self.outer:
            every = np.arange(1, modes[-1] + 1)
            r = np.clip(beam.ring_radius(every), self.inner, self.outer) if beam else np.full(len(every), self.outer)
            check_pixel_limit(r, modes, self.pitch)
        self._check_samples(modes, sent)
        self.check_light(beam, modes)

    def check_light(self, beam: Beam | None, modes: Array) -> None:
        """Raise ValueError if the detectors average away a mode's fringes, or the aperture misses its light."""
        if len(flat := modes[np.abs(self._contrast(modes)) < _MIN_CONTRAST]):
            raise ValueError(
                f"detectors that fill {self.fill:.0%} of their pitch average away the fringes of {_name(flat[0])}; "
                "lower their `fill`, or use more of them"
            )
        if beam and len(dark := modes[self.unlit_modes(beam, modes)]):
            radii = " to ".join(dict.fromkeys(map(LENGTH.format, (self.inner, self.outer))))
            raise ValueError(
                f"{len(dark)} of the pair modes put almost no light at {radii} from the centre, which is all "
                f"that is read; mode {dark[-1]} lies at {LENGTH.format(beam.ring_radius(dark)[-1])}"
            )

    def unlit_modes(self, beam: Beam, modes: Array) -> Array:
        """A mask [mode] of those that put almost no light between the aperture's radii."""
        brightest = beam.intensity(modes, self._quadrature(beam)[0]).max(axis=0)
        return np.asarray(brightest < _MIN_INTENSITY * beam.peak_intensity(modes))

    def _check_samples(self, modes: Array, sent: Array) -> None:
        """Raise ValueError unless each fringe has over two samples. At two, the amplitude would depend on the phase."""
        noun = "detectors" if self.method == "detectors" else "samples in the restorer"
        per_mode = 2 * round(self.arc / math.pi)
        # An odd ring's second half falls between the first half's detectors, since the light repeats.
        odd_hint = f". An odd number may be as low as {2 * modes[-1] + 1}" * (
            self.method == "detectors" and per_mode == 4
        )
        if (limit := (self.samples - 1) // (2 if odd_hint and self.samples % 2 else per_mode)) < modes[-1]:
            raise ValueError(
                f"{self.samples} {noun} cannot separate {_describe_modes(modes)}; "
                f"use at least {per_mode * modes[-1] + 1}, or lower `modes` to {limit}{odd_hint}"
            )
        others = np.setdiff1d(sent, modes)
        if len(aliased := others[np.isin(self._aliased_bins(others), self._aliased_bins(modes))]):
            raise ValueError(
                f"with {self.samples} {noun}, mode {aliased[0]} of the beam looks the same as one of `modes`; "
                f"use at least {per_mode * sent.max() + 1}"
            )

    def _aliased_bins(self, modes: Array) -> Array:
        return np.asarray(np.minimum(self.bins(modes) % self.samples, -self.bins(modes) % self.samples))

    def _contrast(self, modes: Array) -> Array:
        """The fraction of each mode's fringe height that survives averaging over a detector's width."""
        return np.sinc(self.fill * modes * self.arc / (math.pi * self.samples))

    @property
    def _zones(self) -> AnnulusZones:
        return AnnulusZones(self.inner / self.pitch, self.outer / self.pitch, self.band or math.inf)

    def _quadrature(self, beam: Beam | None) -> tuple[Array, Array]:
        """Radii across the aperture, and each one's share of its area."""
        span = self.outer - self.inner
        if not span:
            return np.array([self.outer]), np.ones(1)
        count = int(np.clip(16 * span / beam.width, 256, 4096)) if beam else 256
        # Two radii per pixel resolve the zones' soft edges.
        count = max(count, min(math.ceil(2 * span / self.pitch), 4096)) if self.pitch else count
        r = self.inner + span * (np.arange(count) + 0.5) / count
        if not self.pitch:
            return r, r / r.sum()
        window, pixels = self._zones.window, r / self.pitch
        return r, 2 * np.pi * pixels * (span / count / self.pitch) * window.weight(pixels) / window.area


def pixel_fringe_heights(beam: Beam | None, modes: Array, r: Array, pitch: float, method: str = "integrate") -> Array:
    """Each mode's fringe height for unit amplitude on pixels at the radii `r`, as [radius, mode].

    It is u_p(r) times `pixel_roll_off`. `beam`, `r` and `pitch` share one unit of length.
    """
    light = np.ones((len(r), len(modes)))
    if beam:  # A pixel also averages along the radius.
        step = pitch / math.sqrt(12)
        light = (beam.intensity(modes, r + step) + beam.intensity(modes, abs(r - step))) / 2
    return np.asarray(light * pixel_roll_off(modes * pitch / (np.pi * r[:, None]), method))


def pixel_roll_off(frequency: Array, method: str = "integrate") -> Array:
    """The frequency response of a square pixel and of the interpolation `method`, averaged over direction.

    `frequency` is in fringes per pixel, and the result has its shape.
    """
    total = np.zeros(frequency.shape)
    for direction in (np.pi / 16, 3 * np.pi / 16):
        x, y = frequency * np.cos(direction), frequency * np.sin(direction)
        box = np.sinc(x) * np.sinc(y)
        if method == "cubic":
            box *= cubic_response(x) * cubic_response(y)
        total += box**2 if method == "nearest" else box
    return total / 2


def check_pixel_limit(radii: Array, modes: Array, pitch: float) -> None:
    """Raise ValueError for modes beyond the paper's bound p ≤ πr/2δ, where a fringe spans two pixels of pitch δ.

    `radii` holds the radius r at which each of the modes 1, 2, 3... is read, in metres.
    """
    if (limit := np.count_nonzero(np.arange(1, len(radii) + 1) <= np.pi * radii / (2 * pitch))) < modes[-1]:
        raise ValueError(
            f"pixels of {LENGTH.format(pitch)} cannot separate {_describe_modes(modes)} at a radius of "
            f"{LENGTH.format(radii[-1])}; use smaller pixels or a larger beam, or lower `modes` to {limit}"
        )


def _name(mode: float) -> str:
    """A mode for a message. With odd harmonics, the modes are floats that may end in a half."""
    return f"harmonic {2 * mode:g}" if isinstance(mode, float) else f"mode {mode}"


def _describe_modes(modes: Array) -> str:
    return f"{len(modes)} pair modes" if modes[-1] == len(modes) > 1 else f"pair mode {modes[-1]}"
