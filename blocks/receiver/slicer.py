from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat

from oamflow import Array, Batch, Block, Field, Port, Spec, Windows, freeze, hook
from oamflow.dsp.modem.constellation import DEFAULT_SPAN, Constellation, Labels, PamOrder, Spacing, pam_span
from oamflow.dsp.modem.gain import GainTracker
from oamflow.dsp.modem.slicing import magnitudes
from oamflow.dsp.sampling.geometry import COUNTS_KEY

from .._frame_checks import row_length
from ._amplitudes import check_symbol_timed


class Slicer(Block):
    """Decide each mode's nearest level, from its magnitude alone, and give that level's bits.

    Parameters left unset follow the stream's nominal values, or else the defaults of `pam_mapper`.
    """

    inputs = (Port("in", "amplitudes"),)
    outputs = (Port("out", "bits"),)

    order: PamOrder | None = Field(None, description="The number of levels.")
    levels: Spacing = Field("centered", description="Spread evenly over `center` ± `range`, or from 0 to 1.")
    center: float | None = Field(None, gt=0, description="The middle of the levels.")
    range: float | None = Field(None, gt=0, description="From the middle to the outermost level.")
    labels: Labels | None = Field(None, description="How the levels are labelled.")
    gain: PositiveFloat | Literal["auto"] | None = Field(
        None,
        description="Received amplitude over sent, or `auto` to find it from the data. "
        "By default 1, or `auto` where the sensor has no nominal gain, as behind a `calibration`.",
    )
    window: int = Field(32, ge=1, le=2**16, description="Frames that `auto` holds back and fits together.")

    def configure(self, spec: Spec) -> Spec:
        if self.levels == "zero_to_one" and (self.center or self.range):
            raise ValueError("`center` and `range` do not apply to `levels: zero_to_one`")
        check_symbol_timed(spec)
        if "training" in spec.meta:
            raise ValueError("these frames hold pilots or training; put an `equalizer` before this block")
        if "bits_per_mode" in spec.meta:
            raise ValueError("a slicer decides one PAM order by magnitude; for QAM or a plan, use a `demapper`")
        sent = spec.meta.get("levels", DEFAULT_SPAN)
        center, spread = self.center or (sent[-1] + sent[0]) / 2, self.range or (sent[-1] - sent[0]) / 2
        labels = self.labels or spec.meta.get("labels", "gray")
        if not self.order and len(sent) not in (2, 4, 8, 16):
            raise ValueError(f"the stream's {len(sent)} nominal levels are not a PAM; give `order`")
        self._pam = Constellation.pam(self.order or len(sent), pam_span(self.levels, center, spread), labels == "gray")
        self._finds_gain = self.gain == "auto" or (self.gain is None and COUNTS_KEY in spec.meta)
        self.stateless = not self._finds_gain
        shape = (row_length(spec) * self._pam.bits_per_mode[0],)
        return spec.derive("bits", np.uint8, shape, levels=self._pam.pam_levels, labels=labels)

    def open(self) -> None:
        self._gain = self.gain if isinstance(self.gain, float) else 1.0
        self._tracker, self._windows = GainTracker(self._pam.pam_levels), Windows(self.window)
        self._last_window: Array | None = None

    @hook
    def warm_up(self, batch: Batch) -> None:
        self.window = 1  # The gain of a first window is searched for, and that of a second is tracked.
        self.open()
        self.process(Batch(np.ones((2, 1), batch.data.dtype), np.arange(2)))

    def process(self, batch: Batch) -> Array | Batch | None:
        values = magnitudes(batch.data)
        if not self._finds_gain:
            return freeze(self._pam.decide_pam(values, self._gain))
        if not (frames := self._windows.feed(batch.with_data(values))):
            return None
        self._last_window = frames.data[-self.window :]
        return self._decide(frames, frames.data, self.window)

    def flush(self) -> Batch | None:
        """Decide the last frames. To fit their gain, a short window is filled up from the window before it."""
        if not (frames := self._windows.flush()):
            return None
        earlier = [] if self._last_window is None else [self._last_window]
        values = np.concatenate([*earlier, frames.data])[-self.window :]
        return self._decide(frames, values, len(values))

    @hook
    def preview(self, batch: Batch) -> dict[str, Any]:
        return {"frames": magnitudes(batch.data) / self._gain, "levels": self._pam.pam_levels}

    def _decide(self, batch: Batch, values: Array, window: int) -> Batch:
        """Decide a batch of magnitudes, at the gains of the windows of `values`."""
        gains = self._tracker(values, window)
        self._gain = self._tracker.gain
        if not self._tracker.unambiguous:
            self.context.warn("the data shows too few levels to fix the gain; the one nearest to nominal is used")
        return batch.with_data(freeze(self._pam.decide_pam(batch.data, gains)))
