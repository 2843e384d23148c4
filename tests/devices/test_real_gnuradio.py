"""Both directions against GNU Radio itself."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import oamflow
from bench import PATIENCE, capture, free_port, needs, ring_of
from helpers import chain
from oamflow import Batch, Block, Sink

PEER = Path(__file__).parents[1] / "support" / "gnuradio_peer.py"
FIND = "import importlib.util as u, sys; sys.exit(not u.find_spec('gnuradio'))"
PYTHON = next(
    (
        python
        for python in filter(None, map(shutil.which, ["/usr/bin/python3", "python3", sys.executable]))
        if not subprocess.run([python, "-I", "-c", FIND], check=False).returncode
    ),
    None,
)
pytestmark = needs(PYTHON, "GNU Radio is not installed; on Debian it is the package gnuradio")

FRAMES = np.arange(6000, dtype=np.float32).reshape(750, 8)
VALUES = {"count": -2, "big": 2**40, "snr": 1.5, "name": "ℓ", "on": True, "more": {"list": [1, "two"]}}


class Tagger(Block):
    def process(self, batch):
        return Batch(batch.data, batch.seq, batch.time, {n: VALUES for n in (1, 700) if n in batch.seq})


class Tags(Sink):
    def open(self):
        self.tags = {}

    def process(self, batch):
        self.tags |= {str(number): tag for number, tag in batch.tags.items()}

    def result(self):
        return self.tags


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def gnuradio(tmp_path, address):
    started = []

    def start(do, data=None, **job):
        if data is not None:
            np.save(tmp_path / "data.npy", data)
        job = {"do": do, "address": address, "file": str(tmp_path / "data.npy"), "dtype": "float32"} | job
        command = [PYTHON, "-I", PEER, json.dumps({"tags": [], "repeat": False} | job)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": {"HOME": str(tmp_path)}}
        started.append(process := subprocess.Popen(command, text=True, **pipes))
        assert process.stdout.readline() == "ready\n"
        return process

    yield start
    for process in started:
        with process:
            process.kill()


def receive(**parameters):
    graph = chain(source=("gnuradio_source", parameters), sink="array_sink").add("tags", Tags).connect("source -> tags")
    return oamflow.run(graph, single_process=True).results


def send(data, **parameters):
    graph = chain(sent=("array_source", {"data": data}), tagger=Tagger, sink=("gnuradio_sink", parameters))
    return oamflow.run(graph, single_process=True)


def test_receive_gnuradio(gnuradio, address, shell):
    message = b"From GNU Radio, by a PUSH sink. " * 40
    gnuradio("send_stream", ring_of(message, 32, 256, gain=0.01, noise=0.002), block="push_sink", vlen=256)
    settings = [f"address={address}", "detectors=256", "modes=32", "frames=320", "output=got.bin"]
    done = shell("run", "receive_gnuradio", *(f"--set={each}" for each in settings))
    assert (done.returncode, done.stderr, (shell.cwd / "got.bin").read_bytes()) == (0, "", message)


@pytest.mark.parametrize(("vlen", "dtype"), [(8, "float32"), (1, "complex64"), (2, "int16")])
def test_vectors_and_tags_from_a_push_sink(gnuradio, address, vlen, dtype):
    sent = (FRAMES * (1 - 2j) if dtype == "complex64" else FRAMES).astype(dtype)
    tags = [[n * 8 // vlen, key, value] for n in (1, 700) for key, value in VALUES.items()]
    gnuradio("send_stream", sent, block="push_sink", vlen=vlen, dtype=dtype, pass_tags=True, tags=tags)
    results = receive(address=address, shape=8, vlen=vlen, sample=dtype, tags=True, frames=750)
    assert (results["sink"]["data"] == sent).all()
    assert results["tags"] == {"1": VALUES, "700": VALUES}


def test_joining_a_pub_sink_late_finds_the_frames(gnuradio, address):
    gnuradio("send_stream", FRAMES[:, :7], block="pub_sink", vlen=1, key="oam", pass_tags=True, repeat=True)
    got = receive(address=address, socket="sub", key="oam", shape=7, vlen=1, tags=True, frames=5000)["sink"]
    rows = (got["data"][0, 0] // 8 + got["seq"]).astype(int) % 750
    assert len(rows) > 100 and (got["data"] == FRAMES[rows, :7]).all()


@pytest.mark.parametrize(
    ("theirs", "ours", "cause"),
    [
        ({"vlen": 8}, {"shape": 7001}, "another vector length"),
        ({"vlen": 8, "pass_tags": True}, {"shape": 4, "tags": True}, "a vector length of 8 in float32, and not 4"),
        ({"vlen": 8, "pass_tags": True}, {"shape": 8}, "have a tag header"),
        ({"vlen": 8}, {"shape": 8, "tags": True}, "have no tag header"),
        ({"vlen": 8, "block": "pub_sink"}, {"shape": 8}, "is not a ZeroMQ PUSH sink"),
    ],
)
def test_a_mismatch_is_reported_by_its_cause(gnuradio, address, theirs, ours, cause):
    gnuradio("send_stream", FRAMES, **{"block": "push_sink", "repeat": True} | theirs)
    error = capture("gnuradio_source", address=address, **ours).error
    assert cause in error and "timeout" not in error


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"block": "pull_source", "vlen": 8}, {}),
        ({"block": "pull_source", "vlen": 2, "pass_tags": True, "dtype": "int16"}, {"vlen": 2, "sample": "int16"}),
        ({"block": "sub_source", "vlen": 8, "pass_tags": True, "key": "oam"}, {"socket": "pub", "key": "oam"}),
    ],
)
def test_vectors_and_tags_to_a_source(gnuradio, address, tmp_path, theirs, ours):
    peer = gnuradio("receive_stream", items=6000 // theirs["vlen"], **theirs)
    send(FRAMES, address=address, tags="pass_tags" in theirs, **ours)
    tags = json.loads(peer.communicate(timeout=PATIENCE)[0])
    assert (np.load(tmp_path / "data.npy").ravel() == FRAMES.ravel()).all()
    expected = [[n * 8 // theirs["vlen"], key, value] for n in (1, 700) for key, value in VALUES.items()]
    assert sorted(tags, key=str) == sorted(expected if "pass_tags" in theirs else [], key=str)


def test_pdus_from_a_message_sink(gnuradio, address):
    gnuradio("send_pdus", pdus=[[VALUES, [1, 2]], [{}, [3, 4]], [{}, [5, 6, 7, 8]]])
    results = receive(address=address, shape=2, pdu=True, frames=4)
    assert results["sink"]["data"].tolist() == [[1, 2], [3, 4], [5, 6], [7, 8]]
    assert results["tags"] == {"0": VALUES, "2": {"packet_len": 2}}


def test_pdus_to_a_message_source(gnuradio, address):
    peer = gnuradio("receive_pdus", items=3)
    send(FRAMES[:3], address=address, pdu=True)
    got = json.loads(peer.communicate(timeout=PATIENCE)[0])
    assert got == [[None, FRAMES[0].tolist()], [VALUES, FRAMES[1].tolist()], [None, FRAMES[2].tolist()]]


@pytest.mark.parametrize(("key", "extra"), [("ri", b""), ("", b"ring")], ids=["a prefix", "no key"])
def test_a_source_needs_the_start_of_the_key_and_one_with_none_is_warned_of(gnuradio, address, tmp_path, key, extra):
    expected = np.frombuffer(extra + FRAMES[0].tobytes(), np.float32)
    peer = gnuradio("receive_stream", block="sub_source", vlen=1, key=key, items=len(expected))
    warnings = send(FRAMES[:1], address=address, socket="pub", key="ring").warnings
    peer.communicate(timeout=PATIENCE)
    assert np.load(tmp_path / "data.npy").ravel().tolist() == expected.tolist()
    assert ["reads the key 'ring' as data" in each for each in warnings] == [True] * bool(extra)
