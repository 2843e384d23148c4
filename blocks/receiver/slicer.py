from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat

from oamflow import Array, Batch, Block, Field, Port, Spec
from oamflow.core.stream import freeze
from oamflow.core.windows import Windows
from oamflow.dsp.modem.constellation import DEFAULT_SPAN, Constellation, Labels, PamOrder, Spacing, pam_span
from oamflow.dsp.modem.gain import GainTracker
from oamflow.dsp.modem.slicing import magnitudes
from oamflow.dsp.sampling.geometry import COUNTS_KEY

from .._frame_checks import row_length
from ._amplitudes import check_symbol_timed


class Slicer(Block):
    """Decide each mode's nearest level, from its magnitude alone, and give that level's bits.

    What is not set follows the stream's nominal values, which are the mapper's, or else the mapper's defaults.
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
        self._windows = Windows(self.window)
        self._recent = np.empty((0, row_length(spec)), np.float32)  # The last whole window.
        self._auto = self.gain == "auto" or (self.gain is None and COUNTS_KEY in spec.meta)
        self.stateless = not self._auto
        self._gain = self.gain if isinstance(self.gain, float) else 1.0
        self._tracker = GainTracker(self._pam.pam_levels)
        shape = (row_length(spec) * self._pam.bits_per_mode[0],)
        return spec.derive("bits", np.uint8, shape, levels=self._pam.pam_levels, labels=labels)

    def open(self) -> None:
        values = magnitudes(np.ones((2, 1), np.complex64))  # Load the kernels.
        self._pam.decide_pam(values, GainTracker(self._pam.pam_levels)(values, 1) if self._auto else 1.0)

    def process(self, batch: Batch) -> Array | Batch | None:
        values = magnitudes(batch.data)
        if not self._auto:
            return freeze(self._pam.decide_pam(values, self._gain))
        if not (held := self._windows.feed(batch.with_data(values))):
            return None
        self._recent = held.data[-self.window :]
        return self._slice(held, held.data, self.window)

    def flush(self) -> Batch | None:
        """A short last window borrows from the one before it."""
        if not (held := self._windows.flush()):
            return None
        values = np.concatenate([self._recent, held.data])[-self.window :]
        return self._slice(held, values, len(values))

    def _show(self, batch: Batch) -> dict[str, Any]:
        return {"frames": magnitudes(batch.data) / self._gain, "levels": self._pam.pam_levels}

    def _slice(self, batch: Batch, values: Array, window: int) -> Batch:
        """Decide a batch of magnitudes, at the gains of the windows of `values`."""
        gains = self._tracker(values, window)
        self._gain = self._tracker.gain
        if not self._tracker.unambiguous:
            self.context.warn("the data shows too few levels to fix the gain; the one nearest to nominal is used")
        return batch.with_data(freeze(self._pam.decide_pam(batch.data, gains)))
