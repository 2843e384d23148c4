"""`oamflow.spectrum`."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import oamflow
from interferograms import Camera, exposed, shared_ring
from oamflow import FlowgraphError

RNG = np.random.default_rng(4)
SCENE = shared_ring(Camera((120, 150), (80.3, 55.6)), 3, -2, [2j, 0, 1, -1], radius=35, width=6)
FRAME, DARK = exposed(SCENE.intensity, RNG), exposed(0 * SCENE.intensity, RNG)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("modes", [(-2, 1), "-2:1", range(-2, 2), np.arange(-2, 2), [np.int8(-2), 1]])
def test_the_ways_to_give_the_charges(modes):
    spectra = oamflow.spectrum(FRAME, reference=np.int64(3), modes=modes)
    assert spectra.modes.tolist() == [-2, -1, 0, 1] and SCENE.fidelity(spectra.power[0], spectra.phases[0]) > 0.999


def test_the_arrays_are_by_frame():
    frames = np.array([DARK, FRAME, np.roll(FRAME, -9, axis=1)])
    before, spectra = frames.copy(), oamflow.spectrum(frames, **SCENE.charges, dark=[DARK, DARK])
    assert len(spectra) == 3 and spectra.indices.tolist() == [0, 1, 2] and (frames == before).all()
    np.testing.assert_allclose(spectra.power, np.outer([0, 1, 1], [4, 0, 1, 1]) / 6, atol=0.01)
    np.testing.assert_allclose(spectra.center, [[np.nan, np.nan], [80.3, 55.6], [71.3, 55.6]], atol=0.03)
    assert [len(each) for each in spectra.warnings] == [1, 0, 0] and spectra.phases.shape == (3, 4)
    assert repr(spectra) == "<OamSpectra: 3 frames × 4 modes, with warnings on 1>"


def test_files_are_joined_and_their_names_stay_text():
    for name in "a.npy", "<b>.npy":
        np.save(name, FRAME)
    spectra = oamflow.spectrum(["a.npy", Path("<b>.npy")], **SCENE.charges)
    assert spectra.files == ["a.npy", "<b>.npy"] and (spectra.power[0] == spectra.power[1]).all()
    assert "&lt;b&gt;.npy" in spectra._repr_html_() and "mean power" in spectra._repr_html_()


def test_the_plot_shows_the_first_frame_with_a_beam():
    spectra = oamflow.spectrum([DARK, FRAME], **SCENE.charges)
    image, bars, dots = spectra.plot().axes[:3]
    assert (image.images[0].get_array() == FRAME).all() and image.get_title("left").startswith("centre (80.")
    assert [bar.get_height() for bar in bars.patches] == spectra.power[1].tolist()
    assert (dots.collections[0].get_offsets() == np.c_[spectra.modes, spectra.phases[1]]).all()


@pytest.mark.parametrize(("frames", "kind"), [(DARK, "image"), (np.nan * DARK, "image"), (np.ones((2, 64)), "ring")])
def test_frames_with_no_beam_can_be_shown(frames, kind):
    spectra = oamflow.spectrum(frames, **SCENE.charges, kind=kind)
    spectra.plot().savefig("a.png")
    assert not spectra.power.any() and "no beam" in spectra._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": 0}, "^`reference` 0 lies inside `modes` -2:1"),
        ({"reference": 2.5}, "a charge is a whole number, not 2.5"),
        ({"reference": None}, "give the reference's charge"),
        ({"modes": 4}, "the lowest and the highest charge"),
        ({"modes": None}, "the lowest and the highest charge"),
        ({"modes": [-2, 0, 1]}, "the lowest and the highest charge"),
        ({"modes": range(-2, 1, 2)}, "the lowest and the highest charge"),
        ({"centre": (1, 2)}, "center"),
        ({"beam": "pv"}, "beam"),
        ({"plot": "a.png"}, r"call `plot\(\)`"),
        ({"roi": (0, 0, 900, 900)}, "^`roi` reaches"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(FlowgraphError, match=message):
        oamflow.spectrum(FRAME, **SCENE.charges | options)


def test_the_examples_in_the_docs(command):
    page = (Path(__file__).parents[2] / "docs/tasks/spectrum.md").read_text("utf-8")
    python, shell, flowgraph = (re.search(rf"```{each}\n(.*?)```", page, re.S)[1] for each in ("python", "sh", "yaml"))
    exec(python, names := {})
    for line in shell.splitlines():
        assert command(line.removeprefix("oamflow "))[0] == 0
    Path("a.yaml").write_text(flowgraph)
    (amplitudes,) = oamflow.run(oamflow.load("a.yaml"), single_process=True).results["spectra"]["data"]
    np.testing.assert_allclose(np.abs(amplitudes) ** 2, names["spectra"].power[0], atol=1e-6)
