"""How a profile was sampled, and so how strongly it shows each pair mode and which it can separate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from oamflow.core.stream import Array
from oamflow.core.units import LENGTH
from oamflow.dsp.sampling.geometry import Geometry, lit_radii
from oamflow.dsp.sampling.zones import Zones
from oamflow.numerics.interpolation import cubic_response
from oamflow.optics.beams.beam_types import Beam

APERTURE_KEY = "_aperture"
_FAINTEST = 0.01  # Of a mode's peak intensity, somewhere on the aperture.
_FLATTEST = 0.05  # Of its fringes' height, across a detector.


@dataclass(frozen=True)
class Aperture:
    """Evenly spaced samples over an `arc`, each a mean between two radii. Lengths are in metres.

    With an `outer` of 0, the radii that are 0 follow each frame's geometry; see `on`.
    Recordings of profiles store these fields.
    """

    method: Literal["detectors", "integrate", "cubic", "nearest"]
    samples: int
    inner: float
    outer: float
    pitch: float = 0.0  # Of the pixels.
    fill: float = 0.0  # Of the detectors.
    arc: float = 2 * math.pi
    band: int | None = None  # The highest harmonic that integration was prepared for, if not all.

    @classmethod
    def of_ring(cls, count: int, meta: Mapping[str, Any]) -> "Aperture":
        """What is not nominal is taken as points round a full turn."""
        geometry = {"inner": 0.0, "outer": 0.0, "fill": 0.0, "arc": 2 * math.pi}
        return cls("detectors", count, **{key: meta.get(key, geometry[key]) for key in geometry})

    def in_pixels(self, geometry: Geometry, modes: Array | None) -> "Aperture":
        """The same in pixels, with the radii that it lacks taken from a beam that has these nominal `modes`."""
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
        return any(math.isclose(self.arc, arc, rel_tol=1e-5) for arc in (math.pi, 2 * math.pi))

    def bins(self, modes: Array) -> Array:
        """Where the Fourier transform has each mode: pair p makes 2p fringes a turn."""
        return modes * round(self.arc / math.pi)

    def response(self, beam: Beam | None, modes: Array) -> Array:
        """The fringe height of each mode for unit amplitude: Eq. 17's weight, times every roll-off."""
        r, weights = self._radii(beam)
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
        """The same for one count over all the detectors, if they saw each mode as well as they see the best."""
        response = self.response(beam, modes)
        best = (response / self._contrast(modes)).max()
        return np.asarray(response / best * 2 / self.samples)

    def check(self, beam: Beam | None, modes: Array, sent: Array) -> None:
        """Refuse `modes` that cannot be told apart, from each other or from the other modes `sent`."""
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
        """Refuse modes that the samples hardly show."""
        if len(flat := modes[np.abs(self._contrast(modes)) < _FLATTEST]):
            raise ValueError(
                f"detectors that fill {self.fill:.0%} of their pitch average away the fringes of mode {flat[0]}; "
                "lower their `fill`, or use more of them"
            )
        if beam and len(dark := modes[self.unlit_modes(beam, modes)]):
            radii = " to ".join(dict.fromkeys(map(LENGTH.format, (self.inner, self.outer))))
            raise ValueError(
                f"{len(dark)} of the pair modes put almost no light at {radii} from the centre, which is all "
                f"that is read; mode {dark[-1]} lies at {LENGTH.format(beam.ring_radius(dark)[-1])}"
            )

    def unlit_modes(self, beam: Beam, modes: Array) -> Array:
        """A mask of the modes that put almost no light between its radii."""
        brightest = beam.intensity(modes, self._radii(beam)[0]).max(axis=0)
        return np.asarray(brightest < _FAINTEST * beam.peak_intensity(modes))

    def _check_samples(self, modes: Array, sent: Array) -> None:
        """At exactly two samples a fringe, the amplitude would depend on the phase."""
        what = "detectors" if self.method == "detectors" else "samples in the restorer"
        each = 2 * round(self.arc / math.pi)
        # An odd ring's second half falls between the first half's detectors, since the light repeats.
        odd = f". An odd number may be as low as {2 * modes[-1] + 1}" * (self.method == "detectors" and each == 4)
        if (limit := (self.samples - 1) // (2 if odd and self.samples % 2 else each)) < modes[-1]:
            raise ValueError(
                f"{self.samples} {what} cannot separate {_name(modes)}; "
                f"use at least {each * modes[-1] + 1}, or lower `modes` to {limit}{odd}"
            )
        others = np.setdiff1d(sent, modes)
        if len(aliased := others[np.isin(self._folded(others), self._folded(modes))]):
            raise ValueError(
                f"with {self.samples} {what}, mode {aliased[0]} of the beam looks the same as one of `modes`; "
                f"use at least {each * sent.max() + 1}"
            )

    def _folded(self, modes: Array) -> Array:
        return np.asarray(np.minimum(self.bins(modes) % self.samples, -self.bins(modes) % self.samples))

    def _contrast(self, modes: Array) -> Array:
        """What a detector's width leaves of each mode's fringes."""
        return np.sinc(self.fill * modes * self.arc / (math.pi * self.samples))

    @property
    def _zones(self) -> Zones:
        return Zones(self.inner / self.pitch, self.outer / self.pitch, self.band or math.inf)

    def _radii(self, beam: Beam | None) -> tuple[Array, Array]:
        """Radii across the aperture, and each one's share of its area."""
        span = self.outer - self.inner
        if not span:
            return np.array([self.outer]), np.ones(1)
        count = int(np.clip(16 * span / beam.width, 256, 4096)) if beam else 256
        count = max(count, min(math.ceil(2 * span / self.pitch), 4096)) if self.pitch else count  # For the edges.
        r = self.inner + span * (np.arange(count) + 0.5) / count
        if not self.pitch:
            return r, r / r.sum()
        window, pixels = self._zones.window, r / self.pitch
        return r, 2 * np.pi * pixels * (span / count / self.pitch) * window.weight(pixels) / window.area


def pixel_fringe_heights(beam: Beam | None, modes: Array, r: Array, pitch: float, method: str = "integrate") -> Array:
    """[radius, mode]: the height of each mode's fringes on the pixels at `r`."""
    light = np.ones((len(r), len(modes)))
    if beam:  # A pixel also averages along the radius.
        step = pitch / math.sqrt(12)
        light = (beam.intensity(modes, r + step) + beam.intensity(modes, abs(r - step))) / 2
    return np.asarray(light * pixel_roll_off(modes * pitch / (np.pi * r[:, None]), method))


def pixel_roll_off(frequency: Array, method: str = "integrate") -> Array:
    """What a pixel and the interpolation leave of so many fringes a pixel, averaged over their direction."""
    total = np.zeros(frequency.shape)
    for direction in (np.pi / 16, 3 * np.pi / 16):
        x, y = frequency * np.cos(direction), frequency * np.sin(direction)
        box = np.sinc(x) * np.sinc(y)
        if method == "cubic":
            box *= cubic_response(x) * cubic_response(y)
        total += box**2 if method == "nearest" else box
    return total / 2


def check_pixel_limit(radii: Array, modes: Array, pitch: float) -> None:
    """The paper's bound, p ≤ πr/2δ: four pixels a mode round its circle. `radii` are those of modes 1, 2, ..."""
    if (limit := np.count_nonzero(np.arange(1, len(radii) + 1) <= np.pi * radii / (2 * pitch))) < modes[-1]:
        raise ValueError(
            f"pixels of {LENGTH.format(pitch)} cannot separate {_name(modes)} at a radius of "
            f"{LENGTH.format(radii[-1])}; use smaller pixels or a larger beam, or lower `modes` to {limit}"
        )


def _name(modes: Array) -> str:
    return f"{len(modes)} pair modes" if modes[-1] == len(modes) > 1 else f"pair mode {modes[-1]}"
