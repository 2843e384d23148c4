"""Some bins of a short real transform, in less time than it takes to call a library's FFT.

It is one step of Cooley and Tukey's method. The samples are laid out in rows, the columns are transformed
side by side by a matrix, and each bin is then one dot product along a row.
"""

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp import simd
from oamflow.dsp.kernel import kernel

f32 = np.float32
_LANES = 16
_MOST_PRODUCTS = 2**18  # Beyond this an FFT is quicker, though it is called for each frame.


class ShortDft:
    """Σ x[n] exp(−2πi·bin·n/length), times `scale`, for a length of `rows` × `columns`."""

    def __init__(self, rows: int, columns: int, bins: Array, scale: Array) -> None:
        # Rows n and −n share a cosine and a sine, and so do the results for bins k and −k.
        half = np.arange(rows // 2 + 1)
        waves = np.exp(2j * np.pi * np.outer(half, half) / rows) * np.where(half == -half % rows, 0.5, 1)
        twists = np.exp(-2j * np.pi * np.outer(bins, np.arange(columns)) / (rows * columns)) * scale[:, None]
        self._rows = rows
        self._waves, self._twists = (np.stack([each.real, each.imag], axis=1, dtype=f32) for each in (waves, twists))
        self._lines = np.minimum(bins % rows, -bins % rows).astype(np.uint32)
        self._signs = np.where(self._lines == bins % rows, 1, -1).astype(f32)

    @classmethod
    def if_quicker(cls, length: int, bins: Array, scale: Array) -> "ShortDft | None":
        """In the layout that takes the fewest products, if there is one that takes few enough."""
        widths = [columns for columns in range(_LANES, length + 1, _LANES) if length % columns == 0]
        products = {columns: length**2 / (2 * columns) + 4 * columns * len(bins) for columns in widths}
        if not widths or products[columns := min(widths, key=products.__getitem__)] > _MOST_PRODUCTS:
            return None
        return cls(length // columns, columns, bins, scale)

    def __call__(self, samples: Array) -> Array:
        """[frame, sample] of float32 to [frame, bin]. A frame of twice the length has its halves added first."""
        return _transform(samples, self._rows, self._waves, self._twists, self._lines, self._signs)


@kernel
def _transform(samples: Array, rows: int, waves: Array, twists: Array, lines: Array, signs: Array) -> Array:
    half, columns = len(waves), twists.shape[2]
    out = np.empty((len(samples), len(lines)), np.complex64)
    paired, spectra = np.empty((half, 2, columns), f32), np.empty((half, 2, columns), f32)
    zero, length = simd.zeros(_LANES), rows * columns
    for frame in range(len(samples)):
        x = samples[frame]
        for row in range(half):
            ours, theirs = row * columns, (rows - row if row else 0) * columns
            for at in range(0, columns, _LANES):
                a, b = simd.load(x, ours + at, _LANES), simd.load(x, theirs + at, _LANES)
                if len(x) > length:
                    a, b = a + simd.load(x, length + ours + at, _LANES), b + simd.load(x, length + theirs + at, _LANES)
                simd.store(paired, 2 * ours + at, a + b)
                simd.store(paired, 2 * ours + columns + at, a - b)

        for line in range(half):
            for at in range(0, columns, _LANES):
                cosines = sines = zero
                for row in range(half):
                    cosines += waves[line, 0, row] * simd.load(paired, 2 * row * columns + at, _LANES)
                    sines += waves[line, 1, row] * simd.load(paired, (2 * row + 1) * columns + at, _LANES)
                simd.store(spectra, 2 * line * columns + at, cosines)
                simd.store(spectra, (2 * line + 1) * columns + at, sines)

        for k in range(len(lines)):
            real = imaginary = zero
            for at in range(0, columns, _LANES):
                here, there = 2 * lines[k] * columns + at, 2 * k * columns + at
                cosines, sines = simd.load(spectra, here, _LANES), signs[k] * simd.load(spectra, here + columns, _LANES)
                a, b = simd.load(twists, there, _LANES), simd.load(twists, there + columns, _LANES)
                real += cosines * a + sines * b
                imaginary += cosines * b - sines * a
            out[frame, k] = complex(simd.total(real), simd.total(imaginary))
    return out
