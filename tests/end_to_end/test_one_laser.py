"""The shipped links that need one laser."""

import json

import numpy as np
import pytest
from PIL import Image
from ruamel.yaml import YAML

import oamflow
import relay
from helpers import long
from oamflow.graph.shipped import shipped


@pytest.mark.parametrize(("modes", "seed"), [(128, 1), long(3, 3), long(16, 2), long(200, 4)])
def test_a_text_goes_through_the_bench_with_its_faults_on(modes, seed):
    text = "Ein Laser, 하나의 변조기 and one camera."
    report = oamflow.run(oamflow.load("one_laser", text=text, modes=modes, seed=seed), single_process=True)
    assert report.results["text"]["text"] == text and report.results["ber"]["errors"] == 0 and not report.warnings
    assert report.results["equalizer"]["mirrored"] or modes < 8
    # The lenses halve a ring of 485 pixels of 8 µm, onto pixels of 4.8 µm.
    assert report.results["calibration"]["radius"] == pytest.approx(404.7, abs=0.5)
    assert report.results["calibration"]["center"] == pytest.approx([639.5 + 37.5, 511.5 - 22.9], abs=2)


@pytest.mark.long
def test_without_training_that_link_fails():
    graph = oamflow.load("one_laser").set("equalizer.learn", False).replace("demapper", "slicer", gain="auto")
    assert oamflow.run(graph, single_process=True).results["ber"]["ber_interval"][0] > 1e-3


def test_the_shipped_benches_are_the_same():
    graphs = [YAML(typ="safe").load(path) for path in shipped().values()]
    benches = [graph["blocks"]["bench"] for graph in graphs if "bench" in graph["blocks"]]
    assert len(benches) > 1 and all(each | {"exposure": 0} == benches[0] | {"exposure": 0} for each in benches)


@pytest.mark.long
def test_a_file_goes_intact(shell):
    (shell.cwd / "in.bin").write_bytes(data := np.random.default_rng(0).bytes(3000))
    assert shell("run", "send_file_one_laser", "--set", "input=in.bin", "--set", "output=out.bin").returncode == 0
    assert (shell.cwd / "out.bin").read_bytes() == data


@pytest.mark.parametrize("modes", [long(16), long(128)])
def test_send_holograms_through_hcipy_to_the_demux(shell, modes):
    (shell.cwd / "in.bin").write_bytes(data := np.random.default_rng(modes).bytes(modes // 2))
    done = shell("run", "send_holograms", "--set", "input=in.bin", "--set", f"modes={modes}", "--set", "folder=out")
    paths, frames = sorted((shell.cwd / "out").iterdir()), []
    assert done.returncode == 0 and [path.name for path in paths] == [f"frame0000{n}.png" for n in range(4)]
    for path in paths:
        with Image.open(path) as image:
            assert (image.size, image.mode) == ((1920, 1080), "L")
            field = np.exp(2j * np.pi * np.array(image) / 255)
            frames.append(np.abs(relay.imaged(field, json.loads(image.info["Description"]))[0]) ** 2)
    frames = np.pad(frames, ((0, 0), (40, 40), (0, 0)))[:, :, 380:1540]
    frames += 0.02 * frames.max() * np.random.default_rng(0).standard_normal(frames.shape)
    assert oamflow.demux(frames, modes=modes).decode(pam=2) == data
