import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from oamflow import Array, Batch, Block, Field, Port, Spec
from oamflow.dsp.modem.offset import ring_series, signal_deviations
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.clipping import limit_fringes
from oamflow.optics.beams.field_light import FIELD_KEY, PEAK_KEY, FieldLight
from oamflow.optics.beams.light import TransmitterDesign, compact_shape, is_compact, unpack
from oamflow.optics.beams.precoding import spectral_factor, standing_beats
from oamflow.optics.beams.ring_layout import LAYOUT_KEY, RingLayout

_USUAL_OFFSET = 3.5
_HEAVY_CLIPPING = 0.1  # A frame's distortion over its signal's power.


class Precoder(Block):
    """Make the pairs' summed intensity from one laser: give the one coherent field that has that intensity.

    For pairs up to P the field has the charges −P, −P + 2, ..., P, on the same perfect vortex. Receivers read it as
    they read the pairs. With an `offset`, its result has `frames`, `clipped_frames`, and `distortion_db`: the power
    that clipping changed, over the signal's.
    """

    inputs = (Port("in", "light", "the synthesizer's `out`"),)
    outputs = (Port("out", "light", "the field, for a `hologram_encoder`, a channel or a sensor"),)

    offset: float | None = Field(
        None,
        ge=1,
        le=1000,
        description="The mean intensity, in standard deviations of the signal, which is clipped to that on each "
        "side. By default the pairs' own offset, or 3.5 with odd harmonics or several rings.",
    )

    def configure(self, spec: Spec) -> Spec:
        if FIELD_KEY in spec.meta:
            raise ValueError("this light has been through a precoder already")
        declared, meta = RingLayout.from_meta(spec.meta), dict(spec.meta)
        meta.pop(LAYOUT_KEY, None)
        design = TransmitterDesign.from_spec(Spec(spec.kind, spec.dtype, spec.shape, meta))
        if not is_compact(spec):
            raise ValueError("it takes the synthesizer's `out`, not light that is sampled on a grid")
        if design.coherent:
            raise ValueError("it makes one field in place of incoherent pairs; turn the synthesizer's `coherent` off")
        if not isinstance(design.beam, beam_types.PerfectVortex):
            raise ValueError(
                "Laguerre-Gauss modes each have a radial profile of their own, so no one field has the pairs' "
                "intensity at every radius; use the synthesizer's `beam: pv`"
            )
        self._modes, self._layout = design.modes, declared or RingLayout((int(design.modes[-1]),))
        self._shape, self._places = compact_shape(sum(map(len, self._layout.orders))), self._layout.places
        added: dict[str, Any] = {FIELD_KEY: self._layout.to_meta()}
        self._offsets: Array | None = None
        if offset := self.offset or (declared and _USUAL_OFFSET):
            self._offsets = offset * signal_deviations(spec.meta, self._layout)
            self._beats = standing_beats(self._layout, design.beam, self._offsets)
            added |= {"offset": offset, PEAK_KEY: 2 * float(self._offsets.max())}
        self._frames = self._clipped_frames = 0
        self._power = self._distortion = 0.0
        return spec.derive("light", np.float32, self._shape, **added)

    def process(self, batch: Batch) -> Array:
        pairs, light = unpack(batch.data), np.zeros((len(batch), *self._shape), np.float32)
        rings, field = ring_series(pairs.amplitudes * pairs.fringes, self._modes, self._layout), FieldLight.of(light)
        if self._offsets is None:
            rings[0][:, 0] = pairs.amplitudes.sum(axis=1, dtype=np.float64) / 2
        else:
            rings = self._with_offsets(rings, self._offsets)
        for series, places in zip(rings, self._places, strict=True):
            field.coefficients[:, *places] = spectral_factor(series)
        field.offsets[:], field.backgrounds[:] = pairs.offsets, pairs.backgrounds
        return light

    def result(self) -> dict[str, Any] | None:
        if self._offsets is None:
            return None
        level = round(10 * math.log10(self._distortion / self._power), 2) if self._distortion else None
        return {"frames": self._frames, "clipped_frames": self._clipped_frames, "distortion_db": level}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        cost = f", a distortion of {result['distortion_db']:.1f} dB" if result["clipped_frames"] else ""
        return f"{result['clipped_frames']:,} of {result['frames']:,} frames clipped{cost}"

    def _with_offsets(self, rings: list[Array], offsets: Array) -> list[Array]:
        """Cancel each ring's standing beats, clip its fringes to its offset, count the cost, and add the offset."""
        wanted = [series - beats for series, beats in zip(rings, self._beats, strict=True)]
        limited = list(map(limit_fringes, wanted, offsets))
        parts = np.hstack(rings), np.hstack(limited) - np.hstack(wanted)
        powers, changes = ((np.abs(each) ** 2).sum(axis=1) for each in parts)
        for power, change in zip(powers.tolist(), changes.tolist(), strict=True):  # In order, whatever the batch.
            self._power, self._distortion = self._power + power, self._distortion + change
            self._frames, self._clipped_frames = self._frames + 1, self._clipped_frames + (change > 0)
        if (changes > _HEAVY_CLIPPING * powers).any():
            self.context.warn(
                "clipping changes over a tenth of a frame's power; raise `offset`, or give the synthesizer "
                "`phases: quadratic`"
            )
        for series, offset in zip(limited, offsets, strict=True):
            series[:, 0] = offset
        return limited
