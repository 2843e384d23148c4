from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oamflow import Attenuation, Batch, Field, OutputFile, Port, Sink, Spec, hook
from oamflow.dsp.modem.bit_loading import load_bits
from oamflow.dsp.modem.snr import SnrMeter
from oamflow.formats.saved import plan_file

from .._frame_checks import row_length
from ..receiver._amplitudes import data_constellation, phase_corrections

_MIN_PLAN_FRAMES = 32
# In steps between levels. Above this, wrong decisions hide some of the noise from a sink with no reference.
_MAX_BLIND_NOISE = 0.2


class SnrSink(Sink, writes="save"):
    """Measure each mode's SNR and EVM against `reference` or, with none connected, against the nearest symbols.

    The signal is the data's variance, so EVM is 1/√SNR. Its result has `frames`, `snr_db`, `evm`, and the
    lists `modes`, `snr_db_by_mode` and `evm_by_mode`. Saving adds `plan`, with its `path`,
    `bits_per_frame` and `predicted_ber`.
    """

    inputs = (Port("in", "amplitudes"), Port("reference", "amplitudes", "the mapper's output", optional=True))

    save: Path | None = Field(None, description="Where to write a bit-loading plan, when the stream ends.")
    ber: float = Field(1e-3, gt=0, lt=0.1, description="The BER that the plan must keep within.")
    margin: Attenuation = Field(0.5, ge=0, description="Plan for this much more noise than was measured.")
    overwrite: bool = Field(False, description="Let `save` replace a file.")

    def configure(self, spec: Spec, reference: Spec | None = None) -> None:
        self._constellation, self._corrections = data_constellation(spec), phase_corrections(spec)
        if reference and row_length(reference) != row_length(spec):
            raise ValueError(f"a frame has {row_length(spec)} modes but its reference has {row_length(reference)}")
        if self.save:
            self.context.check_output(self.save, self.overwrite)
        self._modes = spec.meta.get("modes", list(range(1, row_length(spec) + 1)))
        self._blind = not reference

    def open(self) -> None:
        self._meter = SnrMeter(self._constellation)
        self._saved: tuple[OutputFile, dict[str, Any]] | None = None

    @hook
    def warm_up(self, batch: Batch, reference: Batch | None = None) -> None:
        self.open()
        self.process(batch, reference)

    def process(self, batch: Batch, reference: Batch | None = None) -> None:
        values = batch.data * self._corrections
        self._meter.add(values - (self._constellation.nearest(values) if reference is None else reference.data))

    def flush(self) -> None:
        lit, steps = self._constellation.bits_per_mode > 0, self._constellation.steps[::2]
        too_noisy = lit & (self._meter.noise() > _MAX_BLIND_NOISE * steps)
        if self._blind and too_noisy.mean() > 0.05:
            self.context.warn(
                "many decisions are wrong, so the SNR reads too high; use a lower order, or connect `reference`"
            )
        if self.save and self._meter.frames < _MIN_PLAN_FRAMES:
            self.context.fail(f"a plan needs {_MIN_PLAN_FRAMES} frames or more, so {self.save} is not written")
        elif self.save:
            self._save_plan(self.save)

    def result(self) -> dict[str, Any]:
        plan = {"plan": self._saved[0].location() | self._saved[1]} if self._saved else {}
        return {**self._meter.totals(), "modes": self._modes, **plan}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        if result["snr_db"] is None:
            return "no noise was seen" if result["frames"] else "no symbols were compared"
        known = [each for each in result["snr_db_by_mode"] if each is not None]
        line = f"SNR {result['snr_db']:.1f} dB ({min(known):.1f} to {max(known):.1f} by mode), EVM {result['evm']:.1%}"
        if plan := result.get("plan"):
            line += f"; {plan.get('partial', plan['path'])} plans {plan['bits_per_frame']:,} bits a frame"
            line += f" at a BER of {plan['predicted_ber']:.2g}"
        return line

    def _save_plan(self, path: Path) -> None:
        noise = self._meter.noise()
        bits = load_bits(self._constellation, noise * 10 ** (self.margin / 20), self.ber)
        if not bits.any():
            self.context.fail(f"no mode can carry a bit at a BER of {self.ber:g}, so {path} is not written")
            return
        ber = float(f"{self._constellation.with_bits(bits).expected_errors(noise).sum() / bits.sum():.3g}")
        measured = {"modes": self._modes, "snr_db": self._meter.totals()["snr_db_by_mode"], "predicted_ber": ber}
        output = self.context.open_output(path, self.overwrite)
        plan_file.save(
            output, plan_file.BitPlan(modulation=self._constellation.modulation, bits=bits.tolist(), **measured)
        )
        self._saved = output, {"bits_per_frame": int(bits.sum()), "predicted_ber": ber}
