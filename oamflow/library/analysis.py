"""What `oamflow.demux` and `oamflow.spectrum` share: frames in any form go in, and arrays by frame come out."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from oamflow import Array, Batch, Flowgraph, FlowgraphError, Spec
from oamflow.core.errors import unknown
from oamflow.formats.recordings.frames import USER_OPTIONS
from oamflow.library.arrays import read_array
from oamflow.library.in_process import run_in_process
from oamflow.library.recording import Recording, read
from oamflow.notebook import html
from oamflow.studies.callback_blocks import BatchSource
from oamflow.studies.spectra.batch import SpectraBatch
from oamflow.studies.spectra.options import split_options
from oamflow.studies.spectra.overview import SpectraOverview
from oamflow.studies.spectra.receiver import Analysis, recording_graph, source_spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FramesLike: TypeAlias = ArrayLike | Batch | Recording | str | os.PathLike[str] | Sequence[os.PathLike[str]]

# The commands' options for what they write, and what takes their place here.
OUTPUT_OPTIONS = {"plot": "call `plot()` on the result", "csv": "save the result's arrays"}


class AnalysedRecording(NamedTuple):
    """One recording's complex amplitudes with their numbers and tags, and the results of the blocks that read it."""

    spec: Spec
    output: Batch
    results: Mapping[str, Any]


class Collector:
    """Keeps the spectra that an analysis gives, without the frames and profiles that they came from."""

    def __init__(self) -> None:
        self.overview = SpectraOverview()
        self.recordings: list[AnalysedRecording] = []
        self.files: list[str] = []
        self.warnings: list[list[str]] = []
        self._arrays: list[dict[str, Array]] = []
        self._outputs: list[Batch] = []

    def add(self, batch: SpectraBatch) -> None:
        """Keep the next frames of the present recording."""
        self.overview.add(batch)
        center = np.array([batch.center(row) or (np.nan, np.nan) for row in range(len(batch))])
        self._arrays.append({"indices": batch.output.seq, "phases": batch.phases, "center": center, **batch.arrays()})
        self.files += batch.files
        self.warnings += map(batch.warnings, range(len(batch)))
        self._outputs.append(batch.output)
        self._spec, self.modes = batch.spec, batch.modes

    def end_recording(self, results: Mapping[str, Any]) -> None:
        """Close the present recording, with the results of its blocks."""
        if self.recordings and self._spec.meta.get("modes") != self.recordings[0].spec.meta.get("modes"):
            raise FlowgraphError("these recordings hold different modes; give `modes`")
        self.recordings.append(AnalysedRecording(self._spec, Batch.concatenate(self._outputs), results))
        self._outputs = []

    def array(self, name: str) -> Array:
        """One of the arrays by frame, for all frames."""
        return np.concatenate([each[name] for each in self._arrays])


def refuse_unknown(read_options: Iterable[str], known: Sequence[str], output_options: Mapping[str, str]) -> None:
    """Refuse any of `read_options` that `read` does not have. `known` are the function's other options."""
    for name in set(read_options) - set(USER_OPTIONS):
        if name in output_options:
            raise FlowgraphError(f"`{name}` is an option of the command only; {output_options[name]}")
        raise FlowgraphError(unknown("option", name, [*known, *USER_OPTIONS]))


def analyse(
    analysis: Analysis, title: str, frames: FramesLike, options: Mapping[str, Any], sensor_frames: Mapping[str, Any]
) -> Collector:
    """Run an analysis in this process, on each recording among `frames`. A notebook shows its progress under `title`.

    `options` are named as the command's flags, and `sensor_frames` holds the "dark" and the "flat" ones.
    """
    reading, parameters = split_options(options)
    several = isinstance(frames, list | tuple) and frames and all(map(_is_on_disk, frames))
    collector = Collector()
    for each in frames if several else [frames]:  # type: ignore[union-attr]
        graph, count = _source_graph(each, reading)
        if "modes" not in parameters and "modes" not in source_spec(graph).meta:
            raise FlowgraphError("these frames do not say which modes they hold; give `modes`, such as modes=16")
        with _reference_files(sensor_frames, graph) as paths:
            analysis(graph, parameters | paths, [collector.add])
            collector.end_recording(run_in_process(graph, title, count).results)
    return collector


class SpectraByFrame:
    """What both kinds of result have. `len` counts the frames."""

    #: The number of the mode in each column of the arrays [frame, mode].
    modes: Array
    #: Each mode's phase in radians, as [frame, mode].
    phases: Array
    #: The beam's x and y in pixels, as [frame, 2]. It is NaN for ring frames, and where no beam has been seen.
    center: Array
    #: A list for each frame. A warning is a name, a colon and a remark.
    warnings: list[list[str]]
    #: Each frame's number in its recording. Lost frames leave gaps.
    indices: Array
    #: The file that each frame came from, or "" for a frame of an array.
    files: list[str]

    def __init__(self, collector: Collector) -> None:
        self.indices, self.phases, self.center = map(collector.array, ("indices", "phases", "center"))
        self.modes, self.files, self.warnings = collector.modes.copy(), collector.files, collector.warnings
        self._overview, self._recordings = collector.overview, collector.recordings

    def __len__(self) -> int:
        return len(self.indices)

    def plot(self) -> "Figure":
        """Return a figure of the first frame with a beam: its counts and its spectrum."""
        from oamflow.studies.spectra.plot import plot_example

        assert self._overview.example
        return plot_example(self._overview.example)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._describe_size()}>"

    def _repr_html_(self) -> str:
        overview, text = self._overview, self._describe_size()
        if len(self._recordings) == 1:
            text += f"; {overview.summary(self._recordings[0].results)}"
        frames = [overview.headings, *([Path(file).name, *rest] for file, *rest in overview.frame_rows())]
        parts = [html.paragraph(text, title=type(self).__name__)]
        parts.append(
            html.table(frames, range(1, 6)) if any(self.files) else html.table([r[1:] for r in frames], range(5))
        )
        parts += [html.paragraph(f"and {overview.frames_left_out:,} more")] if overview.frames_left_out else []
        if modes := overview.mode_rows(html.bar):
            parts.append(html.table(modes, range(len(modes[0]) - 1)))
            parts += [html.paragraph(f"and {overview.modes_left_out:,} weaker")] if overview.modes_left_out else []
        return html.join(parts)

    def _describe_size(self) -> str:
        text = f"{len(self):,} frame{'s' * (len(self) != 1)} × {len(self.modes):,} mode{'s' * (len(self.modes) != 1)}"
        warned = sum(map(bool, self.warnings))
        return f"{text}, with warnings on {warned:,}" if warned else text


def _is_on_disk(frames: object) -> bool:
    return isinstance(frames, str | os.PathLike | Recording)


def _source_graph(frames: Any, options: Mapping[str, Any]) -> tuple[Flowgraph, int | None]:
    """Start a flowgraph with a "source" of these frames. Also return their number, if that is known."""
    if isinstance(frames, Recording):
        count = None if options else frames._known_length()
        return recording_graph(str(frames.path), {**frames._options, **options}), count
    if _is_on_disk(frames):
        return recording_graph(str(Path(frames).expanduser()), options), None
    array = read_array(frames, options)
    return Flowgraph().add("source", BatchSource, spec=array.spec, batches=array.batches), array.count


@contextlib.contextmanager
def _reference_files(references: Mapping[str, Any], graph: Flowgraph) -> Iterator[dict[str, Path]]:
    """Give a path for the dark and the flat frames. The block reads only files, so an array's mean goes into one."""
    paths = {}
    with contextlib.ExitStack() as stack:
        for name, frames in references.items():
            if isinstance(frames, Recording) and not frames._options:
                paths[name] = frames.path
            elif isinstance(frames, str | os.PathLike):
                paths[name] = Path(frames).expanduser()
            elif frames is not None:
                paths[name] = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="oamflow-")), f"{name}.npy")
                np.save(paths[name], _mean_frame(name, frames, source_spec(graph))[None])
        yield paths


def _mean_frame(name: str, frames: Any, spec: Spec) -> Array:
    if isinstance(frames, list | tuple) and frames and all(map(_is_on_disk, frames)):
        frames = np.concatenate([each if isinstance(each, Recording) else read(each) for each in frames])
    array = read_array(
        np.asarray(frames) if isinstance(frames, Recording) else frames, {"kind": spec.kind}, f"`{name}`"
    )
    if array.spec.shape != spec.shape:
        raise FlowgraphError(f"`{name}` has frames of the shape {array.spec.shape}, and the others have {spec.shape}")
    batches = list(array.batches)
    return np.asarray(sum(batch.data.sum(axis=0, dtype=np.float64) for batch in batches) / sum(map(len, batches)))
