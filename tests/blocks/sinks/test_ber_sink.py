import numpy as np
import pytest
from scipy import stats

from helpers import chain, through
from oamflow import Batch, Spec, run
from oamflow.testing import run_block
from toy_blocks import Skip


def prbs(pattern, frames=400, width=100):
    return run_block("bit_source", parameters={"pattern": pattern, "frames": frames, "bits_per_frame": width})


def test_counts_by_bit_symbol_frame_and_mode():
    spec = Spec("bits", "u1", (6,), {"levels": [0, 1, 2, 3], "modes": [2, 5, 9]})
    got = np.array([[1, 1, 0, 0, 0, 1], [0, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]])
    result = run_block("ber_sink", (spec, got), (spec, 0 * got), parameters={"confidence": "90%"}).result
    assert result.pop("ber_interval") == pytest.approx(stats.binomtest(4, 18).proportion_ci(0.9))
    assert result == {
        "frames": 3,
        "bits": 18,
        "errors": 4,
        "ber": 4 / 18,
        "confidence": 0.9,
        "lost_frames": 0,
        "symbols": 9,
        "symbol_errors": 3,
        "ser": 3 / 9,
        "frame_errors": 2,
        "fer": 2 / 3,
        "modes": [2, 5, 9],
        "errors_by_mode": [3, 0, 1],
        "symbol_errors_by_mode": [2, 0, 1],
    }


@pytest.mark.parametrize("reference", [True, False])
def test_lost_frames_are_counted_and_are_not_errors(single, reference):
    lost = [0, 5, *range(100, 400), 999]
    graph = chain(
        bits=("bit_source", {"pattern": "prbs23", "frames": 1000}), skip=(Skip, {"numbers": lost}), ber="ber_sink"
    )
    result = run(graph.connect("bits -> ber.reference") if reference else graph, single_process=single).results["ber"]
    assert (result["frames"], result["lost_frames"], result["errors"]) == (697, 303, 0)


@pytest.mark.parametrize("pattern", ["prbs7", "prbs15", "prbs23", "prbs31"])
@pytest.mark.parametrize(("ber", "inverted"), [(0, False), (0.01, True), (0.08, False)])
def test_it_locks_on_by_itself_and_counts_each_error_once(pattern, ber, inverted):
    sent = prbs(pattern)
    wrong = np.random.default_rng(1).random((300, 100)) < ber
    result = through("ber_sink", (sent.spec, sent.data[100:] ^ wrong ^ inverted)).result
    assert (result["pattern"], result["inverted"], result["unlocked_frames"]) == (pattern, inverted, 0)
    assert result["errors_by_mode"] == wrong.sum(axis=0).tolist()


@pytest.mark.parametrize("at", [123, 140, 160])
def test_after_a_slip_it_locks_again_and_counts_no_false_errors(at):
    sent = prbs("prbs15")
    result = through("ber_sink", (sent.spec, np.delete(sent.data, at, axis=0))).result
    assert (result["errors"], result["lock_losses"]) == (0, 1)
    assert 0 < result["unlocked_frames"] <= 2 * 41


def test_it_locks_on_to_narrow_frames_with_gaps():
    sent = prbs("prbs31", frames=3000, width=3).batch
    kept = np.random.default_rng(0).random(3000) > 0.02
    result = through("ber_sink", (Spec("bits", "u1", (3,)), Batch(sent.data, sent.seq, sent.time)[kept])).result
    assert (result["frames"], result["errors"]) == (kept.sum(), 0)


@pytest.mark.parametrize("line", ["zeros", "ones", "random", "another"])
def test_it_never_reports_a_ber_without_a_lock(line):
    sent = prbs("random" if line == "random" else "prbs7")
    bits = {"zeros": sent.data & 0, "ones": sent.data | 1}.get(line, sent.data)
    outcome = through("ber_sink", (sent.spec, bits), pattern="prbs15" if line == "another" else "auto")
    assert (outcome.result["ber"], outcome.result["unlocked_frames"]) == (None, 400)
    assert "found no PRBS" in outcome.warnings[0]
