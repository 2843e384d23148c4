"""Find where in its symbol each sample of a free-running sensor was taken.

The distance between successive frames of many modes is zero within a symbol, full across a boundary, and in between
if an exposure straddles the boundary. Viterbi's algorithm finds the sequence of clock phases that best explains
those distances. It allows for clock error, and for samples that were lost or repeated with no sign in their numbers.
"""

import math

import numpy as np
import scipy.ndimage

from oamflow.core.stream import Array
from oamflow.numerics.kernel import kernel

f32 = np.float32
# The moves from one sample to the next, as (samples, steps) more than expected, and their costs, as −ln of the odds.
_MOVES = np.array([(0, 0), (0, -1), (0, 1), (1, 0), (-1, 0), (2, 0)])
_MOVE_COSTS = np.array([0, 2.0, 2.0, 7.0, 8.0, 11.0], f32)
_HIDDEN_BOUNDARY_COST = 3.0
_MAX_DISTANCE_COST = 12.0


class SymbolClock:
    """Assigns a stream's samples to symbols. `duty` is the share of a sample's period that is exposed.

    Time is counted in steps, about 32 to a sample's period and a whole number to a symbol.
    """

    def __init__(self, samples_per_symbol: float, duty: float) -> None:
        self._rate = samples_per_symbol
        self._step = min(range(28, 40), key=lambda step: abs(math.remainder(step * samples_per_symbol, 1)))
        self._symbol, self._exposure = round(self._step * samples_per_symbol), duty * self._step
        self._time: int | None = None
        self._last: tuple[Array, int] | None = None
        self._gapless_distances = self._expected_distances(1)

    def locate(self, values: Array, seq: Array, count: int) -> tuple[Array, Array]:
        """Place the first `count` of [sample, mode] values, whose frame numbers are `seq`. The rest are lookahead.

        Returns the number of the symbol that fills most of each exposure, and the share that it fills: its purity.
        """
        before, last = self._last or (values[:1], int(seq[0]) - 1)
        gaps, gap_index = np.unique(np.diff(seq, prepend=last), return_inverse=True)
        distances = np.stack(
            [self._gapless_distances if gap == 1 else self._expected_distances(gap) for gap in gaps.tolist()]
        )
        advances = (gaps[:, None] + _MOVES[:, 0]) * self._step + _MOVES[:, 1]
        phases = np.arange(self._symbol)
        sizes = np.hypot(self._share_of_next(phases), 1 - self._share_of_next(phases)).astype(f32)
        observations = _observe(np.concatenate([before, values]), math.ceil(self._rate) + 1)
        # At the start, only the first sample's number hints at the time, so other phases cost little.
        time = round((last + 0.5) * self._symbol / self._rate) if self._time is None else self._time
        away = (phases - time + self._symbol // 2) % self._symbol - self._symbol // 2
        if self._time is None:
            observations[0, 2] = np.inf  # The first sample has no predecessor to measure a distance from.
        costs = np.abs(away) * (2 / self._symbol if self._time is None else 1e6)
        phase, moves = _viterbi(
            costs.astype(f32), observations, gap_index, advances % self._symbol, distances, sizes, _MOVE_COSTS
        )
        times = time + away[phase] + np.cumsum(advances[gap_index, moves][:count])
        self._time, self._last = int(times[-1]), (values[count - 1 : count], int(seq[count - 1]))
        symbols, phases = np.divmod(times, self._symbol)
        late = self._share_of_next(phases)
        return symbols + (late > 0.5), np.maximum(late, 1 - late)

    def _share_of_next(self, phases: Array) -> Array:
        """The share of an exposure that falls in the next symbol."""
        return np.asarray(np.clip((phases + 0.5 + self._exposure - self._symbol) / self._exposure, 0, 1))

    def _expected_distances(self, gap: int) -> Array:
        """The distance from a sample to one `gap` numbers later, as [move, phase]. Two symbols lie 1 apart."""
        phases = np.arange(self._symbol)
        ahead, after = np.divmod(phases + ((gap + _MOVES[:, :1]) * self._step + _MOVES[:, 1:]), self._symbol)
        a, b = self._share_of_next(phases), self._share_of_next(after)
        shared = np.select([ahead == 0, ahead == 1], [a * b + (1 - a) * (1 - b), a * (1 - b)])
        squared = (a**2 + (1 - a) ** 2 + b**2 + (1 - b) ** 2) / 2 - shared
        return np.asarray(np.sqrt(np.maximum(squared, 0)), f32)


def clean_samples(symbols: Array, purity: Array) -> Array:
    """A mask of the samples whose purity is over 0.85, and within 0.03 of the best among their symbol's samples.

    >>> clean_samples(np.array([0, 0, 0, 1]), np.array([1, 0.99, 0.9, 0.7]))
    array([ True,  True, False, False])
    """
    which = np.unique(symbols, return_inverse=True)[1]
    best = np.zeros(len(symbols))
    np.maximum.at(best, which, purity)
    return np.asarray((purity > np.maximum(best[which] - 0.03, 0.85)) & (symbols >= 0))


def _observe(values: Array, apart: int) -> Array:
    """Measure each frame but the first, as [frame, 5].

    The columns are its distance from the previous frame, its distance from the mean frame (its size), the standard
    errors of those two, and the cost of a symbol boundary that leaves no trace. Frames that are `apart` frames from
    each other share no symbol, and set the unit of distance.
    """
    modes, steps, reach = values.shape[1], np.diff(values, axis=0), 12 * apart
    moved = _power(steps)
    noise = 2 * _noise_power(steps, moved, reach)  # In a difference.
    others = np.arange(1, len(values)) - apart
    far = _power(values[1:] - values[np.where(others >= 0, others, np.minimum(others + 2 * apart, len(steps)))])
    least, usual = (scipy.ndimage.percentile_filter(far, share, reach, mode="mirror") for share in (30, 70))
    greatest = scipy.ndimage.maximum_filter1d(far, reach)
    changing = least > np.maximum(greatest / 8, 1.3 * noise)  # Not so in unscrambled data that seldom changes.
    typical = np.maximum(usual, scipy.ndimage.maximum_filter1d(far, apart, origin=-(apart // 2)) / 1.3)
    scale = np.maximum(np.where(usual > greatest / 4, typical, greatest) - noise, noise / 4) + 1e-30

    distance = np.sqrt(np.maximum(moved - noise, 0) / scale)
    floor = noise / scale * math.sqrt(2 / modes)  # How far the noise alone scatters a squared distance.
    distance_error = np.sqrt(
        0.04**2 + floor**2 / (floor + 4 * distance**2 + 1e-30) + distance**2 * (0.5 / modes + 0.002)
    )
    only_noise = ~changing & (greatest < noise * (2.5 + 5 / math.sqrt(modes)))
    distance_error[only_noise] = np.inf
    # A sample that straddles two symbols lies nearer the mean. At two samples a symbol, nothing else shows it.
    size = np.sqrt(np.maximum(2 * _power(values[1:] - values.mean(axis=0)) - noise, 0) / scale)
    size_error = np.where(changing, np.sqrt(0.01 + 1 / modes + floor), np.inf)
    return np.stack(
        [distance, size, distance_error, size_error, np.where(changing, _HIDDEN_BOUNDARY_COST, 0.1)], axis=1
    ).astype(f32)


def _noise_power(steps: Array, moved: Array, reach: int) -> Array:
    """Estimate the noise power round each sample.

    A sample that repeats or straddles its neighbours lies on the line between them, but for the noise.
    """
    if len(steps) < 2:
        return np.zeros(len(steps))
    chords = steps[1:] + steps[:-1]
    along = (steps[:-1] * chords.conj()).real.sum(axis=1)
    off_line = np.maximum(moved[:-1] - along**2 / (_power(chords) + 1e-30), 0)
    quartile = scipy.ndimage.percentile_filter(np.append(off_line, off_line[-1]), 25, reach, mode="mirror")
    return np.asarray(quartile / 1.5)


def _power(frames: Array) -> Array:
    return np.asarray((frames.real**2 + frames.imag**2).sum(axis=1), np.float64)


@kernel
def _viterbi(
    costs: Array,
    observations: Array,
    gap_index: Array,
    advances: Array,
    distances: Array,
    sizes: Array,
    move_costs: Array,
) -> tuple[int, Array]:
    """Find the cheapest path. Returns its phase before the first sample, and its move into each sample."""
    states = len(costs)
    best_moves = np.zeros((len(observations), states), np.uint8)
    for sample in range(len(observations)):
        distance, size, distance_error, size_error, hidden = observations[sample]
        ceiling = min(f32(_MAX_DISTANCE_COST), hidden + (distance / distance_error) ** 2 / 2)
        best = np.full(states, np.inf, f32)
        for move in range(len(move_costs)):
            expected, advance = distances[gap_index[sample], move], advances[gap_index[sample], move]
            for phase in range(states):
                cost = (
                    costs[phase]
                    + move_costs[move]
                    + min(((distance - expected[phase]) / distance_error) ** 2 / 2, ceiling)
                )
                after = phase + advance - (states if phase + advance >= states else 0)
                if cost < best[after]:
                    best[after], best_moves[sample, after] = cost, move
        for phase in range(states):
            costs[phase] = best[phase] + min(((size - sizes[phase]) / size_error) ** 2 / 2, f32(2))
    phase, moves = int(costs.argmin()), np.empty(len(observations), np.int64)
    for sample in range(len(observations) - 1, -1, -1):
        moves[sample] = best_moves[sample, phase]
        phase = (phase - advances[gap_index[sample], moves[sample]]) % states
    return phase, moves
