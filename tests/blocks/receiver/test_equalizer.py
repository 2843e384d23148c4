import numpy as np
import pytest

import oamflow
from helpers import chain, long, through
from modem import mapped, noisy, received
from oamflow import Batch

P = np.arange(1, 73)  # 64 modes of data, and 8 pilots.
RANDOM = np.random.default_rng(0).uniform(0.6, 1.4, 72) * np.exp(2j * np.pi * np.random.default_rng(1).random(72))


def trained(kind="qam", order=16, frames=300, frames_in_burst=16, **trainer):
    _, sent = mapped(kind, order, frames=frames)
    return sent, through("trainer", sent, frames=frames_in_burst, **{"every": 100, **trainer})


def error(found, sent):
    return np.sqrt(np.mean(np.abs(found.data - sent.data[found.batch.seq]) ** 2) / 2)


def under_mask(symbols, masks):
    """The pairs' light round the ring, times a mask for each frame, and read back by a Fourier transform."""
    phi = np.pi * np.arange(masks.shape[-1]) / masks.shape[-1]
    light = (np.abs(symbols).sum(axis=1, keepdims=True) + (symbols @ np.exp(2j * np.outer(P, phi))).real) / 2
    return 4 * np.fft.rfft(light * masks, norm="forward")[:, P]


def mask(seed):
    spectrum = noisy(np.zeros(257), np.exp(-((np.arange(257) / 14) ** 2)), seed)
    return (ripple := np.fft.irfft(spectrum)) / ripple.std()


def test_the_trainer_adds_what_the_equalizer_takes_out():
    _, sent = mapped("pam", 4, frames=250)
    kept = np.delete(np.arange(250), [7, *range(95, 103)])
    tagged = Batch(sent.data[kept], kept, kept, {249: {"payload_bits": 3}})
    framed = through("trainer", (sent.spec, tagged), every=100)
    assert framed.data.shape == (241 + 3 * 16, 72) and framed.data.dtype == np.float32 and framed.data.min() > 0
    for learn in (True, False):
        found = through("equalizer", framed, learn=learn)
        assert (found.batch.seq == kept).all() and found.batch.tags == tagged.tags and error(found, sent) < 1e-5


@pytest.mark.parametrize(("kind", "order"), [("qam", 16), ("pam", 2)])
def test_it_learns_each_modes_response_and_follows_gain_and_rotation(kind, order):
    sent, framed = trained(kind, order)
    time = np.arange(len(framed.data))[:, None]
    gain, angle = 0.2 * (1 + 0.5 * np.sin(time / 40)), 1 + 6e-4 * time
    found = through("equalizer", received(framed, noisy(framed.data, 0.05) * RANDOM * gain * np.exp(-2j * P * angle)))
    assert error(found, sent) < 0.055 and len(found.data) == 300 and found.result["bursts"] == 3
    assert found.result["gain"] == pytest.approx(gain[-1, 0] * np.median(abs(RANDOM)), rel=0.03)
    np.testing.assert_allclose(found.result["response"], abs(RANDOM) / np.median(abs(RANDOM)), rtol=0.06)


def test_pilots_alone_find_any_gain_and_rotation_in_every_frame():
    _, sent = mapped(frames=100)
    framed = through("trainer", sent, frames=0)
    gain, angle = np.random.default_rng(0).uniform([[[0.1]], [[-1.5]]], [[[5]], [[1.5]]], (2, 100, 1))
    found = through("equalizer", received(framed, noisy(framed.data, 0.04) * gain * np.exp(-2j * P * angle)))
    assert error(found, sent) < 0.043
    assert (found.result["gain"], found.result["rotation"]) == pytest.approx((gain[-1, 0], angle[-1, 0]), rel=0.02)


def test_it_follows_responses_that_drift_between_bursts():
    sent, framed = trained(frames=800, every="never")
    drifting = RANDOM ** np.linspace(0, 0.5, len(framed.data))[:, None]
    assert error(through("equalizer", received(framed, noisy(framed.data, 0.05) * drifting)), sent) < 0.06


@pytest.mark.parametrize("crosstalk", [False, True])
def test_a_clear_channel_pays_almost_nothing(crosstalk):
    sent, framed = trained()
    found = through("equalizer", received(framed, noisy(framed.data, 0.1)), crosstalk=crosstalk)
    assert error(found, sent) == pytest.approx(0.1, rel=0.025)


@pytest.mark.parametrize(("kind", "order"), [("qam", 16), ("pam", 2)])
def test_it_undoes_a_mask_that_changes_slowly(kind, order):
    sent, framed = trained(kind, order, frames=900, every="never")
    turn = np.linspace(0, 0.6, len(framed.data))[:, None]
    stream = received(
        framed, noisy(under_mask(framed.data, 1 + 0.15 * (np.cos(turn) * mask(0) + np.sin(turn) * mask(1))), 0.02)
    )
    left = error(through("equalizer", stream, crosstalk=True), sent)
    assert left < 0.07 and error(through("equalizer", stream), sent) > 5 * left


@pytest.mark.parametrize("crosstalk", [False, True])
def test_it_recovers_from_the_dark_and_from_a_new_channel(crosstalk):
    sent, framed = trained(frames=400)
    values = noisy(framed.data, 0.05)
    values[40:60], values[60:90], values[90] = 0, noisy(np.zeros((30, 72)), 0.05), np.nan
    values[200:] *= RANDOM
    found = through("equalizer", received(framed, values), crosstalk=crosstalk)
    wrong = np.abs(found.data - sent.data).max(axis=1) > 0.4
    assert np.isfinite(found.data).all() and not wrong[100:160].any() and not wrong[200:].any()


@pytest.mark.parametrize("late", [0, 5, 50])
def test_it_finds_the_bursts_when_the_numbers_say_nothing(late):
    sent, framed = trained(frames=400)
    order = np.sort([*np.delete(np.arange(len(framed.data)), [150, 240, 300])[late:], 170, 355])
    found = through("equalizer", received(framed, noisy(framed.data[order], 0.05) * RANDOM))
    nearest = np.abs(found.data[:, None] - sent.data).max(axis=2)
    # Two frames of data are lost, and each of the two split bursts may take one at either end.
    assert len(set(range(100, 400)) - set(np.flatnonzero(nearest.min(axis=0) < 0.3))) <= 2 + 2 * 2
    assert (nearest[-300:].min(axis=1) > 0.3).sum() <= 2 and found.result["bursts"] == 4 - (late > 16)


def test_a_burst_that_two_windows_share_is_learned_from_whole():
    sent, framed = trained(frames=200, every=76, frames_in_burst=24)
    stream = received(framed, noisy(under_mask(framed.data, 1 + 0.15 * mask(0)), 0.005)[56:], np.arange(56, 272))
    found = through("equalizer", stream, crosstalk=True)
    assert np.abs(found.data[44:] - sent.data[76:]).max() < 0.05


def test_it_says_when_it_saw_no_training():
    sent, framed = trained(every="never")
    found = through("equalizer", received(framed, framed.data[20:]))
    assert "no training frames were recognised" in found.warnings[0] and found.data.shape[1] == sent.data.shape[1]


def test_few_modes_with_no_trainer_and_no_known_gain():
    _, sent = mapped(order=4, modes=2, frames=600)
    turned = np.exp(-2j * np.arange(1, 3) * 2e-4 * np.arange(600)[:, None])
    found = through("equalizer", received(sent, 3000 * noisy(sent.data, 0.1) * turned, _in_counts={}))
    assert error(found, sent) < 0.11


@pytest.mark.parametrize(
    ("between", "message"),
    [
        ({"a": "trainer", "b": "demapper"}, "put an `equalizer` before"),
        ({"a": "slicer"}, "use a `demapper`"),
        ({"a": ("equalizer", {"crosstalk": True})}, "learned from training frames"),
        ({"a": ("trainer", {"frames": 2})}, "under 4 `frames`"),
        ({"a": "synthesizer", "b": "shutter", "c": "ring_array", "d": "matched_filter", "e": "demapper"}, "`timing`"),
    ],
)
def test_a_missing_block_is_named(between, message):
    with pytest.raises(oamflow.FlowgraphError, match=message):
        oamflow.check(chain(bits="bit_source", mapper="qam_mapper", **between, end="null_sink"))


def test_bits_are_compared_only_where_the_numbers_are_restored():
    def check(**between):
        graph = chain(
            bits="bit_source", mapper="qam_mapper", trainer="trainer", **between, out="demapper", ber="ber_sink"
        )
        oamflow.check(graph.connect("bits -> ber.reference"))

    check(loss=("frame_loss", {"loss": 0.1}), equalizer="equalizer")
    with pytest.raises(oamflow.FlowgraphError, match="number their frames differently"):
        check(loss=("frame_loss", {"loss": 0.1, "silent": True}), equalizer="equalizer")


@pytest.mark.parametrize("crosstalk", [False, True])
@pytest.mark.parametrize(("kind", "order"), [("qam", 16), ("pam", 4)])
def test_training_finds_a_mirror_and_notices_when_it_goes(kind, order, crosstalk):
    sent, framed = trained(kind, order, frames=200, frames_in_burst=32, every=96)
    phases, efficiency = np.pi * P**2 / 72, np.linspace(1, 0.5, 72) * np.exp(-2j * P * 0.3)
    values = noisy(framed.data, 0.03) * np.exp(1j * phases).astype(np.complex64)
    for mirrored_until, mirrored in ((len(values), True), (128, False), (0, False)):
        seen = efficiency * np.concatenate([values[:mirrored_until].conj(), values[mirrored_until:]])
        found = through("equalizer", received(framed, seen, phases=phases), crosstalk=crosstalk)
        assert found.result["mirrored"] == mirrored and len(found.data) == 200 and error(found, sent) < 0.036


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("modes", [2, 3, 5])
def test_a_few_modes_with_any_responses_are_learned(modes, seed):
    _, sent = mapped("pam", 2, modes, frames=20, seed=seed)
    framed, responses = through("trainer", sent, pilots=0, frames=32), np.roll(RANDOM, 5 * seed)[:modes]
    found = through("equalizer", received(framed, noisy(framed.data, 0.02, seed) * responses), crosstalk=True)
    assert np.abs(found.data - sent.data).max() < 0.4  # A decision is wrong from 0.5.


@pytest.mark.parametrize(("modes", "pilots"), [(1440, 16), long(640, 16), long(2000, 8)])
def test_a_few_pilots_among_many_modes_find_every_rotation(modes, pilots):
    _, sent = mapped(modes=modes, frames=1)
    framed, numbers = through("trainer", sent, pilots=pilots, frames=0), np.arange(1, modes + pilots + 1)
    for angle in np.random.default_rng(modes).uniform(-1.5, 1.5, 40):
        found = through("equalizer", received(framed, noisy(framed.data, 0.02) * np.exp(-2j * numbers * angle)))
        assert found.result["rotation"] == pytest.approx(angle, abs=1e-4)
