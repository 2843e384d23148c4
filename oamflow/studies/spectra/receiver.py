"""The flowgraph that reads one recording, and what comes out of it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oamflow import Array, Batch, Block, Flowgraph, Port, Sink, Spec
from oamflow.dsp.sampling.geometry import COUNTS_KEY
from oamflow.formats.recordings.reader import FILE_TAG


@dataclass(frozen=True)
class Spectra:
    """Successive frames of a recording. Each list and array has an entry a frame."""

    files: list[str]
    indices: Array
    amplitudes: Array
    phases: Array
    counts: Array  # In the whole beam.
    tags: list[Mapping[str, Any]]
    examples: Mapping[int, Array]  # By index, calibrated: the recording's first frame, and its first with a beam.
    profiles: Array
    origin: tuple[int, int]  # Of an example in the whole frame; the same for all.

    def strongest(self, i: int) -> int | None:
        return int(self.amplitudes[i].argmax()) + 1 if self.amplitudes[i].any() else None

    def visibility(self, i: int) -> float:
        """The strongest harmonic's amplitude over the mean, or 0 if the mean is no light."""
        return float(self.amplitudes[i].max() / self.counts[i]) if self.counts[i] > 0 else 0.0

    def center(self, i: int) -> list[float] | None:
        center = self.tags[i].get("center")
        return [round(each, 4) for each in center] if center else None

    def warnings(self, i: int) -> list[str]:
        return list(self.tags[i].get("warnings", []))


class _Totals(Block):
    """Each calibrated frame's counts. It keeps the `examples`, so that no other large frame waits for its spectrum."""

    examples: Any

    @staticmethod
    def _reads_part(arguments: Mapping[str, Any]) -> bool:
        return True  # A frame is corrected whole in any case, up to the first with a beam.

    def configure(self, spec: Spec) -> Spec:
        self._lit = False
        return spec.derive("", np.float64, ())

    def process(self, batch: Batch) -> Array:
        rings, numbers = batch.data.ndim == 2, batch.seq.tolist()
        counts = batch.data.sum(axis=1) if rings else np.array([batch.tags[number]["counts"] for number in numbers])
        if not self._lit:
            self._lit, first = bool((counts > 0).any()), int((counts > 0).argmax())
            if self._lit or not self.examples:
                self.examples[numbers[first]] = batch.data[first].copy()
        return counts


class _SpectraSink(Sink):
    inputs = (Port("in", "amplitudes"), Port("totals"), Port("profiles"))
    takers: Any
    examples: Any

    def configure(self, spec: Spec, totals: Spec, profiles: Spec) -> None:
        self._file, self._origin = "", tuple(totals.meta[COUNTS_KEY].get("origin", (0, 0)))

    def process(self, batch: Batch, totals: Batch, profiles: Batch) -> None:
        tags, files = [batch.tags.get(number, {}) for number in batch.seq.tolist()], []
        for tag in tags:
            self._file = tag.get(FILE_TAG, self._file)
            files.append(self._file)
        pairs = np.nan_to_num(batch.data)
        about = totals.data, tags, self.examples, profiles.data, self._origin
        spectra = Spectra(files, batch.seq, np.abs(pairs), np.angle(pairs), *about)
        for take in self.takers:
            take(spectra)


class _BitSink(Sink):
    take: Any

    def process(self, batch: Batch) -> None:
        self.take(batch)


def calibrating(source: Mapping[str, Any], calibration: Mapping[str, Any], frames: int | None = None) -> Flowgraph:
    """The source and the calibration, from their parameters, for all frames or the first few."""
    graph = Flowgraph().add("source", "recording_source", **source).add("calibration", "calibration", **calibration)
    if frames:
        return graph.add("head", "head", frames=frames).connect("source -> head -> calibration")
    return graph.connect("source -> calibration")


def add_receiver(graph: Flowgraph, takers: Iterable[Callable[[Spectra], None]]) -> None:
    """The takers are called in the sink's process, so the graph has to run in the caller's."""
    examples: dict[int, Array] = {}
    graph.add("restorer", "restorer").add("demux", "demux").add("totals", _Totals, examples=examples)
    graph.add("spectra", _SpectraSink, takers=list(takers), examples=examples)
    graph.connect("calibration -> restorer -> demux -> spectra")
    graph.connect("calibration -> totals -> spectra.totals").connect("restorer -> spectra.profiles")


def add_decoder(graph: Flowgraph, order: int, take: Callable[[Batch], None]) -> None:
    graph.add("slicer", "slicer", order=order).add("bits", _BitSink, take=take).connect("demux -> slicer -> bits")
