"""Replicas beside one process, a hop's latency beside bare pyzmq's, and start-up beside the imports alone."""

import functools
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np
import zmq
from timing import figure, heading, on_this_machine, ratio, row, take_turns

import oamflow
from oamflow import Array, Batch, Spec

FLOATS, FRAMES = 4096, 4000  # For the replicas.
WIDTH = 128  # Of a hop's frame: int64, with the time at which it was sent in the first.


def grind(frame: Array) -> Array:
    """A millisecond or two of arithmetic."""
    for _ in range(200):
        frame = np.sin(frame) + 1
    return frame


def replicated(replicas: int) -> float:
    graph = oamflow.Flowgraph().add("source", "ramp_source", floats=FLOATS, frames=FRAMES)
    graph.add("grind", grind, replicas=replicas)
    report = oamflow.run(graph.add("sink", "null_sink").connect("source -> grind -> sink"))
    assert report.results["sink"]["frames"] == FRAMES
    return FRAMES / report.stream_seconds


def grind_alone(frames: int) -> None:
    for _ in range(frames):
        grind(np.arange(FLOATS, dtype=np.float32))


def bare(processes: int) -> float:
    """What the machine itself gains from a second process, with nothing sent."""
    workers = [multiprocessing.Process(target=grind_alone, args=(FRAMES // processes,)) for _ in range(processes)]
    started = time.perf_counter()
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    return FRAMES / (time.perf_counter() - started)


def stamped(pause: float) -> Array:
    time.sleep(pause)
    frame = np.zeros((1, WIDTH), np.int64)
    frame[0, 0] = time.monotonic_ns()
    return frame


class Ticks(oamflow.Source):
    pauses: list[float]

    def configure(self) -> Spec:
        return Spec("samples", np.int64, (WIDTH,))

    def read(self, count: int) -> Array | None:
        return stamped(self.pauses.pop(0)) if self.pauses else None


class Ages(oamflow.Sink):
    def open(self) -> None:
        self._ages: list[int] = []

    def process(self, batch: Batch) -> None:
        self._ages += (time.monotonic_ns() - batch.data[:, 0]).tolist()

    def result(self) -> dict[str, Any]:
        return {"ages": self._ages}


def through_oamflow(pauses: list[float]) -> Any:
    graph = oamflow.Flowgraph().add("ticks", Ticks, pauses=pauses).add("ages", Ages).connect("ticks -> ages")
    return oamflow.run(graph).results["ages"]["ages"]


def push(address: str, pauses: list[float]) -> None:
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.connect(address)
        for pause in pauses:
            socket.send(stamped(pause).data)


def through_pyzmq(pauses: list[float]) -> list[int]:
    with tempfile.TemporaryDirectory() as folder:
        (sender := multiprocessing.Process(target=push, args=(f"ipc://{folder}/hop", pauses))).start()
        with zmq.Context() as context, context.socket(zmq.PULL) as socket:
            socket.bind(f"ipc://{folder}/hop")
            frames = (np.frombuffer(socket.recv(), np.int64) for _ in pauses)
            ages = [time.monotonic_ns() - int(frame[0]) for frame in frames]
        sender.join()
    return ages


def latency(through: Any, pause: float, frames: int) -> float:
    """The median in µs, after a warm-up."""
    return float(statistics.median(through([0.001] * 200 + [pause] * frames)[-frames:])) / 1e3


def seconds_for(*arguments: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - started


def replicas() -> None:
    ways = {f"{way.__name__} {count}": functools.partial(way, count) for way in (replicated, bare) for count in (2, 1)}
    two, one, pair, single = take_turns(ways, 9).values()
    row("Two replicas, frames/s", figure(two), f"One: {figure(one)}", ratio(two / one))
    row("The same work with no oamflow, two processes", figure(pair), f"One: {figure(single)}", ratio(pair / single))


def hop(title: str, pause: float, frames: int) -> None:
    ways = {way.__name__: functools.partial(latency, way, pause, frames) for way in (through_oamflow, through_pyzmq)}
    ours, theirs = take_turns(ways, 5).values()
    row(title, figure(ours), f"Bare pyzmq: {figure(theirs)}", ratio(ours / theirs))


def start_up() -> None:
    commands = {
        "hello": lambda: seconds_for("-m", "oamflow", "run", "hello"),
        "imports": lambda: seconds_for("-c", "import numpy, scipy.fft, numba, zmq"),
    }
    take_turns(commands, 1)  # So that the kernels are cached.
    ours, theirs = take_turns(commands, 11).values()
    row("`oamflow run hello`, s", figure(ours), f"The imports: {figure(theirs)}", ratio(ours / theirs))


if __name__ == "__main__":
    with on_this_machine():
        heading("Work", "oamflow", "Beside", "Ratio")
        replicas()
        hop("One hop at 1 kHz, median µs", 0.001, 1000)
        hop("One hop after a quiet second, median µs", 1, 5)
        start_up()
