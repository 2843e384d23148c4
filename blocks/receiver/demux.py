import itertools
from typing import Any

import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Spec, freeze, hook
from oamflow.dsp.sampling.aperture import APERTURE_KEY, Aperture
from oamflow.dsp.sampling.demux import Demultiplexer
from oamflow.dsp.sampling.geometry import COUNTS_KEY, Geometry, StreamGeometry
from oamflow.optics.beams import beam_types

from .._frame_checks import row_length
from .._modes import Modes, modes_to_receive
from ._amplitudes import amplitudes_spec
from ._unresolved_modes import with_unresolved_warnings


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

    modes: Modes | None = Field(
        None, description="The pair modes, as a count or a list. By default the beam's nominal modes."
    )

    def configure(self, spec: Spec) -> Spec:
        meta = spec.meta
        if "angles" in meta:
            raise ValueError("a Fourier transform needs evenly spaced detectors; use a `matched_filter`")
        self._modes = modes = modes_to_receive(self, self.modes, spec)
        self._aperture = (
            Aperture(**meta[APERTURE_KEY]) if APERTURE_KEY in meta else Aperture("detectors", row_length(spec), 0, 0)
        )
        self._beam = beam_types.from_meta(meta["beam"]) if "beam" in meta and self._aperture.outer else None
        self._aperture.check(self._beam, modes, sent=np.array(meta.get("modes", modes)))
        self._spec, self._sent = spec, np.array(meta["modes"]) if "modes" in meta else None
        return amplitudes_spec(meta, modes)

    def open(self) -> None:
        aperture, meta = self._aperture, self._spec.meta
        self._geometries = None if aperture.method == "detectors" else StreamGeometry(self._spec, pitch=aperture.pitch)
        self._geometry: Geometry | None = None
        if self._geometries:
            self._set_response(np.ones(len(self._modes)))  # Until a beam is seen, the profiles are zero.
            self._set_geometry(self._geometries.fixed)
        elif COUNTS_KEY in meta:
            self._set_response(aperture.response_per_count(self._beam, self._modes))
        else:
            self._set_response(meta.get("gain", 1.0) * aperture.response(self._beam, self._modes))

    @hook
    def warm_up(self, batch: Batch) -> None:
        self._demultiplex(batch.data)

    def process(self, batch: Batch) -> Array | Batch:
        if not self._geometries:
            return freeze(self._demultiplex(batch.data))
        geometries, parts, lost = self._geometries.for_batch(batch), [], []
        for _, run in itertools.groupby(range(len(batch)), lambda i: (each := geometries[i]) and each.with_center(0j)):
            first, *rest = run
            self._set_geometry(geometries[first])
            parts.append(self._demultiplex(batch.data[first : first + 1 + len(rest)]))
            lost += [self._unresolved] * len(parts[-1])
        return with_unresolved_warnings(self, batch, freeze(np.concatenate(parts)), lost)

    @hook
    def reads_part(self) -> bool:
        return True

    @hook
    def preview(self, batch: Batch) -> dict[str, Any]:
        unrestored = self._aperture.method == "detectors"  # A restorer may have left the offset in.
        return {"frames": batch.data - batch.data.mean(axis=1, keepdims=True)} if unrestored else {}

    def _set_geometry(self, geometry: Geometry | None) -> None:
        if geometry and not geometry.same_shape(self._geometry):
            aperture, beam, modes = self._aperture.in_pixels(geometry, self._sent), geometry.beam, self._modes
            response = aperture.response(beam, modes) * geometry.gains(modes)
            unread = (modes > np.pi / 2 * aperture.outer) | (aperture.unlit_modes(beam, modes) if beam else False)
            self._geometry = geometry
            self._set_response(np.where(unread, np.inf, response))

    def _set_response(self, response: Array) -> None:
        """Prepare the transform. `response` is each mode's fringe height at unit amplitude; infinity gives 0."""
        self._unresolved = self._modes[~np.isfinite(response)]
        response = np.where(np.isfinite(response), response, np.inf)
        self._demultiplex = Demultiplexer(row_length(self._spec), self._aperture.bins(self._modes), response)
