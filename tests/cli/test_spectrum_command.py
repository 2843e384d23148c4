"""`oamflow spectrum`."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import oamflow
from interferograms import Camera, exposed, shared_ring

RNG = np.random.default_rng(3)
SCENE = shared_ring(Camera((120, 150), (80.3, 55.6)), -4, -2, [2j, 0, 1, 0, -1], radius=35, width=6)
FRAME, DARK = exposed(SCENE.intensity, RNG), exposed(0 * SCENE.intensity, RNG)
CHARGES = "--reference=-4 --modes=-2:2"


@pytest.fixture(autouse=True)
def picture(command):
    tifffile.imwrite("a.tif", FRAME)


@pytest.mark.parametrize("options", [CHARGES, "--reference -4 --modes -2:+2 --roi 20,4,140,110"])
def test_the_json(command, options):
    status, report, err = command(f"spectrum a.tif {options} --json")
    (frame,) = report.pop("frames")
    assert (status, report, err) == (0, {"status": "ok", "error": None, "warnings": []}, "")
    assert np.exp(1j * np.array(frame.pop("phases")[::2])) == pytest.approx([1j, 1, -1], abs=0.02)
    assert sum(frame["power"]) == pytest.approx(1, abs=1e-6)
    assert frame == {
        "file": "a.tif",
        "index": 0,
        "center": pytest.approx([80.3, 55.6], abs=0.03),
        "modes": [-2, -1, 0, 1, 2],
        "power": pytest.approx([4 / 6, 0, 1 / 6, 0, 1 / 6], abs=0.005),
        "warnings": [],
    }


def test_the_function_gives_the_same_numbers(command):
    (frame,) = command(f"spectrum a.tif {CHARGES} --json")[1]["frames"]
    spectra = oamflow.spectrum(FRAME, reference=-4, modes=(-2, 2))
    for name in "power", "phases", "center":
        np.testing.assert_allclose(frame[name], getattr(spectra, name)[0], rtol=1e-6)


def test_a_reference_at_the_end_of_the_range_is_left_out(command):
    (frame,) = command("spectrum a.tif --reference=-4 --modes=-4:2 --json")[1]["frames"]
    assert frame["modes"] == [-3, -2, -1, 0, 1, 2] and frame["power"][1] == pytest.approx(4 / 6, abs=0.005)


def test_the_table(command):
    status, out, _ = command(f"spectrum a.tif {CHARGES}")
    title, frames, modes = ([line.split() for line in part.splitlines()] for part in out.split("\n\n"))
    assert status == 0 and " ".join(title[0]) == "a.tif: 1 frame, charges -2 to 2 against a reference of -4"
    assert frames[0][4:] == ["strongest", "power", "warnings"] and frames[1][4] == "-2"
    assert modes[0] == ["l", "power", "phase"] and [row[0] for row in modes[1:]] == ["-2", "-1", "0", "1", "2"]
    assert float(modes[1][1].rstrip("%")) == pytest.approx(66.7, abs=0.5)


def test_the_csv_and_the_plot_of_several_recordings(command):
    tifffile.imwrite("=b.tif", [DARK, FRAME])
    line = f"spectrum a.tif =b.tif {CHARGES} --csv out.csv --plot out.png"
    status, _, err = command(line)
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert status == 0 and "=b.tif: no beam" in err
    assert [(row["file"], row["index"], row["warnings"]) for row in rows] == [
        ("a.tif", "0", ""),
        ("'=b.tif", "0", "no beam"),
        ("'=b.tif", "1", ""),
    ]
    assert [float(row["power_-2"]) for row in rows] == pytest.approx([4 / 6, 0, 4 / 6], abs=0.005)
    assert float(rows[0]["phase_-2"]) == pytest.approx(np.pi / 2, abs=0.02) and rows[1]["x"] == ""
    with Image.open("out.png") as plot:
        assert plot.size == (2200, 1240)
    assert command(line)[0] == 2 and command(f"{line} --overwrite")[0] == 0


def test_the_reading_options_and_dark_frames(command):
    stripes = (600 * (np.arange(150) // 9 % 2)).astype(np.uint16)
    (FRAME + stripes).astype(">u2").tofile("a.raw")
    tifffile.imwrite("dark.tif", DARK + stripes)
    (frame,) = command(f"spectrum a.raw --raw uint16be --size 150x120 --dark dark.tif {CHARGES} --json")[1]["frames"]
    assert SCENE.fidelity(frame["power"], frame["phases"]) > 0.999


def test_a_warning_names_the_file_and_the_flags(command):
    status, report, err = command("spectrum a.tif --reference=-4 --modes=-2:0 --json")
    assert status == 0 and report["frames"][0]["warnings"][-1].startswith("charges outside the range: ")
    assert "a.tif: charges outside the range" in report["warnings"][-1] and "widen --modes" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--reference=0 --modes=-2:2", "--reference 0 lies inside --modes -2:2. Charges equally far above and below"),
        ("--reference=2 --modes=2:2", "lies inside"),
        ("--reference=0 --modes=8", "--modes: expected the lowest and the highest charge, such as -3:4, not '8'"),
        ("--reference=0 --modes=1.5:3", "expected the lowest and the highest"),
        ("--reference=0 --modes=5:1", "1:5, not 5:1"),
        ("--reference=0 --modes=1:999999", "may reach 4,096 charges from --reference"),
        (f"{CHARGES} --center 500,2", "--center lies outside"),
        (f"{CHARGES} --plot a.txt", "should end in .png"),
        (f"{CHARGES} --csv a.tif --overwrite", "a.tif"),
        (f"{CHARGES} --dark absent.tif", "absent.tif"),
    ],
)
def test_a_mistake_is_named_in_the_json_too(command, options, message):
    status, report, err = command(f"spectrum a.tif {options} --json")
    assert (status, report["status"]) == (2, "invalid") and message in report["error"] and message in err
    assert (tifffile.imread("a.tif") == FRAME).all()


def test_a_bad_file_does_not_stop_the_others(command):
    np.save("cut.npy", [FRAME, FRAME])
    Path("cut.npy").write_bytes(Path("cut.npy").read_bytes()[:-99])
    for bad, status, frames in ("absent.tif", 2, 1), ("cut.npy", 1, 2):
        code, report, _ = command(f"spectrum {bad} a.tif {CHARGES} --json")
        assert (code, len(report["frames"])) == (status, frames) and bad in report["error"]
