"""How speckle and turbulence leak each pair into the others, learned from symbols that are known or decided.

A pair of symbol s has a fringe Re(s · G(φ) · exp(2ipφ)) and an offset |s| · O(φ), where G and O are 1 in clear
air. So mode q receives G's harmonic q − p times s, that of −q − p times s*, and O's harmonic q times |s|. Those
three matrices are far too large to learn entry by entry. But neighbouring pairs meet nearly the same G and O, so
each harmonic is a few terms of a cosine series in p, and only the terms that stand above the noise are kept.
"""

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.modem.shrinkage import shrink

_FLOOR = 1e-3  # Bounds the gain of the inverse where the pattern leaves no light.


class CrosstalkModel:
    """It starts as clear air. Frames are [frame, mode]."""

    def __init__(self, modes: Array) -> None:
        q, p = np.broadcast_arrays(modes[:, None], modes)
        self._fringes, self._mirrored, self._offsets = _Leak(q - p), _Leak(q + p), _Leak(q)
        self._standing = np.zeros(len(modes), np.complex64)  # What all the offsets leak alike.
        self._inverse: Array | None = None

    def undo(self, received: Array, guess: Array) -> Array:
        """What was sent. The offsets and the mirror images, which have no inverse, are those of a `guess` at it."""
        if self._inverse is None:
            mixing = (unit := np.eye(received.shape[1], dtype=np.complex64)) + self._fringes.matrix
            self._inverse = np.linalg.solve(mixing.conj().T @ mixing + _FLOOR * unit, mixing.conj().T)
            self._inverse *= 1 + _FLOOR
        return np.asarray(guess + (received - self._apply(guess)) @ self._inverse.T)

    def learn(self, received: Array, sent: Array, data: Array, share: float) -> None:
        """Give these frames a `share` in the estimate. `data` is the random part of what was `sent`."""
        self._settle(received, sent)
        errors = received - self._apply(sent)
        errors -= errors.mean(axis=0)
        self._fringes.learn_from_symbols(errors, data, share)
        self._mirrored.learn_from_symbols(errors, data.conj(), share)
        self._offsets.learn_from_powers(errors, np.abs(sent) - np.abs(sent).mean(axis=0), share)
        self._settle(received, sent)
        self._inverse = None

    def _settle(self, received: Array, sent: Array) -> None:
        """What is the same in all the frames is put down to the offsets together, which are most of the light."""
        errors = received - self._apply(sent)
        standing = shrink(errors.sum(axis=0), len(errors) * errors.var(axis=0, ddof=1))
        self._standing += standing / (np.abs(sent).sum() + 1e-30)

    def _apply(self, sent: Array) -> Array:
        leaks = sent @ self._fringes.matrix.T + sent.conj() @ self._mirrored.matrix.T
        return np.asarray(sent + leaks + np.abs(sent) @ (self._offsets.matrix + self._standing[:, None]).T)


class _Leak:
    """A matrix [q, p] whose entries are a cosine series in p for each of `harmonics`.

    Learning takes what it has explained out of the errors.
    """

    def __init__(self, harmonics: Array) -> None:
        rows = np.unique(harmonics, return_inverse=True)[1].reshape(harmonics.shape)
        self._entries = rows, np.arange(len(rows))
        self._leaks = harmonics != 0  # The rest is each mode's own response.
        self.matrix = np.zeros(rows.shape, np.complex64)
        self._kept, self._seen = np.zeros((2, rows.max() + 1, len(rows)), np.complex64)
        self._variances = np.zeros(self._seen.shape, np.float32)

    def learn_from_symbols(self, errors: Array, symbols: Array, share: float) -> None:
        power = (np.abs(symbols) ** 2).sum(axis=0)
        weights = symbols.conj() / (np.maximum(power, power.mean()) + 1e-30)
        table, chance = np.zeros_like(self._seen), np.zeros_like(self._variances)
        table[self._entries] = errors.T @ weights * self._leaks
        chance[self._entries] = np.abs(errors.T) ** 2 @ np.abs(weights) ** 2
        self._update(errors, symbols, scipy.fft.dct(table, norm="ortho"), _variances_of_series(chance), share)

    def learn_from_powers(self, errors: Array, powers: Array, share: float) -> None:
        """For a harmonic that is q itself. The series' first term is left to the standing leak."""
        terms = scipy.fft.dct(powers, norm="ortho")
        power = (terms**2).sum(axis=0)
        weights = terms / (np.maximum(power, power.mean()) + 1e-30)
        weights[:, 0] = 0
        chance = np.outer((np.abs(errors) ** 2).mean(axis=0), (weights**2).sum(axis=0))
        self._update(errors, powers, errors.T @ weights, chance, share)

    def _update(self, errors: Array, causes: Array, missing: Array, chance: Array, share: float) -> None:
        """`missing` is what the series lack, to go by these frames, and `chance` is that figure's variance."""
        self._seen += share * (self._kept + missing - self._seen)
        self._variances[:] = (1 - share) ** 2 * self._variances + share**2 * chance
        news = shrink(self._seen, self._variances) - self._kept
        change = scipy.fft.idct(news, norm="ortho")[self._entries]
        effect = causes @ change.T
        # Few frames cannot tell many terms apart, and the whole step would then overshoot.
        step = float(np.clip(np.vdot(effect, errors).real / (np.vdot(effect, effect).real + 1e-30), 0, 1))
        self._kept += step * news
        self.matrix += step * change
        errors -= step * effect


def _variances_of_series(variances: Array) -> Array:
    """From those of independent entries to those of their cosine series, by 2 cos² x = 1 + cos 2x."""
    count = variances.shape[1]
    ripple = (scipy.fft.fft(variances) * np.exp(-1j * np.pi * np.arange(count) / count).astype(np.complex64)).real
    ripple[:, 0] = 0
    return np.asarray(np.maximum(variances.sum(axis=1, keepdims=True) + ripple, 0) / count)
