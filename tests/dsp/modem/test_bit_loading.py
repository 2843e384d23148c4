import json
from pathlib import Path

import numpy as np
import pytest

import oamflow
from helpers import chain, through
from modem import mapped, noisy
from oamflow.dsp.modem.constellation import Constellation
from oamflow.testing import run_block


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
