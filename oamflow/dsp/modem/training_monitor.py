"""Notice when an equalizer's nominal values are not those of the transmitter, so that its output is junk."""

from dataclasses import replace

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.modem.constellation import Constellation, split_axes
from oamflow.dsp.modem.training import DATA, UNSURE, Training

NO_TRAINING_VALUES = (
    "the stream has no nominal `training` values, so any pilots or bursts pass as data, and a rotated beam gives wrong "
    "symbols. Put a `trainer` after the mapper; for a recording or hardware, also connect the transmitter's "
    "`synthesizer` to the source. To go without training, give the trainer `pilots: 0` and `frames: 0`"
)
NO_BURSTS = (
    "no training frames were recognised where some were due, so the channel was taken to start as nominal; check that "
    "the nominal `training`, modulation and order are the transmitter's, and that the stream includes a whole burst"
)
MISSING_BURSTS = (
    "many frames were dropped as training but match no training frame; unless the beam was interrupted or frames "
    "were repeated, the nominal `frames` or `every` of the training is not the transmitter's"
)
LONGER_BURSTS = "training frames pass as data; the transmitter's bursts have more `frames` than the nominal `training`"
DATA_ON_PILOTS = "some modes that were taken out as pilots carry data; the nominal `pilots` is not the transmitter's"
NEEDS_BURSTS = (
    "the pilots show that the modes' phases or gains start too far from nominal to be learned from decisions, or that "
    "the stream began dark, so many symbols may be wrong; give the `trainer` some `frames`, or check the nominal phases"
)
POOR_FIT = (
    "most equalized frames do not fit the constellation, so many symbols are wrong; check that the nominal modulation, "
    "order, phases and `pilots` are the transmitter's. If they are, lower the order, send pilots and bursts, "
    "or set `crosstalk`"
)

# The mean square distance to the nearest level, in steps between levels, above which a window fits poorly. Random
# values give 1/12, and Gaussian noise gives this much where one decision in 20 to 40 is wrong.
_POOR_FIT = 0.05
_MEASURE_EVERY = 16  # The first 16 windows are measured, and after them one in 16, so that this costs little.
_UNSURE_SHARE = 0.2  # Of the recognised training frames. Frames that are lost inside bursts explain fewer.
_ENOUGH_WINDOWS, _ENOUGH_BURSTS = 8, 3  # Faulty windows, or missing bursts, for a warning before the stream ends.
_WRONG_AT_START = 0.15  # With a greater share of wrong decisions, learning from them tends to settle on wrong phases.
_LONGEST_WAIT = 4096  # Frames to wait for a burst that is sent only once.
_CERTAIN = 6.0  # The correlation that identifies a training frame, in standard deviations of chance.


class TrainingMonitor:
    """Compares an equalizer's windows with the nominal `constellation` and `training`, and words the warnings."""

    def __init__(self, constellation: Constellation, training: Training) -> None:
        self._constellation, self._training = constellation, training
        self._frames = self._training_frames = self._unsure_frames = 0
        self._windows = self._measured_windows = self._poor_windows = self._pilot_windows = 0
        self._longer_bursts = self._needs_bursts = False
        self._is_pilot = training.pilot_mask(len(constellation.bits_per_mode) + training.pilots)
        self._is_lit = constellation.bits_per_mode > 0  # Dark modes would make every frame look like training.
        longer_burst = replace(training, frames=training.frames + 1).burst(constellation)
        self._next_training_frame = _unit_variation(longer_burst[-1, ~self._is_pilot][self._is_lit])

    def add(self, roles: Array, equalized: Array | None, response: Array) -> None:
        """Take a window's roles, its equalized [frame, mode] with the pilots, and each mode's learned response.

        `equalized` is None for an equalizer that does not learn.
        """
        self._frames += len(roles)
        first = 0
        if self._training.frames:
            if not self._training_frames:  # Before the first burst, neither the schedule nor the channel is known.
                if roles.max() < 0:
                    return
                first = int(np.argmax(roles >= 0))
            self._training_frames += int(np.count_nonzero(roles >= 0))
            self._unsure_frames += int(np.count_nonzero(roles[first:] == UNSURE))
        self._windows += 1
        if self._windows == 1 and self._training.pilots and not self._training.frames:
            self._needs_bursts = self._wrong_share(response[self._is_pilot]) > _WRONG_AT_START
        if equalized is not None and (self._windows <= _MEASURE_EVERY or self._windows % _MEASURE_EVERY == 0):
            self._measure(equalized[first:][roles[first:] == DATA])

    def warnings(self, ended: bool) -> list[str]:
        """The warnings that the evidence supports. Until the stream has `ended`, they need more of it."""
        training = self._training
        if training.frames and not self._training_frames:
            patience = 2 * training.period if training.every else _LONGEST_WAIT
            return [NO_BURSTS] if self._frames > (0 if ended else patience) else []
        allowed_unsure = max(training.frames * (1 if ended else _ENOUGH_BURSTS) - 1, 0)
        allowed_windows = max(self._measured_windows / 2, 0 if ended else _ENOUGH_WINDOWS)
        found = {
            MISSING_BURSTS: self._unsure_frames > max(allowed_unsure, _UNSURE_SHARE * self._training_frames),
            LONGER_BURSTS: self._longer_bursts,
            DATA_ON_PILOTS: self._pilot_windows > allowed_windows,
            NEEDS_BURSTS: self._needs_bursts,
            POOR_FIT: self._poor_windows > allowed_windows and not self._needs_bursts,
        }
        return [warning for warning, applies in found.items() if applies]

    def _wrong_share(self, responses: Array) -> float:
        """The share of random symbols that would be decided wrongly on modes with these uncorrected responses.

        The data cannot show this itself: QAM that is turned by a right angle fits perfectly.
        """
        symbols = Training(frames=len(responses)).burst(self._constellation)
        received = symbols * (responses / np.median(np.abs(responses)))[:, None]
        return float(np.mean(self._constellation.nearest(received) != symbols))

    def _measure(self, frames: Array) -> None:
        """Look for each kind of fault in the data frames of one window."""
        if not len(frames):
            return
        grid, symbols = self._constellation, frames[:, ~self._is_pilot]
        self._measured_windows += 1

        errors = (split_axes(symbols - grid.nearest(symbols)) / grid.steps)[:, grid.axis_bits > 0]
        # The cap keeps a value beyond the outermost levels from counting for more than one between two levels.
        misfit = np.mean(np.fmin(np.abs(errors), 0.5) ** 2)
        self._poor_windows += bool(misfit > _POOR_FIT)

        lit = symbols[:, self._is_lit]
        correlations = np.abs((_unit_variation(lit) * self._next_training_frame.conj()).sum(axis=1))
        self._longer_bursts |= bool(correlations.max() > max(0.8, _CERTAIN / np.sqrt(lit.shape[1])))

        # QAM and plans state their number of data modes, so a wrong number of pilots is refused before the run.
        if grid.modulation == "pam" and np.ptp(grid.bits_per_mode) == 0 and misfit <= _POOR_FIT:
            varying = frames[:, self._is_pilot].real.var(axis=0) > 0.6 * grid.variances()[0]
            self._pilot_windows += bool(varying.any())


def _unit_variation(frames: Array) -> Array:
    """Each frame less its mean over the modes, scaled to unit length."""
    variation = frames - frames.mean(axis=-1, keepdims=True)
    return np.asarray(variation / (np.linalg.norm(variation, axis=-1, keepdims=True) + 1e-30))
