from dataclasses import replace

import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Spec
from oamflow.core.stream import blank_batch, final
from oamflow.dsp.aperture import META_KEY, Aperture
from oamflow.dsp.calibration.faults import unresolved
from oamflow.dsp.calibration.geometry import AIM_TAG, COUNTS_KEY, Aim
from oamflow.dsp.demux import Demultiplexer
from oamflow.optics import beams

from ..common import Modes, calibration_tags, wanted_modes, width
from ..symbols import amplitudes_spec


class Demux(Block):
    """One Fourier transform gives each pair's amplitude and phase, as A · exp(iΔφ).

    The nominal gain, each mode's radial weight (Eq. 17 to 19) and the roll-off of the pixels or
    detectors are divided out. Modes that the sensor cannot separate are refused.

    Behind a `calibration`, A is the pair's total counts, and a mode that the beam's pixels turn out not
    to resolve is given as 0, with a warning.
    """

    inputs = (Port("in", "profile"),)
    outputs = (Port("out", "amplitudes"),)
    stateless = True

    modes: Modes | None = Field(None, description="A count or a list. By default the beam's nominal modes.")

    def configure(self, spec: Spec) -> Spec:
        meta = spec.meta
        if "angles" in meta:
            raise ValueError("a Fourier transform needs evenly spaced detectors; use a `matched_filter`")
        self._modes = modes = wanted_modes(self.modes, spec)
        self._aperture = Aperture(**meta[META_KEY]) if META_KEY in meta else Aperture("detectors", width(spec), 0, 0)
        self._beam = beams.from_meta(meta["beam"]) if "beam" in meta and self._aperture.outer else None
        self._aperture.check(self._beam, modes, sent=np.array(meta.get("modes", modes)))
        self._spec, self._gain = spec, meta.get("gain", 1.0)
        self._in_counts = COUNTS_KEY in meta
        return amplitudes_spec(meta, modes)

    def open(self) -> None:
        self._aim: Aim | None = None
        if not self._in_counts:
            self._tune(self._gain * self._aperture.response(self._beam, self._modes))
        elif self._aperture.method == "detectors":
            self._tune(self._aperture.response_to_sum(self._beam, self._modes))
        else:
            self._tune(np.ones(len(self._modes)))  # Until a beam is seen, the profiles are zero.
        self._demultiplex(blank_batch(self._spec).data)  # Load the kernels.

    def process(self, batch: Batch) -> Array | Batch:
        if not (self._in_counts and self._aperture.method == "integrate"):
            return final(self._demultiplex(batch.data))
        return Batch.concatenate([self._as_aimed(batch[i : i + 1]) for i in range(len(batch))])

    def _tune(self, response: Array) -> None:
        self._lost = self._modes[np.isinf(response)]
        self._demultiplex = Demultiplexer(width(self._spec), self._aperture.bins(self._modes), response)

    def _as_aimed(self, frame: Batch) -> Batch:
        """Demultiplex a calibrated image's profile, with the response of the beam in its tag."""
        (tag,) = calibration_tags(frame)
        if AIM_TAG in tag and (aim := Aim.from_tag(tag[AIM_TAG])) != self._aim:
            aperture = replace(self._aperture, inner=aim.inner, outer=aim.outer, pitch=1.0)
            self._aim = aim
            self._tune(aperture.response_to_counts(aim.beam, self._modes))
        if len(lost := self._lost):
            self.context.warn(warning := unresolved(lost[0], lost[-1]))
            tag = {**tag, "warnings": [*tag["warnings"], warning]}
        return Batch(self._demultiplex(frame.data), frame.seq, frame.time, {int(frame.seq[0]): tag})
