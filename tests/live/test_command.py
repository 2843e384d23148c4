"""`oamflow view`, without a browser."""

import json
import signal
import sys

import numpy as np
import pytest
import tifffile

from bench import PATIENCE, needs_module
from cameras import needs_av, needs_demo_camera
from live_page import frame_once, post, state_once
from oamflow import Batch, Spec
from oamflow.live.playback import POSITION_TAG, Playback
from oamflow.runtime.scheduling.block_caller import BlockCaller
from processes import assert_ended, line_with
from scenes import counts, petals

RNG = np.random.default_rng(3)


def view(shell, *args):
    process = shell.start("view", *args, "--no-browser")
    return process, line_with(process, r"^live view: (\S+)")[1]


def end(process):
    children = process.children(recursive=True)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=PATIENCE)
    assert "Traceback" not in err, err
    assert_ended(children, 5)
    return process.returncode, out, err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("basler_sorce", "no such file, and unknown flowgraph or block type 'basler_sorce'; did you mean"),
        ("missing.yaml", "missing.yaml: no such file"),
        ("demux", "demux needs an input"),
        ("bit_source", "bit_source gives bits"),
        ("live --raw int16", "--raw: it says how to read a recording, and live is a flowgraph"),
        ("live --folder nowhere", "--folder: there is no folder nowhere"),
        ("a.npy --set pace=2", "--set pace"),
        ("a.npy --set rate=0", "should be greater than 0"),
        ("a.npy --skip 4", "give its sample type as --raw"),
        ("empty.tif", "empty.tif: is empty"),
        ("none*.png", "none*.png"),
    ],
)
def test_bad_input(command, tmp_path, line, cause):
    np.save(tmp_path / "a.npy", np.zeros((2, 16, 16)))
    (tmp_path / "empty.tif").touch()
    status, _, err = command(f"view {line}")
    assert status == 2 and cause in err and "Traceback" not in err, err


def played(path, count):
    block = Playback(reading={"path": str(path)}, rate=1e9)
    block.context = BlockCaller.alone("null_sink", Spec("", "u1", ())).block.context
    block.configure()
    block.open()
    batch = Batch.concatenate([block.read(1) for _ in range(count)])
    block.close()
    return batch, block.context._warnings


@pytest.mark.parametrize("length", [1, 3])
def test_a_recording_is_played_over_and_over(tmp_path, length):
    tifffile.imwrite(tmp_path / "a.tif", frames := RNG.integers(0, 999, (length, 9, 9), "u2"), photometric="minisblack")
    batch, _ = played(tmp_path / "a.tif", 7)
    positions = [batch.tags[number][POSITION_TAG] for number in range(7)]
    assert positions == [number % length for number in range(7)] and np.array_equal(batch.data, frames[positions])


def test_the_whole_frames_of_a_truncated_recording_are_played_with_a_warning(tmp_path):
    np.save(path := tmp_path / "a.npy", np.arange(3, dtype="u2")[:, None, None] + np.zeros((16, 16), "u2"))
    path.write_bytes(path.read_bytes()[:-10])
    batch, warnings = played(path, 5)
    assert batch.data[:, 0, 0].tolist() == [0, 1, 0, 1, 0] and "truncated" in warnings[0]


@pytest.mark.long
def test_a_raw_file_is_viewed_and_what_is_recorded_of_it_is_read_by_demux(shell):
    frame = counts(petals((120, 140), (75, 55), 15, {4: 1}), RNG)
    frame.tofile(shell.cwd / "beam.raw")
    (shell.cwd / "out").mkdir()
    process, url = view(shell, "beam.raw", "--raw=uint16", "--size=140x120", "--set=rate=50", "--folder=out")
    shown = frame_once(url, lambda each: each["readouts"])
    assert np.array_equal(shown["counts"], frame) and shown["position"] == 0
    assert shown["readouts"]["center"] == pytest.approx([75, 55], abs=0.1)
    post(url, "record", on=True)
    path = state_once(url, lambda state: state["recording"]["frames"] > 2)["recording"]["path"]
    status, _, err = end(process)
    assert status == 130 and path.startswith(str(shell.cwd / "out"))
    read = json.loads(shell("demux", path, "--modes=8", "--json").stdout)["frames"]
    assert f"recorded {len(read)} frames in {path}; 0 lost" in err and {each["strongest"] for each in read} == {4}


@pytest.mark.long
def test_the_page_of_a_flowgraph_that_has_ended_keeps_its_last_frame(shell):
    process, url = view(shell, "hello_ring", "--set=text=" + "x" * 64)
    line_with(process, "the run has ended")
    state = state_once(url, bool)
    assert state["ended"] and state["errors"]["ber"][-1][1:] == [512, 0] and frame_once(url)["frame"] == 3
    assert np.load(post(url, "save", frame=3)["path"]).shape == (1, 8192)
    assert post(url, "record", on=True)["error"] == "the run has ended"
    status, out, _ = end(process)
    assert status == 0 and "x" * 64 in out


@pytest.mark.long
@pytest.mark.parametrize(
    ("args", "size"),
    [
        pytest.param(["basler_source", "--set=roi=[0,0,64,32]"], [64, 32], marks=needs_module("pypylon", "basler")),
        pytest.param(["micromanager_source", "--set=adapter=DemoCamera"], [512, 512], marks=needs_demo_camera),
        pytest.param(["webcam_source", "--set=device=test"], [640, 480], marks=needs_av),
    ],
)
def test_an_emulated_camera(shell, args, size):
    shell.env["PYLON_CAMEMU"] = "1"
    process, url = view(shell, *args)
    first = frame_once(url)
    assert frame_once(url, lambda frame: frame["frame"] > first["frame"] and frame["readouts"])["size"] == size
    assert end(process)[0] == 130


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in for a browser is a shell script")
def test_it_opens_a_browser(shell):
    (browser := shell.tmp / "browser").write_text('#!/bin/sh\necho "opened $1" >&2\n')
    browser.chmod(0o755)
    shell.env["BROWSER"] = str(browser)
    np.save(shell.cwd / "a.npy", np.zeros((2, 16, 16)))
    process = shell.start("view", "a.npy")
    assert line_with(process, r"^live view: (\S+)")[1] == line_with(process, r"^opened (\S+)")[1]
    end(process)
    process, url = view(shell, "a.npy")
    frame_once(url, lambda frame: frame["frame"] > 5)
    assert "opened" not in end(process)[2]
