"""Push ten million frames through a link, and fail if one is lost or wrong, or if memory grows.

Usage: python benchmarks/soak.py [FRAMES]
"""

import contextlib
import statistics
import sys
import urllib.request
from typing import Any

import psutil
from timing import figure, heading, on_this_machine, row

import oamflow

GROWTH = 0.02  # The most that counts as flat.
BATCH = 1000  # Of small frames. With no cap, a heap grows a little whenever a batch is the largest so far.


def link(frames: int) -> oamflow.Flowgraph:
    """Random bits over 8 modes and 64 noisy detectors, with a join and two replicas."""
    graph = oamflow.load("hello_ring", modes=8, noise="1%").set("sensor.detectors", 64).set("sensor.replicas", 2)
    return graph.set("bits.pattern", "random").set("bits.frames", frames).set("text.type", "null_sink")


def ramp(frames: int) -> oamflow.Flowgraph:
    """Every value is checked."""
    return oamflow.load("throughput", floats=4096, frames=frames)


def memory() -> float:
    """The MB of the supervisor and its workers. A shared page counts once."""
    total, supervisor = 0, psutil.Process()
    for process in (supervisor, *supervisor.children()):
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e6


def watched(graph: oamflow.Flowgraph, **options: Any) -> tuple[oamflow.Report, list[float]]:
    """Run it with its live view in use, and give its memory four times a second."""
    sizes: list[float] = []
    with oamflow.start(graph, monitor=True, **options) as running:
        while True:
            with contextlib.suppress(TimeoutError):
                return running.wait(0.25), sizes
            sizes.append(memory())
            with contextlib.suppress(OSError), urllib.request.urlopen(f"{running.url}state") as reply:
                reply.read()


def soak(title: str, graph: oamflow.Flowgraph, sink: str, frames: int, **options: Any) -> bool:
    report, sizes = watched(graph, **options)
    if (quarter := len(sizes) // 4) < 2:
        sys.exit(f"{frames:,} frames are too few to show how memory goes")
    early, late = statistics.median(sizes[quarter : 2 * quarter]), statistics.median(sizes[-quarter:])
    lost, wrong = frames - report.blocks[sink]["frames"], report.results[sink].get("errors", 0)
    row(title, figure(report.stream_seconds), f"{lost:,}", f"{wrong:,}", f"{early:.1f}", f"{late:.1f}")
    return not (lost or wrong) and late < (1 + GROWTH) * early


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 10_000_000
    with on_this_machine():
        oamflow.run(link(100))  # So that the kernels are cached.
        heading(f"{count:,} frames", "Seconds", "Lost", "Errors", "MB, second quarter", "MB, last quarter")
        sound = [
            soak("A ring link, a process a block", link(count), "ber", count, batch=BATCH),
            soak("16 KiB frames by shared memory", ramp(count), "sink", count),
            soak("16 KiB frames by TCP", ramp(count), "sink", count, transport="tcp"),
        ]
    sys.exit(None if all(sound) else "frames were lost or wrong, or memory grew")
