"""The readouts, against frames whose offset, ellipticity, visibility and odd power are known."""

import os
from pathlib import Path

import numpy as np
import pytest

import oamflow
from bench import needs
from oamflow import Spec
from oamflow.graph.registry import block_class
from oamflow.testing import run_block
from scenes import counts, petals, polar, vortex_frame

RNG = np.random.default_rng(21)
SHAPE, CENTER = (150, 170), (90.3, 70.6)


def measure(*frames, kind="image", **meta):
    frames = np.array(frames)
    return run_block("alignment_sink", (Spec(kind, frames.dtype, frames.shape[1:], meta), frames)).result


def ring(depths, center=CENTER, noise=0.02, **oval):
    """A ring with fringes of these depths, by harmonic."""
    r, phi = polar(SHAPE, center, **oval)
    fringes = 1 + sum(depth * np.cos(k * phi + 1) for k, depth in depths.items())
    return counts(np.exp(-2 * ((r - 45) / 7) ** 2) * fringes, RNG, noise=noise)


@pytest.mark.parametrize(
    ("oval", "along", "visibility", "odd", "depth"),
    [(0, 0, 1.0, 3, 0), (0.02, 30, 0.6, 3, 0.1), (0.1, -70, 0.6, 1, 0.3), (0.25, 5, 0.3, 7, 0.3)],
)
def test_a_ring_of_known_figures(oval, along, visibility, odd, depth):
    found = measure(ring({10: visibility, odd: depth}, oval=oval, along=np.radians(along)))
    assert found["center"] == pytest.approx(CENTER, abs=0.2)
    assert found["ellipticity"] == pytest.approx(oval, abs=0.002)
    assert not oval or found["orientation"] == pytest.approx(along, abs=2)
    assert (found["strongest"], found["visibility"]) == (5, pytest.approx(visibility, abs=0.01))
    assert found["odd_power"] == pytest.approx(depth**2 / (depth**2 + visibility**2), abs=0.01)
    assert found["warnings"] == []


def test_nothing_is_carried_over_from_earlier_frames():
    first, last = ring({4: 0.9}, (70, 80), oval=0.2), ring({10: 0.5})
    assert measure(first, last) == measure(last) | {"frame": 1}


def test_laguerre_gauss_petals():
    found = measure(counts(petals(SHAPE, CENTER, 20, {3: 3, 5: 1}, oval=0.1, along=1), RNG))
    assert found["center"] == pytest.approx(CENTER, abs=0.1) and found["ellipticity"] == pytest.approx(0.1, abs=0.005)
    assert (found["strongest"], found["visibility"]) == (3, pytest.approx(0.75, abs=0.015))


def test_noise_is_not_taken_for_odd_harmonics():
    phases = RNG.uniform(0, 2 * np.pi, 24)
    found = measure(counts(vortex_frame(SHAPE, CENTER, 50, 7, np.ones(24), phases), RNG, 1500, 1000, noise=0.08))
    assert found["odd_power"] < 0.01


def test_a_spot_has_an_ellipticity_and_no_fringes():
    r, _ = polar(SHAPE, CENTER, oval=0.3, along=0.5)
    found = measure(counts(np.exp(-2 * (r / 25) ** 2), RNG, noise=0.005))
    assert found["ellipticity"] == pytest.approx(0.3, abs=0.01) and found["orientation"] == pytest.approx(28.6, abs=1)
    assert found["visibility"] < 0.01 and found["odd_power"] is None


def test_what_a_frame_cannot_tell_is_null():
    cut = measure(ring({10: 0.6, 3: 0.2}, (30, 70)))
    assert cut["odd_power"] is None and cut["warnings"][0].startswith("ring cut")
    assert measure(counts(petals(SHAPE, CENTER, 20, {1: 1}, oval=0.1), RNG))["ellipticity"] is None
    dark = measure(RNG.poisson(20, SHAPE).astype(np.uint8))
    assert [dark[name] for name in ("center", "ellipticity", "visibility", "odd_power")] == [None] * 4
    assert block_class("alignment_sink").summary(dark) == "no beam" and dark["warnings"][0].startswith("no beam")


def test_a_ring_of_detectors():
    phi = np.arange(512) * 2 * np.pi / 512
    light = 100 + 1000 * (1 + 0.6 * np.cos(14 * phi) + 0.2 * np.sin(3 * phi)) + RNG.normal(0, 20, 512)
    found = measure(light, kind="ring", black_level=100)
    assert (found["strongest"], found["center"]) == (7, None)
    assert [found["visibility"], found["odd_power"]] == pytest.approx([0.6, 0.1], abs=0.01)
    assert measure(RNG.normal(100, 20, 512), kind="ring", black_level=100)["warnings"][0].startswith("no beam")
    with pytest.raises(ValueError, match="one whole circle"):
        measure(light, kind="ring", arc=np.pi)


@pytest.mark.long
@needs(os.getenv("OAMFLOW_REAL_FRAMES"), "OAMFLOW_REAL_FRAMES names no folder")
@pytest.mark.parametrize(
    ("name", "center", "visibility"),
    [("tem01_100mm.pgm", (723, 626), 0.45), ("sb_259mm.pgm", (650, 466), 0.95), ("doughnut_1.bmp", (382, 248), 0.1)],
)
def test_other_laboratories_frames(name, center, visibility):
    """The folder's own figures hold to about 3 px and 0.1."""
    found = measure(oamflow.read(Path(os.environ["OAMFLOW_REAL_FRAMES"], name))[0])
    assert found["center"] == pytest.approx(center, abs=3) and found["visibility"] == pytest.approx(visibility, abs=0.1)
