"""An equalizer whose nominal values are missing or wrong says so, and one whose values are right stays silent."""

import json

import numpy as np
import pytest

import oamflow
from helpers import chain, through
from modem import mapped, noisy, received
from oamflow import Spec
from oamflow.dsp.modem import training_monitor as warns
from oamflow.testing import run_block

PHASES = np.exp(2j * np.pi * np.random.default_rng(0).random(72))


def transmit(kind="qam", order=16, data_frames=200, **trainer):
    """64 modes of data, with 8 pilots and a burst of 16 frames to every 50 unless `trainer` says otherwise."""
    return through("trainer", mapped(kind, order, frames=data_frames)[1], **{"every": 50, **trainer})


def warnings(sent, values=None, nominal=(), learn=True, **meta):
    """The equalizer's warnings, with the changes `nominal` made to the training values that it is given."""
    values = noisy(sent.data, 0.03) if values is None else values.astype(np.complex64)
    training = sent.spec.meta["training"] | dict(nominal)
    return through("equalizer", received(sent, values, training=training, **meta), learn=learn).warnings


def test_with_no_trainer_a_rotation_gives_junk_and_the_advice_cures_it():
    def run(**trainer):
        transmitter = {
            "bits": ("bit_source", {"modes": 32, "order": 4, "frames": 40}),
            "mapper": ("qam_mapper", {"order": 4}),
        }
        optics = {"synth": "synthesizer", "channel": ("channel", {"rotation": "45 deg"}), "sensor": "ring_array"}
        receiver = {"filter": "matched_filter", "equalizer": "equalizer", "demapper": "demapper", "ber": "ber_sink"}
        graph = chain(**transmitter, **trainer, **optics, **receiver).connect("bits -> ber.reference")
        report = oamflow.run(graph, single_process=True)
        return report.results["ber"]["ber"], report.warnings

    ber, (warning,) = run()  # At 45° every symbol lands on another, so the fit is perfect.
    assert ber > 0.4 and warning == f"equalizer: {warns.NO_TRAINING_VALUES}"
    assert run(trainer="trainer") == (0, [])


def test_a_recording_without_nominal_values_gets_them_from_the_transmitter(tmp_path):
    transmitter = {"bits": ("bit_source", {"modes": 32, "frames": 40}), "mapper": "pam_mapper", "trainer": "trainer"}
    recorded = oamflow.run(
        chain(**transmitter, synth="synthesizer", sensor="ring_array", out="array_sink"), single_process=True
    )
    np.save(path := tmp_path / "ring.npy", recorded.results["out"]["data"])
    sent = oamflow.run(chain(bits=transmitter["bits"], out="array_sink"), single_process=True).results["out"]["data"]

    def replay(**front):
        source = "recording_source", {"path": path, "kind": "ring"}
        back = {"demux": ("demux", {"modes": 40}), "equalizer": "equalizer", "demapper": "demapper"}
        graph = chain(**front, sensor=source, restorer="restorer", **back, out="array_sink")
        report = oamflow.run(graph, single_process=True)
        return report.results["out"]["data"], [each for each in report.warnings if each.startswith("equalizer")]

    bits, found = replay()
    assert bits.shape == (40 + 16, 32 + 8) and found == [f"equalizer: {warns.NO_TRAINING_VALUES}"]
    bits, found = replay(**transmitter, synth="synthesizer")
    assert np.array_equal(bits, sent) and not found


@pytest.mark.parametrize(
    ("sent", "nominal", "warning"),
    [
        ({"frames": 0}, {"frames": 16}, warns.NO_BURSTS),
        ({}, {"frames": 0}, warns.LONGER_BURSTS),
        ({"frames": 18}, {"frames": 16}, warns.LONGER_BURSTS),
        ({"frames": 32, "every": "never"}, {"frames": 16}, warns.LONGER_BURSTS),
        ({}, {"frames": 24}, warns.MISSING_BURSTS),
        ({"every": 54, "data_frames": 400}, {"every": 50}, warns.MISSING_BURSTS),
        ({"every": "never"}, {"every": 50}, warns.MISSING_BURSTS),
        ({"kind": "pam", "order": 2, "frames": 0}, {"pilots": 9}, warns.DATA_ON_PILOTS),
        ({"kind": "pam", "order": 2}, {"pilots": 0}, warns.NO_BURSTS),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else str(value),
)
def test_training_values_that_are_not_the_transmitters(sent, nominal, warning):
    assert warnings(transmit(**sent), nominal=nominal) == [warning]


@pytest.mark.parametrize(("frames", "warning"), [(0, warns.POOR_FIT), (16, warns.NO_BURSTS)], ids=["pilots", "bursts"])
@pytest.mark.parametrize("bits", [2, 6])
def test_an_order_that_is_not_the_transmitters(frames, warning, bits):
    assert warning in warnings(transmit(frames=frames), bits_per_mode=[bits] * 64)


@pytest.mark.parametrize(
    ("kind", "order", "warning"),
    [("qam", 4, warns.NEEDS_BURSTS), ("qam", 16, warns.NEEDS_BURSTS), ("pam", 2, warns.POOR_FIT)],
    ids=["4-QAM", "16-QAM", "2-PAM"],
)
def test_unknown_phases_need_bursts(kind, order, warning):
    pilots_only, with_bursts = transmit(kind, order, frames=0), transmit(kind, order)
    assert warnings(pilots_only, noisy(pilots_only.data, 0.03) * PHASES) == [warning]
    assert not warnings(with_bursts, noisy(with_bursts.data, 0.03) * PHASES)


def after_darkness(values, frames):
    return np.vstack([noisy(np.zeros((frames, values.shape[1])), 0.03), values])


def test_a_long_dark_start_needs_bursts():
    pilots_only, with_bursts = transmit(frames=0), transmit()
    assert warnings(pilots_only, after_darkness(noisy(pilots_only.data, 0.03), 40)) == [warns.NEEDS_BURSTS]
    assert not warnings(with_bursts, after_darkness(noisy(with_bursts.data, 0.03), 40))


def test_an_equalizer_that_does_not_learn_still_needs_the_bursts():
    assert warnings(transmit(frames=0), nominal={"frames": 16}, learn=False) == [warns.NO_BURSTS]
    sent = transmit()
    assert not warnings(sent, sent.data * PHASES, learn=False)


@pytest.mark.parametrize(
    ("frames", "warning"), [(16, warns.NO_BURSTS), (0, warns.POOR_FIT)], ids=["no bursts", "poor fit"]
)
def test_the_warning_does_not_wait_for_the_end_of_the_stream(frames, warning):
    class Stop(oamflow.Sink):
        def process(self, batch):
            if batch.seq[-1] > 400:
                raise ValueError("the run ends here, and the equalizer is never flushed")

    sent = transmit(frames=0, data_frames=2000)
    meta = {**sent.spec.meta, "training": {"pilots": 8, "frames": frames, "every": 50}}
    source = "array_source", {"data": noisy(sent.data, 0.25), "kind": "amplitudes", "meta": meta}
    with pytest.raises(oamflow.RunError) as caught:
        oamflow.run(chain(source=source, equalizer="equalizer", stop=Stop), single_process=True, batch=16)
    assert caught.value.report.warnings == [f"equalizer: {warning}"]


def faded(values):
    values[70:110] = noisy(np.zeros((40, values.shape[1])), 0.03)
    return values


RIGHT = {
    "no training, on purpose": ({"pilots": 0, "frames": 0}, lambda values: values),
    "pilots alone": ({"frames": 0}, lambda values: 0.3 * values * np.exp(-0.8j * np.arange(1, 73))),
    "small errors of phase": ({"frames": 0}, lambda values: values * PHASES**0.05),
    "a short dark start": ({"frames": 0}, lambda values: after_darkness(values, 10)),
    "one burst": ({"every": "never"}, lambda values: values * PHASES),
    "the shortest bursts": ({"frames": 4}, lambda values: values),
    "a late receiver": ({}, lambda values: values[20:] * PHASES),
    "a BER of about 1%": ({}, lambda values: noisy(values, 0.13, seed=1)),
    "frames lost unnoticed": ({"frames": 8}, lambda values: np.delete(values, [30, 61, 100, 145, 171, 200], axis=0)),
    "a moment of darkness": ({}, faded),
    "the paper's noise on 2-PAM": ({"kind": "pam", "order": 2}, lambda values: noisy(values, 0.2, seed=1)),
    "a single frame": ({"data_frames": 1}, lambda values: values),
}


@pytest.mark.parametrize("case", RIGHT)
def test_a_right_set_up_stays_silent(case):
    trainer, channel = RIGHT[case]
    sent = transmit(**trainer)
    assert not warnings(sent, channel(noisy(sent.data, 0.03)))


def test_a_trainers_parameters_serve_as_nominal_values():
    assert not warnings(transmit(every="never"), nominal={"every": "never"})


@pytest.mark.parametrize(
    "training", [True, {"pilot": 8}, {"pilots": -1}, {"frames": 2}, {"frames": 8, "every": "often"}, {"pilots": 8}]
)
def test_senseless_training_values_are_refused(training):
    with pytest.raises(ValueError, match="the nominal `training`"):
        through("equalizer", (Spec("amplitudes", np.complex64, (8,), {"training": training}), np.ones((1, 8))))


@pytest.mark.parametrize("kind", ["pam", "qam"])
def test_a_plan_with_dark_modes_stays_silent(tmp_path, kind):
    fields = {"format": "oamflow plan", "version": 1, "modulation": kind, "bits": [4] * 50 + [2] * 10 + [0] * 60}
    (plan := tmp_path / "plan.json").write_text(json.dumps(fields))
    bits = run_block("bit_source", parameters={"plan": plan, "frames": 100})
    sent = through("trainer", through(f"{kind}_mapper", bits, plan=plan), frames=0)
    assert not warnings(sent, noisy(sent.data, 0.005))
