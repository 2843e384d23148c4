"""The shipped links on the reference camera, and `oamflow plan`."""

import json
import shlex

import numpy as np
import pytest

import oamflow
from helpers import long


@pytest.mark.long
@pytest.mark.parametrize(("name", "least"), [("dense_pam", 1200), ("dense_qam", 2500)])
def test_dense_links_with_a_receiver_that_is_told_nothing_of_the_channel(name, least):
    graph = oamflow.load(name, frames=10**6 // least, seed=7)
    for parameter, value in {"loss": "2 dB", "rotation": "71 deg", "offset": ["23.4 um", "-11.7 um"]}.items():
        graph.set(f"channel.{parameter}", value)
    report = oamflow.run(graph)
    result = report.results["ber"]
    assert result["bits"] >= 10**6 and result["bits"] / report.blocks["sensor"]["frames"] >= least
    assert 1e-4 < result["ber"] <= 1e-3 and not report.warnings


def test_dense_pam_leaves_the_phases_alone():
    graph = oamflow.load("dense_pam")
    assert oamflow.check(graph)["trainer.out"].dtype == np.float32


def test_the_modem_gives_the_same_result_wherever_it_runs():
    graph = oamflow.load("dense_qam", modes=200, frames=150).set("sensor.type", "ring_array")
    graph.set("trainer.frames", 8).set("equalizer.crosstalk", True).set("channel.rotation_drift", "0.01 deg")
    many, one = oamflow.run(graph).results, oamflow.run(graph, single_process=True, batch=7).results
    assert many == one and 0 < one["ber"]["ber"] < 0.01


@pytest.mark.long
@pytest.mark.parametrize("pattern", [{"contrast": 0.3}, {"contrast": 0, "strehl": 0.8}])
def test_ten_times_fewer_errors_than_the_papers_receiver(pattern):
    results = oamflow.run(oamflow.load("equalize", frames=64, seed=4, **pattern)).results
    assert results["ber"]["bits"] == results["paper"]["bits"] == 64 * 128
    assert 10 * results["ber"]["ber_interval"][1] < results["paper"]["ber_interval"][0]


@pytest.mark.long
def test_send_file(shell):
    (shell.cwd / "in.bin").write_bytes(data := np.random.default_rng(0).bytes(20_000))
    done = shell("run", "send_file", "--set", "input=in.bin", "--set", "output=out.bin", "--set", "loss=3%", "--json")
    results = json.loads(done.stdout)["results"]
    assert done.returncode == 0 and (shell.cwd / "out.bin").read_bytes() == data
    assert results["dropped"]["lost"] and 0 < results["file"]["restored_rows"] <= results["skipped"]["lost"]

    done = shell("run", "send_file", "--set", "noise=30%")
    assert done.returncode == 1 and "every byte is missing" in done.stderr and not (shell.cwd / "received.bin").exists()


SMALL_CAMERA = ["--set", "sensor.size=160", "--set", "synth.radius=55 um", "--set", "synth.width=8 um"]


@pytest.mark.parametrize(
    "sensor",
    [
        ["ring_array", "--set", "sensor.detectors=257", "--set", "sensor.fill=0.3"],
        long([*SMALL_CAMERA, "--noise", "1%", "--set", "sensor.shot_noise=true", "--set", "sensor.full_well=500"]),
    ],
)
def test_a_plan_is_confirmed_by_simulation(shell, sensor):
    plan = json.loads(shell("plan", *sensor, "--ber", "5e-3", "--frames", "1500", "--json").stdout)
    for modulation, best in plan["best"].items():
        assert best["bits_per_frame"] == max(
            c["bits_per_frame"] for c in plan["choices"] if c["modulation"] == modulation
        )
        assert best["simulated"]["ber"] == pytest.approx(best["predicted_ber"], rel=0.25)
    assert max(choice["predicted_ber"] for choice in plan["choices"]) < 5e-3 and len(plan["best"]) == 2


@pytest.mark.long
def test_a_plan_gives_a_command_to_run_or_says_what_is_wrong(shell):
    command = shlex.split(shell("plan", "ring_array", "--frames", "0").stdout.splitlines()[-1])
    assert command[:3] == ["oamflow", "run", "dense_qam"] and "BER 0.000" in shell(*command[1:]).stdout
    for arguments, status, message in [
        (["ring_array", "--noise", "900%"], 1, "not even one mode"),
        (["--noise", "loud"], 2, "comes from --noise"),
        (["--set", "modes=9"], 2, "what the plan chooses"),
    ]:
        done = shell("plan", *arguments)
        assert done.returncode == status and message in done.stderr
