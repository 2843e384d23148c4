"""Constellations, soft decisions, SNR and bit loading."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

import oamflow
from helpers import chain, through
from modem import mapped, noisy, q, received
from oamflow import Spec
from oamflow.dsp.modem.constellation import Constellation
from oamflow.testing import run_block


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


def test_they_are_also_the_textbooks():
    symbols = Constellation("qam", np.array([4]))
    x = symbols.steps[0] / 2 / 0.2
    assert symbols.expected_errors(np.array([0.2])) / 4 == pytest.approx((3 * q(x) + 2 * q(3 * x) - q(5 * x)) / 4)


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


@pytest.mark.parametrize(("kind", "axes"), [("qam", 2), ("pam", 1)])
def test_snr_and_evm_by_mode(kind, axes):
    _, sent = mapped(kind, 4, modes=8, frames=2000)
    sigma = np.linspace(0.01, 0.04, 8)
    stream, expected = received(sent, noisy(sent.data, sigma)), sent.data.var() / (axes * sigma**2)
    for result in (run_block("snr_sink", stream, sent).result, run_block("snr_sink", stream).result):
        np.testing.assert_allclose(result["snr_db_by_mode"], 10 * np.log10(expected), atol=0.45)
        np.testing.assert_allclose(result["evm_by_mode"], expected**-0.5, rtol=0.05)
        assert result["evm"] == pytest.approx(np.sqrt(np.mean(1 / expected)), rel=0.03)


def test_an_snr_from_wrong_decisions_is_flagged():
    _, sent = mapped()
    assert "reads too high" in run_block("snr_sink", received(sent, noisy(sent.data, 0.3))).warnings[0]


@pytest.mark.parametrize("kind", ["pam", "qam"])
def test_measure_save_and_run_with_a_plan(tmp_path, kind):
    sigma, plan = np.geomspace(0.01, 1, 64), tmp_path / "plan.json"
    _, probe = mapped(kind, 4, frames=400)

    def measure(graph):
        graph.add("snr", "snr_sink", save=plan, ber=2e-3, margin=0).connect("air -> snr")
        return graph.connect("mapper -> snr.reference")

    class Air(oamflow.Block):
        def configure(self, spec):
            return spec.derive(spec.kind, np.complex64, spec.shape)

        def process(self, batch):
            return noisy(batch.data, sigma, int(batch.seq[0]))

    def link(**both):
        bits = ("bit_source", {"modes": 64, "frames": 2000, **both})
        graph = chain(bits=bits, mapper=(f"{kind}_mapper", both), air=Air, demapper="demapper", ber="ber_sink")
        return graph.connect("bits -> ber.reference")

    saved = oamflow.run(measure(link(order=4)), single_process=True).results["snr"]["plan"]
    result = oamflow.run(link(plan=plan), single_process=True).results["ber"]
    bits = np.array(json.loads(plan.read_text())["bits"])
    assert result["bits"] == 2000 * saved["bits_per_frame"] == 2000 * bits.sum()
    assert 1.6e-3 < saved["predicted_ber"] <= 2e-3 and result["ber"] == pytest.approx(saved["predicted_ber"], rel=0.2)
    assert bits[0] > 3 and bits[-1] == 0 and not np.array(result["errors_by_mode"])[bits == 0].any()

    # No one order, on the best modes, carries as much.
    family = Constellation.from_meta(probe.spec.meta, 64)
    for depth in range(1, 5):
        errors = np.cumsum(family.with_bits(np.full(64, depth)).expected_errors(sigma)) / np.arange(1, 65) / depth
        assert 1.1 * depth * (errors < 2e-3).sum() < bits.sum()


def test_a_plan_of_version_1_opens():
    plan = Path(__file__).with_name("version_1") / "plan.json"
    bits = run_block("bit_source", parameters={"plan": plan, "text": "\x7f"})
    sent = through("qam_mapper", bits, plan=plan)
    np.testing.assert_allclose(sent.data[0] * [2.99535, 1, 2**0.5, 1], [-1 + 1j, 0, 1 + 1j, 1], atol=1e-4)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"version": 2}, "a plan of version 2"),
        ({"format": "oamflow calibration"}, "is not a plan"),
        ({"bits": [0, 0]}, "no bits on any mode"),
        ({"bits": [9]}, "at most 8 bits"),
        ({"bits": [2.5]}, "bits: input should be a valid integer"),
        ({"modulation": "pam"}, "a plan for a `pam_mapper`"),
        ({"bits": [2, 2, 2]}, "plans 6 bits a frame, and these frames have 4"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(tmp_path, fields, message):
    good = {"format": "oamflow plan", "version": 1, "modulation": "qam", "bits": [2, 2]}
    (plan := tmp_path / "plan.json").write_text(json.dumps(good | fields))
    graph = chain(bits=("bit_source", {"modes": 4}), mapper=("qam_mapper", {"plan": plan}), end="null_sink")
    with pytest.raises(oamflow.FlowgraphError, match=message):
        oamflow.check(graph)


@pytest.mark.parametrize(("frames", "sigma", "message"), [(5, 0.01, "needs 32 frames"), (40, 9, "no mode can carry")])
def test_no_plan_is_saved_from_too_little(tmp_path, frames, sigma, message):
    _, sent = mapped(frames=frames)
    with pytest.raises(ValueError, match=message):
        run_block("snr_sink", received(sent, noisy(sent.data, sigma)), sent, parameters={"save": tmp_path / "a.json"})
    assert not list(tmp_path.iterdir())
