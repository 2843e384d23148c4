"""The camera's kernels beside OpenCV, pyFAI, SciPy and NumPy, on one core. Needs the extra `peers`.

All get the same eight frames of the reference camera, one a call, with their geometry prepared beforehand.
The error is the largest in any of the 128 amplitudes, with no noise. A peer's is taken after fitting a
gain to each mode, and oamflow's with no fit.
"""

import itertools
import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import cv2
import numpy as np
import scipy.fft
import scipy.sparse
from pyFAI.detectors import Detector
from pyFAI.integrator.azimuthal import AzimuthalIntegrator
from threadpoolctl import threadpool_limits
from timing import figure, heading, on_this_machine, opened, ratio, row, take_turns, timer

from oamflow import Array, Batch, Spec
from oamflow.core.stream import blank_batch, freeze
from oamflow.numerics.ellipse import Ellipse
from oamflow.testing import Outcome, run_block

SIZE, MIDDLE, MODES, NOISE, ROUNDS = 1200, 599.5, np.arange(1, 129), 0.02, 41
SENT = np.random.default_rng(0).choice([0.5, 1.5], (8, len(MODES))).astype(np.float32)
Y, X = np.indices((SIZE, SIZE)) - MIDDLE
R, PHI = np.hypot(X, Y), np.arctan2(Y, X)
CENTERED = Ellipse(complex(MIDDLE, MIDDLE))
Work: TypeAlias = Callable[[Array], Array]


def light(beam: str) -> Outcome:
    spec = Spec("amplitudes", SENT.dtype, SENT.shape[1:], {"levels": [0.5, 1.5]})
    return run_block("synthesizer", (spec, SENT), parameters={"beam": beam})


class Receiver:
    """oamflow's restorer and demux: as blocks, and as the bare functions inside them, like the peers'."""

    def __init__(self, images: Spec | None, **parameters: Any) -> None:
        self._restorer, profile = opened("restorer", images, **parameters)
        self._demux, self._blank = opened("demux", profile)[0], blank_batch(profile)
        (self.samples,) = profile.shape
        self._steps = itertools.cycle(np.random.default_rng(0).uniform(-1e-4, 1e-4, (100, 2)).tolist())

    def blocks(self, image: Array) -> Any:
        restored = self._restorer.process(self._blank.with_data(image[None]))
        return self._demux.process(self._blank.with_data(restored["out"]))

    def bare(self, image: Array, ellipse: Ellipse = CENTERED) -> Any:
        return self._demux._demultiplex(self._restorer._sampler(image, ellipse, "mean", 0)[None])

    def moving(self, image: Array) -> Any:
        """About a centre that is new in each frame. The kernels do not know that it hardly moves."""
        return self.bare(image, Ellipse(CENTERED.center + complex(*next(self._steps))))


def remap(samples: int, interpolation: int, fixed_point: bool) -> Work:
    circle = MIDDLE * (1 + 1j) + 500 * np.exp(2j * np.pi * np.arange(samples)[None] / samples)
    x, y = circle.real.astype(np.float32), circle.imag.astype(np.float32)
    maps: Any = cv2.convertMaps(x, y, cv2.CV_16SC2) if fixed_point else (x, y)

    def work(image: Array) -> Any:
        spectrum = cv2.dft(cv2.remap(image, maps[0], maps[1], interpolation).astype(np.float32))
        return spectrum[0, 3 : 4 * len(MODES) + 1].view(np.complex64)[::2]  # It packs bin 0 into one float.

    return work


def sparse_product(samples: int) -> Work:
    """Each pixel of the disc goes to its angle's bin, and each bin is a mean."""
    pixels = np.flatnonzero(R < SIZE / 2).astype(np.int32)
    bins = np.rint(PHI.ravel()[pixels] / (2 * np.pi) * samples).astype(np.int32) % samples
    weights = (1 / np.bincount(bins))[bins].astype(np.float32)
    matrix = scipy.sparse.csr_array((weights, (bins, pixels)), shape=(samples, SIZE**2))
    return lambda image: scipy.fft.rfft(matrix @ image.ravel().astype(np.float32))[2 * MODES]


def pyfai(samples: int, method: tuple[str, str, str]) -> Work:
    detector = Detector(1e-6, 1e-6, max_shape=(SIZE, SIZE))
    detector.mask = (R >= SIZE / 2).astype(np.int8)
    integrator = AzimuthalIntegrator(dist=1, poni1=SIZE / 2e6, poni2=SIZE / 2e6, detector=detector)
    options = {"unit": "chi_rad", "radial_range": (-np.pi, np.pi), "correctSolidAngle": False, "method": method}
    return lambda image: scipy.fft.rfft(integrator.integrate1d(image, samples, **options).intensity)[2 * MODES]


def worst_error(work: Work, images: Array, fit: bool) -> float:
    got = np.abs([work(image).ravel() for image in images])
    return float(np.abs(got * ((got * SENT).sum(axis=0) / (got**2).sum(axis=0) if fit else 1) - SENT).max())


def compare(title: str, ours: Mapping[str, Work], peers: Mapping[str, Work], images: Array) -> None:
    """Time each way. The leads are those of the first of `ours`."""
    everyone = {**ours, **peers}
    seconds = take_turns({name: timer(work, [*freeze(images)]) for name, work in everyone.items()}, ROUNDS)
    heading(title, "µs", "Error", "oamflow's lead")
    for name, work in everyone.items():
        lead = ratio(seconds[name] / seconds[next(iter(ours))]) if name in peers else ""
        row(name, figure(1e6 * seconds[name]), f"{worst_error(work, images, name in peers):.2g}", lead)


def scan() -> None:
    images = run_block("camera", light("pv"))
    ours = Receiver(images.spec, method="scan")
    peers = {
        f"OpenCV `remap`, {name}, {'fixed-point' if fixed else 'float'} maps": remap(ours.samples, interpolation, fixed)
        for name, interpolation in (("linear", cv2.INTER_LINEAR), ("cubic", cv2.INTER_CUBIC))
        for fixed in (False, True)
    }
    ways = {"oamflow": ours.bare, "oamflow, as two blocks": ours.blocks, "oamflow, about a moving centre": ours.moving}
    compare("Circular scan and FT", ways, peers, images.data)


def integration() -> None:
    images = run_block("camera", light("lg"))
    disc = Receiver(images.spec, inner=0, outer="600 um")
    samples, ours = disc.samples, {"oamflow, about a moving centre": disc.moving, "oamflow, as two blocks": disc.blocks}
    methods = {f"pyFAI, {each}": pyfai(samples, ("no", each, "cython")) for each in ("csr", "csc", "lut", "histogram")}
    trial = take_turns({name: timer(peer, [*images.data]) for name, peer in methods.items()}, 3)
    fastest = min(trial, key=trial.__getitem__)
    peers = {"SciPy CSR product": sparse_product(samples), f"{fastest}, its fastest": methods[fastest]}
    compare("Radial integration and FT", ours, peers, images.data)


def numpy_camera(images: Spec, phases: Array, noise: float) -> Work:
    """One inverse transform round the ring, looked up at each lit pixel, and single-precision noise."""
    samples, rng, meta = 2**15, np.random.default_rng(0), images.meta
    lit = np.flatnonzero(abs(R - 500) < 3 * 20)
    envelope = (meta["gain"] * np.exp(-2 * (R.ravel()[lit] - 500) ** 2 / 20**2)).astype(np.float32)
    places = np.rint(PHI.ravel()[lit] / np.pi * samples).astype(np.intp) % samples
    spectrum, phasors = np.zeros(samples // 2 + 1, np.complex64), np.exp(1j * phases) / 4
    frame = np.empty(SIZE**2, np.float32)

    def work(amplitudes: Array) -> Array:
        spectrum[0], spectrum[MODES] = amplitudes.sum() / 2, amplitudes * phasors
        clean = envelope * np.fft.irfft(spectrum, norm="forward")[places]
        counts = rng.standard_normal(dtype=np.float32, out=frame)
        counts *= noise * clean.max()
        counts[lit] += clean
        counts += meta["black_level"] + 0.5
        return np.clip(counts, 0, meta["saturation"], out=counts).astype(np.uint16).reshape(SIZE, SIZE)

    return work


def simulation() -> None:
    beams = light("pv")
    assert beams.batch
    camera, images = opened("camera", beams.spec, noise=NOISE)
    frames: list[Batch] = [beams.batch[i : i + 1] for i in range(len(SENT))]
    demux = Receiver(images).blocks
    clean = {"oamflow": run_block("camera", beams).data}
    phases = np.angle(demux(clean["oamflow"][0])[0])
    clean["NumPy"] = np.stack([*map(numpy_camera(images, phases, 0), SENT)])
    timers = {"oamflow": timer(camera.process, frames), "NumPy": timer(numpy_camera(images, phases, NOISE), [*SENT])}
    seconds = take_turns(timers | {"read": timer(np.max, [*clean["oamflow"]])}, ROUNDS)
    heading("A simulated frame with 2% noise", "µs", "Error")
    for name, title in (("oamflow", "oamflow, a perfect vortex"), ("NumPy", "NumPy, the same")):
        row(title, figure(1e6 * seconds[name]), f"{worst_error(demux, clean[name], name == 'NumPy'):.2g}")
    print(f"\nNumPy's `max` reads a frame in {figure(1e6 * seconds['read'])} µs.")


def moving_beam() -> None:
    for name, beam in (("perfect vortex", "pv"), ("Laguerre-Gauss beam", "lg")):
        timers = {}
        for state, channel in (("still", {}), ("moving", {"offset": ["3.3 um", "-2 um"], "drift": ["0.3 um", 0]})):
            beams = run_block("channel", light(beam), parameters=channel)
            assert beams.batch
            frames = [beams.batch[i : i + 1] for i in range(len(SENT))]
            timers[state] = timer(opened("camera", beams.spec, noise=NOISE)[0].process, frames)
        still, moving = take_turns(timers, ROUNDS // 2).values()
        print(f"A {name} that moves takes the simulated camera {moving / still:.2f} times as long as a still one.")


if __name__ == "__main__":
    logging.getLogger("pyFAI").setLevel(logging.ERROR)
    cv2.setNumThreads(1)
    np.empty(30 * 2**20, np.uint8)  # As in a worker: now glibc reuses large blocks, which spares the peers page faults.
    with on_this_machine(), threadpool_limits(1):
        scan()
        integration()
        simulation()
        moving_beam()
