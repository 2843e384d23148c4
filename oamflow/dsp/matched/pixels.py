"""The matched filter for a camera: each pair is Σ counts · u_p(r) · exp(−2ipφ), over every lit pixel.

Pixels are spread by B-splines onto a few circles, at their exact angles. Each circle is transformed, and each
mode then takes the circles in proportion to its own light there. The weights are smooth and fade to nothing, so
the offset cancels with no need to subtract it radius by radius.
"""

import math

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp import simd
from oamflow.dsp.aperture import pixel_light, pixel_roll_off
from oamflow.dsp.kernel import kernel
from oamflow.dsp.oval import Oval, place
from oamflow.dsp.polar import turns
from oamflow.optics.beams import FAINT, Beam, PerfectVortex, annulus

f32 = np.float32
STEPS = 64  # Entries a pixel in the tables by radius.
# The weights of four columns on two circles: a cubic B-spline, lowest power first, and a straight line.
_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_TAPS = np.array([*np.tile(_SPLINE, 2), np.repeat([1, 0], 4), np.repeat([-1, 1], 4)], f32)


def lit_pixels(beam: Beam, modes: Array, pitch: float) -> tuple[float, float]:
    """The radii, in pixels, between which the filter reads."""
    inner, outer = annulus(beam, modes, FAINT)
    return inner / pitch, outer / pitch


class PixelFilter:
    """Gives A · exp(iΔφ) for pixels that read the mean intensity over their area."""

    def __init__(self, beam: Beam, modes: Array, pitch: float) -> None:
        self._modes = modes
        self._radii = inner, outer = lit_pixels(beam, modes, pitch)
        # A perfect vortex's modes all follow the envelope, so two circles will do, and they can be long.
        shared = isinstance(beam, PerfectVortex)
        circles = np.linspace(inner, outer, 2 if shared else math.ceil(4 * (outer - inner) * pitch / beam.width) + 1)
        columns = scipy.fft.next_fast_len(max(256, (16 if shared else 8) * int(modes[-1])), real=True)
        self._table = np.zeros((columns, len(circles), 4), f32)

        def envelope(r: Array) -> Array:
            return np.asarray(beam.envelope(r * pitch) * np.sin(np.pi / 2 * np.clip(outer - r, 0, 4) / 4) ** 2)

        self._envelope = envelope(inner + (np.arange(math.ceil(outer - inner + 1) * STEPS) + 0.5) / STEPS).astype(f32)
        shares = beam.intensity(modes, circles * pitch) / beam.envelope(circles * pitch)[:, None]
        shares = shares * np.maximum(pixel_roll_off(modes / (np.pi * np.maximum(circles, 1e-9)[:, None])), 0)

        self.r = r = inner + (outer - inner) * (np.arange(count := max(256, 8 * len(circles))) + 0.5) / count
        weights = envelope(r)[:, None] * np.stack([np.interp(r, circles, each) for each in shares.T], axis=1)
        pixels = 2 * np.pi * r * (outer - inner) / count
        response = pixels @ (weights * pixel_light(beam, modes, r * pitch, pitch)) / 4
        self._shares = (shares / response / np.sinc(modes / columns) ** 4).astype(f32)
        #: [radius, mode]: what unit variance in the pixels at each of `r` adds to that of a mode's real part.
        self.noise_gains = pixels[:, None] * (weights / response) ** 2 / 2
        #: The sum over the pixels of each mode at unit amplitude.
        self.counts = pixels @ beam.intensity(modes, r * pitch) / 2

    def __call__(self, image: Array, oval: Oval) -> Array:
        """[y, x] to [mode]."""
        spans, terms = oval.walk(image.shape, *self._radii)
        table, (inner, outer) = self._table, self._radii
        table[:] = 0
        _spread(image, spans, terms, f32(inner), f32(outer - inner), self._envelope, _TAPS, table)
        spectra = scipy.fft.rfft(_circles(table))[:, self._modes]
        return np.asarray((spectra * self._shares).sum(axis=0))


@kernel
def _locate(terms: Array, y: int, first: int, inner: f32, depths: Array, angles: Array) -> None:
    """Every pair repeats after half a turn, and so the angles are shares of that."""
    for i in range(len(depths)):
        u, v, _ = place(terms, first + i, y)
        depths[i] = max(np.sqrt(u * u + v * v) - inner, f32(0))
        angles[i] = f32(2) * turns(-u if v < 0 else u, abs(v))


@kernel
def _level(image: Array, spans: Array) -> f32:
    """About the mean of the lit pixels. Any even light would nearly cancel, but less of it leaves less."""
    total, count = f32(0), 1
    for y, first, last in spans[::8]:
        total, count = total + image[y, first:last].astype(f32).sum(), count + last - first
    return f32(total / count)


@kernel
def _spread(
    image: Array,
    spans: Array,
    terms: Array,
    inner: f32,
    span: f32,
    envelope: Array,
    taps: Array,
    out: Array,
) -> None:
    columns, circles = np.uint32(out.shape[0]), np.uint32(out.shape[1])
    depths, angles = np.empty(image.shape[1], f32), np.empty(image.shape[1], f32)
    c0, c1, c2, c3 = simd.load(taps, 0, 8), simd.load(taps, 8, 8), simd.load(taps, 16, 8), simd.load(taps, 24, 8)
    near, slope, scale = simd.load(taps, 32, 8), simd.load(taps, 40, 8), f32(circles - 1) / span
    level = _level(image, spans)
    for y, first, last in spans:
        _locate(terms, y, first, inner, depths[: last - first], angles)
        row = image[y, first:last]
        for i in range(len(row)):
            position, depth = angles[i] * f32(columns), depths[i] * scale
            column = min(np.uint32(position), np.uint32(columns - 1))
            circle = min(np.uint32(depth), np.uint32(circles - 2))
            t, value = position - f32(column), (f32(row[i]) - level) * envelope[np.uint32(depths[i] * f32(STEPS))]
            weights = (c0 + t * (c1 + t * (c2 + t * c3))) * (near + (depth - f32(circle)) * slope)
            simd.add_to(out, 4 * (column * circles + circle), value * weights)


@kernel
def _circles(table: Array) -> Array:
    """From each column's four taps to [circle, column]."""
    columns = len(table)
    out = np.empty((table.shape[1], columns), f32)
    for k in range(columns):
        after, here, before, earlier = table[k + 1 - columns], table[k], table[k - 1], table[k - 2]
        for circle in range(len(out)):
            out[circle, k] = after[circle, 0] + here[circle, 1] + before[circle, 2] + earlier[circle, 3]
    return out
