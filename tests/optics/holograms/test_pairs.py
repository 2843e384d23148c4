"""Each hologram is lit, and imaged through an iris by HCIPy's lenses, from nothing but the exported files."""

import csv
import json

import numpy as np
import pytest
from PIL import Image

import oamflow
import relay
from helpers import UM, chain, laguerre, vortex

SENT = np.array([[0.5, 1.5, 1.0], [1.25, 0, 0.5]])
MODES, PHASES = [1, 5, 12], [0.0, 1.0, 4.0]


def export(folder, synth, sent=SENT, **parameters):
    graph = chain(
        sent=("array_source", {"data": sent, "kind": "amplitudes"}),
        synth=("synthesizer", {"modes": MODES, "phases": PHASES} | synth),
        slm=("hologram_sink", {"folder": folder, "size": [320, 256]} | parameters),
    )
    oamflow.run(graph, single_process=True, batch=1)
    return json.loads((folder / "holograms.json").read_text())


def imaged(folder, about, pair, sign):
    """The field behind a 4f relay with its iris on the first order, and each pixel's r and φ in the beam's own size."""
    grey, pitch = np.array(Image.open(folder / pair["file"])), about["panel"]["pitch"]
    assert list(grey.shape[::-1]) == about["panel"]["size"] and grey.max() <= about["panel"]["two_pi"]
    y, x = (np.indices(grey.shape) - np.array(about["center"][::-1])[:, None, None]) * pitch
    light = np.sqrt(pair["light_per_amplitude"]) * np.exp(-(x**2 + y**2) / (about["illumination"] or np.inf) ** 2)
    field, x, y = relay.imaged(light * np.exp(sign * 2j * np.pi * grey / about["panel"]["two_pi"]), about)
    return field, np.hypot(x, y), np.arctan2(y, x)


@pytest.mark.parametrize(
    ("synth", "radial", "parameters"),
    [
        ({"radius": 200 * UM, "width": 30 * UM}, vortex(200 * UM, 30 * UM), {}),
        ({"beam": "lg", "waist": 80 * UM}, laguerre(80 * UM), {"two_pi": 210, "sign": "advance", "format": "bmp"}),
        (
            {"beam": "lg", "waist": 80 * UM},
            laguerre(80 * UM),
            {"two_pi": 1024, "center": [180, 120], "illumination": "0.8 mm", "period": 5, "angle": "-110 deg"},
        ),
    ],
    ids=["pv", "lg, on a panel that advances", "lg, off centre under a Gaussian"],
)
def test_a_hologram_propagated_gives_its_pair(tmp_path, synth, radial, parameters):
    about = export(tmp_path, synth, **parameters)
    sign = {"delay": 1, "advance": -1}[parameters.get("sign", "delay")]
    assert [pair["mode"] for pair in about["pairs"]] == MODES and f"exp({sign:+}"[:5] in about["convention"]
    for pair, phase in zip(about["pairs"], PHASES, strict=True):
        field, r, phi = imaged(tmp_path, about, pair, sign)
        wanted = radial(pair["mode"], r) * np.cos(pair["mode"] * phi + phase / 2) ** 2
        assert np.abs(abs(field) ** 2 - wanted).max() < 0.03 * wanted.max()
        assert (abs(field) ** 2).sum() == pytest.approx(wanted.sum(), rel=0.01)
        assert (abs(imaged(tmp_path, about, pair, -sign)[0]) ** 2).sum() < 0.2 * wanted.sum()


def test_a_beam_past_its_waist_diverges(tmp_path):
    waist, wavelength = 60 * UM, 633e-9
    rayleigh = np.pi * waist**2 / wavelength
    about = export(tmp_path, {"beam": "lg", "waist": waist, "z": rayleigh})
    field, r, phi = imaged(tmp_path, about, about["pairs"][0], 1)
    wanted = r * np.cos(phi) * np.exp(1j * np.pi * r**2 / (wavelength * (rayleigh - 1j * rayleigh)))
    assert abs(np.vdot(wanted, field)) > 0.999 * np.linalg.norm(wanted) * np.linalg.norm(field)


def test_the_schedule_holds_each_frames_amplitudes(tmp_path):
    about = export(tmp_path / "new" / "folder", {"width": 80 * UM})
    with (tmp_path / "new" / "folder" / about["schedule"]).open(newline="") as file:
        rows = list(csv.reader(file))
    assert (about["version"], rows) == (
        1,
        [["frame", "p1", "p5", "p12"], ["0", "0.5", "1.5", "1"], ["1", "1.25", "0", "0.5"]],
    )


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"period": 40}, r"use a `period` of at most \d"),
        ({"size": [40, 40]}, "use a larger panel"),
        ({"magnification": 9}, "overfills the panel"),
        ({"center": [2, 2]}, "not well inside"),
        ({"illumination": "0.1 mm"}, "too narrow"),
        ({"two_pi": 1023, "format": "bmp"}, "only 256 grey levels"),
        ({"sent": SENT * np.exp(0.1j)}, "fixes its pair's phase"),
    ],
)
def test_what_cannot_be_made_is_refused_and_leaves_nothing(tmp_path, parameters, cause):
    with pytest.raises((oamflow.FlowgraphError, oamflow.RunError), match=cause):
        export(tmp_path / "out", {"width": 80 * UM}, **parameters)
    assert not list(tmp_path.iterdir())


def test_a_folder_in_use_is_left_alone(tmp_path):
    (tmp_path / "schedule.csv").write_text("mine")
    with pytest.raises(oamflow.FlowgraphError, match="not an empty folder"):
        export(tmp_path, {})
    assert (tmp_path / "schedule.csv").read_text() == "mine"
