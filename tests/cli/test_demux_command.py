"""`oamflow demux` and `oamflow calibrate`."""

import csv
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from scenes import counts, petals, ring_frames, vortex_frame

RNG = np.random.default_rng(2)
LIGHT = petals((120, 150), (80.3, 55.6), 14, {3: 1})
FRAME = counts(LIGHT, RNG)
MESSAGE = b"Real light in, bytes out"


@pytest.fixture(autouse=True)
def picture(command):
    tifffile.imwrite("a.tif", FRAME)


def sent(modes, order=2):
    """MESSAGE as Gray-labelled levels."""
    bits = np.unpackbits(np.frombuffer(MESSAGE, np.uint8))
    if order == 2:
        return 0.5 + bits.reshape(-1, modes)
    return 0.5 + np.array([0, 1, 3, 2])[2 * bits[::2] + bits[1::2]].reshape(-1, modes) / 3


@pytest.mark.parametrize(
    ("name", "pair", "center"),
    [
        ("tem01_100mm.pgm", 1, (723, 626)),
        ("sb_259mm.pgm", 1, (650, 466)),
        ("sb_281mm.pgm", 1, (703, 445)),
        ("gaussian.png", None, (579, 387)),
        ("doughnut_1.bmp", None, (382, 248)),
        ("doughnut_2.png", None, (382, 248)),
    ],
)
@pytest.mark.parametrize("options", ["--modes 4", "--modes 32", "--modes 8 --beam pv", "--modes 8 --beam lg"])
def test_real_frames(command, name, pair, center, options):
    """Frames by Scott Prahl (laserbeamsize) and Mohamed Haddadi (Physics-Project). The centres are model-labelled."""
    if not (folder := os.environ.get("OAMFLOW_REAL_FRAMES")):
        pytest.skip("OAMFLOW_REAL_FRAMES does not name the folder of real frames")
    status, report, _ = command(f"demux --json {options}", Path(folder, name))
    (frame,) = report["frames"]
    assert status == 0 and np.hypot(*np.subtract(frame["center"], center)) < 3
    assert frame["strongest"] == pair and frame["visibility"] > 0.35 if pair else frame["visibility"] < 0.25


def test_the_json(command):
    status, report, err = command("demux a.tif --modes 4 --json --roi 30,10,140,110")
    total = 3000 * LIGHT.sum() / LIGHT.max()
    (frame,) = report.pop("frames")
    assert frame.pop("phases")[2] == pytest.approx(3, abs=0.01)
    assert frame == {
        "file": "a.tif",
        "index": 0,
        "center": pytest.approx([80.3, 55.6], abs=0.05),
        "amplitudes": pytest.approx([0, 0, total, 0], abs=0.01 * total),
        "strongest": 3,
        "visibility": pytest.approx(1, abs=0.02),
        "warnings": [],
    }
    assert (status, report, err) == (0, {"status": "ok", "error": None, "warnings": []}, "")


@pytest.mark.parametrize("image", [FRAME, counts(LIGHT, RNG, peak=30, black=0, noise=0.006)], ids=["bright", "dim"])
def test_every_format_gives_the_same_answer(command, image):
    tifffile.imwrite("a.tif", image)
    np.save("b.npy", image)
    np.savetxt("c.csv", image, "%d", ";")
    scipy.io.savemat("d.mat", {"I": image.astype(float)})
    Image.fromarray(image).save("e.png")
    image.tofile("f.raw")
    frames = command("demux a.tif b.npy c.csv d.mat e.png --modes 8 --json")[1]["frames"]
    frames += command("demux f.raw --raw mono12 --size 150x120 --modes 8 --json")[1]["frames"]
    assert [frame.pop("file")[0] for frame in frames] == list("abcdef") and frames == [frames[0]] * 6


def test_the_table_the_csv_and_the_plot(command):
    tifffile.imwrite(name := "=1+$x$ é.tif", np.minimum(FRAME * 2, 4095))
    status, out, err = command("demux a.tif --modes 4 --csv out.csv --plot out.png", name)
    assert status == 0 and f"warning: {name}: saturation" in err
    file, *numbers = out.splitlines()[1].split()
    assert file == "a.tif" and list(map(float, numbers)) == pytest.approx([0, 80.3, 55.6, 3, 1], abs=0.05)
    rows = list(csv.DictReader(Path("out.csv").read_text("utf-8").splitlines()))
    assert [(row["file"], row["strongest"], row["warnings"]) for row in rows] == [
        ("a.tif", "3", ""),
        (f"'{name}", "3", "saturation"),
    ]
    assert float(rows[0]["phase_3"]) == pytest.approx(3, abs=0.01)
    assert np.asarray(Image.open("out.png").convert("L")).std() > 20

    before = Path("out.csv").read_bytes()
    assert command("demux a.tif --modes 4 --csv out.csv")[::2] == (
        2,
        "--csv: out.csv exists; choose another name, or set --overwrite\n",
    )
    assert command("demux none.tif --modes 4 --csv out.csv --overwrite")[0] == 2
    assert Path("out.csv").read_bytes() == before
    out = command("demux a.tif --modes 4 --csv out.csv --overwrite")[1]
    assert "Laguerre-Gauss beam of waist 14.0 px" in out and "#" * 24 in out.splitlines()[-2]
    assert len(Path("out.csv").read_text().splitlines()) == 2


def test_data_from_a_folder_and_from_its_files_one_by_one(command):
    """Twelve bits a frame, so that bytes straddle the files."""
    light = [
        vortex_frame((100, 120), (60 + 0.3 * i, 50), 35, 5, each, np.arange(12)) for i, each in enumerate(sent(12))
    ]
    Path("run").mkdir()
    names = [f"run/f{index}.png" for index in range(len(light))]
    for name, frame in zip(names, counts(light, RNG), strict=True):
        Image.fromarray(frame).save(name)
    frames = command("demux run --modes 12 --pam 2 --output a.bin --json")[1]["frames"]
    assert [(Path(frame["file"]), frame["index"]) for frame in frames] == [(Path(n), i) for i, n in enumerate(names)]
    assert "24 bytes for b.bin" in command("demux --modes 12 --pam 2 --output b.bin", *names)[1]
    assert Path("a.bin").read_bytes() == Path("b.bin").read_bytes() == MESSAGE


def test_data_from_a_ring(command):
    light = ring_frames(96, sent(8, order=4), np.arange(8))
    counts(light, RNG, noise=0.005, black=100).astype("<i2").tofile("ring.bin")
    line = (
        "demux ring.bin --raw int16 --detectors 96 --pam 4 --output out.bin --overwrite --plot ring.svg --json --modes"
    )
    status, report, _ = command(line, 8)
    assert status == 0 and Path("out.bin").read_bytes() == MESSAGE and report["frames"][0]["center"] is None
    np.testing.assert_allclose(
        [frame["amplitudes"] for frame in report["frames"]], sent(8, 4) * 48 * 3000 / light.max(), rtol=0.08
    )
    status, report, err = command(line, 24)
    assert (status, report["status"]) == (2, "invalid") and "use at least 97, or lower --modes to 23" in err


def test_one_level_is_said(command):
    np.save("same.npy", counts(ring_frames(64, np.ones((4, 8)), np.arange(8)), RNG))
    assert "too few levels" in command("demux same.npy --modes 8 --pam 2 --output out.bin")[2]


def test_a_truncated_recording_gives_its_data_and_fails(command):
    np.save("ring.npy", counts(ring_frames(64, sent(8), np.arange(8)), RNG))
    Path("ring.npy").write_bytes(Path("ring.npy").read_bytes()[:-200])
    status, report, err = command("demux ring.npy ring.npy --modes 8 --pam 2 --output out.bin --json")
    assert (status, report["status"], len(report["frames"])) == (1, "failed", 22)
    assert Path("out.bin").read_bytes() == MESSAGE[:22] and "22 whole frames of the 24" in err


def test_a_bad_file_does_not_stop_the_others(command):
    np.save("noise.npy", RNG.normal(size=(64, 64)))
    status, report, err = command("demux noise.npy missing.tif a.tif --modes 4 --json")
    assert status == 2 and [frame["file"] for frame in report["frames"]] == ["a.tif"]
    assert "set --kind to image or ring" in err and "there is no file missing.tif" in err
    (frame,) = command("demux noise.npy --kind image --modes 4 --json --plot none.png")[1]["frames"]
    assert (frame["center"], frame["strongest"], frame["warnings"][0][:7]) == (None, None, "no beam")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--center 3", "--center: expected X,Y"),
        ("--center nan,4", "--center: expected X,Y"),
        ("--roi 0,0,500,500", "--roi reaches to (500, 500)"),
        ("--beam bessel", "--beam should be 'pv' or 'lg'"),
        ("--pam 2", "go together"),
        ("--pam 3 --output x", "--pam should be 2, 4, 8 or 16"),
        ("--skip 3", "give its sample type as --raw"),
        ("--raw mono13 --size 9x9", "did you mean"),
        ("--plot x.txt", "should end in"),
        ("--calibration a.tif", "is not a calibration"),
    ],
)
def test_mistakes(command, options, message):
    status, report, err = command(f"demux a.tif --modes 4 --json {options}")
    assert (status, report["status"]) == (2, "invalid") and message in err and os.listdir() == ["a.tif"]  # noqa: PTH208


def test_a_tables_flags_reach_the_output_and_columns_are_chosen(command):
    light = 100 + ring_frames(16, np.tile([250, 125, 750], (40, 1)), [0, 0, 0.7])
    rows = [[f"{n / 1000}", *(f"{value:.3f}" for value in row), "21.500"] for n, row in enumerate(light)]
    rows[20][6] = "9.9E+37"
    header = ["Time", *(f"CH{k}" for k in range(1, 18))]
    Path("ring.csv").write_text("\n".join(map(",".join, [header, *rows])))
    status, report, _ = command("demux ring.csv --modes 3 --columns CH1-CH16 --json --csv out.csv")
    assert status == 0 and "line 22: a reading is over range" in report["warnings"][0]
    np.testing.assert_allclose([frame["amplitudes"] for frame in report["frames"]], [[2000, 1000, 6000]] * 40, 1e-4)
    flagged = {row["index"]: row["warnings"] for row in csv.DictReader(Path("out.csv").read_text().splitlines())}
    assert {index: names for index, names in flagged.items() if names} == {"20": "over range; missing values"}
    assert command("calibrate ring.csv --columns 2-17 --json")[1]["calibration"]["detectors"] == 16
    status, _, err = command("demux ring.csv --modes 3 --columns 2-19")
    assert (status, err) == (2, "ring.csv: has columns 1 to 18, and --columns names column 19\n")


def test_calibrate_saves_what_demux_loads(command):
    light = [petals((120, 150), (80.3 + 0.3 * i, 55.6), 14, {3: 1}, oval=0.05) for i in range(5)]
    stack = counts(light, np.random.default_rng(2))  # Its own seed, since the noise moves the angle by 0.5 deg rms.
    stack[:, 7, 9] = stack[0, 100, 100] = 4000
    tifffile.imwrite("run.tif", stack)
    status, out, _ = command("calibrate run.tif")
    saved = json.loads(Path("calibration.json").read_text())
    assert status == 0 and "oval along 0 deg" in out and saved["hot_pixels"] == [[9, 7]]
    assert saved["ellipticity"] == pytest.approx(0.05, abs=0.005) and saved["version"] == 1
    assert command("calibrate run.tif")[0] == 2
    frames = command("demux run.tif --modes 4 --calibration calibration.json --json")[1]["frames"]
    assert frames[4]["center"] == pytest.approx([81.5, 55.6], abs=0.05)

    tifffile.imwrite("dark.tif", 0 * FRAME)
    status, report, err = command("calibrate dark.tif --overwrite --json")
    assert (status, report["status"]) == (1, "failed") and "no beam was found" in err
    assert json.loads(Path("calibration.json").read_text()) == saved


@pytest.mark.parametrize("name", ["camera.tif", "ring.npy", "ring.sigmf-meta"])
def test_files_of_version_1(command, name):
    shutil.copytree(Path(__file__).with_name("version_1"), "kept")
    calibration = f"kept/{name.partition('.')[0]}.json"
    status, _, err = command(f"demux kept/{name} --modes 8 --pam 2 --output out --calibration {calibration}")
    assert (status, err, Path("out").read_bytes()) == (0, "", b"v1")


@pytest.mark.long
def test_ctrl_c_leaves_whole_json(shell):
    np.save(shell.cwd / "long.npy", np.tile(counts(ring_frames(64, sent(8), np.arange(8)), RNG), (4000, 1)))
    process = shell.start("demux", "long.npy", "--modes", "8", "--json")
    start = process.stdout.read(100)  # The pipe now holds the command back.
    process.send_signal(signal.SIGINT)
    report = json.loads(start + process.stdout.read())
    assert process.wait() == 130 and report["status"] == "interrupted" and 0 < len(report["frames"]) < 96_000


@pytest.mark.parametrize("dtype", ["f4", ">f8"])
def test_an_overload_in_an_array_flags_its_frame_and_spoils_none(command, dtype):
    frames = np.tile(10 + 6 * np.cos(6 * np.arange(16) * np.pi / 8), (40, 1))
    frames[20, 5] = 9.9e37
    np.save("ring.npy", frames.astype(dtype))
    status, out, _ = command("demux ring.npy --kind ring --modes 3 --json")
    assert status == 0 and [frame["index"] for frame in out["frames"] if frame["warnings"]] == [20]
    np.testing.assert_allclose([frame["amplitudes"] for frame in out["frames"]], [[0, 0, 96]] * 40, atol=1e-3)
