"""A receiver that finds the geometry, beside one that is told it: their errors."""

from typing import Any

import numpy as np

import oamflow

FRAMES, MODES, SIZE, OFFSET = 40, 128, (1400, 1240), (31.3, -7.1)
CENTER = (np.array(SIZE) - 1) / 2 + OFFSET


class Tagged(oamflow.Sink):
    """Keeps the amplitudes, and the centres that were found."""

    def open(self) -> None:
        self._batches: list[oamflow.Batch] = []

    def process(self, batch: oamflow.Batch) -> None:
        self._batches.append(batch)

    def result(self) -> dict[str, Any]:
        batch = oamflow.Batch.concatenate(self._batches)
        return {"pairs": np.abs(batch.data), "centers": [tag["center"] for tag in batch.tags.values()]}


def compare(beam: str, noise: float) -> str:
    sent = np.random.default_rng(1).choice([0.5, 1.5], (FRAMES, MODES)).astype(np.float32)
    graph = oamflow.Flowgraph(seed=1).add("sent", "array_source", data=sent, kind="amplitudes")
    graph.add("synth", "synthesizer", beam=beam).add("channel", "channel", offset=[x * 1e-6 for x in OFFSET])
    graph.add("sensor", "camera", size=SIZE, noise=noise).add("calibration", "calibration")
    graph.connect("sent -> synth -> channel -> sensor -> calibration")
    for name, source, options in (("told", "sensor", {"center": CENTER}), ("found", "calibration", {})):
        graph.add(f"{name}_restorer", "restorer", **options).add(f"{name}_demux", "demux").add(name, Tagged)
        graph.connect(f"{source} -> {name}_restorer -> {name}_demux -> {name}")
    report = oamflow.run(graph, single_process=True)

    pairs = (report.results[name]["pairs"] for name in ("told", "found"))
    errors = " | ".join(f"{np.std(each * sent.mean() / each.mean() - sent):.2g}" for each in pairs)
    worst = np.hypot(*(report.results["found"]["centers"] - CENTER).T).max()
    return f"| {beam} | {noise:.0%} | {worst:.2g} | {errors} |"


if __name__ == "__main__":
    print("| Beam | Noise | Worst centre error, px | Amplitude error, true geometry | Amplitude error, calibrated |")
    print("|---|---|---|---|---|")
    for each in ("pv", "lg"):
        for level in (0, 0.02):
            print(compare(each, level), flush=True)
