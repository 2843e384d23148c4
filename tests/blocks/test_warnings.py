"""Settings that are valid but probably slips bring a warning, from `check` and from `run`."""

import numpy as np
import pytest

import oamflow
from oamflow import Spec
from oamflow.graph.plan import make_plan
from oamflow.graph.shipped import shipped
from oamflow.testing import run_block

SLIP = "`{}: 2` means 200%; did you mean 2%? To keep 200%, write that"


def checked(name, settings):
    graph = oamflow.load(name)
    for key, value in settings.items():
        graph.set(key, value)
    return make_plan(graph).warnings


@pytest.mark.parametrize(
    ("flowgraph", "block", "parameter"),
    [
        ("hello", "sensor", "noise"),
        ("hello_ring", "sensor", "noise"),
        ("hello_ring", "sensor", "gain_error"),
        ("paper_radial", "noisy", "noise"),
        ("paper_pv", "channel", "background"),
    ],
)
def test_a_bare_number_that_was_meant_as_a_percentage(flowgraph, block, parameter):
    for value in (2, 2.0, "2", np.float32(2)):
        assert checked(flowgraph, {f"{block}.{parameter}": value}) == [f"{block}: {SLIP.format(parameter)}"]
    for value in ("2%", "200%", 0.9):
        assert checked(flowgraph, {f"{block}.{parameter}": value}) == []


def test_a_list_of_gain_errors_is_no_such_slip():
    assert checked("hello_ring", {"sensor.detectors": 600, "sensor.gain_error": [1.0] * 600}) == []


@pytest.mark.parametrize("receiver", ["demux", "matched_filter", "calibration"])
@pytest.mark.parametrize(("modes", "unsent"), [(4, "modes 1, 4"), ([3, 5], "mode 5"), ([2, 3], ""), ([3], "")])
def test_a_receiver_with_modes_that_were_not_sent(receiver, modes, unsent):
    kind = "profile" if receiver == "demux" else "ring"
    frames = Spec(kind, "f4", (32,), {"modes": [2, 3]}), 1 + np.cos(np.arange(32)[None] * np.pi / 4)
    warnings = [each for each in run_block(receiver, frames, parameters={"modes": modes}).warnings if "`modes`" in each]
    expected = [f"`modes` includes {unsent}, but the stream carries modes 2 to 3"] * bool(unsent)
    assert [each.partition(";")[0] for each in warnings] == expected


@pytest.mark.parametrize("command", ["check", "run"])
def test_the_commands_show_both_once_and_succeed(shell, command):
    done = shell(
        command, "hello_ring", "--set", "noise=2", "--set", "modes=8", "--set", "demux.modes=[1,2,3,4,5,6,7,9]"
    )
    assert done.returncode == 0
    assert done.stderr.count(f"warning: sensor: {SLIP.format('noise')}") == 1
    assert done.stderr.count("warning: demux: `modes` includes mode 9, but the stream carries modes 1 to 8") == 1


def test_a_live_change_brings_the_warning_too():
    graph = oamflow.load("hello_ring").set("bits.frames", "endless")
    with oamflow.start(graph, single_process=True) as running:
        running.set("sensor.noise", 2)
        running.stop()
        report = running.wait()
    assert f"sensor: {SLIP.format('noise')}" in report.warnings


def test_no_shipped_flowgraph_has_a_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = set(shipped()) - {"receiver"}  # That one has inputs, and is checked inside others.
    assert [warning for name in names for warning in checked(name, {})] == []
