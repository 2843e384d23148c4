"""The speckle mask's statistics, measured."""

import numpy as np
import pytest
from scipy import ndimage, stats

from helpers import UM, amplitudes, intensity, pixels, synthesize, through, vortex
from oamflow.testing import run_block


def masks_of(light, **parameters):
    return run_block("speckle", light, parameters=parameters, output="mask")


@pytest.mark.parametrize(("grain", "contrast"), [(30, 0.3), (12, 0.05), (20, 1.0)])
def test_mean_contrast_and_grain(grain, contrast):
    masks = masks_of(synthesize(amplitudes(4, 12)), grain=grain * UM, contrast=contrast)
    pitch, swing = masks.spec.meta["pitch"], masks.data - masks.data.mean()
    assert masks.data.mean() == pytest.approx(1, abs=0.03 * contrast)
    assert masks.data.std() == pytest.approx(contrast, rel=0.03)
    assert masks.data.min() >= 0
    for along in (swing, swing.transpose(0, 2, 1)):
        lags = np.arange(1, 12)
        alike = np.array([np.mean(along[..., lag:] * along[..., :-lag]) for lag in lags]) / swing.var()
        falling = alike > 0.1
        half_width = np.sqrt(np.interp(np.log(2), -np.log(alike[falling]), lags[falling] ** 2)) * pitch
        assert 2 * half_width == pytest.approx(grain * UM, rel=0.04)


def test_full_contrast_has_the_exponential_law_of_developed_speckle():
    masks = masks_of(synthesize(amplitudes(4, 4)), grain="12 um", contrast=1).data
    assert stats.kstest(masks[:, ::12, ::12].ravel(), "expon").pvalue > 0.01


def test_the_mask_multiplies_the_light_and_lasts_for_every_frames():
    sent = amplitudes(5, 3)
    light, settings = synthesize(sent, radius="80 um"), {"contrast": 0.5, "every": 2}
    out, masks = through("speckle", light, **settings), masks_of(light, **settings).data
    clear = intensity(vortex(80 * UM, 20 * UM), sent[2], np.zeros(5), *pixels(out.spec.shape, out.spec.meta["pitch"]))
    assert np.abs(out.data[2] - masks[2] * clear).max() < 1e-3 * clear.max()
    assert (masks[0] == masks[1]).all()
    assert np.abs(masks[1] - masks[2]).mean() > 0.2


def test_the_mask_is_the_same_on_any_grid():
    light = synthesize(amplitudes(4, 1), radius="80 um")
    coarse = masks_of(light, contrast=1, grid_size=101, grid_pitch="3 um").data[0]
    fine = masks_of(light, contrast=1, grid_size=601, grid_pitch="1 um").data[0]
    assert np.abs(fine[150:451:3, 150:451:3] - coarse).max() < 1e-3
    assert ndimage.label(coarse > 2)[1] > 5


def test_a_grain_that_the_grid_cannot_hold_is_refused():
    sampled = synthesize(amplitudes(4, 1), "intensity", grid_size=300, grid_pitch="4 um")
    with pytest.raises(ValueError, match="needs a `grid_pitch` of 2 um or less"):
        through("speckle", sampled, contrast=0.1, grain="6 um")
    with pytest.raises(ValueError, match="needs a grid of"):
        through("speckle", synthesize(amplitudes(4, 1)), contrast=0.1, grain="0.1 um")
