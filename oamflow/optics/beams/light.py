"""The frames of a `light` stream, and the nominal transmitter that its spec describes.

A frame is either an intensity [y, x] sampled on a grid, or *compact*: the few numbers from which the intensity follows
exactly. Those are each pair's amplitude, phase, carrier phase and blur, then the beam's x and y, and the background.
Their order in the frame is private, so read them with `unpack`. Precoded light is compact too, and is described in
`field_light`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.fft

from oamflow.core.stream import Array, Spec
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.field_light import FIELD_KEY, PEAK_KEY, FieldLight
from oamflow.optics.beams.ring_layout import LAYOUT_KEY, RingLayout

REFERENCE_HALF_WIDTH = 600e-6  # Half the side of the reference camera, in metres.
# A key of `meta`, with the value "fixed" or "moving", for a beam that is off the optical axis. A sensor chooses its
# method by it, and does not pass it on.
OFF_AXIS_KEY = "_off_axis"
_COHERENT_HEADROOM = 4  # Coherent pairs with random carrier phases make brighter spots than incoherent ones can.
_DEFAULT_TOP_LEVEL = 1.5  # The highest amplitude, for a spec that names no levels.


class CompactLight(NamedTuple):
    """Named, writable views of a batch of compact light."""

    amplitudes: Array  # A_p, as [frame, mode].
    phases: Array  # Δφ_p in radians, as [frame, mode].
    carriers: Array  # The phase of each pair's charge -p, as [frame, mode]. It matters only for coherent pairs.
    # The fraction of the fringes that is washed out, as by an exposure over two symbols, as [frame, mode].
    blurs: Array
    offsets: Array  # The beam's x and y from the optical axis, in metres, as [frame, 2].
    backgrounds: Array  # Uniform light as [frame], in fractions of `TransmitterDesign.peak_intensity`.

    @property
    def fringes(self) -> Array:
        """The complex visibility of each pair's fringes, (1 - blur) · exp(iΔφ), as [frame, mode]."""
        return np.asarray((1 - self.blurs) * np.exp(1j * self.phases))

    @property
    def coefficients(self) -> Array:
        """For coherent pairs, the fields of the charges +p and −p, as complex [frame, sign, mode]."""
        strengths, fringes = np.sqrt(self.amplitudes) * np.exp(1j * self.carriers) / 2, self.fringes
        return np.asarray(strengths[..., None, :] * np.stack([fringes, np.ones(fringes.shape)], axis=-2))

    def frames(self) -> Iterator["CompactLight"]:
        """Iterate over the frames. Each has the same fields, without the frame axis."""
        return map(CompactLight._make, zip(*self, strict=True))


AnyCompactLight: TypeAlias = CompactLight | FieldLight


def compact_shape(modes: int) -> tuple[int]:
    """The shape of one frame of compact light with this number of modes."""
    return (4 * modes + 3,)


def is_compact(spec: Spec) -> bool:
    """Whether a light stream is compact, and not an intensity on a grid."""
    return len(spec.shape) == 1


def sampled_meta(light: Spec) -> dict[str, Any]:
    """A light stream's nominal values, without those that describe only its compact frames."""
    return {key: value for key, value in light.meta.items() if key not in (OFF_AXIS_KEY, FIELD_KEY)}


def unpack(light: Array) -> CompactLight:
    """Split a batch of compact light [frame, value] into views of its parts. Nothing is copied."""
    n = light.shape[1] // 4
    amplitudes, phases, carriers, blurs = (light[:, k * n : (k + 1) * n] for k in range(4))
    return CompactLight(amplitudes, phases, carriers, blurs, light[:, -3:-1], light[:, -1])


def blend_frames(first: Array, second: Array, shares: Array) -> Array:
    """The compact light that a sensor sees if its exposure spans two frames.

    `first` and `second` are [frame, value], and `shares` [frame] is the fraction of each exposure that sees `second`.
    """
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
    """Eq. 12 on one circle: Σ (A_p/2)(1 + contrast · cos(2pφ + Δφ_p)), at `samples` evenly spaced angles.

    `amplitudes` and `phases` are [..., mode], and the result is [..., sample]. `bins` [mode] is the number of fringes
    that each mode makes over the samples: 2p for a whole turn, or p for half a turn.
    """
    spectrum = np.zeros((*amplitudes.shape[:-1], samples // 2 + 1), np.complex64)
    spectrum[..., 0] = amplitudes.sum(axis=-1) / 2
    spectrum.real[..., bins] = amplitudes * contrast * np.cos(phases) / 4
    spectrum.imag[..., bins] = amplitudes * contrast * np.sin(phases) / 4
    values: Array = scipy.fft.irfft(spectrum, samples, norm="forward")
    return values


@dataclass(frozen=True)
class TransmitterDesign:
    """The transmitter's nominal values. They say nothing of the data or of what the channel does."""

    beam: beam_types.Beam
    modes: Array  # The pair numbers p.
    phases: Array  # The nominal Δφ_p, in radians.
    top_level: float  # The highest amplitude that can be sent.
    wavelength: float  # In metres.
    coherent: bool  # Whether the charges' fields all add, as they do in coherent pairs and in precoded light.
    data_in_phases: bool  # True for QAM.
    layout: RingLayout | None = None  # For precoded light, and for light that was sampled from it.
    ring_peak: float | None = None  # The highest intensity of one ring, if the offset was chosen.

    @classmethod
    def from_spec(cls, spec: Spec, radius: float = REFERENCE_HALF_WIDTH) -> "TransmitterDesign":
        """Read the design from a light stream's spec. An unset waist is chosen to fit the beam in `radius` metres."""
        meta = spec.meta
        modes, beam = np.array(meta.get("modes", [])), dict(meta.get("beam", {}))
        sampled = len(spec.shape) == 2 and "pitch" in meta
        if LAYOUT_KEY in meta and PEAK_KEY not in meta:
            raise ValueError("odd harmonics and several rings need one field; put a `precoder` before this block")
        layout = RingLayout.from_meta(meta, FIELD_KEY) or RingLayout.from_meta(meta)
        count = sum(map(len, layout.orders)) if layout else len(modes)
        if not (len(modes) and beam and (sampled or spec.shape == compact_shape(count))):
            raise ValueError("light is a 2-D intensity with a nominal `beam`, `modes` and `pitch`, or a synthesizer's")
        if beam["type"] == "lg" and not beam.get("waist"):
            beam["waist"] = beam_types.fitting_waist(modes.max(), radius)
        phases = np.array(meta.get("phases", np.zeros(len(modes))))
        top, wavelength = max(meta.get("levels", [_DEFAULT_TOP_LEVEL])), meta.get("wavelength", 633e-9)
        coherent, qam = FIELD_KEY in meta or meta.get("coherent", False), meta.get("modulation") == "qam"
        return cls(
            beam_types.from_meta(beam), modes, phases, top, wavelength, coherent, qam, layout, meta.get(PEAK_KEY)
        )

    @property
    def orders(self) -> Array:
        """The magnitudes of the light's charges: the pair numbers, or those of a precoded field."""
        return np.concatenate(self.layout.orders) if self.layout else self.modes

    @property
    def rings(self) -> list[tuple[beam_types.Beam, Array]]:
        """The beam and the `orders` of each concentric ring, from the outermost inwards. Pairs count as one ring."""
        if self.layout and isinstance(self.beam, beam_types.PerfectVortex):
            return list(zip(self.layout.beams(self.beam), self.layout.orders, strict=True))
        return [(self.beam, self.modes)]

    def annulus(self, margin: float) -> tuple[float, float]:
        """The radii between which all the rings lie, with `margin` beam widths to spare on each side."""
        return beam_types.annulus(*self.rings[-1], margin)[0], beam_types.annulus(*self.rings[0], margin)[1]

    def frames(self, light: Array) -> Iterator[AnyCompactLight]:
        """Iterate over the frames of a batch of this transmitter's compact light."""
        return self.unpack(light).frames()

    def unpack(self, light: Array) -> AnyCompactLight:
        """Split a batch of this transmitter's compact light [frame, value] into views of its parts."""
        return FieldLight.of(light) if self.layout else unpack(light)

    def peak_intensity(self, weights: Array | None = None) -> float:
        """The highest intensity that any data can give. For coherent pairs it is only a generous allowance.

        Every pair is taken at its top level, and with matched phases if the data set the phases. To get a detector's
        highest reading, give as `weights` [mode] the mean of each u_p(r) over that detector.
        """
        if self.ring_peak and weights is not None:
            return self.ring_peak * float(weights.max())
        if self.ring_peak:  # The fields of neighbouring rings may add.
            r = np.linspace(*self.annulus(0), 16 * len(self.rings) - 15)
            return self.ring_peak * float(np.max(sum(np.sqrt(beam.envelope(r)) for beam, _ in self.rings)) ** 2)
        if weights is None:
            rings = self.beam.ring_radius(self.modes)
            weights = self.beam.intensity(self.modes, np.unique(rings[np.linspace(0, len(rings) - 1, 48, dtype=int)]))
        samples = scipy.fft.next_fast_len(16 * int(self.modes.max()), real=True)
        top = self.top_level * (min(len(self.modes), _COHERENT_HEADROOM) if self.coherent and not self.layout else 1)
        phases = 0 * self.phases if self.data_in_phases else self.phases
        return top * float(intensity_on_circle(weights, phases, self.modes, samples).max())
