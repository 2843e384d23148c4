"""How time and memory grow with the frames and the pixels, and behind a sink that has stalled."""

import functools
import time

import psutil
from timing import figure, heading, on_this_machine, row, take_turns

import oamflow
from oamflow.graph.plan import make_plan
from oamflow.runtime.launch import execute
from oamflow.runtime.options import Options
from oamflow.studies.bench.timed_run import BlockStatistics


class Stall(oamflow.Sink):
    """Sleeps on its first frame."""

    seconds: float

    def process(self, batch: oamflow.Batch) -> None:
        time.sleep(self.seconds if batch.seq[0] == 0 else 0)


def hello(frames: int) -> oamflow.Flowgraph:
    return oamflow.load("hello").set("bits.pattern", "random").set("bits.frames", frames).set("text.type", "null_sink")


def watched(graph: oamflow.Flowgraph) -> tuple[float, float]:
    """The stream's seconds, and the most MB that the workers held together. A shared page counts once."""
    sizes = []

    def watch(blocks: BlockStatistics, seconds: float) -> None:
        if seconds:
            sizes.append(sum(psutil.Process(block["pid"]).memory_full_info().pss for block in blocks.values()))

    return execute(make_plan(graph), Options(), watch).stream_seconds, max(sizes) / 1e6


def seconds_a_frame(side: int) -> float:
    graph = hello(frames := 400 * 600**2 // side**2).set("synth.beam", "lg").set("modes", 32).set("sensor.size", side)
    return oamflow.run(graph, single_process=True).stream_seconds / frames


if __name__ == "__main__":
    with on_this_machine():
        watched(hello(50))  # So that the kernels are cached.
        heading("`hello`, a process a block", "Seconds", "Peak MB")
        for count in (400, 4000):
            row(f"{count:,} frames", *map(figure, watched(hello(count))))
        for pause in (1, 10):
            stalled = hello(400).add("stall", Stall, seconds=pause).connect("sensor -> stall")
            row(f"400 frames, and a sink on the camera that stalls for {pause} s", *map(figure, watched(stalled)))

        heading("Laguerre-Gauss link, one process", "ms a frame", "ns a pixel")
        sides = {str(side): functools.partial(seconds_a_frame, side) for side in (600, 1200, 2400)}
        for side, seconds in take_turns(sides, 3).items():
            row(f"{side} × {side} pixels", figure(1e3 * seconds), figure(1e9 * seconds / int(side) ** 2))
