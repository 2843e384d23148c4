"""Build the flowgraph that takes a source's frames through calibration to their spectra and their bits."""

import copy
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from oamflow import Array, Batch, Block, Flowgraph, Port, Sink, Spec, check, hook
from oamflow.dsp.sampling.geometry import COUNTS_KEY
from oamflow.formats.recordings.reader import FILE_TAG
from oamflow.studies.callback_blocks import CallbackSink
from oamflow.studies.spectra.batch import SpectraBatch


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


def add_receiver(graph: Flowgraph, callbacks: Iterable[Callable[[SpectraBatch], None]]) -> Flowgraph:
    """Add the blocks from "calibration" to "demux", and a sink that passes the spectra to each callback.

    The sink calls them in its own process, so the flowgraph has to run in a single process.
    """
    examples: dict[int, Array] = {}
    graph.add("restorer", "restorer").add("demux", "demux").add("totals", _TotalCounts, example_counts=examples)
    graph.add("spectra", _SpectraSink, callbacks=list(callbacks), example_counts=examples)
    graph.connect("calibration -> restorer -> demux -> spectra")
    return graph.connect("calibration -> totals -> spectra.totals").connect("restorer -> spectra.profiles")


def add_decoder(graph: Flowgraph, order: int | None, callback: Callable[[Batch], None]) -> Flowgraph:
    """Add a slicer for PAM of this order behind "demux", and a sink that passes its bits to `callback`."""
    graph.add("slicer", "slicer", order=order).add("bits", CallbackSink, callback=callback)
    return graph.connect("demux -> slicer -> bits")


def without_block_names(message: str) -> str:
    """Take the names of this module's blocks, which the user never chose, from the start of a message's lines."""
    return re.sub(r"(?m)^(?:source|calibration|restorer|demux|slicer|spectra|bits): ", "", message)


class _TotalCounts(Block):
    """Give the total counts of each calibrated frame, and copy the first frame and the first with a beam.

    The copies go into `example_counts`, so that no other large frame has to wait in a queue for its spectrum.
    """

    example_counts: Any

    @hook
    def reads_part(self) -> bool:
        return True  # A frame is corrected whole in any case, up to the first with a beam.

    def configure(self, spec: Spec) -> Spec:
        self._beam_seen = False
        return spec.derive("", np.float64, ())

    def process(self, batch: Batch) -> Array:
        rings, numbers = batch.data.ndim == 2, batch.seq.tolist()
        counts = batch.data.sum(axis=1) if rings else np.array([batch.tags[number]["counts"] for number in numbers])
        if not self._beam_seen:
            self._beam_seen, first = bool((counts > 0).any()), int((counts > 0).argmax())
            if self._beam_seen or not self.example_counts:
                self.example_counts[numbers[first]] = batch.data[first].copy()
        return counts


class _SpectraSink(Sink):
    """Join the amplitudes, total counts and profiles of the same frames in a `SpectraBatch` for the callbacks."""

    inputs = (Port("in", "amplitudes"), Port("totals"), Port("profiles"))
    callbacks: Any
    example_counts: Any

    def configure(self, spec: Spec, totals: Spec, profiles: Spec) -> None:
        self._spec, self._file, self._origin = spec, "", tuple(totals.meta[COUNTS_KEY].get("origin", (0, 0)))

    def process(self, batch: Batch, totals: Batch, profiles: Batch) -> None:
        files = []
        for number in batch.seq.tolist():
            self._file = batch.tags.get(number, {}).get(FILE_TAG, self._file)
            files.append(self._file)
        spectra = SpectraBatch(self._spec, batch, files, totals.data, profiles.data, self.example_counts, self._origin)
        for callback in self.callbacks:
            callback(spectra)
