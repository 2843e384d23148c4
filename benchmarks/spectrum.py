"""`oamflow.spectrum` on frames from HCIPy at 1% noise: its fidelity, centre, and warning of a weak reference."""

import logging
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import oamflow

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
import interferograms as made  # type: ignore[import-not-found]

SEEDS = 40
Maker = Callable[[np.random.Generator, int, int, Any, int], Any]


def maker(beam: Any, shape: tuple[int, int] = (240, 280), **options: Any) -> Maker:
    """A beam near the frame's middle. Every other pair of seeds averages each pixel over 2 × 2 samples."""

    def make(rng: np.random.Generator, reference: int, low: int, amplitudes: Any, oversampling: int) -> Any:
        camera = made.Camera(shape, tuple(np.array(shape[::-1]) / 2 + rng.uniform(-8, 8, 2)), oversampling)
        return beam(camera, reference, low, amplitudes, **options)

    return make


def trials(make: Maker, count: int, low: int, gap: int = 1) -> np.ndarray[Any, Any]:
    """The fidelity, the centre's error, whether there is a weak reference or any warning, and the time, by seed.

    The reference is `gap` below the range. Odd seeds have the mirror image of that, with the reference above.
    """
    rows = []
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        charges = (gap - low, 1 - low - count) if seed % 2 else (low - gap, low)
        scene = make(rng, *charges, made.random_amplitudes(rng, count), 1 + seed // 2 % 2)
        counts, start = made.exposed(scene.intensity, rng), time.process_time()
        found = oamflow.spectrum(counts, **scene.charges)
        weak = any(each.startswith("weak reference") for each in found.warnings[0])
        fidelity, error = scene.fidelity(found.power[0], found.phases[0]), np.hypot(*(found.center[0] - scene.center))
        rows.append((fidelity, error, weak, bool(found.warnings[0]), time.process_time() - start))
    return np.array(rows).T


def accuracy() -> None:
    ring, lg = made.shared_ring, made.laguerre_gauss
    print("| Beam | Lowest fidelity | Median | Worst centre error, px | Frames with a warning | CPU time, ms |")
    print("|---|---|---|---|---|---|")
    cases: list[Any] = [
        ("8 charges, ring of 60 px", maker(ring), 8, -4),
        ("1 charge beside the reference", maker(ring, margin=1.2), 1, 1),
        ("6 charges, ring of 10 px", maker(ring, radius=10, width=2.5), 6, 1),
        ("17 charges, reference 50 away", maker(ring, radius=90), 17, -8, 50),
        ("17 charges, reference 10 times as strong", maker(ring, radius=90, margin=10), 17, -8),
        ("17 charges, ring 4% oval", maker(ring, radius=90, stretch=0.02), 17, -8),
        ("17 charges, Bessel-Gauss through a lens", maker(made.focused_bessel, radius=80, width=10), 17, -8),
        ("128 charges, ring of 80 px", maker(ring, radius=80), 128, -64),
        ("128 charges, ring of 500 px", maker(ring, (1200, 1280), radius=500, width=20), 128, -64),
        ("Laguerre-Gauss 1 to 4, Gaussian of 2.5 waists", maker(lg, reference_waist=50), 4, 1),
        ("Laguerre-Gauss −3 to 3, vortex of 2.5 waists", maker(lg, reference_waist=50), 7, -3),
    ]
    for name, *case in cases:
        fidelity, error, _, warned, seconds = trials(*case)
        figures = f"{fidelity.min():.4f} | {np.median(fidelity):.4f} | {error.max():.3f} | {warned.sum():.0f}"
        print(f"| {name} | {figures} | {1000 * np.median(seconds):.0f} |", flush=True)


def warnings() -> None:
    ring, lg = made.shared_ring, made.laguerre_gauss
    print("| Beam | Reference | Warned | Fidelity under 0.99 | Of those, not warned |\n|---|---|---|---|---|")
    cases: list[Any] = [
        (
            f"{count} charges, ring of 90 px",
            f"{margin} × the beam's peak",
            maker(ring, radius=90, margin=margin),
            count,
            1,
        )
        for count, margins in ((16, (1.3, 1.15, 1.05, 0.9, 0.5, 0.1)), (128, (1.3, 1.15, 0.9, 0.5)), (2, (0.9, 0.5)))
        for margin in margins
    ]
    cases += [
        ("2 charges, ring of 90 px", "0.5 × the peak, 3 charges away", maker(ring, radius=90, margin=0.5), 2, 1, 3),
        ("8 charges, ring of 60 px", "Half as wide", maker(ring, width=12, reference_width=6), 8, 1),
        ("Laguerre-Gauss 0 to 3", "Laguerre-Gauss 8 away", maker(lg), 4, 0, 8),
        ("Laguerre-Gauss 0 to 3", "Laguerre-Gauss 30 away", maker(lg, waist=15), 4, 0, 30),
        ("Laguerre-Gauss 1", "Laguerre-Gauss 20 away", maker(lg, waist=15), 1, 1, 20),
        ("Laguerre-Gauss 1 to 4", "Gaussian of the same waist", maker(lg, waist=30), 4, 1),
    ]
    for name, reference, *case in cases:
        fidelity, _, weak, *_ = trials(*case)
        wrong = fidelity < 0.99
        print(
            f"| {name} | {reference} | {weak.sum():.0f} | {wrong.sum()} | {np.sum(wrong & (weak == 0))} |", flush=True
        )


if __name__ == "__main__":
    logging.getLogger("oamflow").setLevel(logging.ERROR)
    for table in sys.argv[1:] or ("accuracy", "warnings"):
        {"accuracy": accuracy, "warnings": warnings}[table]()
        print()
