"""The commands lose no file either."""

import contextlib
import re
import signal
from pathlib import Path

import numpy as np
import pytest

from scenes import counts, petals

FRAMES = np.stack([counts(petals((120, 150), (80.3, 55.6), 14, {3: 1}), np.random.default_rng(i)) for i in range(8)])
OUTPUTS = ["--csv out.csv", "--plot out.png", "--pam 2 --output out.bin"]


@pytest.fixture(autouse=True)
def recordings(command):
    np.save("run.npy", FRAMES)
    np.save("dark.npy", np.full_like(FRAMES[:1], 90))
    Path("cut.npy").write_bytes(Path("run.npy").read_bytes()[:-9])


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@contextlib.contextmanager
def full_disk():
    """No file can grow."""
    resource = pytest.importorskip("resource")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize(
    "line",
    [
        "demux run.npy --modes 8 --csv run.npy",
        "demux cut.npy r*.npy --modes 8 --pam 2 --output link",
        "demux run.npy --modes 8 --dark dark.npy --csv dark.npy",
        "demux run.npy --modes 8 --calibration calibration.json --csv calibration.maps.npz",
        "calibrate run.npy --output link",
        "calibrate run.npy --dark calibration.maps.npz",
    ],
)
def test_an_input_is_refused_as_an_output(command, line):
    Path("link").symlink_to("run.npy")
    assert command("calibrate run.npy --dark dark.npy")[0] == 0
    before = files()
    status, _, err = command(f"{line} --overwrite")
    assert status == 2 and "is an input of this run" in err and files() == before


@pytest.mark.parametrize("option", OUTPUTS)
def test_a_recording_that_breaks_off_replaces_nothing(command, option):
    path = Path(option.split()[-1])
    assert command(f"demux cut.npy --modes 8 {option}")[0] == 1
    whole_frames = path.read_bytes()  # A name that is free is taken.
    path.write_bytes(b"old")
    status, out, err = command(f"demux cut.npy --modes 8 {option} --overwrite")
    partial = Path(re.search(rf"{path} is unchanged; what arrived is in (\S+)", err)[1])
    assert (status, path.read_bytes(), partial.read_bytes()) == (1, b"old", whole_frames) and str(path) not in out
    assert command(f"demux run.npy --modes 8 {option} --overwrite")[0] == 0 and path.read_bytes() != b"old"


def test_a_partial_calibration_keeps_its_own_maps(command):
    from oamflow.formats.saved import calibration_file

    command("calibrate run.npy --dark dark.npy")
    np.save("dark.npy", np.full_like(FRAMES[:1], 80))
    status, out, err = command("calibrate cut.npy --dark dark.npy --overwrite")
    partial = Path(re.search(r"calibration.json is unchanged; what arrived is in (\S+)", err)[1])
    darks = [calibration_file.load(path).maps["dark"].mean() for path in (Path("calibration.json"), partial)]
    assert (status, darks) == (1, [90, 80]) and "saved" not in out


@pytest.mark.parametrize(
    "line",
    [
        *(f"demux run.npy --modes 8 {option}" for option in OUTPUTS),
        "calibrate run.npy --dark dark.npy",
        "init hello",
        "keygen",
        "new-block my_own_filter",
        *(
            f"run hello_ring --single-process --set text.type={kind} --set text.path=out.npy"
            for kind in ("file_sink", "recording_sink")
        ),
    ],
)
def test_a_full_disk_leaves_no_file_and_no_word_of_success(command, line):
    before = files()
    assert command(line)[0] == 0  # Whatever has to be imported and compiled.
    for name in files().keys() - before.keys():
        Path(name).unlink()
    with full_disk():
        status, out, err = command(line)
    assert status in (1, 2) and "File too large" in err and files() == before
    assert not re.search(r"saved|wrote|[1-9]\d* (byte|frame)s? for", out + err)
