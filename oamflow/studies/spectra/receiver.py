"""Build the flowgraphs that take a source's frames to their spectra and their bits."""

import copy
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from oamflow import Array, Batch, Block, Flowgraph, Port, Sink, Spec, check, hook
from oamflow.dsp.sampling.geometry import COUNTS_KEY
from oamflow.formats.recordings.reader import FILE_TAG
from oamflow.studies.callback_blocks import CallbackSink
from oamflow.studies.spectra.batch import ChargeBatch, PairBatch, SpectraBatch

Callbacks: TypeAlias = Iterable[Callable[[SpectraBatch], None]]
# Adds to a flowgraph, behind its "source", blocks with these parameters and a sink that passes their spectra to each
# callback. The sink calls them in its own process, so the flowgraph has to run in a single process.
Analysis: TypeAlias = Callable[[Flowgraph, Mapping[str, Any], Callbacks], Flowgraph]


def recording_graph(path: str, options: Mapping[str, Any]) -> Flowgraph:
    """Start a flowgraph with a block named "source", which reads a recording with `recording_source`'s options."""
    return Flowgraph().add("source", "recording_source", path=path, **options)


def source_spec(graph: Flowgraph) -> Spec:
    """Check a flowgraph that has only its "source" so far, and return the spec of that block's frames."""
    return check(copy.copy(graph).add("end", "null_sink").connect("source -> end"))["source.out"]


def add_calibration(graph: Flowgraph, parameters: Mapping[str, Any], frames: int | None = None) -> Flowgraph:
    """Add a block named "calibration" behind "source", for all of the frames or for the first few."""
    graph.add("calibration", "calibration", **parameters)
    if frames:
        return graph.add("head", "head", frames=frames).connect("source -> head -> calibration")
    return graph.connect("source -> calibration")


def add_receiver(graph: Flowgraph, parameters: Mapping[str, Any], callbacks: Callbacks) -> Flowgraph:
    """The `Analysis` of pair modes: the blocks from "calibration", which takes the parameters, to "demux"."""
    add_calibration(graph, parameters)
    examples: dict[int, Array] = {}
    graph.add("restorer", "restorer").add("demux", "demux").add("totals", _TotalCounts, example_counts=examples)
    graph.add("spectra", _PairSink, callbacks=list(callbacks), example_counts=examples)
    graph.connect("calibration -> restorer -> demux -> spectra")
    return graph.connect("calibration -> totals -> spectra.totals").connect("restorer -> spectra.profiles")


def add_retrieval(graph: Flowgraph, parameters: Mapping[str, Any], callbacks: Callbacks) -> Flowgraph:
    """The `Analysis` of a coherent beam: one block, "oam_spectrum"."""
    graph.add("oam_spectrum", "oam_spectrum", **parameters)
    graph.add("spectra", _ChargeSink, callbacks=list(callbacks))
    return graph.connect("source -> oam_spectrum -> spectra").connect("source -> spectra.counts")


def add_decoder(graph: Flowgraph, order: int | None, callback: Callable[[Batch], None]) -> Flowgraph:
    """Add a slicer for PAM of this order behind "demux", and a sink that passes its bits to `callback`."""
    graph.add("slicer", "slicer", order=order).add("bits", CallbackSink, callback=callback)
    return graph.connect("demux -> slicer -> bits")


def without_block_names(message: str) -> str:
    """Take the names of this module's blocks, which the user never chose, from the start of a message's lines."""
    return re.sub(r"(?m)^(?:source|calibration|restorer|demux|oam_spectrum|slicer|spectra|bits): ", "", message)


class _ExampleCopier:
    """Copies a stream's first frame, and its first with a beam, into `counts` by their numbers."""

    def __init__(self, counts: dict[int, Array]) -> None:
        self.counts, self._beam_seen = counts, False

    def __call__(self, frames: Batch, has_beam: Array) -> None:
        if not self._beam_seen:
            self._beam_seen, first = bool(has_beam.any()), int(has_beam.argmax())
            if self._beam_seen or not self.counts:
                self.counts[int(frames.seq[first])] = frames.data[first].copy()


class _TotalCounts(Block):
    """Give the total counts of each calibrated frame, and copy the first frame and the first with a beam.

    The copies go into `example_counts`, so that no other large frame has to wait in a queue for its spectrum.
    """

    example_counts: Any

    @hook
    def reads_part(self) -> bool:
        return True  # A frame is corrected whole in any case, up to the first with a beam.

    def configure(self, spec: Spec) -> Spec:
        self._copy_examples = _ExampleCopier(self.example_counts)
        return spec.derive("", np.float64, ())

    def process(self, batch: Batch) -> Array:
        rings, numbers = batch.data.ndim == 2, batch.seq.tolist()
        counts = batch.data.sum(axis=1) if rings else np.array([batch.tags[number]["counts"] for number in numbers])
        self._copy_examples(batch, counts > 0)
        return counts


class _SpectraSink(Sink):
    """A sink that passes spectra to its `callbacks`."""

    callbacks: Any

    def open(self) -> None:
        self._file = ""

    def _files(self, batch: Batch) -> list[str]:
        """The file of each frame. Only a file's first frame has it as a tag."""
        files = []
        for number in batch.seq.tolist():
            self._file = batch.tags.get(number, {}).get(FILE_TAG, self._file)
            files.append(self._file)
        return files

    def _deliver(self, spectra: SpectraBatch) -> None:
        for callback in self.callbacks:
            callback(spectra)


class _PairSink(_SpectraSink):
    """Join the amplitudes, total counts and profiles of the same frames in a `PairBatch`."""

    inputs = (Port("in", "amplitudes"), Port("totals"), Port("profiles"))
    example_counts: Any

    def configure(self, spec: Spec, totals: Spec, profiles: Spec) -> None:
        self._spec, self._origin = spec, tuple(totals.meta[COUNTS_KEY].get("origin", (0, 0)))

    def process(self, batch: Batch, totals: Batch, profiles: Batch) -> None:
        files = self._files(batch)
        self._deliver(
            PairBatch(self._spec, batch, files, self.example_counts, totals.data, profiles.data, self._origin)
        )


class _ChargeSink(_SpectraSink):
    """Join the spectra and the raw counts of the same frames in a `ChargeBatch`."""

    inputs = (Port("in", "spectrum"), Port("counts"))

    def configure(self, spec: Spec, counts: Spec) -> None:
        self._spec, self._copy_examples = spec, _ExampleCopier({})

    def process(self, batch: Batch, counts: Batch) -> None:
        spectra = ChargeBatch(self._spec, batch, self._files(batch), self._copy_examples.counts)
        self._copy_examples(counts, spectra.has_beam)
        self._deliver(spectra)
