"""The runtime beside GNU Radio: frames between two processes, and a whole receiver. Needs GNU Radio 3.10.

Each side is first tried in several set-ups, and its quickest then takes turns with the other's.
Set OAMFLOW_GNURADIO_PYTHON if the Python that has GNU Radio is not /usr/bin/python3.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from timing import figure, heading, on_this_machine, ratio, row, take_turns

import oamflow
from oamflow import Array, Batch, Spec
from oamflow.core.stream import freeze
from oamflow.testing import run_block

PEER = [
    os.environ.get("OAMFLOW_GNURADIO_PYTHON", "/usr/bin/python3"),
    str(Path(__file__).with_name("gnuradio_flows.py")),
]
BUFFERS = {"default buffers": 0, "256 KiB buffers": 2**18, "1 MiB buffers": 2**20, "4 MiB buffers": 2**22}
ROUNDS, SECONDS = 7, 1.0
SetUps: TypeAlias = Mapping[str, Callable[[], float]]


def gnuradio(**job: Any) -> float:
    command = [*PEER, json.dumps(job | {"seconds": SECONDS})]
    return float(subprocess.run(command, check=True, capture_output=True, text=True, timeout=60).stdout.split()[-1])


def gr_zeromq(floats: int, buffer: int, queue: int, reader: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        job = {"address": f"ipc://{folder}/frames", "floats": floats, "buffer": buffer, "queue": queue}
        command = [*PEER, json.dumps(job | {"flow": "send"})]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL):
            return gnuradio(flow="receive", reader=reader, **job)


def throughput(floats: int) -> float:
    frames = 2**32 // floats
    report = oamflow.run(oamflow.load("throughput", floats=floats, frames=frames))
    assert (report.processes, report.results["sink"]["frames"]) == (2, frames)
    return frames / report.stream_seconds


class Loop(oamflow.Source):
    """Gives the same frames over and over, as GNU Radio's vector source does."""

    data: Any
    spec: Any
    frames: int

    def configure(self) -> Any:
        return self.spec

    def open(self) -> None:
        self._sent = 0

    def read(self, count: int) -> Array | None:
        frames: Array = self.data[self._sent % len(self.data) :][: min(count, self.frames - self._sent)]
        self._sent += len(frames)
        return frames if len(frames) else None


class Compare(oamflow.Sink):
    """Counts the frames whose bits are those that were sent."""

    sent: Any

    def open(self) -> None:
        self._right = 0

    def process(self, batch: Batch) -> None:
        self._right += len(batch) * np.array_equal(batch.data, self.sent.take(batch.seq % len(self.sent), axis=0))

    def result(self) -> dict[str, int]:
        return {"right": self._right}


def ring_receiver(samples: Array, spec: Spec, sent: Array, receiver: list[str], cut: str | None) -> float:
    """Through the `receiver`'s blocks, in one process or with a second from the block `cut` on."""
    frames, graph = 3_000_000, oamflow.Flowgraph()
    graph.add("source", Loop, data=samples, spec=spec, frames=frames).add("sink", Compare, sent=sent)
    for name in receiver:
        graph.add(name, name)
    for index, name in enumerate(names := ["source", *receiver, "sink"]):
        graph.set(f"{name}.process", "second" if cut in names[: index + 1] else "first")
    report = oamflow.run(graph.connect(" -> ".join(names)))
    assert report.results["sink"]["right"] == frames
    return frames / report.stream_seconds


def quickest(set_ups: SetUps) -> str:
    trial = take_turns(set_ups, 2)
    print(*(f"{figure(rate):>12} {name}" for name, rate in trial.items()), sep="\n", file=sys.stderr)
    return max(trial, key=trial.__getitem__)


def compare(work: str, ours: SetUps, theirs: SetUps) -> None:
    best, rival = quickest(ours), quickest(theirs)
    we, they = take_turns({"we": ours[best], "they": theirs[rival]}, ROUNDS).values()
    row(work, f"{figure(we)} ({best})" if len(ours) > 1 else figure(we), f"{figure(they)} ({rival})", ratio(we / they))


def transport(floats: int) -> None:
    theirs = {
        f"{name}, high-water mark {queue:,}, {reader} reader": functools.partial(gr_zeromq, floats, size, queue, reader)
        for name, size in BUFFERS.items()
        for queue in ((8, 1000) if floats < 2**20 and size < 2**22 else (2, 8))  # The default, 1,000, would be 4 GB.
        for reader in ("C++", "Python")
        if not 0 < size < 4 * floats
    }
    compare(f"Two processes, {floats:,} floats", {"as shipped": lambda: throughput(floats)}, theirs)


def receiver() -> None:
    bits = run_block("bit_source", parameters={"frames": 1023})
    light = run_block("synthesizer", run_block("pam_mapper", bits))
    ring = run_block("ring_array", light, parameters={"detectors": 1024, "noise": 0.002})
    assert ring.spec
    samples, spec = freeze(ring.data.astype(np.float32)), ring.spec.derive("ring", np.float32, ring.spec.shape)
    cuts = {"one process": None, "two, cut before the demux": "demux", "two, cut after it": "slicer"}

    def ours(*receiver: str) -> SetUps:
        run = functools.partial(ring_receiver, samples, spec, bits.data, [*receiver])
        return {name: functools.partial(run, cut) for name, cut in cuts.items()}

    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "samples.npy"), samples)
        np.save(Path(folder, "bits.npy"), bits.data)
        job = {"flow": "ring", "folder": folder, "threshold": float(abs(np.fft.rfft(samples)[:, 2:258:2]).mean())}
        sizes = BUFFERS | {"16 MiB buffers": 2**24}
        theirs = {name: functools.partial(gnuradio, buffer=size, **job) for name, size in sizes.items()}
        compare("A receiver for 1,024 detectors", ours("restorer", "demux", "slicer"), theirs)
        # GNU Radio's side stays as it is: it checks no detector, and is told its threshold.
        compare(
            "The same, calibrated and with no gain given", ours("calibration", "restorer", "demux", "slicer"), theirs
        )


if __name__ == "__main__":
    with on_this_machine():
        heading("Work", "oamflow, frames/s", "GNU Radio, frames/s", "oamflow's lead")
        receiver()
        for floats in (128, 1024, 2**20):
            transport(floats)
