import numpy as np

from oamflow import Array, Batch, Block, Port, Spec
from oamflow.optics.beams.beam_types import PerfectVortex
from oamflow.optics.beams.field_light import FIELD_KEY, FieldLayout, FieldLight
from oamflow.optics.beams.light import TransmitterDesign, compact_shape, is_compact, unpack
from oamflow.optics.beams.precoding import spectral_factor


class Precoder(Block):
    """Make the pairs' summed intensity from one laser: give the one coherent field that has that intensity.

    For pairs up to P the field has the charges −P, −P + 2, ..., P, on the same perfect vortex. Receivers read it as
    they read the pairs.
    """

    inputs = (Port("in", "light", "the synthesizer's `out`"),)
    outputs = (Port("out", "light", "the field, for a `hologram_encoder`, a channel or a sensor"),)
    stateless = True

    def configure(self, spec: Spec) -> Spec:
        design = TransmitterDesign.from_spec(spec)
        if not is_compact(spec):
            raise ValueError("it takes the synthesizer's `out`, not light that is sampled on a grid")
        if design.layout:
            raise ValueError("this light has been through a precoder already")
        if design.coherent:
            raise ValueError("it makes one field in place of incoherent pairs; turn the synthesizer's `coherent` off")
        if not isinstance(design.beam, PerfectVortex):
            raise ValueError(
                "Laguerre-Gauss modes each have a radial profile of their own, so no one field has the pairs' "
                "intensity at every radius; use the synthesizer's `beam: pv`"
            )
        self._modes, layout = design.modes, FieldLayout(int(design.modes[-1]))
        self._shape, self._places = compact_shape(len(layout.orders)), layout.places
        return spec.derive("light", np.float32, self._shape, **{FIELD_KEY: layout._asdict()})

    def process(self, batch: Batch) -> Array:
        pairs, light = unpack(batch.data), np.zeros((len(batch), *self._shape), np.float32)
        series = np.zeros((len(batch), self._modes[-1] + 1), np.complex128)  # In 2φ.
        series[:, 0] = pairs.amplitudes.sum(axis=1, dtype=np.float64) / 2
        series[:, self._modes] = pairs.amplitudes * pairs.fringes / 4
        field = FieldLight.of(light)
        field.coefficients[:, *self._places] = spectral_factor(series)
        field.offsets[:], field.backgrounds[:] = pairs.offsets, pairs.backgrounds
        return light
