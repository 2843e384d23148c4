"""Find where in its symbol each sample of a free-running sensor was taken.

A frame of many modes shows how far it has moved from the one before: not at all within a symbol, and part of the
way if one of them straddles two. Viterbi's algorithm finds the run of phases that explains those distances best.
It allows for a clock that errs, and for samples that were lost or repeated with no sign in their numbers.
"""

import math

import numpy as np
import scipy.ndimage

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel

f32 = np.float32
# What a sample may do besides follow on: (samples, steps) more than expected, and the cost, as −ln of its odds.
_MOVES = np.array([(0, 0), (0, -1), (0, 1), (1, 0), (-1, 0), (2, 0)])
_COSTS = np.array([0, 2.0, 2.0, 7.0, 8.0, 11.0], f32)
_HIDDEN = 3.0
_WORST = 12.0


class SymbolClock:
    """Time is counted in steps, about 32 to a sample's period and a whole number to a symbol."""

    def __init__(self, samples_per_symbol: float, duty: float) -> None:
        self._rate = samples_per_symbol
        self._step = min(range(28, 40), key=lambda step: abs(math.remainder(step * samples_per_symbol, 1)))
        self._symbol, self._exposure = round(self._step * samples_per_symbol), duty * self._step
        self._time: int | None = None
        self._last: tuple[Array, int] | None = None
        self._usual = self._distances(1)

    def read(self, values: Array, seq: Array, count: int) -> tuple[Array, Array]:
        """For the first `count` samples, the symbol that each saw most of, and how much. More should follow them."""
        before, last = self._last or (values[:1], int(seq[0]) - 1)
        gaps, kinds = np.unique(np.diff(seq, prepend=last), return_inverse=True)
        distances = np.stack([self._usual if gap == 1 else self._distances(gap) for gap in gaps.tolist()])
        advances = (gaps[:, None] + _MOVES[:, 0]) * self._step + _MOVES[:, 1]
        phases = np.arange(self._symbol)
        sizes = np.hypot(self._late(phases), 1 - self._late(phases)).astype(f32)
        seen = _observe(np.concatenate([before, values]), math.ceil(self._rate) + 1)
        # At the start, the first sample's number is the only word of the time, and a weak one.
        time = round((last + 0.5) * self._symbol / self._rate) if self._time is None else self._time
        away = (phases - time + self._symbol // 2) % self._symbol - self._symbol // 2
        if self._time is None:
            seen[0, 2] = np.inf  # It has nothing to have moved from.
        costs = np.abs(away) * (2 / self._symbol if self._time is None else 1e6)
        phase, moves = _viterbi(costs.astype(f32), seen, kinds, advances % self._symbol, distances, sizes, _COSTS)
        times = time + away[phase] + np.cumsum(advances[kinds, moves][:count])
        self._time, self._last = int(times[-1]), (values[count - 1 : count], int(seq[count - 1]))
        symbols, phases = np.divmod(times, self._symbol)
        late = self._late(phases)
        return symbols + (late > 0.5), np.maximum(late, 1 - late)

    def _late(self, phases: Array) -> Array:
        """The share of an exposure that falls in the next symbol."""
        return np.asarray(np.clip((phases + 0.5 + self._exposure - self._symbol) / self._exposure, 0, 1))

    def _distances(self, gap: int) -> Array:
        """[move, phase]: from a sample at that phase to the next, where two symbols lie 1 apart."""
        phases = np.arange(self._symbol)
        ahead, after = np.divmod(phases + ((gap + _MOVES[:, :1]) * self._step + _MOVES[:, 1:]), self._symbol)
        a, b = self._late(phases), self._late(after)
        shared = np.select([ahead == 0, ahead == 1], [a * b + (1 - a) * (1 - b), a * (1 - b)])
        squared = (a**2 + (1 - a) ** 2 + b**2 + (1 - b) ** 2) / 2 - shared
        return np.asarray(np.sqrt(np.maximum(squared, 0)), f32)


def clean_samples(symbols: Array, purity: Array) -> Array:
    """A mask of the samples that show their symbol about as purely as any does, and purely enough.

    >>> clean_samples(np.array([0, 0, 0, 1]), np.array([1, 0.99, 0.9, 0.7]))
    array([ True,  True, False, False])
    """
    which = np.unique(symbols, return_inverse=True)[1]
    best = np.zeros(len(symbols))
    np.maximum.at(best, which, purity)
    return np.asarray((purity > np.maximum(best[which] - 0.03, 0.85)) & (symbols >= 0))


def _observe(values: Array, apart: int) -> Array:
    """For each frame but the first: its distance from the last, its own size, the doubt in each, and `hidden`.

    That is the cost of a boundary that does not show. Frames that are `apart` share no symbol, and set the scale.
    """
    modes, steps, reach = values.shape[1], np.diff(values, axis=0), 12 * apart
    moved = _power(steps)
    noise = 2 * _noise(steps, moved, reach)  # In a difference.
    others = np.arange(1, len(values)) - apart
    far = _power(values[1:] - values[np.where(others >= 0, others, np.minimum(others + 2 * apart, len(steps)))])
    least, usual = (scipy.ndimage.percentile_filter(far, share, reach, mode="mirror") for share in (30, 70))
    greatest = scipy.ndimage.maximum_filter1d(far, reach)
    lively = least > np.maximum(greatest / 8, 1.3 * noise)  # Not so in unscrambled data that seldom changes.
    leap = np.maximum(usual, scipy.ndimage.maximum_filter1d(far, apart, origin=-(apart // 2)) / 1.3)
    scale = np.maximum(np.where(usual > greatest / 4, leap, greatest) - noise, noise / 4) + 1e-30

    distance = np.sqrt(np.maximum(moved - noise, 0) / scale)
    floor = noise / scale * math.sqrt(2 / modes)  # How far the noise alone scatters a squared distance.
    doubt = np.sqrt(0.04**2 + floor**2 / (floor + 4 * distance**2 + 1e-30) + distance**2 * (0.5 / modes + 0.002))
    doubt[~lively & (greatest < noise * (2.5 + 5 / math.sqrt(modes)))] = np.inf  # Nothing changes but the noise.
    # A sample that straddles two symbols lies nearer the middle. At two samples a symbol only that tells which does.
    size = np.sqrt(np.maximum(2 * _power(values[1:] - values.mean(axis=0)) - noise, 0) / scale)
    slack = np.where(lively, np.sqrt(0.01 + 1 / modes + floor), np.inf)
    return np.stack([distance, size, doubt, slack, np.where(lively, _HIDDEN, 0.1)], axis=1).astype(f32)


def _noise(steps: Array, moved: Array, reach: int) -> Array:
    """A sample that repeats or straddles its neighbours lies on the line between them, but for the noise."""
    if len(steps) < 2:
        return np.zeros(len(steps))
    chords = steps[1:] + steps[:-1]
    along = (steps[:-1] * chords.conj()).real.sum(axis=1)
    aside = np.maximum(moved[:-1] - along**2 / (_power(chords) + 1e-30), 0)
    quartile = scipy.ndimage.percentile_filter(np.append(aside, aside[-1]), 25, reach, mode="mirror")
    return np.asarray(quartile / 1.5)


def _power(frames: Array) -> Array:
    return np.asarray((frames.real**2 + frames.imag**2).sum(axis=1), np.float64)


@kernel
def _viterbi(
    costs: Array, seen: Array, kinds: Array, advances: Array, distances: Array, sizes: Array, prices: Array
) -> tuple[int, Array]:
    """The phase before the first sample, and the move into each."""
    states = len(costs)
    came = np.zeros((len(seen), states), np.uint8)
    for sample in range(len(seen)):
        distance, size, doubt, slack, hidden = seen[sample]
        ceiling = min(f32(_WORST), hidden + (distance / doubt) ** 2 / 2)
        best = np.full(states, np.inf, f32)
        for move in range(len(prices)):
            expected, advance = distances[kinds[sample], move], advances[kinds[sample], move]
            for phase in range(states):
                cost = costs[phase] + prices[move] + min(((distance - expected[phase]) / doubt) ** 2 / 2, ceiling)
                after = phase + advance - (states if phase + advance >= states else 0)
                if cost < best[after]:
                    best[after], came[sample, after] = cost, move
        for phase in range(states):
            costs[phase] = best[phase] + min(((size - sizes[phase]) / slack) ** 2 / 2, f32(2))
    phase, moves = int(costs.argmin()), np.empty(len(seen), np.int64)
    for sample in range(len(seen) - 1, -1, -1):
        moves[sample] = came[sample, phase]
        phase = (phase - advances[kinds[sample], moves[sample]]) % states
    return phase, moves
