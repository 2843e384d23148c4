import numpy as np

from oamflow import Angle, Array, Attenuation, Batch, Block, Field, Length, Port, Proportion, Spec
from oamflow.numerics.smooth_noise import noise_in_time
from oamflow.optics.beams.light import OFF_AXIS_KEY, CompactLight, TransmitterDesign, is_compact
from oamflow.optics.sensors.grid_sampling import rotate_and_shift
from oamflow.optics.sensors.rasterizer import max_offset

from .._list_parameters import drawn_or_listed
from ._grid import BEAM_OFF_GRID


class Channel(Block):
    """Shift, rotate and attenuate the light, and add phase errors and stray light. The receiver is told none of it.

    The centre, the rotation and the loss each have a fixed part, a steady drift, and a random wander.
    """

    inputs = (Port("in", "light"),)
    outputs = (Port("out", "light"),)
    stateless = True
    live = ("offset", "rotation", "loss", "background")

    loss: Attenuation = Field(0.0, ge=0, description="The loss of power, in dB.")
    background: Proportion = Field(
        0.0, ge=0, description="Even stray light, as a fraction of the peak of the brightest frame that can be sent."
    )
    phase_error: Angle | list[Angle] = Field(
        0.0, description="Added to each pair's Δφ: a standard deviation, drawn once a run, or a list."
    )
    phase_jitter: Angle = Field(
        0.0, ge=0, description="The standard deviation of a phase error drawn anew for each frame."
    )
    rotation: Angle = Field(0.0, description="About the optical axis, from x towards y.")
    offset: tuple[Length, Length] = Field((0.0, 0.0), description="The beam's shift in x and y, after the rotation.")
    drift: tuple[Length, Length] = Field((0.0, 0.0), description="What each frame adds to `offset`.")
    rotation_drift: Angle = Field(0.0, description="What each frame adds to `rotation`.")
    loss_drift: Attenuation = Field(0.0, ge=0, description="What each frame adds to `loss`.")
    wander: Length = Field(0.0, ge=0, description="The standard deviation of the beam's x and of its y.")
    rotation_wander: Angle = Field(0.0, ge=0, description="The standard deviation of the beam's rotation.")
    loss_wander: Attenuation = Field(0.0, ge=0, description="The standard deviation of the loss, in dB.")
    correlation: float = Field(
        10.0, ge=0, description="Frames over which a wander's correlation falls to 1/e; 0 draws each frame anew."
    )

    def configure(self, spec: Spec) -> Spec:
        self._spec, self._design = spec, TransmitterDesign.from_spec(spec)
        self._phase_errors = drawn_or_listed(
            "phase_error", self.phase_error, len(self._design.modes), "modes", self.context.rng()
        )
        if (self._phase_errors.any() or self.phase_jitter) and not is_compact(spec):
            raise ValueError("a sampled intensity has no pair phases; put phase errors before what samples the light")
        if (self._phase_errors.any() or self.phase_jitter) and self._design.layout:
            raise ValueError("a precoded field has no pair phases; put phase errors in a channel before the `precoder`")
        self._stray_light = 0.0 if is_compact(spec) else self.background * self._design.peak_intensity()
        self._rotation_varies = bool(self.rotation_drift or self.rotation_wander)
        off_axis = spec.meta.get(OFF_AXIS_KEY)
        if self.wander or any(self.drift) or (self._rotation_varies and off_axis):
            off_axis = "moving"
        if is_compact(spec) and (off_axis or any(self.offset)):
            return spec.derive(spec.kind, spec.dtype, spec.shape, **{OFF_AXIS_KEY: off_axis or "fixed"})
        return spec

    def retune(self) -> None:
        self.configure(self._spec)

    def process(self, batch: Batch) -> Array:
        offsets, rotations, transmissions = self._impairments(batch.seq)
        if not is_compact(self._spec):
            return self._on_grid(batch.data, offsets, rotations, transmissions)
        light = batch.data.copy()
        parts = self._design.unpack(light)
        turned = np.outer(rotations if self._rotation_varies else self.rotation, self._design.orders)
        if isinstance(parts, CompactLight):
            self._turn_and_dim_pairs(parts, turned, transmissions, batch.seq)
        else:
            parts.coefficients[:] *= np.sqrt(transmissions)[:, None, None] * np.exp(turned[:, None] * [[-1j], [1j]])
        parts.backgrounds[:] = parts.backgrounds * transmissions + self.background
        centers = (parts.offsets[:, 0] + 1j * parts.offsets[:, 1]) * np.exp(1j * rotations) + offsets
        parts.offsets[:, 0], parts.offsets[:, 1] = centers.real, centers.imag
        return light

    def _turn_and_dim_pairs(self, pairs: CompactLight, turned: Array, transmissions: Array, seq: Array) -> None:
        """Change the pairs in place. `turned` is the rotation times each pair's number, as [frame, mode]."""
        pairs.amplitudes[:] *= transmissions[:, None]
        pairs.phases[:] += np.mod(self._phase_errors - 2 * turned, 2 * np.pi).astype(np.float32)
        pairs.carriers[:] += np.mod(turned, 2 * np.pi).astype(np.float32)
        if self.phase_jitter:
            pairs.phases[:] += self.phase_jitter * noise_in_time(self.context.key ^ 1, seq, len(self._phase_errors))

    def _impairments(self, seq: Array) -> tuple[Array, Array, Array]:
        """The offset x + iy in metres, the rotation in radians and the transmission, each as an array [frame]."""
        spreads = np.array([self.wander, self.wander, self.rotation_wander, self.loss_wander])
        state = np.outer(seq, [*self.drift, self.rotation_drift, self.loss_drift])
        state += [*self.offset, self.rotation, self.loss]
        if spreads.any():
            state += spreads * noise_in_time(self.context.key, seq, len(spreads), self.correlation)
        x, y, rotations, losses = state.T
        return x + 1j * y, rotations, (10 ** (-losses / 10)).astype(np.float32)

    def _on_grid(self, light: Array, offsets: Array, rotations: Array, transmissions: Array) -> Array:
        if offsets.any() or rotations.any():
            pitch, shifts = self._spec.meta["pitch"], np.stack([offsets.real, offsets.imag], axis=1)
            if np.abs(shifts).max() > max_offset(self._design, self._spec.shape, pitch):
                self.context.warn(f"{BEAM_OFF_GRID} where the light is sampled")
            light = np.stack(list(map(rotate_and_shift, light, rotations, shifts / pitch)))
        return np.asarray(light * transmissions[:, None, None] + self._stray_light)
