"""Learn what the channel does to the symbols, and undo it, a window of frames at a time."""

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.modem.carrier import Carrier, DecisionGrid, track_carrier
from oamflow.dsp.modem.constellation import Constellation, split_axes
from oamflow.dsp.modem.crosstalk import CrosstalkModel
from oamflow.dsp.modem.shrinkage import shrink
from oamflow.dsp.modem.training import UNSURE, Training

_FEWEST = 4  # Frames to learn from.
_ROUNDS = 8  # Of learning from a burst.
_SHARE = 0.25  # A window's, in the estimate of the crosstalk.
_LOST = 3  # So many times the usual error power shows that something else is going on.
_FADED = 0.25  # Frames with this share of the gain that was last learned at may be dark.


class AdaptiveEqualizer:
    """A symbol x arrives as crosstalk(response · gain · exp(−2ipθ) · x).

    The gain and the rotation θ are found in each frame. The rest starts as nominal, and changes only as far as
    a window's errors are more than chance, so a clear channel pays nothing for being watched.
    """

    def __init__(self, symbols: Constellation, training: Training, modes: Array, crosstalk: bool, gain: bool) -> None:
        """`gain` says that it is nominally 1."""
        self.burst, self.data = training.burst(symbols), ~training.pilot_mask(len(modes))
        self.carrier = Carrier(1.0, 0.0, 0.0)
        self._modes, self._leaky, self._scaled = modes, crosstalk, gain
        lowest = training.with_pilots(symbols.lowest_levels.view(np.complex64)[None], symbols)
        steps, tops = np.ones((len(modes), 2), np.float32), np.zeros((len(modes), 2), np.float32)
        steps[self.data], tops[self.data] = symbols.steps.reshape(-1, 2), symbols.top_ranks.reshape(-1, 2)
        self._grid = DecisionGrid(split_axes(lowest)[0], steps.ravel(), tops.ravel())
        self._typical = float(np.abs(Training(training.pilots, 16).burst(symbols)).mean())
        self._fit = self._level = 0.0  # The last burst's misfit, and the gain that was last learned at.
        self._begun = self.burst[:0], np.zeros(0, int)  # A burst that the last window cut, and its frames' roles.
        self._forget()
        self._follow(self.burst[:0], np.zeros(0, int))  # Load the kernels.

    def __call__(self, received: Array, roles: Array) -> Array:
        """[frame, mode] as it was sent."""
        if not self._scaled and received.any():
            self.carrier, self._scaled = Carrier(float(np.abs(received).mean()) / self._typical, 0.0, 0.0), True
        training, places = self._gather(received, roles)
        if len(training) >= _FEWEST:
            self._train(training, places)
        self._adapt(received, roles)
        values, factors, _, self.carrier = self._receive(received, roles)
        return np.asarray(values / factors)

    def _forget(self) -> None:
        self.response: Array = np.ones(len(self._modes), np.complex64)
        self._frames: int = 0  # That it has learned from since.
        self._crosstalk = CrosstalkModel(self._modes) if self._leaky else None

    def _gather(self, received: Array, roles: Array) -> tuple[Array, Array]:
        """The window's training frames and their roles, after those of a burst that the last window cut."""
        frames = np.concatenate([self._begun[0], received[roles >= 0]])
        places = np.append(self._begun[1], roles[roles >= 0])
        cut = slice(-roles[-1] - 1, None) if 0 <= roles[-1] < len(self.burst) - 1 else slice(0)
        self._begun = frames[cut], places[cut]
        return frames, places

    def _adapt(self, received: Array, roles: Array) -> None:
        """Learn from the frames that are lit and fit about as well as the rest."""
        values, factors, symbols, _ = self._receive(received, roles)
        gains, misfits = np.abs(factors[:, 0]), _misfits(values, factors, symbols)
        usable = (roles != UNSURE) & (gains > _FADED * self._level) & (misfits < 0.9)
        if usable.sum() >= _FEWEST:
            usable &= misfits <= _LOST * np.median(misfits[usable])
            self._frames, self._level = self._frames + int(usable.sum()), float(np.median(gains[usable]))
            share = usable.sum() * max(1 / self._frames, _SHARE / len(roles))
            self._learn(received[usable], values[usable], factors[usable], symbols[usable], float(share))

    def _train(self, received: Array, roles: Array) -> None:
        """Start afresh from a burst, unless it fits about as well as the last one did."""
        values, factors, symbols, _ = self._receive(received, roles)
        if not np.median(_misfits(values, factors, symbols)) < min(_LOST * self._fit, 0.5):
            self._forget()
            self.carrier = Carrier(float(received.std(axis=0).mean() / symbols.std(axis=0).mean()) + 1e-30, 0.0, 0.0)
            for _ in range(_ROUNDS):
                self._learn(received, *self._receive(received, roles)[:3], share=1.0)
                self.carrier = self._receive(received[:1], roles[:1])[-1]
            values, factors, symbols, _ = self._receive(received, roles)
        self._fit, self._level = float(np.median(_misfits(values, factors, symbols))), float(np.abs(factors).mean())

    def _learn(self, received: Array, values: Array, factors: Array, symbols: Array, share: float) -> None:
        sent = factors * symbols
        if self._crosstalk:
            # A standing leak looks like a change in the symbols' mean, so only the data can tell the response.
            data = factors * (symbols - symbols.mean(axis=0))
            errors = self._crosstalk.undo(received, self.response * sent) / self.response - sent
            self.response *= 1 + _change(errors - errors.mean(axis=0), data)
            self._crosstalk.learn(received, self.response * sent, self.response * data, share)
        else:
            self.response *= 1 + _change(values - sent, sent)
        self.response[~(np.abs(self.response) > 1e-6 * np.abs(self.response).max())] = 1  # Start such a mode afresh.

    def _receive(self, received: Array, roles: Array) -> tuple[Array, Array, Array, Carrier]:
        """The frames with all but the carrier undone, the carrier's factors, the symbols, and the last carrier."""
        if not self._crosstalk:
            return self._follow(received, roles)
        sent = np.full_like(received, self._typical * self.carrier.gain) * self.response
        for _ in range(3):
            sent = self._crosstalk.undo(received, sent)
        for _ in range(2):
            _, factors, symbols, _ = self._follow(sent, roles)
            sent = self._crosstalk.undo(received, self.response * factors * symbols)
        return self._follow(sent, roles)

    def _follow(self, sent: Array, roles: Array) -> tuple[Array, Array, Array, Carrier]:
        values, pilots = sent / self.response, np.flatnonzero(~self.data)
        return values, *track_carrier(values, roles, self.burst, pilots, self._modes, self._grid, self.carrier)


def _misfits(values: Array, factors: Array, symbols: Array) -> Array:
    """Each frame's error power over its signal's."""
    sent = factors * symbols
    return np.asarray((np.abs(values - sent) ** 2).sum(axis=1) / ((np.abs(sent) ** 2).sum(axis=1) + 1e-30))


def _change(errors: Array, sent: Array) -> Array:
    """The part of each mode's errors that goes with what was sent, as far as that is more than chance."""
    power = (np.abs(sent) ** 2).sum(axis=0)
    power[power <= 0.05 * power.mean()] = np.inf
    change = (errors * sent.conj()).sum(axis=0) / power
    noise = (np.abs(errors - change * sent) ** 2).sum(axis=0) / (len(sent) - 2)
    return shrink(change, noise / power)
