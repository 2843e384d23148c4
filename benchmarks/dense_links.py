"""The dense links from one laser, over a million bits on three seeds, and their receivers' speed on one core."""

from typing import Any

from threadpoolctl import threadpool_limits
from timing import figure, heading, on_this_machine, row, span

import oamflow

SEEDS = 1, 2, 3
RECEIVER = "calibration", "filter", "equalizer", "demapper"
KNOWN_PHASES = {"detectors": 129, "sensor.fill": 0.3, "synth.phases": "45 deg", "filter.known_phases": True}


def measure(title: str, name: str, frames: int, settings: dict[str, Any]) -> None:
    reports = []
    for seed in SEEDS:
        graph = oamflow.load(name, frames=frames, seed=seed)
        for key, value in settings.items():
            graph.set(key, value)
        reports.append(oamflow.run(graph, single_process=True))
    bits, sent = reports[0].results["ber"]["bits"], reports[0].blocks["precoder"]["frames"]
    seconds = max(
        sum(each.blocks[block]["busy_seconds"] for block in RECEIVER if block in each.blocks) for each in reports
    )
    row(
        title,
        f"{bits // frames:,}",
        span([report.results["ber"]["ber"] for report in reports], ".1e"),
        f"{bits:,}",
        figure(sent / seconds),
    )


if __name__ == "__main__":
    with on_this_machine(), threadpool_limits(1):
        heading("Link", "Bits a data frame", "BER", "Bits on each seed", "Receiver, frames a second")
        measure("`dense_bench`", "dense_bench", 256, {})
        measure("`dense_laser`", "dense_laser", 300, {})
        measure("`dense_rings`", "dense_rings", 100, {})
        measure("`sparse_ring`: 257 detectors", "sparse_ring", 8000, {})
        measure("129 detectors, with known phases and a `fill` of 0.3", "sparse_ring", 8000, KNOWN_PHASES)
        measure("The same, with a `fill` of 0.7", "sparse_ring", 8000, KNOWN_PHASES | {"sensor.fill": 0.7})
