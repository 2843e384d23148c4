"""The flowgraph that reads one recording, and what comes out of it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oamflow import Array, Batch, Flowgraph, Port, Sink, Spec
from oamflow.dsp.sampling.geometry import COUNTS_KEY
from oamflow.formats.recording import FILE_TAG


@dataclass(frozen=True)
class Spectra:
    """Successive frames of a recording. Each field has an entry a frame."""

    files: list[str]
    indices: Array
    amplitudes: Array
    phases: Array
    counts: Array  # In the whole beam.
    tags: list[Mapping[str, Any]]
    frames: Array  # Calibrated. Images are whole up to the first with a beam; later ones may hold only its annulus.
    profiles: Array
    origin: tuple[int, int]  # Of `frames` in the whole frame; the same for all.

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


class _SpectraSink(Sink):
    inputs = (Port("in", "amplitudes"), Port("frames"), Port("profiles"))
    takers: Any

    @staticmethod
    def _reads_part(arguments: Mapping[str, Any]) -> bool:
        return True

    def configure(self, spec: Spec, frames: Spec, profiles: Spec) -> None:
        self._file, self._origin = "", tuple(frames.meta[COUNTS_KEY].get("origin", (0, 0)))

    def process(self, batch: Batch, frames: Batch, profiles: Batch) -> None:
        tags, files = [batch.tags.get(number, {}) for number in batch.seq.tolist()], []
        for tag in tags:
            self._file = tag.get(FILE_TAG, self._file)
            files.append(self._file)
        counts = frames.data.sum(axis=1) if frames.data.ndim == 2 else np.array([tag["counts"] for tag in tags])
        pairs = batch.data if np.isfinite(batch.data).all() else np.nan_to_num(batch.data)
        spectra = Spectra(
            files, batch.seq, np.abs(pairs), np.angle(pairs), counts, tags, frames.data, profiles.data, self._origin
        )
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
    graph.add("restorer", "restorer").add("demux", "demux").add("spectra", _SpectraSink, takers=list(takers))
    graph.connect("calibration -> restorer -> demux -> spectra")
    graph.connect("calibration -> spectra.frames").connect("restorer -> spectra.profiles")


def add_decoder(graph: Flowgraph, order: int, take: Callable[[Batch], None]) -> None:
    graph.add("slicer", "slicer", order=order).add("bits", _BitSink, take=take).connect("demux -> slicer -> bits")
