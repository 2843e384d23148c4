"""The receiver reads odd harmonics and concentric rings, from frames that are drawn here with none of its code."""

import numpy as np
import pytest

from helpers import binned, through
from modem import mapped, noisy, received
from oamflow import Spec

COUNTS, RADII, WIDTH = [100, 80, 60, 40], [150, 120, 90, 60], 9
LAYOUT = {"rings": COUNTS, "harmonics": "all", "spacing": 0.2}
SENT = np.exp(2j * np.pi * np.random.default_rng(0).random((4, 280))).astype(np.complex64)
CENTERS = 205.3 + 188.6j + np.arange(4) * (0.21 - 0.13j)
META = {"layout": LAYOUT, "modes": list(range(1, 281))}


def drawn(symbols, center, stretch=0.0):
    """The rings' intensities, added, on 380 × 420 pixels."""
    y, x = (np.indices((380 * 3, 420 * 3)) - 1) / 3
    place = (x + 1j * y - center) - stretch * np.conj(x + 1j * y - center)
    phi, image = np.linspace(-np.pi, np.pi, 2**14), 0
    for radius, own in zip(RADII, np.split(symbols, np.cumsum(COUNTS)[:-1]), strict=True):
        fringes = (np.exp(1j * np.outer(phi, np.arange(1, len(own) + 1))) @ own).real * np.sqrt(100 / len(own)) / 2
        image += np.interp(np.angle(place), phi, 14 + fringes) * np.exp(-2 * ((np.abs(place) - radius) / WIDTH) ** 2)
    return binned(image, 3)


@pytest.fixture(scope="module")
def images():
    return 100 + 50 * np.array([drawn(*each) for each in zip(SENT, CENTERS, strict=True)])


def test_the_matched_filter_finds_the_common_centre_and_separates_the_rings(images):
    beam = {"type": "pv", "radius": 150e-6, "width": WIDTH * 1e-6}
    spec = Spec("image", "f4", images.shape[1:], META | {"beam": beam, "pitch": 1e-6, "gain": 50})
    found = through("matched_filter", (spec, images))
    assert np.abs(found.data - SENT).max() < 0.02 and not found.warnings


def test_calibration_finds_the_rings_and_does_not_call_them_a_fault(images):
    counts = noisy(images, 10).real
    calibrated = through("calibration", (Spec("image", "f4", images.shape[1:], META), counts))
    assert (calibrated.result["radius"], calibrated.result["width"]) == pytest.approx((150, WIDTH), abs=0.1)
    centers = [complex(*tag["center"]) for tag in calibrated.batch.tags.values()]
    assert np.abs(centers - CENTERS).max() < 0.02 and not calibrated.warnings
    found = through("matched_filter", calibrated).data
    assert np.abs(found / np.abs(found).mean() - SENT).max() < 0.08


def test_an_oval_beam_of_rings():
    image = 100 + 50 * drawn(SENT[0], CENTERS[0], 0.01)[None]
    found = through("matched_filter", through("calibration", (Spec("image", "f4", image.shape[1:], META), image))).data
    assert np.abs(found / np.abs(found).mean() - SENT[0]).max() < 0.05


def test_only_undeclared_odd_harmonics_are_not_pair_modes():
    y, x = np.indices((200, 200)) - 99.5
    image = 1000 * (1 + 0.9 * np.cos(3 * np.arctan2(y, x))) * np.exp(-2 * ((np.hypot(x, y) - 60) / 9) ** 2)[None]
    plain, declared = (
        through("calibration", (Spec("image", "f4", (200, 200), meta), image))
        for meta in ({}, {"layout": {"rings": [3], "harmonics": "all"}})
    )
    assert plain.warnings[0].startswith("not pair modes") and declared.warnings == []
    assert declared.batch.tags[0]["warnings"] == []


def test_a_layout_that_makes_no_sense_is_refused():
    for layout in ("rings", {"rings": [3, 2], "harmonics": "all"}, {"rings": [3], "harmonics": "odd"}):
        with pytest.raises(ValueError, match="the nominal `layout` should be like"):
            through("matched_filter", (Spec("ring", "f4", (64,), {"layout": layout}), np.ones((1, 64))))


def detectors(count, symbols, phases, harmonics="all", **meta):
    k = np.arange(1, symbols.shape[1] + 1) * (1 if harmonics == "all" else 2)
    counts = (
        50 + ((symbols * np.exp(1j * phases)) @ np.exp(2j * np.pi * np.outer(k, np.arange(count)) / count)).real / 2
    )
    meta |= {"modes": np.arange(1, len(k) + 1), "phases": phases + 0 * k, "gain": 1}
    meta |= {"layout": {"rings": [len(k)], "harmonics": "all"}} if harmonics == "all" else {}
    return Spec("ring", "f4", (count,), meta), counts


@pytest.mark.parametrize(("count", "dead"), [(257, []), (300, []), (300, [7, 90, 201])])
def test_a_ring_of_detectors_reads_odd_harmonics(count, dead):
    found = through("matched_filter", detectors(count, SENT[:, :128], 0), dead=dead)
    np.testing.assert_allclose(found.data, SENT[:, :128], atol=1e-3)


def test_a_dead_detector_is_not_replaced_by_the_one_opposite():
    spec, counts = detectors(256, 60 * np.exp(2j * np.pi * np.arange(32)[:, None] / 32), 0)
    found = through("calibration", (spec, counts * (np.arange(256) != 3)))
    np.testing.assert_allclose(found.data[:, 3], counts[:, 3], rtol=0.01)


@pytest.mark.parametrize("harmonics", ["all", "even"])
def test_known_phases_need_one_detector_a_mode(harmonics):
    sent = SENT[:, :128].real
    found = through("matched_filter", detectors(129, sent, np.pi / 4, harmonics), known_phases=True)
    np.testing.assert_allclose(found.data, sent * np.exp(0.25j * np.pi), atol=1e-3)
    for stream, known, cause in (
        (detectors(129, sent, 0, harmonics), True, "`phases: 45 deg`"),
        (detectors(128, sent, np.pi / 4, harmonics), True, "use at least 129"),
        (detectors(129, sent, np.pi / 4, harmonics), False, "use at least (257|513)"),
        (detectors(129, sent, np.pi / 4, harmonics, modulation="qam", bits_per_mode=[2] * 128), True, "real symbols"),
    ):
        with pytest.raises(ValueError, match=cause):
            through("matched_filter", stream, known_phases=known)


@pytest.mark.parametrize("angle", [0.3, 2.5])
def test_the_equalizer_finds_a_rotation_round_the_whole_turn(angle):
    _, sent = mapped(modes=264, frames=40)
    framed = through("trainer", sent, pilots=16, frames=0)
    harmonics = np.concatenate([np.arange(1, count + 1) for count in COUNTS])
    found = through(
        "equalizer", received(framed, noisy(framed.data, 0.03) * np.exp(-1j * harmonics * angle), layout=LAYOUT)
    )
    assert found.result["rotation"] == pytest.approx(angle, abs=1e-3) and np.abs(found.data - sent.data).max() < 0.2


@pytest.mark.parametrize("order", [16, 64])
def test_a_burst_on_thousands_of_modes_takes_no_frame_of_data(order):
    _, sent = mapped(order=order, modes=8000, frames=8)
    found = through("equalizer", through("trainer", sent, pilots=0, frames=32))
    np.testing.assert_allclose(found.data, sent.data, atol=1e-3)


def test_the_leak_of_a_chosen_offset_is_taken_out():
    _, sent = mapped(modes=280, frames=32)
    framed, leak = through("trainer", sent, pilots=0, frames=32), 20.0 * np.isin(np.arange(280), [0, 100, 180, 240])
    stream = received(framed, noisy(framed.data + leak, 0.02), layout=LAYOUT, offset=4)
    assert np.abs(through("equalizer", stream, crosstalk=True).data - sent.data).max() < 0.15
