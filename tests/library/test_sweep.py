"""`oamflow.sweep` gives the points of the command's sweep.json."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import oamflow
from helpers import chain


def untimed(points):
    for point in points:
        for run in point["runs"]:
            del run["measures"]["stream_seconds"]
    return points


def test_the_command_gives_the_same_points_and_only_it_writes(command):
    curve = oamflow.sweep("hello_ring", over={"noise": [0.05, 0.9]}, set={"modes": 64}, trials=3, jobs=1)
    assert not list(Path().iterdir())
    printed = command("sweep hello_ring --over noise=0.05,0.9 --set modes=64 --trials 3 --jobs 1 --json")[1]["points"]
    assert untimed(curve.points) == untimed(printed) and curve.points[1]["mean"] > curve.points[0]["mean"]
    assert repr(curve) == "<SweepResult: ber.ber of hello_ring at 2 points of noise>"
    figure = curve.plot()
    assert figure.axes[0].lines[0].get_xdata().tolist() == [0.05, 0.9]
    pyplot.close(figure)
    with pytest.raises(oamflow.FlowgraphError, match="needs 2 or more swept parameters"):
        curve.plot("heatmap")


def test_a_folder_is_written_and_resumed(tmp_path):
    graph, options = oamflow.load("hello_ring"), {"trials": 2, "jobs": 1, "output": tmp_path / "out"}
    first = oamflow.sweep(graph, {"noise": "0:2%:2%"}, **options)
    assert first.points == json.loads((tmp_path / "out/sweep.json").read_text())["points"]
    assert (tmp_path / "out/curves.png").exists()
    assert oamflow.sweep(graph, {"noise": [0, 0.01, "2%"]}, **options).points[::2] == first.points  # Times and all.
    assert oamflow.check(graph) == oamflow.check(oamflow.load("hello_ring"))


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("sensor.noise", np.arange(1, 4) * 0.1, [0.1, 0.2, 0.3]),
        ("sensor.noise", np.float32([0.1]), [0.1]),
        ("sensor.detectors", range(1024, 3000, 1024), [1024, 2048]),
        ("synth.radius", ["0.4 mm", 5e-4], [4e-4, 5e-4]),
        ("channel.offset", [(0, 0), ("2 um", 1e-6)], [[0, 0], [2e-6, 1e-6]]),
        ("bits.text", ["a, b", "1:3:1"], ["a, b", "1:3:1"]),
        ("synth.coherent", False, [False]),
    ],
)
def test_values(name, values, expected):
    points = oamflow.sweep("hello_ring", over={name: values}, trials=1, jobs=1).points
    block, parameter = name.split(".")
    assert [point["resolved"]["blocks"][block][parameter] for point in points] == expected
    assert {point["status"] for point in points} == {"ok"}


def test_a_point_with_no_result_is_said(caplog):
    curve = oamflow.sweep("hello_ring", over={"sensor.detectors": [64, 1024]}, trials=1, jobs=1)
    assert [point["status"] for point in curve.points] == ["invalid", "ok"] and "1 of 2 points" in caplog.text


@pytest.mark.long
def test_a_block_that_was_defined_anew_does_not_resume(tmp_path):
    def sweep(offset):
        exec(f"def shift(frame, by=0.0): return frame + by + {offset}", namespace := {"__name__": __name__})

        class Total(oamflow.Sink):
            def process(self, batch):
                self.total = float(batch.data.sum())

            def result(self):
                return {"total": self.total}

        graph = chain(one=("array_source", {"data": np.ones((1, 1))}), shift=namespace["shift"], sum=Total)
        return [each["mean"] for each in oamflow.sweep(graph, {"shift.by": [1, 2]}, trials=1, output=tmp_path).points]

    assert sweep(10) == sweep(10) == [12, 13]
    with pytest.raises(oamflow.FlowgraphError, match=r"another flowgraph.*give another `output`"):
        sweep(20)
