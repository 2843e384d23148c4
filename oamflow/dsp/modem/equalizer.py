"""Learn what the channel does to the symbols, and undo it, a window of frames at a time."""

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.modem.carrier import Carrier, DecisionGrid, track_carrier
from oamflow.dsp.modem.constellation import Constellation, split_axes
from oamflow.dsp.modem.crosstalk import RingwiseCrosstalk
from oamflow.dsp.modem.mirror import is_mirrored
from oamflow.dsp.modem.shrinkage import shrink
from oamflow.dsp.modem.training import UNSURE, Training

_MIN_FRAMES = 4  # The fewest frames that are learned from.
_TRAINING_ROUNDS = 8
_WINDOW_WEIGHT = 0.25  # Of one window, in the estimate of the crosstalk.
_OUTLIER = 3  # An error power of this many times the usual one shows a fault or a new channel.
_FADED = 0.25  # A frame whose gain has fallen to this share of the gain last learned at may be dark.


class AdaptiveEqualizer:
    """Learns and inverts a channel in which a symbol x arrives as crosstalk(response · gain · exp(−2ipθ) · x).

    The gain and the rotation θ are found in each frame. The rest starts as nominal, and changes only as far as
    a window's errors are more than chance, so adapting adds almost no noise on a clear channel. Training also
    tells whether the image is `mirrored`, and then the frames are conjugated first.
    """

    def __init__(
        self,
        constellation: Constellation,
        training: Training,
        modes: Array,
        crosstalk: bool,
        unit_gain: bool,
        corrections: Array | float = 1.0,
        fixed_offset: bool = False,
    ) -> None:
        """`modes` includes the pilots. Without `unit_gain`, the starting gain is taken from the first lit window.

        `corrections` [mode] are the factors with which the transmitter's phases have been taken out of the frames.
        With a `fixed_offset`, the light's offset does not depend on the symbols.
        """
        self.mirrored, self._mirror_corrections = False, np.square(corrections).astype(np.complex64)
        self.burst, self.is_data = training.burst(constellation), ~training.pilot_mask(len(modes))
        self.carrier = Carrier(1.0, 0.0, 0.0)
        self._modes, self._models_crosstalk, self._has_gain = modes, crosstalk, unit_gain
        self._fixed_offset = fixed_offset
        lowest = training.with_pilots(constellation.lowest_levels.view(np.complex64)[None], constellation)
        steps, tops = np.ones((len(modes), 2), np.float32), np.zeros((len(modes), 2), np.float32)
        steps[self.is_data] = constellation.steps.reshape(-1, 2)
        tops[self.is_data] = constellation.top_ranks.reshape(-1, 2)
        self._grid = DecisionGrid(split_axes(lowest)[0], steps.ravel(), tops.ravel())
        self._mean_magnitude = float(np.abs(Training(training.pilots, 16).burst(constellation)).mean())
        self._burst_misfit = self._learned_gain = 0.0
        self._partial_burst = self.burst[:0], np.zeros(0, int)  # The frames and roles of one that the last window cut.
        self._reset()

    def __call__(self, received: Array, roles: Array) -> Array:
        """Learn from a window of complex64 [frame, mode] with these roles, and return its estimate of what was sent."""
        if not self._has_gain and received.any():
            self.carrier = Carrier(float(np.abs(received).mean()) / self._mean_magnitude, 0.0, 0.0)
            self._has_gain = True
        training, places = self._training_frames(received, roles)
        if len(training) >= _MIN_FRAMES:
            flipped = self._mirror(training)
            mirrored = is_mirrored(training, flipped, self.burst[places], self._modes)
            if mirrored is not None and mirrored != self.mirrored:
                self.mirrored, self._burst_misfit = mirrored, 0.0  # So that training starts afresh.
            self._train(flipped if self.mirrored else training, places)
        received = self._mirror(received) if self.mirrored else received
        self._adapt(received, roles)
        values, factors, _, self.carrier = self._demodulate(received, roles)
        return np.asarray(values / factors)

    def _mirror(self, received: Array) -> Array:
        return np.asarray(received.conj() * self._mirror_corrections)

    def _reset(self) -> None:
        self.response: Array = np.ones(len(self._modes), np.complex64)
        self._frames_learned: int = 0  # Since this reset.
        self._crosstalk = RingwiseCrosstalk(self._modes, self._fixed_offset) if self._models_crosstalk else None

    def _training_frames(self, received: Array, roles: Array) -> tuple[Array, Array]:
        """The window's training frames and their roles, after those of a burst that the last window cut."""
        frames = np.concatenate([self._partial_burst[0], received[roles >= 0]])
        places = np.append(self._partial_burst[1], roles[roles >= 0])
        cut = slice(-roles[-1] - 1, None) if 0 <= roles[-1] < len(self.burst) - 1 else slice(0)
        self._partial_burst = frames[cut], places[cut]
        return frames, places

    def _adapt(self, received: Array, roles: Array) -> None:
        """Learn from the frames that are lit and fit about as well as the rest."""
        values, factors, symbols, _ = self._demodulate(received, roles)
        gains, misfits = np.abs(factors[:, 0]), _misfits(values, factors, symbols)
        usable = (roles != UNSURE) & (gains > _FADED * self._learned_gain) & (misfits < 0.9)
        if usable.sum() >= _MIN_FRAMES:
            usable &= misfits <= _OUTLIER * np.median(misfits[usable])
            self._frames_learned += int(usable.sum())
            self._learned_gain = float(np.median(gains[usable]))
            share = usable.sum() * max(1 / self._frames_learned, _WINDOW_WEIGHT / len(roles))
            self._learn(received[usable], values[usable], factors[usable], symbols[usable], float(share))

    def _train(self, received: Array, roles: Array) -> None:
        """Start afresh from a burst, unless it fits about as well as the last one did."""
        values, factors, symbols, _ = self._demodulate(received, roles)
        if not np.median(_misfits(values, factors, symbols)) < min(_OUTLIER * self._burst_misfit, 0.5):
            gain = float(received.std(axis=0).mean() / symbols.std(axis=0).mean()) + 1e-30
            values, factors, symbols = self._start_from(received, roles, gain, 1.0)
            # Responses that are far from any rotation can mislead the search for it in each frame.
            steady, misfit = _steady_response(received / np.float32(gain), symbols)
            if np.median(_misfits(values, factors, symbols)) > _OUTLIER * misfit:
                values, factors, symbols = self._start_from(received, roles, gain, steady)
        self._burst_misfit = float(np.median(_misfits(values, factors, symbols)))
        self._learned_gain = float(np.abs(factors).mean())

    def _start_from(self, received: Array, roles: Array, gain: float, response: Array | float) -> tuple[Array, ...]:
        """Forget the channel and learn it from a burst, with a first guess. Returns the arrays of `_demodulate`."""
        self._reset()
        self.response[:], self.carrier = response, Carrier(gain, 0.0, 0.0)
        for _ in range(_TRAINING_ROUNDS):
            self._learn(received, *self._demodulate(received, roles)[:3], share=1.0)
            self.carrier = self._demodulate(received[:1], roles[:1])[-1]
        return self._demodulate(received, roles)[:3]

    def _learn(self, received: Array, values: Array, factors: Array, symbols: Array, share: float) -> None:
        sent = factors * symbols
        if self._crosstalk:
            # A standing leak looks like a change in the symbols' mean, so only the data can tell the response.
            data, gains = factors * (symbols - symbols.mean(axis=0)), np.abs(factors[:, :1])
            errors = self._crosstalk.undo(received, self.response * sent, gains) / self.response - sent
            self.response *= 1 + _response_change(errors - errors.mean(axis=0), data)
            self._crosstalk.learn(received, self.response * sent, self.response * data, gains, share)
        else:
            self.response *= 1 + _response_change(values - sent, sent)
        self.response[~(np.abs(self.response) > 1e-6 * np.abs(self.response).max())] = 1  # Start such a mode afresh.

    def _demodulate(self, received: Array, roles: Array) -> tuple[Array, Array, Array, Carrier]:
        """Undo the crosstalk and the response, and return those frames followed by what `track_carrier` gives."""
        if not self._crosstalk:
            return self._track(received, roles)
        sent = np.full_like(received, self._mean_magnitude * self.carrier.gain) * self.response
        last_gain = np.full((1, 1), self.carrier.gain, np.float32)
        for _ in range(3):
            sent = self._crosstalk.undo(received, sent, last_gain)
        for _ in range(2):
            _, factors, symbols, _ = self._track(sent, roles)
            sent = self._crosstalk.undo(received, self.response * factors * symbols, np.abs(factors[:, :1]))
        return self._track(sent, roles)

    def _track(self, sent: Array, roles: Array) -> tuple[Array, Array, Array, Carrier]:
        values, pilots = sent / self.response, np.flatnonzero(~self.is_data)
        return values, *track_carrier(values, roles, self.burst, pilots, self._modes, self._grid, self.carrier)


def _misfits(values: Array, factors: Array, symbols: Array) -> Array:
    """Each frame's error power over its signal's."""
    sent = factors * symbols
    return np.asarray((np.abs(values - sent) ** 2).sum(axis=1) / ((np.abs(sent) ** 2).sum(axis=1) + 1e-30))


def _steady_response(received: Array, sent: Array) -> tuple[Array, float]:
    """Each mode's response if nothing changed during these frames, and the misfit that then remains.

    Only the changes from frame to frame are compared, so that a standing leak plays no part.
    """
    changes, causes = received - received.mean(axis=0), sent - sent.mean(axis=0)
    response = (changes * causes.conj()).sum(axis=0) / ((np.abs(causes) ** 2).sum(axis=0) + 1e-30)
    response[~(np.abs(response) > 1e-6)] = 1
    return response, float((np.abs(changes / response - causes) ** 2).sum() / ((np.abs(sent) ** 2).sum() + 1e-30))


def _response_change(errors: Array, sent: Array) -> Array:
    """The relative error in each mode's response: the regression of `errors` on `sent`, shrunk towards zero."""
    power = (np.abs(sent) ** 2).sum(axis=0)
    power[power <= 0.05 * power.mean()] = np.inf
    change = (errors * sent.conj()).sum(axis=0) / power
    noise = (np.abs(errors - change * sent) ** 2).sum(axis=0) / (len(sent) - 2)
    return shrink(change, noise / power)
