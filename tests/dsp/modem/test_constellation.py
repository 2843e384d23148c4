import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import through
from modem import mapped, noisy, q, received
from oamflow import Spec
from oamflow.dsp.modem.constellation import Constellation

ORDERS = pytest.mark.parametrize("order", [2, 4, 8, 16])


@ORDERS
def test_labels(order):
    levels = np.linspace(0, 1, order)
    natural, gray = (Constellation.pam(order, (0, 1), gray).decide_pam(levels[:, None]) for gray in (False, True))
    assert [int("".join(map(str, bits)), 2) for bits in natural] == list(range(order))
    assert (np.abs(np.diff(gray.astype(int), axis=0)).sum(axis=1) == 1).all()
    assert len(np.unique(gray, axis=0)) == order


@ORDERS
@given(st.booleans(), st.floats(0.01, 100), st.integers(0, 99))
def test_bits_come_back_through_any_error_under_half_a_step(order, gray, gain, seed):
    pam, rng = Constellation.pam(order, gray=gray), np.random.default_rng(seed)
    bits = rng.integers(0, 2, (3, 24), np.uint8)
    sent = pam.modulate_pam(bits)
    assert np.array_equal(
        pam.decide_pam(gain * (sent + rng.uniform(-0.49, 0.49, sent.shape) / (order - 1)), gain), bits
    )


@pytest.mark.parametrize("depth", range(1, 9))
def test_qam_has_unit_mean_power_and_gray_labels(depth):
    labels = np.arange(2**depth)[:, None] >> np.arange(depth)[::-1] & 1
    sent = through("qam_mapper", (Spec("bits", "u1", (depth,)), labels), order=2**depth)
    points = sent.data[:, 0]
    assert np.abs(points).mean() == pytest.approx(1) and abs(points.mean()) < 1e-6
    distances = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(distances < 1.001 * distances.min())
    assert distances.min() > 0.1 and ((labels[first] != labels[second]).sum(axis=1) == 1).all()
    assert (through("demapper", sent).data == labels).all()


@pytest.mark.parametrize(
    ("kind", "order", "mapper"), [("qam", 4, {}), ("qam", 32, {}), ("pam", 8, {"labels": "natural"})]
)
def test_the_predicted_errors_are_those_counted(kind, order, mapper):
    bits, sent = mapped(kind, order, frames=500, **mapper)
    symbols = Constellation.from_meta(sent.spec.meta, 64)
    sigma = 0.45 * symbols.steps[0]
    wrong = (through("demapper", received(sent, noisy(sent.data, sigma))).data != bits.data).sum()
    assert wrong == pytest.approx(500 * symbols.expected_errors(np.full(64, sigma)).sum(), rel=0.03)


def test_the_predicted_errors_of_16_qam_are_the_textbooks():
    symbols = Constellation("qam", np.array([4]))
    x = symbols.steps[0] / 2 / 0.2
    assert symbols.expected_errors(np.array([0.2])) / 4 == pytest.approx((3 * q(x) + 2 * q(3 * x) - q(5 * x)) / 4)


@pytest.mark.parametrize("modulation", ["pam", "qam"])
@pytest.mark.parametrize("bits_per_mode", [[2, 2, 2], [4, 0, 4], [3, 3], [1, 4, 0, 2]], ids=str)
def test_a_decision_is_the_nearest_of_all_symbols_with_equal_or_unequal_labels(modulation, bits_per_mode):
    constellation, count = Constellation(modulation, np.array(bits_per_mode)), sum(bits_per_mode)
    every_frame = np.arange(2**count)[:, None] >> np.arange(count) & 1
    values = noisy(np.full((200, len(bits_per_mode)), 0.5), 1.0)
    distances = (np.abs(values[:, None] - constellation.modulate(every_frame)) ** 2).sum(axis=2)
    assert np.array_equal(constellation.decide(values), every_frame[distances.argmin(axis=1)])
