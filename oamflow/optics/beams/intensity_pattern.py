"""One frame's intensity as a Fourier series in φ on concentric circles, in clear air or behind a phase screen.

The field of pair p, with the carrier phase θ, is

    ½ √A e^iθ (g₊ e^i(pφ + Δφ) + g₋ e^-ipφ)

In clear air both envelopes g₊ and g₋ are √u_p(r). Behind a phase screen they also vary slowly with φ, so that a short
Fourier series holds each. Precoded light is treated as coherent pairs, whose two charges have any strengths.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel
from oamflow.optics.beams.beam_types import DARK_MARGIN, annulus
from oamflow.optics.beams.circles import Circles
from oamflow.optics.beams.light import AnyCompactLight, CompactLight, TransmitterDesign


class Envelopes(NamedTuple):
    """The envelopes g₊ and g₋ of a group of neighbouring pairs."""

    pairs: slice  # The group's place among the modes.
    circles: Circles
    series: Array  # [sign, pair, harmonic from -M to M, circle].


class IntensityPattern:
    """Gives the intensity for any frame's amplitudes and phases, for one beam behind one phase screen.

    Unless the pairs are `coherent`, the arrays of `envelopes` are overwritten.
    """

    def __init__(self, modes: Array, circles: Circles, envelopes: Iterable[Envelopes], coherent: bool) -> None:
        self.circles, self._coherent = circles, coherent
        self._terms = [each if coherent else each._replace(series=_intensity_terms(each.series)) for each in envelopes]
        self._shifts = np.outer([1, -1] if coherent else [0, 2], modes)
        self._highest = max(int(self._shifts[:, pairs].max()) + each.shape[2] // 2 for pairs, _, each in self._terms)

    @classmethod
    def in_clear_air(cls, design: TransmitterDesign) -> "IntensityPattern":
        """The pattern of a transmitter's light that has met no phase screen."""
        step, envelopes, start = design.beam.width / 10, [], 0
        whole = Circles.between(*design.annulus(DARK_MARGIN), step)
        for beam, orders in design.rings:  # A ring's field reaches further than its intensity, and beats with others.
            circles = Circles.between(*annulus(beam, orders, math.sqrt(2) * DARK_MARGIN), step) & whole
            series = np.tile(beam.field(orders, circles.radii).T[:, None].astype(np.complex64), (2, 1, 1, 1))
            envelopes.append(
                Envelopes(slice(start, start := start + len(orders)), circles, np.ascontiguousarray(series))
            )
        return cls(design.orders, whole, envelopes, design.coherent)

    def series(self, frame: AnyCompactLight) -> Array:
        """The intensity of one frame of compact light, as complex [harmonic from 0, circle]."""
        top = self._highest
        if isinstance(frame, CompactLight) and not self._coherent:
            both = self._sum(frame.amplitudes * np.stack([np.ones(len(frame.amplitudes)), frame.fringes]))
            return np.asarray((both[top:] + both[top::-1].conj()) / 2)  # The real part.
        field = self._sum(frame.coefficients)
        field = scipy.fft.ifft(field, scipy.fft.next_fast_len(4 * top + 1), axis=0, norm="forward")
        return np.asarray(scipy.fft.rfft(_power(field), axis=0, norm="forward")[: 2 * top + 1])

    def _sum(self, factors: Array) -> Array:
        """Σ factor · term · exp(i · shift · φ), as [harmonic from -highest, circle]."""
        total = np.zeros((2 * self._highest + 1, len(self.circles)), np.complex64)
        for pairs, circles, series in self._terms:
            starts = self._shifts[:, pairs] + (self._highest - series.shape[2] // 2)
            parts = np.ascontiguousarray(factors[:, pairs], np.complex64)
            _add_shifted(series, parts, starts, circles.first - self.circles.first, total)
        return total


def _power(field: Array) -> Array:
    return np.asarray(field.real**2 + field.imag**2)


def _intensity_terms(series: Array) -> Array:
    """Replace g₊ and g₋ in place by an offset and a fringe: |field|² = A · Re(offset + fringe · e^i(2pφ + Δφ))."""
    count = series.shape[2]
    samples = scipy.fft.next_fast_len(count + count // 8)  # The aliasing is of second order in the series' tails.
    kept = np.arange(count) - count // 2
    for pair in series.swapaxes(0, 1):
        plus, minus = envelopes = scipy.fft.ifft(pair, samples, axis=1, norm="forward")
        offset = _power(envelopes).sum(axis=0) / 4
        minus[:] = plus * minus.conj() / 2
        plus[:] = offset
        pair[:] = scipy.fft.fft(envelopes, axis=1, norm="forward", overwrite_x=True)[:, kept]
    return series


@kernel
def _add_shifted(series: Array, factors: Array, starts: Array, first: int, total: Array) -> None:
    for term in range(2):
        for pair in range(series.shape[1]):
            factor = factors[term, pair]
            for harmonic in range(series.shape[2]):
                source, target = series[term, pair, harmonic], total[starts[term, pair] + harmonic, first:]
                for circle in range(len(source)):
                    target[circle] += factor * source[circle]
