"""Symbols through a channel that is stated plainly, with no optics."""

import numpy as np
from scipy.special import erfc

from oamflow import Batch, Spec
from oamflow.testing import run_block


def q(x):
    return erfc(x / np.sqrt(2)) / 2


def mapped(kind="qam", order=16, modes=64, frames=200, seed=0, **mapper):
    """Random bits, and their symbols."""
    bits = run_block("bit_source", parameters={"modes": modes, "order": order, "frames": frames}, seed=seed)
    return bits, run_block(f"{kind}_mapper", bits, parameters={"order": order, **mapper})


def noisy(values, sigma, seed=0):
    """Complex white noise of so much on each axis."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *values.shape))
    return (values + sigma * (real + 1j * imaginary)).astype(np.complex64)


def received(sent, values, seq=None, **meta):
    """Values as a matched filter would give them for that transmitter."""
    seq = np.arange(len(values)) if seq is None else seq
    spec = Spec("amplitudes", np.complex64, values.shape[1:], {**sent.spec.meta, **meta})
    return spec, Batch(values, seq, 0 * seq)
