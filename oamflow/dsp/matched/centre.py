"""Follow a known beam's centre: the place where the image best matches the beam's mean radial profile.

Every pair is the same after half a turn, so neither the fringes nor the data move that place.
"""

import math

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.kernel import kernel
from oamflow.dsp.matched.pixels import lit_pixels
from oamflow.dsp.oval import Oval, place
from oamflow.optics.beams import Beam

f32 = np.float32
_STEPS = 16  # Entries a pixel in the tables by radius.


class CentreFollower:
    """Newton's method from the last frame's centre, and a search of the whole frame when that fails."""

    def __init__(self, beam: Beam, modes: Array, pitch: float) -> None:
        self._radii, self._width = lit_pixels(beam, modes, pitch), beam.width / pitch
        self._r = r = (np.arange(math.ceil(self._radii[1] + 2) * _STEPS) + 0.5) / _STEPS
        coarse = np.linspace(0, r[-1], math.ceil(8 * r[-1] / self._width))
        self._profile = np.interp(r, coarse, beam.intensity(modes, coarse * pitch).mean(axis=1))
        lit = np.flatnonzero((r > self._radii[0] - 1) & (r < self._radii[1] + 1))
        for part in np.array_split(lit, 1 + len(lit) * len(modes) // 2**20):
            self._profile[part] = beam.intensity(modes, r[part] * pitch).mean(axis=1)
        slope = np.gradient(self._profile, r)
        self._tables = (slope / r).astype(f32), ((np.gradient(slope, r) - slope / r) / r**2).astype(f32)
        self._strength = 0.0  # The match's curvature when the beam was last searched for.

    def follow(self, image: Array, oval: Oval, black: float) -> Oval:
        """The beam in this image, given where it was in the last. With no beam to be seen, it stays."""
        found, strength = self._climb(image, oval, black)
        if not self._strength / 2 < strength < 2 * self._strength:
            found, self._strength = self._climb(image, Oval(self._search(image), oval.stretch), black)
        return found if self._strength else oval

    def _climb(self, image: Array, oval: Oval, black: float) -> tuple[Oval, float]:
        """The top, and its curvature, or 0 if there is none nearby."""
        for _ in range(8):
            u, v, uu, uv, vv = _derivatives(image, *oval.walk(image.shape, *self._radii), *self._tables, f32(black))
            if not (uu < 0 and (determinant := uu * vv - uv**2) > 0):
                break
            step = complex(vv * u - uv * v, uu * v - uv * u) / determinant
            oval = Oval(oval.to_frame(step * min(1, self._width / (4 * abs(step) + 1e-9))), oval.stretch)
            if abs(step) < self._width / 50:
                return oval, -(uu + vv)
        return oval, 0.0

    def _search(self, image: Array) -> complex:
        """The best match, on pixels binned to a quarter of the beam's width."""
        side = int(np.clip(self._width / 4, 1, min(image.shape)))
        rows, columns = (size // side for size in image.shape)
        binned = image[: rows * side, : columns * side].reshape(rows, side, -1).sum(axis=1, dtype=f32)
        binned = np.nan_to_num(binned.reshape(rows, columns, side).sum(axis=2), posinf=0, neginf=0)
        shape = [scipy.fft.next_fast_len(size + math.ceil(self._r[-1] / side), real=True) for size in binned.shape]
        y, x = (side * np.minimum(np.arange(size), size - np.arange(size)) for size in shape)
        template = np.interp(np.hypot(x, y[:, None]), self._r, self._profile, right=0).astype(f32)
        spectrum = scipy.fft.rfft2(binned - np.percentile(binned, 10), shape) * scipy.fft.rfft2(template)
        row, column = divmod(int(scipy.fft.irfft2(spectrum, shape)[:rows, :columns].argmax()), columns)
        return complex(column, row) * side + (side - 1) / 2 * (1 + 1j)


@kernel
def _derivatives(
    image: Array, spans: Array, terms: Array, first: Array, second: Array, black: f32
) -> tuple[float, float, float, float, float]:
    """The gradient, negated, and the Hessian of Σ image · m(r). The tables are m′/r and (m″ − m′/r)/r²."""
    totals = np.zeros(5)
    for y, start, stop in spans:
        row = image[y, start:stop]
        gu = gv = uu = uv = vv = f32(0)
        for i in range(len(row)):
            u, v, _ = place(terms, start + i, y)
            entry, value = np.uint32(np.sqrt(u * u + v * v) * f32(_STEPS)), f32(row[i]) - black
            a, b = value * first[entry], value * second[entry]
            gu, gv, uu, uv, vv = gu + a * u, gv + a * v, uu + a + b * u * u, uv + b * u * v, vv + a + b * v * v
        for k, term in enumerate((gu, gv, uu, uv, vv)):
            totals[k] += term
    return totals[0], totals[1], totals[2], totals[3], totals[4]
