import numpy as np
import pytest
from scipy.special import expit

from helpers import through
from modem import mapped, noisy, q, received
from oamflow.testing import run_block


def test_known_phases_beat_the_magnitude():
    bits, sent = mapped("pam", 2, frames=1000, levels="zero_to_one")
    phases = np.random.default_rng(0).uniform(0, 7, 64)
    stream = received(sent, noisy(sent.data * np.exp(1j * phases), 0.2), phases=phases)
    coherent, magnitude = ((through(kind, stream).data != bits.data).mean() for kind in ("demapper", "slicer"))
    assert coherent == pytest.approx(q(2.5), rel=0.15) and magnitude > 3 * coherent


def test_soft_decisions_are_as_sure_as_they_should_be():
    bits, sent = mapped(modes=16, frames=2500)
    stream = received(sent, noisy(sent.data, np.linspace(0.12, 0.25, 16)))
    soft = run_block("demapper", stream, output="soft").data
    assert ((soft > 0) == through("demapper", stream).data).mean() > 0.999
    belief, truth = expit(soft[500:]), bits.data[500:]
    for modes in (slice(0, 32), slice(32, 64)):  # The quiet ones, and the noisy ones.
        for low in (0.02, 0.2, 0.6, 0.8):
            chosen = (low < belief[:, modes]) & (belief[:, modes] < low + 0.18)
            assert truth[:, modes][chosen].mean() == pytest.approx(belief[:, modes][chosen].mean(), abs=0.05)
