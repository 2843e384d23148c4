"""The polar sampler, against the sum over pixels at their exact azimuths."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from oamflow.dsp.sampling.polar_sampler import PolarSampler, Zone, square_side
from oamflow.numerics.ellipse import Ellipse
from scenes import polar


@pytest.mark.parametrize("oval", [0, 0.03, 0.6])
@pytest.mark.parametrize(("inner", "band", "side"), [(1, 12, 1), (9, 40, 1), (60, 150, 2), (170, 90, 4)])
def test_the_sampler_about_any_centre_and_oval(inner, band, side, oval):
    shape, center, k = (500, 560), (281.37, 243.81), np.arange(1, band + 1)
    r, phi = polar(shape, center, oval, along=0.4)
    r *= np.sqrt(1 + oval)
    zone, stretch = Zone(inner, inner + 5, inner + 12, inner + 20), np.log1p(oval) / 2 * np.exp(0.8j)
    image = np.random.default_rng(inner).normal(size=shape) * (abs(r - inner - 9) < 5)  # Dark at the edges' middles.
    image += np.where(abs(r - inner - 10) > 10.1, np.nan, 0)
    lit = np.nan_to_num(image) != 0
    exact = np.exp(-1j * np.outer(k, phi[lit])) @ (image * zone.weight(r))[lit]
    sampler = PolarSampler([zone], k, np.ones((1, band)), band, stretch)
    assert square_side(inner, band) == side
    assert np.abs(sampler(image, Ellipse(complex(*center), stretch)) - exact).max() < 1e-3 * np.sqrt(lit.sum())


@pytest.mark.long
def test_the_sampler_at_the_vector_width_that_this_processor_does_not_use(tmp_path):
    script = (
        "import sys, pytest; from oamflow.numerics import simd; simd.HAS_SIXTEEN_LANES ^= True; sys.exit(pytest.main())"
    )
    tests = [Path(__file__).parent, "-k", "any_centre or cuts_the_annulus"]
    command = [sys.executable, "-c", script, *tests, "-p", "no:cacheprovider"]
    result = subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, capture_output=True)
    assert result.returncode == 0 and list(tmp_path.rglob("polar_sampler_kernel*")), result.stdout.decode()
