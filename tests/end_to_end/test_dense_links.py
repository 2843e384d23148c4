"""The dense links from one laser, and the rest of the modem on them."""

import json

import numpy as np
import pytest

import oamflow
from helpers import long

SMALL = {"sensor.size": 300, "synth.radius": "120 um", "synth.width": "10 um", "channel.wander": "1 um"}


def changed(name, settings):
    graph = oamflow.load(name)
    for key, value in settings.items():
        graph.set(key, value)
    return graph


@pytest.mark.long
@pytest.mark.parametrize(("name", "least"), [("dense_laser", 10_000), ("dense_rings", 67_000), ("dense_bench", 13_000)])
def test_a_million_bits(name, least):
    frames = 10**6 // least + 1
    report = oamflow.run(oamflow.load(name, frames=frames, seed=7), single_process=name != "dense_bench")
    result, warnings = report.results["ber"], [each for each in report.warnings if "no frame has moved" not in each]
    assert result["bits"] >= 10**6 and result["bits"] / frames >= least and 0 < result["ber"] <= 1e-3 and not warnings


@pytest.mark.long
@pytest.mark.parametrize("name", ["dense_laser", "dense_rings"])
@pytest.mark.parametrize("calibrated", [False, True])
def test_the_first_frame_is_as_good_with_the_beam_moved_turned_and_dimmed(name, calibrated):
    channel = {"channel.loss": "1 dB", "channel.rotation": "171 deg", "channel.offset": ["9.4 um", "-6.7 um"]}
    graph = changed(name, channel | {"frames": 1})
    if calibrated:
        graph.replace("filter", "calibration").add("rest", "matched_filter").remove("equalizer")
        graph.add("equalizer", "equalizer").connect("filter -> rest -> equalizer -> demapper").connect(
            "equalizer -> snr"
        )
    report = oamflow.run(graph, single_process=True)
    assert report.results["ber"]["ber"] <= 1e-3 and not report.warnings


@pytest.mark.parametrize(
    "settings", [{}, {"detectors": 129, "sensor.fill": 0.3, "synth.phases": "45 deg", "filter.known_phases": True}]
)
@pytest.mark.parametrize("frames", [100, long(3000)])
def test_128_bits_on_a_sparse_ring(settings, frames):
    result = oamflow.run(changed("sparse_ring", settings | {"frames": frames}), single_process=True).results["ber"]
    assert result["bits"] == 128 * frames and result["ber_interval"][1] < (1e-5 if frames == 3000 else 1e-3)


def test_neighbouring_rings_leave_no_error_without_noise():
    graph = changed("dense_rings", SMALL | {"synth.rings": 3, "modes": 600, "frames": 10, "order": 256, "noise": 0})
    results = oamflow.run(graph.set("precoder.offset", 5), single_process=True).results
    assert results["ber"]["errors"] == 0 and min(results["snr"]["snr_db_by_mode"]) > 24


@pytest.mark.long
def test_rings_give_the_same_result_wherever_they_run():
    graph = changed("dense_rings", SMALL | {"synth.rings": 3, "modes": 500, "frames": 10, "order": 256})
    many, one = oamflow.run(graph).results, oamflow.run(graph, single_process=True, batch=3).results
    assert many == one and 0 < one["ber"]["ber"] < 0.01


@pytest.mark.long
def test_bit_loading_on_rings(tmp_path):
    settings = SMALL | {"synth.rings": 3, "modes": 700, "frames": 64, "noise": "5%"}
    even = oamflow.run(changed("dense_rings", settings | {"snr.save": tmp_path / "plan.json"})).results
    loaded = oamflow.run(changed("dense_rings", settings | {"plan": tmp_path / "plan.json", "seed": 2})).results
    assert loaded["ber"]["bits"] == 64 * even["snr"]["plan"]["bits_per_frame"] > 64 * 700 * 4
    assert loaded["ber"]["ber"] < 1.5e-3 < even["ber"]["ber"]


@pytest.mark.long
@pytest.mark.parametrize(("name", "modes", "order"), [("dense_laser", 1440, 128), ("dense_rings", 11200, 64)])
def test_packets(tmp_path, name, modes, order):
    (tmp_path / "in").write_bytes(data := np.random.default_rng(0).bytes(20_000) + bytes(20_000))
    graph = oamflow.load(name).remove("snr").remove("ber")
    graph.replace("bits", "packet_source", file=tmp_path / "in", modes=modes, order=order)
    report = oamflow.run(graph.add("file", "packet_sink", path=tmp_path / "out").connect("demapper -> file"))
    assert (tmp_path / "out").read_bytes() == data and not report.warnings


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "frames", "tolerance"),
    [
        (["ring_array", "--light", "laser", "--set", "sensor.detectors=257", "--set", "channel.wander=0"], 1000, 0.25),
        (
            [
                "--light",
                "rings",
                "--noise",
                "4%",
                "--set",
                "synth.rings=3",
                *(f"--set={k}={v}" for k, v in SMALL.items()),
            ],
            100,
            0.4,
        ),
    ],
)
def test_a_plan_for_one_laser_is_confirmed_by_simulation(shell, arguments, frames, tolerance):
    plan = json.loads(shell("plan", *arguments, "--ber", "5e-3", "--frames", str(frames), "--json").stdout)
    best = plan["best"]["qam"]
    assert best["flowgraph"] == f"dense_{arguments[arguments.index('--light') + 1]}"
    assert best["simulated"]["ber"] == pytest.approx(best["predicted_ber"], rel=tolerance)
