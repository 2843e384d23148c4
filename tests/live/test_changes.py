"""Parameters that change while a stream runs."""

import numpy as np
import pytest

import oamflow
from bench import PATIENCE
from helpers import chain, link
from oamflow import Block, Device, FlowgraphError, RunError, Spec
from toy_blocks import Count, Fail


class Scale(Block):
    live = ("factor",)
    stateless = True
    factor: int = 1
    fixed: int = 0

    def open(self):
        self.retune()

    def retune(self):
        self.used = self.factor
        if self.factor == 13:
            raise ValueError("that is unlucky")

    def process(self, batch):
        return 0 * batch.data + self.used


class Lamp(Device):
    """Each frame holds its `level`."""

    live = ("level",)
    level: int = 1

    def configure(self):
        return Spec("samples", np.int64, (1,))

    def read(self, count):
        return np.full((1, 1), self.level)


def paced(**blocks):
    return chain(source=Count, pace=("throttle", {"rate": 2000}), **blocks, sink="array_sink")


def test_a_change_holds_from_the_frame_on_record_and_a_refused_one_leaves_no_trace(single):
    with oamflow.start(paced(scale=Scale), single_process=single) as running:
        first = running.set("scale.factor", "2")
        with pytest.raises(FlowgraphError, match="scale: that is unlucky"):
            running.set("scale.factor", 13)
        second = running.set("scale.factor", 3)
        running.set("pace.rate", "3 kHz")
    report = running.wait()
    assert report.changes[:2] == [first, second] and report.changes[2]["value"] == 3000
    assert (first["block"], first["parameter"], first["value"]) == ("scale", "factor", 2)
    frames = report.results["sink"]["data"].ravel()
    assert frames.tolist() == [1 + (n >= first["frame"]) + (n >= second["frame"]) for n in range(len(frames))]
    assert report.status == "ok" and first["frame"] < second["frame"] < len(frames)


def test_replicas_all_have_it_from_that_frame():
    with oamflow.start(paced(scale=(Scale, {"replicas": 3}))) as running:
        frame = running.set("scale.factor", 2)["frame"]
        running.set("pace.rate", 1000)
    assert set(running.wait().results["sink"]["data"][frame:].ravel()) == {2}


def test_a_device_is_changed_between_two_reads(single):
    graph = chain(
        lamp=(Lamp, {"when_full": "wait", "buffer": 240}), pace=("throttle", {"rate": 2000}), sink="array_sink"
    )
    with oamflow.start(graph, single_process=single) as running:
        frame = running.set("lamp.level", 5)["frame"]
    frames = running.wait().results["sink"]["data"].ravel()
    assert set(frames[:frame]) <= {1} and set(frames[frame:]) == {5}


def test_mistakes_name_their_cause_and_the_run_goes_on():
    with oamflow.start(paced(scale=Scale), single_process=True) as running:
        for name, value, cause in [
            ("scale.fixed", 1, "unknown live parameter 'scale.fixed'"),
            ("scale.facter", 1, "did you mean 'scale.factor'"),
            ("scale.factor", "many", "`factor` should be a valid integer"),
            ("pace.rate", "3 kg", "is not a valid"),
        ]:
            with pytest.raises(FlowgraphError, match=cause):
                running.set(name, value)
        with pytest.raises(TimeoutError):
            running.wait(0)
    assert running.wait().changes == []
    with pytest.raises(FlowgraphError, match="the run has ended"):
        running.set("scale.factor", 2)


def test_a_change_does_not_wait_on_a_run_that_fails(single):
    running = oamflow.start(paced(scale=Scale, culprit=(Fail, {"when": "open"})), single_process=single)
    with pytest.raises(FlowgraphError, match="the run has ended"):
        running.set("scale.factor", 2)
    with pytest.raises(RunError, match="boom"):
        running.wait(PATIENCE)


SMALL = {"beam": "pv", "radius": "40 um", "width": "6 um"}
CAMERA = "camera", {"size": 128}


@pytest.mark.parametrize(
    ("sensor", "name", "value"),
    [
        (CAMERA, "sensor.noise", "5%"),
        (CAMERA, "sensor.exposure", 0.4),
        (CAMERA, "channel.offset", ["3 um", "-1 um"]),
        (CAMERA, "restorer.center", [64.5, 62]),
        (CAMERA, "filter.center", [64.5, 62]),
        (("ring_array", {"detectors": 64}), "sensor.noise", "5%"),
        (("ring_array", {"detectors": 64}), "channel.offset", ["3 um", "-1 um"]),
    ],
    ids=str,
)
def test_a_built_in_block_then_gives_what_it_would_have_from_the_start(sensor, name, value):
    tap = "filter" if name.startswith("filter") else "restorer"

    def graph(frames):
        made = link({"frames": frames, "bits_per_frame": 8, "pattern": "random"}, synth=SMALL, sensor=sensor)
        made.add("filter", "matched_filter", center=[63.5, 63.5] if sensor == CAMERA else None)
        made.add("pace", "throttle", rate=300).add("tap", "array_sink")
        return made.connect("sensor -> filter").connect(f"{tap} -> pace -> tap")

    with oamflow.start(graph("endless"), single_process=True) as running:
        frame = running.set(name, value)["frame"]
        running.set("pace.rate", 400)
    changed = running.wait().results["tap"]["data"]
    before, after = (
        oamflow.run(each, single_process=True).results["tap"]["data"]
        for each in (graph(len(changed)), graph(len(changed)).set(name, value))
    )
    assert np.array_equal(changed[:frame], before[:frame]) and np.array_equal(changed[frame:], after[frame:])
    assert not np.array_equal(changed, before)


def test_a_centre_that_would_not_fit_is_refused_and_the_old_one_stays():
    graph = link({"frames": "endless", "bits_per_frame": 8, "pattern": "random"}, synth=SMALL, sensor=CAMERA)
    with oamflow.start(graph, single_process=True) as running:
        for center, cause in (([500, 60], "not well inside"), ([45, 63], "would change the annulus")):
            with pytest.raises(FlowgraphError, match=cause):
                running.set("restorer.center", center)
    result = running.wait().results["ber"]
    assert result["bits"] and not result["errors"]
