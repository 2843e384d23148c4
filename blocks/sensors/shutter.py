import math

import numpy as np

from oamflow import Array, Batch, Block, Deviation, Field, Port, Spec
from oamflow.optics.beams.field_light import FIELD_KEY
from oamflow.optics.beams.light import TransmitterDesign, blend_frames, is_compact
from oamflow.optics.beams.ring_layout import LAYOUT_KEY


class Shutter(Block):
    """Expose a sensor on a clock of its own: several samples a symbol, some of which straddle two.

    Put it just before the sensor, and a `timing` block in the receiver. That block is told the nominal
    `samples_per_symbol` and `duty`, but not the `clock_error` or the `start`.
    """

    inputs = (Port("in", "light"),)
    outputs = (Port("out", "light", "the mean light during each exposure"),)
    ratio = None

    samples_per_symbol: float = Field(3.0, ge=2, le=64, description="The nominal rate. It need not be whole.")
    duty: float = Field(1.0, gt=0, le=1, description="The share of each sample's period that is exposed.")
    clock_error: Deviation = Field(0.0, ge=-1e5, le=1e5, description="How fast the sensor's clock runs, in ppm.")
    start: float | None = Field(
        None, ge=0, lt=1, description="When the first exposure opens, in sample periods. By default it is drawn."
    )

    def configure(self, spec: Spec) -> Spec:
        if "sampling" in spec.meta:
            raise ValueError("this light has been through a shutter already")
        if FIELD_KEY in spec.meta:
            raise ValueError("an exposure over two symbols holds no single field; put this block before the `precoder`")
        if is_compact(spec) and LAYOUT_KEY not in spec.meta and TransmitterDesign.from_spec(spec).coherent:
            raise ValueError("coherent pairs have to be sampled first; take the synthesizer's `intensity`")
        self._compact, self._rate = is_compact(spec), self.samples_per_symbol * (1 + 1e-6 * self.clock_error)
        self._start = self.context.rng().random() if self.start is None else self.start
        self._next = 0
        self._last: Batch | None = None
        self.max_batch = max(1, int(2**22 / (spec.frame_bytes * self._rate)))
        sampling = {"samples_per_symbol": self.samples_per_symbol, "duty": self.duty}
        return spec.derive(spec.kind, spec.dtype, spec.shape, sampling=sampling)

    def process(self, batch: Batch) -> Batch:
        """Give the samples that close during these symbols. One that needs a lost symbol is lost."""
        if self._last is not None and self._last.seq[0] + 1 == batch.seq[0]:
            batch = Batch.concatenate([self._last, batch])
        first, end = int(batch.seq[0]), int(batch.seq[-1]) + 1
        numbers = np.arange(max(self._next, math.floor(first * self._rate) - 1), math.ceil(end * self._rate))
        opens, closes = ((numbers + self._start + lag) / self._rate for lag in (0, self.duty))
        within = (opens >= first) & (closes <= end)
        numbers, opens, closes = numbers[within], opens[within], closes[within]
        self._next, self._last = int(numbers.max(initial=self._next - 1)) + 1, batch[-1:]

        early, late = opens.astype(int) - first, np.ceil(closes).astype(int) - 1 - first
        shares = np.where(late > early, (closes - first - late) / (closes - opens), 0)
        owners = zip(numbers.tolist(), (first + early).tolist(), strict=True) if batch.tags else ()
        tags = {number: batch.tags[symbol] for number, symbol in owners if symbol in batch.tags}
        return Batch(self._mixed(batch.data[early], batch.data[late], shares), numbers, batch.time[late], tags)

    def _mixed(self, first: Array, second: Array, shares: Array) -> Array:
        """Each sample's light: its `first` symbol's, with the share `shares` of its `second` symbol's mixed in."""
        both = shares > 0
        if self._compact:
            first[both] = blend_frames(first[both], second[both], shares[both])
        else:
            first[both] += shares[both, None, None].astype(np.float32) * (second[both] - first[both])
        return first
