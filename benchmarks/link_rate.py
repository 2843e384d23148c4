"""Frames a second through the whole simulated link, by placement, as a Markdown table.

Each figure is the median of five runs, without start-up. The placements take turns, so that a busy
machine slows them alike.
"""

import statistics
from typing import Any

import oamflow

LINKS: list[tuple[str, str, int, dict[str, Any]]] = [
    ("`hello`", "hello", 600, {}),
    ("`hello`, Laguerre-Gauss", "hello", 150, {"synth.beam": "lg"}),
    ("`hello_ring`", "hello_ring", 25_000, {}),
    ("`hello_ring`, 1,024 detectors", "hello_ring", 120_000, {"sensor.detectors": 1024}),
]
HALVES = {
    "tx": ("bits", "mapper", "synth", "channel", "sensor"),
    "rx": ("restorer", "demux", "slicer", "text", "ber"),
}


def rate(name: str, frames: int, settings: dict[str, Any], processes: int) -> float:
    graph = oamflow.load(name).set("bits.pattern", "random").set("bits.frames", frames).set("text.type", "null_sink")
    if processes == 2:
        settings = settings | {f"{block}.process": half for half, blocks in HALVES.items() for block in blocks}
    for key, value in settings.items():
        graph.set(key, value)
    report = oamflow.run(graph, single_process=processes == 1)
    assert (report.processes, report.results["ber"]["frames"]) == (processes, frames)
    return frames / report.stream_seconds


if __name__ == "__main__":
    print("| Link | One process, frames/s | Two processes | A process a block |\n|---|---|---|---|")
    for title, name, frames, settings in LINKS:
        rounds = [[rate(name, frames, settings, processes) for processes in (1, 2, 10)] for _ in range(5)]
        one, two, ten = map(statistics.median, zip(*rounds, strict=True))
        print(f"| {title} | {float(f'{one:.2g}'):,.0f} | {two / one:.2f} × | {ten / one:.2f} × |")
