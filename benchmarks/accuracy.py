"""The largest amplitude error with no noise, over eight frames of random levels 1 ± 0.5, as a Markdown table."""

from typing import Any

import numpy as np

import oamflow

LINKS: list[tuple[str, str, str, dict[str, Any] | None]] = [
    ("Perfect vortex, camera, radial integration", "pv", "camera", {}),
    ("Perfect vortex, camera, cubic scan", "pv", "camera", {"method": "scan"}),
    ("Perfect vortex, camera, nearest-pixel scan", "pv", "camera", {"method": "scan", "interpolation": "nearest"}),
    ("Perfect vortex, camera, matched filter", "pv", "camera", None),
    ("Laguerre-Gauss, camera, radial integration", "lg", "camera", {}),
    ("Laguerre-Gauss, camera, matched filter", "lg", "camera", None),
    ("Perfect vortex, 4,096 detectors", "pv", "ring_array", {}),
    ("Laguerre-Gauss, 4,096 detectors", "lg", "ring_array", {}),
]
MODES = (128, 512, 700, 785)


def worst_error(modes: int, beam: str, sensor: str, restorer: dict[str, Any] | None) -> float:
    sent = np.random.default_rng(0).choice([0.5, 1.5], (8, modes))
    graph = oamflow.Flowgraph()
    graph.add("sent", "array_source", data=sent, kind="amplitudes").add("synth", "synthesizer", beam=beam)
    graph.add("sensor", sensor).add("got", "array_sink").connect("sent -> synth -> sensor")
    if restorer is None:
        graph.add("filter", "matched_filter").connect("sensor -> filter -> got")
    else:
        graph.add("restorer", "restorer", **restorer).add("demux", "demux").connect(
            "sensor -> restorer -> demux -> got"
        )
    return float(np.abs(np.abs(oamflow.run(graph, single_process=True).results["got"]["data"]) - sent).max())


if __name__ == "__main__":
    print("| Link | " + " | ".join(f"{modes} modes" for modes in MODES) + " |\n" + "|---" * (len(MODES) + 1) + "|")
    for name, beam, sensor, restorer in LINKS:
        print(
            f"| {name} | " + " | ".join(f"{worst_error(modes, beam, sensor, restorer):.2g}" for modes in MODES) + " |"
        )
