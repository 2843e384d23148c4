"""The `warm_up` hooks of the built-in blocks load every kernel, and change no result."""

import subprocess
import sys

import numpy as np
import pytest

import oamflow
from oamflow import Flowgraph
from oamflow.runtime.scheduling import block_caller

PAM = [("pam_mapper", {}), ("synthesizer", {"radius": "60 um", "width": "10 um"})]
CAMERA = [*PAM, ("camera", {"size": 200, "noise": 0.02})]
RING = [*PAM, ("ring_array", {"detectors": 64, "noise": 0.02})]
DEMUX = [("restorer", {}), ("demux", {})]
LINKS = {
    "camera": [*CAMERA, *DEMUX, ("slicer", {})],
    "calibrated camera": [*CAMERA, ("calibration", {}), *DEMUX, ("slicer", {})],
    "matched camera": [*CAMERA, ("matched_filter", {}), ("demapper", {})],
    "calibrated ring": [*RING, ("calibration", {}), *DEMUX, ("slicer", {})],
    "matched ring": [*RING, ("matched_filter", {}), ("slicer", {})],
    "equalized ring": [("qam_mapper", {"order": 4}), ("trainer", {"pilots": 2}), *RING[1:], *DEMUX, ("equalizer", {})],
    "precoded camera": [*PAM, ("precoder", {}), CAMERA[-1], ("matched_filter", {})],
    "bench": [
        *PAM,
        ("precoder", {}),
        ("hologram_encoder", {"size": [200, 200]}),
        ("simulated_bench", {"size": [200, 200]}),
    ],
    "timed ring": [*PAM, ("shutter", {}), RING[-1], *DEMUX, ("timing", {})],
}
# Runs one link in a fresh process, and prints each kernel that is first needed once frames flow.
LATE_KERNELS = """
import runpy, sys
from numba.core.dispatcher import Dispatcher
from oamflow.runtime.scheduling.block_caller import BlockCaller

compile, read = Dispatcher.compile, BlockCaller.read

def noisy_compile(self, signature):
    print(self.py_func.__module__, self.py_func.__name__, signature)
    return compile(self, signature)

def first_read(self, count):
    Dispatcher.compile = noisy_compile
    return read(self, count)

BlockCaller.read = first_read
runpy.run_path(sys.argv[1])["run"](sys.argv[2])
"""


def run(link):
    blocks = [("bit_source", {"bits_per_frame": 8, "frames": 70}), *LINKS[link], ("array_sink", {})]
    graph = Flowgraph()
    for kind, parameters in blocks:
        graph.add(kind, kind, **parameters)
    return oamflow.run(graph.connect(" -> ".join(kind for kind, _ in blocks)), single_process=True)


@pytest.mark.parametrize("link", LINKS)
def test_warming_changes_no_result(link, monkeypatch):
    warmed = run(link)
    monkeypatch.setattr(block_caller, "warm_up", lambda *_: None)
    cold = run(link)
    assert len(cold.results["array_sink"]["data"]) >= 69
    np.testing.assert_equal((warmed.results, warmed.warnings), (cold.results, cold.warnings))


@pytest.mark.long
@pytest.mark.parametrize("link", LINKS)
def test_no_kernel_is_loaded_once_frames_flow(link):
    done = subprocess.run([sys.executable, "-c", LATE_KERNELS, __file__, link], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
