"""Frames of a coherent beam with its reference, made with HCIPy. Lengths are in pixels.

Each function takes the `reference` charge, and the beam's complex `amplitudes` from the charge `low` upwards. `margin`
is the reference's peak amplitude over the beam's. Pixels are sampled at their centres, unless there is `oversampling`.
"""

from dataclasses import dataclass

import hcipy
import numpy as np
from scipy.special import jv


@dataclass
class Scene:
    intensity: np.ndarray  # [y, x], with a peak of 1.
    truth: np.ndarray  # √power · exp(i · phase) for each charge, of unit length.
    center: tuple
    reference: int
    modes: tuple

    @property
    def charges(self):
        """The arguments of `oamflow.spectrum`."""
        return {"reference": self.reference, "modes": self.modes}

    def fidelity(self, power, phases):
        """|⟨truth|found⟩|², for one frame's spectrum."""
        return abs(np.vdot(self.truth, np.sqrt(power) * np.exp(1j * np.asarray(phases)))) ** 2


class Camera:
    """Pixels of this `shape` as an HCIPy grid, whose origin lies at `center` as (x, y)."""

    def __init__(self, shape=(200, 260), center=(141.3, 94.6), oversampling=1):
        self.shape, self.center, self.oversampling = shape, center, oversampling
        dims = np.array(shape[::-1]) * oversampling
        first = 0.5 / oversampling - 0.5 - np.array(center)
        self.grid = hcipy.CartesianGrid(hcipy.RegularCoords([1 / oversampling] * 2, dims, first))

    def scene(self, beam, wave, margin, truth, reference, low):
        field = beam + wave * margin * np.abs(beam).max() / np.abs(wave).max()
        fine = np.asarray(hcipy.Wavefront(hcipy.Field(field, self.grid)).intensity)
        pixels = fine.reshape(self.shape[0], self.oversampling, self.shape[1], -1).mean(axis=(1, 3))
        modes = low, low + len(truth) - 1
        return Scene(pixels / pixels.max(), truth / np.linalg.norm(truth), self.center, reference, modes)


def random_amplitudes(rng, count):
    return rng.normal(size=count) + 1j * rng.normal(size=count)


def shared_ring(camera, reference, low, amplitudes, radius=60, width=8, margin=1.5, reference_width=None, stretch=0):
    """Ideal perfect vortices. With a `stretch`, the ring is longer by about that share in x, and shorter in y."""
    polar = camera.grid.scaled([1 / (1 + stretch), 1 + stretch]).as_("polar")
    turn, amplitudes = np.exp(1j * polar.theta), np.asarray(amplitudes, complex)
    beam = np.exp(-(((polar.r - radius) / width) ** 2)) * np.polyval(amplitudes[::-1], turn) * turn**low
    wave = np.exp(-(((polar.r - radius) / (reference_width or width)) ** 2)) * turn**reference
    return camera.scene(beam, wave, margin, amplitudes, reference, low)


def focused_bessel(camera, reference, low, amplitudes, radius=60, width=8, margin=1.5):
    """Perfect vortices as a laboratory makes them: Bessel-Gauss beams in the focus of HCIPy's lens."""
    pupil = hcipy.make_pupil_grid(int(2.5 * max(camera.shape) / width) + 32, 7 / (np.pi * width))
    lens, polar = hcipy.FraunhoferPropagator(pupil, camera.grid, focal_length=1), pupil.as_("polar")

    def mode(charge):
        """The factor undoes the phase that the lens gives this charge."""
        radial = jv(charge, 2 * np.pi * radius * polar.r) * np.exp(-((np.pi * width * polar.r) ** 2))
        return 1j**charge * radial * np.exp(1j * charge * polar.theta)

    def focus(field):
        return np.asarray(lens(hcipy.Wavefront(hcipy.Field(field, pupil), wavelength=1)).electric_field)

    modes = np.array([mode(low + i) for i in range(len(amplitudes))])
    truth = amplitudes * np.linalg.norm(modes, axis=1)
    return camera.scene(focus(amplitudes @ modes), focus(mode(reference)), margin, truth, reference, low)


def laguerre_gauss(camera, reference, low, amplitudes, waist=20, margin=2.5, reference_waist=None):
    """Laguerre-Gauss modes. The reference is one too or, with its own waist, a Gaussian behind a spiral phase plate."""

    def mode(charge):
        return np.asarray(hcipy.gaussian_laguerre(0, -charge, 2 * waist, camera.grid))  # HCIPy's l is exp(-ilφ).

    polar, amplitudes = camera.grid.as_("polar"), np.asarray(amplitudes, complex)
    beam = sum(amplitude * mode(low + i) for i, amplitude in enumerate(amplitudes) if amplitude)
    broad = reference_waist and np.exp(-((polar.r / reference_waist) ** 2) + 1j * reference * polar.theta)
    return camera.scene(beam, broad if reference_waist else mode(reference), margin, amplitudes, reference, low)


def exposed(intensity, rng, noise=0.01, bits=12, pedestal=0.05, peak=0.85):
    """A camera's counts. `noise` is a share of the peak, and `pedestal` and `peak` are shares of the full scale."""
    top = 2**bits - 1
    counts = top * (pedestal + peak * (intensity + noise * rng.standard_normal(intensity.shape)))
    return np.rint(counts).clip(0, top).astype(np.uint8 if bits == 8 else np.uint16)
