"""The frequency response of Keys' cubic, against its mean over positions."""

import numpy as np
import pytest

from oamflow.numerics.interpolation import cubic_response
from random_images import keys


@pytest.mark.parametrize("frequency", [0.1, 0.3, 0.5])
def test_the_cubic_roll_off(frequency):
    distances = np.arange(-1, 3) - np.arange(1000)[:, None] / 1000
    wave = (keys(distances) * np.exp(2j * np.pi * frequency * distances)).sum(axis=1)
    assert cubic_response(np.array(frequency)) == pytest.approx(wave.mean(), abs=1e-6)
