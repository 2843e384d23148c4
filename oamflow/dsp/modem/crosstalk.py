"""How speckle and turbulence leak each pair into the others, learned from symbols that are known or decided.

A pair of symbol s has a fringe Re(s · G(φ) · exp(2ipφ)) and an offset |s| · O(φ), where G and O are 1 in clear
air. So mode q receives G's harmonic q − p times s, that of −q − p times s*, and O's harmonic q times |s|. Those
three matrices are far too large to learn entry by entry. But neighbouring pairs meet nearly the same G and O, so
each harmonic is a few terms of a cosine series in p, and only the terms that stand above the noise are kept.

A precoder can give the light an offset that does not depend on the symbols. Its leak then goes with the gain alone.
"""

import itertools

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.modem.shrinkage import shrink

_REGULARISATION = 1e-3  # Bounds the gain of the inverse where the pattern leaves no light.


class CrosstalkModel:
    """An adaptive estimate of the leaks between `modes`, which starts at none. All frames are complex [frame, mode].

    `gains` [frame, 1] counts only with a `fixed_offset`.
    """

    def __init__(self, modes: Array, fixed_offset: bool) -> None:
        q, p = np.broadcast_arrays(modes[:, None], modes)
        self._fringes, self._mirrored = _LeakMatrix(q - p), _LeakMatrix(q + p)
        self._offsets = None if fixed_offset else _LeakMatrix(q)
        self._standing = np.zeros(len(modes), np.complex64)  # What all the offsets leak alike.
        self._inverse: Array | None = None

    def undo(self, received: Array, guess: Array, gains: Array) -> Array:
        """Estimate the frames as they were before the crosstalk.

        The leaks of the offsets and the mirror images have no linear inverse, so they are worked out from `guess`.
        """
        if self._inverse is None:
            mixing = (unit := np.eye(received.shape[1], dtype=np.complex64)) + self._fringes.matrix
            self._inverse = np.linalg.solve(mixing.conj().T @ mixing + _REGULARISATION * unit, mixing.conj().T)
            self._inverse *= 1 + _REGULARISATION
        return np.asarray(guess + (received - self._apply(guess, gains)) @ self._inverse.T)

    def learn(self, received: Array, sent: Array, data: Array, gains: Array, share: float) -> None:
        """Update the estimate, giving these frames the weight `share`. `data` is `sent` without its mean symbol."""
        self._learn_standing_leak(received, sent, gains)
        errors = received - self._apply(sent, gains)
        errors -= errors.mean(axis=0)
        self._fringes.learn_from_symbols(errors, data, share)
        self._mirrored.learn_from_symbols(errors, data.conj(), share)
        if self._offsets:
            self._offsets.learn_from_powers(errors, np.abs(sent) - np.abs(sent).mean(axis=0), share)
        self._learn_standing_leak(received, sent, gains)
        self._inverse = None

    def _learn_standing_leak(self, received: Array, sent: Array, gains: Array) -> None:
        """Put the error that all the frames share down to the sum of the offsets, which is most of the light."""
        errors = received - self._apply(sent, gains)
        standing = shrink(errors.sum(axis=0), len(errors) * errors.var(axis=0, ddof=1))
        self._standing += standing / ((np.abs(sent) if self._offsets else gains).sum() + 1e-30)

    def _apply(self, sent: Array, gains: Array) -> Array:
        leaks = sent @ self._fringes.matrix.T + sent.conj() @ self._mirrored.matrix.T
        if not self._offsets:
            return np.asarray(sent + leaks + gains * self._standing)
        return np.asarray(sent + leaks + np.abs(sent) @ (self._offsets.matrix + self._standing[:, None]).T)


class RingwiseCrosstalk:
    """A `CrosstalkModel` for each ring. `modes` rise within a ring, and start again from the lowest on the next."""

    def __init__(self, modes: Array, fixed_offset: bool) -> None:
        borders = [0, *(np.flatnonzero(np.diff(modes) <= 0) + 1).tolist(), len(modes)]
        parts = itertools.starmap(slice, itertools.pairwise(borders))
        self._rings = [(CrosstalkModel(modes[part], fixed_offset), part) for part in parts]

    def undo(self, received: Array, guess: Array, gains: Array) -> Array:
        """As `CrosstalkModel.undo`."""
        return np.hstack([ring.undo(received[:, part], guess[:, part], gains) for ring, part in self._rings])

    def learn(self, received: Array, sent: Array, data: Array, gains: Array, share: float) -> None:
        """As `CrosstalkModel.learn`."""
        for ring, part in self._rings:
            ring.learn(received[:, part], sent[:, part], data[:, part], gains, share)


class _LeakMatrix:
    """A matrix [q, p] whose entries are a cosine series in p for each of `harmonics`.

    The learning methods subtract what they have explained from `errors`, in place.
    """

    def __init__(self, harmonics: Array) -> None:
        rows = np.unique(harmonics, return_inverse=True)[1].reshape(harmonics.shape)
        self._entries = rows, np.arange(len(rows))
        self._off_diagonal = harmonics != 0  # The rest is each mode's own response.
        self.matrix = np.zeros(rows.shape, np.complex64)
        self._series, self._raw_series = np.zeros((2, rows.max() + 1, len(rows)), np.complex64)
        self._variances = np.zeros(self._raw_series.shape, np.float32)

    def learn_from_symbols(self, errors: Array, symbols: Array, share: float) -> None:
        """Update the series from the correlation of `errors` with `symbols`."""
        power = (np.abs(symbols) ** 2).sum(axis=0)
        weights = symbols.conj() / (np.maximum(power, power.mean()) + 1e-30)
        table, chance = np.zeros_like(self._raw_series), np.zeros_like(self._variances)
        table[self._entries] = errors.T @ weights * self._off_diagonal
        chance[self._entries] = np.abs(errors.T) ** 2 @ np.abs(weights) ** 2
        self._update(errors, symbols, scipy.fft.dct(table, norm="ortho"), _variances_of_series(chance), share)

    def learn_from_powers(self, errors: Array, powers: Array, share: float) -> None:
        """Update the series of the offsets, whose harmonic is q. Their first term is left to the standing leak."""
        terms = scipy.fft.dct(powers, norm="ortho")
        power = (terms**2).sum(axis=0)
        weights = terms / (np.maximum(power, power.mean()) + 1e-30)
        weights[:, 0] = 0
        chance = np.outer((np.abs(errors) ** 2).mean(axis=0), (weights**2).sum(axis=0))
        self._update(errors, powers, errors.T @ weights, chance, share)

    def _update(self, errors: Array, causes: Array, missing: Array, chance: Array, share: float) -> None:
        """Step the series towards `missing`, these frames' estimate of their error, whose variance is `chance`."""
        self._raw_series += share * (self._series + missing - self._raw_series)
        self._variances[:] = (1 - share) ** 2 * self._variances + share**2 * chance
        series_step = shrink(self._raw_series, self._variances) - self._series
        change = scipy.fft.idct(series_step, norm="ortho")[self._entries]
        effect = causes @ change.T
        # Few frames cannot tell many terms apart, and the whole step would then overshoot.
        step = float(np.clip(np.vdot(effect, errors).real / (np.vdot(effect, effect).real + 1e-30), 0, 1))
        self._series += step * series_step
        self.matrix += step * change
        errors -= step * effect


def _variances_of_series(variances: Array) -> Array:
    """Turn the variances of independent entries into those of each row's cosine series, by 2 cos² x = 1 + cos 2x."""
    count = variances.shape[1]
    ripple = (scipy.fft.fft(variances) * np.exp(-1j * np.pi * np.arange(count) / count).astype(np.complex64)).real
    ripple[:, 0] = 0
    return np.asarray(np.maximum(variances.sum(axis=1, keepdims=True) + ripple, 0) / count)
