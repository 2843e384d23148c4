from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oamflow import Batch, Field, Port, Sink, Spec
from oamflow.core.files import check_writable
from oamflow.core.outputs import OutputFile
from oamflow.core.units import Attenuation
from oamflow.dsp.modem.bit_loading import load_bits
from oamflow.dsp.modem.snr import SnrMeter
from oamflow.formats.saved import plan_file

from .._frame_checks import row_length
from ..receiver._amplitudes import data_constellation, phase_corrections

_FEWEST = 32  # Frames to plan from.
_DOUBTFUL = 0.2  # Noise, as a share of the distance between levels, at which wrong decisions begin to hide some.


class SnrSink(Sink):
    """Measure each mode's SNR and EVM against `reference` or, with none connected, against the nearest symbols.

    The signal is the data's variance, so EVM is 1/√SNR. Its result has `frames`, `snr_db`, `evm`, and the
    lists `modes`, `snr_db_by_mode` and `evm_by_mode`. Saving adds `plan`, with its `path`,
    `bits_per_frame` and `predicted_ber`.
    """

    inputs = (Port("in", "amplitudes"), Port("reference", "amplitudes", "the mapper's output", optional=True))
    _output_parameters = ("save",)

    save: Path | None = Field(None, description="Where to write a bit-loading plan, when the stream ends.")
    ber: float = Field(1e-3, gt=0, lt=0.1, description="The BER that the plan must keep within.")
    margin: Attenuation = Field(0.5, ge=0, description="Plan for so much more noise than was measured.")
    overwrite: bool = Field(False, description="Let `save` replace a file.")

    def configure(self, spec: Spec, reference: Spec | None = None) -> None:
        self._symbols, self._untwist = data_constellation(spec), phase_corrections(spec)
        if reference and row_length(reference) != row_length(spec):
            raise ValueError(f"a frame has {row_length(spec)} modes but its reference has {row_length(reference)}")
        if self.save:
            check_writable(self.save, self.overwrite)
        self._modes = spec.meta.get("modes", list(range(1, row_length(spec) + 1)))
        self._errors, self._blind = SnrMeter(self._symbols), not reference
        self._saved: tuple[OutputFile, dict[str, Any]] | None = None

    def process(self, batch: Batch, reference: Batch | None = None) -> None:
        values = batch.data * self._untwist
        self._errors.add(values - (self._symbols.nearest(values) if reference is None else reference.data))

    def flush(self) -> None:
        doubtful = (self._errors.noise() > _DOUBTFUL * self._symbols.steps[::2]) & (self._symbols.bits_per_mode > 0)
        if self._blind and doubtful.mean() > 0.05:
            self.context.warn(
                "many decisions are wrong, so the SNR reads too high; use a lower order, or connect `reference`"
            )
        if self.save and self._errors.frames < _FEWEST:
            self.context.fail(f"a plan needs {_FEWEST} frames or more, so {self.save} is not written")
        elif self.save:
            self._save(self.save)

    def result(self) -> dict[str, Any]:
        plan = {"plan": self._saved[0].location() | self._saved[1]} if self._saved else {}
        return {**self._errors.totals(), "modes": self._modes, **plan}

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

    def _save(self, path: Path) -> None:
        noise = self._errors.noise()
        bits = load_bits(self._symbols, noise * 10 ** (self.margin / 20), self.ber)
        if not bits.any():
            self.context.fail(f"no mode can carry a bit at a BER of {self.ber:g}, so {path} is not written")
            return
        ber = float(f"{self._symbols.with_bits(bits).expected_errors(noise).sum() / bits.sum():.3g}")
        measured = {"modes": self._modes, "snr_db": self._errors.totals()["snr_db_by_mode"], "predicted_ber": ber}
        output = self.context._files.open(path, self.overwrite)
        plan_file.save(output, plan_file.BitPlan(modulation=self._symbols.modulation, bits=bits.tolist(), **measured))
        self._saved = output, {"bits_per_frame": int(bits.sum()), "predicted_ber": ber}
