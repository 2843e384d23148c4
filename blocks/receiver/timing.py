import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Spec, Windows, hook
from oamflow.dsp.modem.symbol_clock import SymbolClock, clean_samples

from .._frame_checks import row_length

_WINDOW_SYMBOLS, _LOOKAHEAD_SYMBOLS = 48, 12


class Timing(Block, undoes=("Shutter", "FrameLoss")):
    """Find the symbols among a free-running sensor's samples, and give the mean of each one's clean samples.

    It holds back 60 symbols. It follows a clock that is off by up to 2%, and samples that are lost or repeated,
    whether or not their numbers show it. A symbol with no clean sample is lost. Its result has `samples`,
    `symbols` and `lost_symbols`.
    """

    inputs = (Port("in", "amplitudes"),)
    outputs = (Port("out", "amplitudes"),)
    ratio = None

    samples_per_symbol: float | None = Field(None, ge=2, le=64, description="By default the nominal rate.")
    duty: float | None = Field(
        None, gt=0, le=1, description="The share of a sample's period that is exposed. By default nominal, or 1."
    )

    def configure(self, spec: Spec) -> Spec:
        meta = dict(spec.meta)
        nominal = meta.pop("sampling", {})
        if not (rate := self.samples_per_symbol or nominal.get("samples_per_symbol")):
            raise ValueError("these frames have no nominal rate; give `samples_per_symbol`")
        self._rate, self._duty = rate, self.duty or nominal.get("duty", 1.0)
        self._spec = Spec("amplitudes", np.result_type(spec.dtype, np.float32), (row_length(spec),), meta)
        return self._spec

    def open(self) -> None:
        self._clock = SymbolClock(self._rate, self._duty)
        self._windows = Windows(math.ceil(_WINDOW_SYMBOLS * self._rate), math.ceil(_LOOKAHEAD_SYMBOLS * self._rate))
        # The samples of the latest symbol, which may go on in the next window, with their symbol and purity.
        self._unfinished = Batch.empty(self._spec), np.zeros(0, int), np.zeros(0)
        self._samples = self._symbols = 0
        self._first_and_last: tuple[int, int] | None = None

    @hook
    def warm_up(self, batch: Batch) -> None:
        self.open()
        self.process(batch)
        self.flush()

    def process(self, batch: Batch) -> Batch | None:
        return self._windows.feed(batch, self._time_window)

    def flush(self) -> Batch:
        rest = self._windows.flush(self._time_window)
        return Batch.concatenate([*filter(None, [rest]), self._average_symbols(*self._unfinished)])

    def result(self) -> dict[str, int]:
        lost = self._first_and_last[1] + 1 - self._first_and_last[0] - self._symbols if self._first_and_last else 0
        return {"samples": self._samples, "symbols": self._symbols, "lost_symbols": lost}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        return "{symbols:,} symbols in {samples:,} samples; {lost_symbols:,} had no clean sample".format(**result)

    def _time_window(self, frames: Batch, count: int) -> Batch:
        self._samples += count
        values = np.nan_to_num(frames.data.astype(self._spec.dtype), posinf=0, neginf=0)
        found = self._clock.locate(values, frames.seq, count)
        samples = Batch.concatenate([self._unfinished[0], frames.with_data(values)[:count]])
        symbols, purity = map(np.concatenate, zip(self._unfinished[1:], found, strict=True))
        done = np.searchsorted(symbols, symbols[-1])
        self._unfinished = samples[done:], symbols[done:], purity[done:]
        return self._average_symbols(samples[:done], symbols[:done], purity[:done])

    def _average_symbols(self, samples: Batch, symbols: Array, purity: Array) -> Batch:
        """One frame for each of `symbols` that has clean samples: their mean, under the symbol's number."""
        clean = clean_samples(symbols, purity)
        samples, symbols = samples[clean], symbols[clean]
        if not len(samples):
            return samples
        numbers, starts, counts = np.unique(symbols, return_index=True, return_counts=True)
        tags = {int(symbols[np.searchsorted(samples.seq, number)]): tag for number, tag in samples.tags.items()}
        self._symbols += len(numbers)
        self._first_and_last = self._first_and_last[0] if self._first_and_last else int(numbers[0]), int(numbers[-1])
        means = np.add.reduceat(samples.data, starts) / counts[:, None].astype(np.float32)
        return Batch(means, numbers, samples.time[starts + counts - 1], tags)
