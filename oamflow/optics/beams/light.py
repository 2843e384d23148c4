"""The `light` stream, and the nominal transmitter that its spec describes.

A frame of light is either compact and exact, or an intensity sampled on a grid. The compact layout
is private: each pair's amplitude, phase, carrier phase and blur, the beam's x and y, and the background.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from oamflow.core.stream import Array, Spec
from oamflow.optics.beams import beam_types

REFERENCE_HALF_WIDTH = 600e-6  # Half the reference camera.
OFF_AXIS_KEY = "_off_axis"  # In a spec: "fixed" or "moving". It chooses a sensor's method, and the sensor drops it.
_COHERENT_HEADROOM = 4  # Random carriers make brighter spots than matched incoherent pairs.
_TOP_LEVEL = 1.5  # Where the spec names no levels.


class CompactLight(NamedTuple):
    """Views of a batch of compact light, each with the frame as its first axis."""

    amplitudes: Array
    phases: Array
    carriers: Array  # The phase of each pair's charge -p. It shows only if the pairs are coherent.
    blurs: Array  # The share of its fringes that is washed out, as in an exposure over two symbols.
    offsets: Array
    backgrounds: Array

    @property
    def fringes(self) -> Array:
        """Each pair's fringe over its offset, as a complex number."""
        return np.asarray((1 - self.blurs) * np.exp(1j * self.phases))

    def frames(self) -> Iterator["CompactLight"]:
        """The same for one frame at a time, without that axis."""
        return map(CompactLight._make, zip(*self, strict=True))


def compact_shape(modes: int) -> tuple[int]:
    return (4 * modes + 3,)


def is_compact(spec: Spec) -> bool:
    return len(spec.shape) == 1


def unpack(light: Array) -> CompactLight:
    """The background is a fraction of the design's peak, which only the sensor may be able to work out."""
    n = light.shape[1] // 4
    amplitudes, phases, carriers, blurs = (light[:, k * n : (k + 1) * n] for k in range(4))
    return CompactLight(amplitudes, phases, carriers, blurs, light[:, -3:-1], light[:, -1])


def blend_frames(first: Array, second: Array, shares: Array) -> Array:
    """Compact light that is each frame of `first`, and for its share of the time that of `second`."""
    shares = shares[:, None].astype(np.float32)
    light = first + shares * (second - first)
    a, b, both = unpack(first), unpack(second), unpack(light)
    fringes = (1 - shares) * a.amplitudes * a.fringes + shares * b.amplitudes * b.fringes
    both.phases[:] = np.angle(fringes)
    both.blurs[:] = 1 - np.abs(fringes) / np.maximum(both.amplitudes, 1e-30)
    return np.asarray(light)


def intensity_on_circle(
    amplitudes: Array, phases: Array, bins: Array, samples: int, contrast: Array | int = 1
) -> Array:
    """Σ (A/2)(1 + contrast · cos(2pφ + Δφ)) at evenly spaced angles, over which mode p makes `bins` fringes."""
    spectrum = np.zeros((*amplitudes.shape[:-1], samples // 2 + 1), np.complex64)
    spectrum[..., 0] = amplitudes.sum(axis=-1) / 2
    spectrum.real[..., bins] = amplitudes * contrast * np.cos(phases) / 4
    spectrum.imag[..., bins] = amplitudes * contrast * np.sin(phases) / 4
    values: Array = scipy.fft.irfft(spectrum, samples, norm="forward")
    return values


@dataclass(frozen=True)
class TransmitterDesign:
    """The transmitter as it was designed. It knows nothing of the data or the channel."""

    beam: beam_types.Beam
    modes: Array
    phases: Array
    top_level: float
    wavelength: float
    coherent: bool
    data_in_phases: bool

    @classmethod
    def from_spec(cls, spec: Spec, reach: float = REFERENCE_HALF_WIDTH) -> "TransmitterDesign":
        """Read a light stream's nominal values. A waist that was left open is fitted within `reach`."""
        meta = spec.meta
        modes, beam = np.array(meta.get("modes", [])), dict(meta.get("beam", {}))
        sampled = len(spec.shape) == 2 and "pitch" in meta
        if not (len(modes) and beam and (sampled or spec.shape == compact_shape(len(modes)))):
            raise ValueError("light is a 2-D intensity with a nominal `beam`, `modes` and `pitch`, or a synthesizer's")
        if beam["type"] == "lg" and not beam.get("waist"):
            beam["waist"] = beam_types.fitting_waist(modes.max(), reach)
        phases = np.array(meta.get("phases", np.zeros(len(modes))))
        top, wavelength = max(meta.get("levels", [_TOP_LEVEL])), meta.get("wavelength", 633e-9)
        qam = meta.get("modulation") == "qam"
        return cls(beam_types.from_meta(beam), modes, phases, top, wavelength, meta.get("coherent", False), qam)

    def peak_intensity(self, weights: Array | None = None) -> float:
        """The highest intensity that any data can give: that with every pair at its top level, and in step if the data
        can put them so.

        For coherent pairs it is only a generous allowance.

        `weights` are each mode's mean u_p(r) on a detector, to get that detector's highest reading.
        """
        if weights is None:
            rings = self.beam.ring_radius(self.modes)
            weights = self.beam.intensity(self.modes, np.unique(rings[np.linspace(0, len(rings) - 1, 48, dtype=int)]))
        samples = scipy.fft.next_fast_len(16 * int(self.modes.max()), real=True)
        top = self.top_level * (min(len(self.modes), _COHERENT_HEADROOM) if self.coherent else 1)
        phases = 0 * self.phases if self.data_in_phases else self.phases
        return top * float(intensity_on_circle(weights, phases, self.modes, samples).max())
