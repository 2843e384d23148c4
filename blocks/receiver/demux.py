import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Spec
from oamflow.dsp.aperture import META_KEY, Aperture
from oamflow.dsp.demux import demultiplex
from oamflow.optics import beams

from ..common import Modes, mode_numbers, width


class Demux(Block):
    """One Fourier transform gives each pair's amplitude and phase, as A · exp(iΔφ).

    The nominal gain, each mode's radial weight (Eq. 17 to 19) and the roll-off of the pixels or
    detectors are divided out. Modes that the sensor cannot separate are refused.
    """

    inputs = (Port("in", "profile"),)
    outputs = (Port("out", "amplitudes"),)

    modes: Modes | None = Field(None, description="A count or a list. By default the beam's nominal modes.")

    def configure(self, spec: Spec) -> Spec:
        meta = spec.meta
        if not (wanted := self.modes or meta.get("modes")):
            raise ValueError("this stream has no nominal modes; give `modes`")
        self._modes = modes = mode_numbers(wanted)
        self._aperture = Aperture(**meta[META_KEY]) if META_KEY in meta else Aperture("detectors", width(spec), 0, 0)
        self._beam = beams.from_meta(meta["beam"]) if "beam" in meta and self._aperture.outer else None
        self._aperture.check(self._beam, modes, sent=np.array(meta.get("modes", modes)))
        self._gain = meta.get("gain", 1.0)
        symbols = {key: meta[key] for key in ("levels", "labels") if key in meta}
        return Spec("amplitudes", np.complex64, (len(modes),), {**symbols, "modes": modes})

    def open(self) -> None:
        self._bins = self._aperture.bins(self._modes)
        self._response = self._gain * self._aperture.response(self._beam, self._modes)

    def process(self, batch: Batch) -> Array:
        return demultiplex(batch.data, self._bins, self._response)
