"""The `oam_spectrum` block, on frames from HCIPy."""

import subprocess
import sys

import numpy as np
import pytest

import oamflow
from interferograms import Camera, exposed, focused_bessel, laguerre_gauss, random_amplitudes, shared_ring
from oamflow import Flowgraph, Spec
from oamflow.testing import run_block

RNG = np.random.default_rng(5)
CAMERA = Camera()
Y, X = np.indices(CAMERA.shape)
R = np.hypot(X - CAMERA.center[0], Y - CAMERA.center[1])
EIGHT = random_amplitudes(np.random.default_rng(0), 8)
RING = shared_ring(CAMERA, 0, 1, EIGHT)


class Read:
    """What the block makes of one frame of a scene."""

    def __init__(self, scene, counts=None, meta=None, **parameters):
        counts = exposed(scene.intensity, RNG) if counts is None else counts
        spec = Spec("image" if counts.ndim == 2 else "ring", counts.dtype, counts.shape, meta or {})
        outcome = run_block("oam_spectrum", (spec, counts[None]), parameters=scene.charges | parameters)
        (self.amplitudes,), self.tag, self.scene = outcome.data, outcome.batch.tags[0], scene
        self.warnings = [warning.partition(":")[0] for warning in self.tag["warnings"]]

    @property
    def fidelity(self):
        return self.scene.fidelity(np.abs(self.amplitudes) ** 2, np.angle(self.amplitudes))

    @property
    def center_error(self):
        return np.hypot(*np.subtract(self.tag["center"], self.scene.center))


def charges(side, low, count, gap=1):
    """A reference `gap` below or above the range, its lowest charge, and random amplitudes."""
    return low - gap if side == "below" else low + count - 1 + gap, low, random_amplitudes(RNG, count)


@pytest.mark.parametrize("side", ["below", "above"])
@pytest.mark.parametrize(
    ("camera", "low", "count", "gap", "options"),
    [
        pytest.param(CAMERA, -4, 8, 1, {}, id="signed charges"),
        pytest.param(CAMERA, 1, 1, 1, {"margin": 1.15}, id="a crescent"),
        pytest.param(CAMERA, 1, 3, 1, {"radius": 38, "width": 20}, id="a fat ring"),
        pytest.param(CAMERA, -8, 17, 40, {}, id="a far reference"),
        pytest.param(CAMERA, -8, 17, 1, {"margin": 10}, id="a strong reference"),
        pytest.param(CAMERA, -8, 17, 1, {"width": 6, "reference_width": 12}, id="a wider reference"),
        pytest.param(CAMERA, -8, 17, 1, {"width": 4, "stretch": 0.02}, id="an oval"),
        pytest.param(CAMERA, -64, 128, 1, {"radius": 75, "width": 6}, id="128 charges at pixel centres"),
        pytest.param(Camera(oversampling=3), -64, 128, 1, {"width": 6}, id="128 charges at 3 pixels a fringe"),
        pytest.param(Camera((300, 90), (61.2, 270.7), 2), 1, 6, 1, {"radius": 10, "width": 2.5}, id="a small ring"),
    ],
)
def test_a_shared_ring(side, camera, low, count, gap, options):
    read = Read(shared_ring(camera, *charges(side, low, count, gap), **options))
    assert read.fidelity > 0.995 and read.center_error < 0.05 and not read.warnings
    # A fidelity is blind to a phase that all charges share, and here that is fixed by the reference.
    assert abs(np.angle(np.vdot(read.scene.truth, read.amplitudes))) < 0.03


@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_128_charges_on_the_reference_ring(seed):
    rng = np.random.default_rng(seed)
    camera = Camera((1200, 1400), tuple(rng.uniform((560, 560), (840, 640))))
    scene = shared_ring(camera, (-65, 64)[seed % 2], -64, random_amplitudes(rng, 128), 500, 20, margin=1.2)
    read = Read(scene, exposed(scene.intensity, rng))
    assert read.fidelity > 0.999 and read.center_error < 0.02 and not read.warnings


@pytest.mark.parametrize("side", ["below", "above"])
def test_perfect_vortices_through_a_lens(side):
    read = Read(focused_bessel(CAMERA, *charges(side, -6, 13), width=10))
    assert read.fidelity > 0.998 and read.center_error < 0.05 and not read.warnings


@pytest.mark.parametrize(("reference", "low", "count"), [(0, 1, 4), (0, -4, 4), (0, 1, 1), (-4, -3, 7)])
@pytest.mark.parametrize("reference_waist", [45, 90])
def test_laguerre_gauss_modes_have_their_power_summed_over_radii(reference, low, count, reference_waist):
    amplitudes = random_amplitudes(RNG, count)
    read = Read(laguerre_gauss(CAMERA, reference, low, amplitudes, 17, reference_waist=reference_waist))
    assert read.fidelity > 0.998 and read.center_error < 0.25 and not read.warnings
    np.testing.assert_allclose(np.abs(read.amplitudes) ** 2, np.abs(read.scene.truth) ** 2, atol=0.02)


def test_the_noise_under_a_broad_reference_is_not_taken_for_the_beam():
    scene = laguerre_gauss(Camera((260, 300), (157, 124.3)), 0, -7, [0, 0, 0, 0, 0, 0.1, 1], 12, 4, reference_waist=64)
    assert min(Read(scene).fidelity for _ in range(6)) > 0.995


def test_a_reference_that_covers_the_frame_needs_a_dark_level(tmp_path):
    scene = laguerre_gauss(CAMERA, 0, 1, random_amplitudes(RNG, 4), 22, reference_waist=250)
    counts = exposed(scene.intensity, RNG)
    np.save(tmp_path / "dark.npy", [exposed(0 * R, RNG) for _ in range(8)])
    assert "no dark border" in Read(scene, counts).warnings
    for read in Read(scene, counts, dark=tmp_path / "dark.npy"), Read(scene, counts, {"black_level": 0.05 * 4095}):
        assert read.fidelity > 0.998 and not read.warnings


@pytest.mark.parametrize(
    "expose",
    [
        pytest.param(lambda light: exposed(light, RNG, bits=8, pedestal=0, peak=0.5), id="8 bits, clipped at 0"),
        pytest.param(lambda light: exposed(light, RNG, bits=16, pedestal=0.6, peak=0.3), id="a high pedestal"),
        pytest.param(lambda light: exposed(0.7 * light + X / 1300 + Y / 2000, RNG), id="a sloping background"),
        pytest.param(lambda light: RNG.poisson(2000 * light).astype(np.uint16), id="shot noise"),
        pytest.param(lambda light: 1e-9 * light, id="no noise, in watts"),
        pytest.param(lambda light: np.where(RNG.random(R.shape) < 1e-3, 4095, exposed(light, RNG, peak=0.4)), id="hot"),
        pytest.param(lambda light: np.where(X == 90, 4000, exposed(light, RNG, peak=0.5)), id="a hot column"),
    ],
)
def test_the_cameras_faults_are_taken_out(expose):
    read = Read(RING, expose(RING.intensity))
    assert read.fidelity > 0.999 and read.center_error < 0.03 and not read.warnings


def test_uneven_gains_are_divided_out(tmp_path):
    gains = 1 + 0.3 * np.sin(X / 25)
    for name, light in {"dark": 0 * R, "flat": 0.6 * gains}.items():
        np.save(tmp_path / f"{name}.npy", [exposed(light, RNG, noise=0.002)])
    counts = exposed(0.7 * gains * RING.intensity, RNG)
    assert Read(RING, counts).fidelity < 0.97
    assert Read(RING, counts, dark=tmp_path / "dark.npy", flat=tmp_path / "flat.npy").fidelity > 0.999


def test_a_region_chooses_a_beam_and_the_centre_is_in_the_whole_frame():
    other = shared_ring(CAMERA, 0, 1, EIGHT[::-1])
    counts = np.hstack([exposed(other.intensity, RNG), exposed(0.5 * RING.intensity, RNG)])
    read = Read(RING, counts, roi=(260, 10, 520, 190))
    assert read.fidelity > 0.999 and read.tag["center"] == pytest.approx([401.3, 94.6], abs=0.03)


def test_a_fixed_centre_is_kept_and_checked():
    right, wrong = Read(RING, center=RING.center), Read(RING, center=(143.0, 94.0))
    assert right.fidelity > 0.999 and not right.warnings
    assert wrong.tag["center"] == [143, 94] and "off centre" in wrong.warnings


def test_a_spot_no_wider_than_its_beam_needs_its_centre():
    scene = laguerre_gauss(CAMERA, 0, 1, [1, 0.5j], 35, margin=8)
    given = Read(scene, center=scene.center)
    assert "uncertain centre" in Read(scene).warnings
    assert given.fidelity > 0.995 and "uncertain centre" not in given.warnings


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: shared_ring(CAMERA, 0, 1, EIGHT, margin=0.7), id="too weak"),
        pytest.param(lambda: shared_ring(CAMERA, 9, 1, EIGHT, margin=0), id="absent"),
        pytest.param(lambda: shared_ring(CAMERA, -3, 1, [0.2, 0.1, 1], margin=0.2), id="exchanged with a charge"),
        pytest.param(lambda: shared_ring(CAMERA, 0, 1, EIGHT, width=12, reference_width=5), id="too narrow"),
        pytest.param(lambda: laguerre_gauss(CAMERA, 10, 0, EIGHT[:4], 18), id="dark inside"),
        pytest.param(lambda: laguerre_gauss(CAMERA, 3, 0, [1], 26, margin=3), id="dark on the axis"),
        pytest.param(lambda: laguerre_gauss(CAMERA, 0, 6, [1], 22), id="dark outside"),
        pytest.param(lambda: laguerre_gauss(CAMERA, 30, 1, [1], 14), id="a ring apart from one charge"),
        pytest.param(lambda: laguerre_gauss(CAMERA, -30, 0, EIGHT[:4], 14, margin=6), id="a ring apart from a beam"),
    ],
)
def test_a_weak_reference_is_warned_of(make, noise):
    scene = make()
    assert "weak reference" in Read(scene, exposed(scene.intensity, RNG, noise)).warnings


def test_a_reference_that_just_suffices_is_not():
    for side in ("below", "above") * 4:
        read = Read(shared_ring(CAMERA, *charges(side, -8, 16), margin=1.15))
        assert read.fidelity > 0.998 and not read.warnings


def test_a_narrow_reference_is_told_from_noise_that_is_clipped_at_zero():
    """Both make the fringes on the ring's dim flanks reach zero."""
    for side in ("below", "above") * 3:
        narrow = shared_ring(CAMERA, *charges(side, 1, 8), width=12, reference_width=6)
        shared = shared_ring(Camera((330, 340), (170.2, 164.6)), *charges(side, 1, 2), 100, 26, margin=1.3)
        assert "weak reference" in Read(narrow).warnings
        assert not Read(shared, exposed(shared.intensity, RNG, pedestal=0)).warnings


def test_concentric_rings_that_each_have_the_reference_are_not():
    inner = shared_ring(CAMERA, 0, 1, EIGHT, radius=25, width=5)
    read = Read(RING, exposed(RING.intensity + 0.5 * inner.intensity, RNG))
    assert read.fidelity > 0.999 and not read.warnings


@pytest.mark.parametrize(
    ("expose", "parameters", "warning"),
    [
        (lambda light: exposed(light, RNG, peak=1.2), {}, "saturation"),
        (lambda light: exposed(light, RNG).clip(0, 2900), {}, "saturation"),
        (lambda light: np.where((X + 7 * Y) % 499, light, np.nan), {}, "missing values"),
        (lambda light: exposed(light, RNG)[:, :175], {}, "ring cut by the frame's edge"),
        (lambda light: exposed(light, RNG), {"modes": (1, 5)}, "charges outside the range"),
        (lambda light: exposed(light, RNG), {"modes": (1, 400)}, "unresolved modes"),
    ],
)
def test_the_other_warnings(expose, parameters, warning):
    assert warning in Read(RING, expose(RING.intensity), **parameters).warnings


def test_the_whole_circles_of_a_cut_ring_still_give_its_spectrum():
    read = Read(RING, exposed(RING.intensity, RNG)[:, :206])
    assert read.fidelity > 0.999 and read.warnings == ["ring cut by the frame's edge"]


@pytest.mark.parametrize("counts", [0 * R, 0 * R + 7, exposed(0 * R, RNG), RNG.random((8, 8)), np.nan * R])
def test_no_light_gives_zeros_and_no_centre(counts):
    read = Read(RING, counts)
    assert not read.amplitudes.any() and "no beam" in read.warnings and "center" not in read.tag


@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_reference_alone_gives_zeros_and_its_centre(noise):
    read = Read(RING, exposed(np.exp(-2 * ((R - 60) / 8) ** 2), RNG, noise))
    assert not read.amplitudes.any() and read.warnings == ["no beam"] and read.center_error < 0.02


def on_detectors(reference, count, fill):
    """The light of the charges 1 to 8 and a reference, averaged over the part of its pitch that a detector covers."""
    turn = np.exp(2j * np.pi * (np.arange(count)[:, None] + fill * (np.arange(20) - 9.5) / 20) / count)
    beam = np.polyval(EIGHT[::-1], turn) * turn
    light = np.mean(np.abs(beam + 1.5 * np.abs(beam).max() * turn**reference) ** 2, axis=1)
    return light / light.max()


@pytest.mark.parametrize(("reference", "count", "noise"), [(0, 256, 0.01), (12, 256, 0.01), (0, 17, 0)])
def test_a_ring_array(reference, count, noise):
    counts = exposed(on_detectors(reference, count, 0.9), RNG, noise)
    read = Read(RING, counts, {"black_level": 0.05 * 4095, "fill": 0.9}, reference=reference)
    assert read.fidelity > 0.999 and not read.warnings and "center" not in read.tag


def test_a_ring_array_with_no_light():
    read = Read(RING, exposed(np.zeros(256), RNG), {"black_level": 0.05 * 4095})
    assert not read.amplitudes.any() and read.warnings == ["no beam"]


@pytest.mark.parametrize(
    ("spec", "parameters", "message"),
    [
        (("image", "uint8", (64, 64)), {"reference": 3}, "`reference` 3 lies inside `modes` 1:8"),
        (("image", "uint8", (64, 64)), {"modes": (8, 1)}, "the lowest charge comes first"),
        (("image", "uint8", (64, 64)), {"modes": 8}, "the lowest and the highest charge"),
        (("image", "uint8", (64, 64)), {"roi": (0, 0, 80, 80)}, "beyond a frame of 64 × 64"),
        (("image", "uint8", (64, 64)), {"center": (70, 3)}, "`center` lies outside"),
        (("image", "complex64", (64, 64)), {}, "counts should be"),
        (("ring", "uint8", (16,)), {}, "16 detectors cannot resolve .* at least 17"),
        (("ring", "uint8", (64,)), {"center": (1, 1)}, "`center` is for images"),
        (("ring", "uint8", (64,), {"arc": 3.0}), {}, "round a whole ring"),
    ],
)
def test_what_is_refused(spec, parameters, message):
    with pytest.raises(ValueError, match=message):
        run_block("oam_spectrum", (Spec(*spec), np.zeros((1, *spec[2]), spec[1])), parameters=RING.charges | parameters)


def graph_of(frames, **settings):
    graph = Flowgraph().add("source", "array_source", data=frames, kind="image").add("sink", "array_sink")
    return graph.add("block", "oam_spectrum", **RING.charges, **settings).connect("source -> block -> sink")


def test_each_frame_is_read_by_itself():
    frames = np.array([exposed(np.roll(RING.intensity, 11 * i, axis=1) * (i != 1), RNG) for i in range(4)])
    together = oamflow.run(graph_of(frames), single_process=True).results["sink"]["data"]
    np.testing.assert_array_equal(together, [Read(RING, frame).amplitudes for frame in frames])
    assert together.any(axis=1).tolist() == [True, False, True, True]


@pytest.mark.long
def test_replicas_change_no_bit():
    frames = np.array([exposed(RING.intensity, RNG) for _ in range(5)])
    one, two = (oamflow.run(graph_of(frames, replicas=n)).results["sink"]["data"] for n in (1, 2))
    assert len(one) == 5 and one.tobytes() == two.tobytes()


LATE_KERNELS = """
import sys, numpy, oamflow
from numba.core.dispatcher import Dispatcher
from oamflow_blocks.receiver.oam_spectrum import OamSpectrum

compile, process = Dispatcher.compile, OamSpectrum.process

def noisy_process(self, batch):
    Dispatcher.compile = lambda kernel, signature: print(kernel, signature) or compile(kernel, signature)
    return process(self, batch)

OamSpectrum.process = noisy_process
oamflow.spectrum(numpy.load(sys.argv[1]), 0, (1, 8))
"""


@pytest.mark.long
def test_no_kernel_is_loaded_once_frames_flow(tmp_path):
    np.save(tmp_path / "a.npy", exposed(RING.intensity, RNG))
    done = subprocess.run([sys.executable, "-c", LATE_KERNELS, tmp_path / "a.npy"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
