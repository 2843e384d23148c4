"""`oamflow.demux`: the pair-mode spectra of frames, and the data that they carry."""

import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from oamflow import Array, Batch, Flowgraph, FlowgraphError, Spec
from oamflow.core.errors import unknown
from oamflow.dsp.coding.framing import Deframer
from oamflow.formats.recordings.frames import USER_OPTIONS
from oamflow.graph.registry import block_class
from oamflow.library.arrays import read_array
from oamflow.library.errors import concise_errors
from oamflow.library.in_process import run_in_process
from oamflow.library.recording import Recording, read
from oamflow.notebook import html
from oamflow.studies.callback_blocks import BatchSource
from oamflow.studies.spectra.batch import SpectraBatch
from oamflow.studies.spectra.options import CALIBRATION_OPTIONS, split_options
from oamflow.studies.spectra.overview import FRAME_HEADINGS, SpectraOverview
from oamflow.studies.spectra.receiver import (
    add_calibration,
    add_decoder,
    add_receiver,
    recording_graph,
    source_spec,
    without_block_names,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FramesLike: TypeAlias = ArrayLike | Batch | Recording | str | os.PathLike[str] | Sequence[os.PathLike[str]]

# The command's options for what it writes, and what takes their place here.
_OUTPUT_OPTIONS = {
    "pam": "call `decode(pam=...)` on the result",
    "output": "write what `decode()` of the result returns",
    "plot": "call `plot()` on the result",
    "csv": "save the result's arrays",
}
_log = logging.getLogger("oamflow")


def _reword(message: str) -> str:
    return without_block_names(message).replace("`order`", "`pam`").replace("`file`", "`calibration`")


@concise_errors(_reword)
def demux(
    frames: FramesLike,
    modes: int | Sequence[int] | Array | None = None,
    *,
    beam: Literal["pv", "lg"] | None = None,
    waist: float | None = None,
    center: Sequence[float] | Array | str | None = "auto",
    roi: Sequence[int] | Array | str | None = None,
    dark: FramesLike | None = None,
    flat: FramesLike | None = None,
    calibration: str | os.PathLike[str] | None = None,
    **read_options: Any,
) -> "Spectra":
    """Find the pair-mode spectrum of each frame, as `oamflow demux` does, in the calling process.

    `frames` is an image [y, x], a stack [frame, y, x], a list of images, ring frames [frame, detector], a `Recording`
    or a path. Each path in a list is calibrated by itself. `modes` is a count N, for the pairs 1 to N, or a list. It
    may be left out for a recording that oamflow wrote.

    The beam is found from the counts. `beam`, its `waist` and its `center` as (x, y) override what is found, and `roi`
    as (x0, y0, x1, y1) limits the search. All are in pixels. `dark` and `flat` are frames with no light and with even
    light, and `calibration` is a file that `oamflow calibrate` saved. Other options are those of `read`, such as
    `kind="image"` or `kind="ring"` for a matrix that could be either.

    >>> from oamflow import simulate
    >>> spectra = demux(simulate([1, 0, 3], size=200, radius="60 um", width="8 um"), modes=4)
    >>> spectra.strongest, np.round(spectra.amplitudes / spectra.amplitudes.sum(), 2)
    (array([3]), array([[0.25, 0.  , 0.75, 0.  ]], dtype=float32))
    """
    for name in read_options.keys() - USER_OPTIONS:
        if name in _OUTPUT_OPTIONS:
            raise FlowgraphError(f"`{name}` is an option of the command only; {_OUTPUT_OPTIONS[name]}")
        raise FlowgraphError(unknown("option", name, [*CALIBRATION_OPTIONS[:-1], "calibration", *USER_OPTIONS]))
    geometry = {"modes": modes, "beam": beam, "waist": waist, "center": center, "roi": roi}
    options, parameters = split_options({**geometry, "calibration": calibration, **read_options})
    several = isinstance(frames, list | tuple) and frames and all(map(_is_on_disk, frames))
    collector = _Collector()
    for each in frames if several else [frames]:  # type: ignore[union-attr]
        graph, count = _source_graph(each, options)
        if modes is None and "modes" not in source_spec(graph).meta:
            raise FlowgraphError("these frames do not say which modes they hold; give `modes`, such as modes=16")
        with _reference_files({"dark": dark, "flat": flat}, graph) as references:
            add_receiver(add_calibration(graph, parameters | references), [collector.add])
            collector.end_recording(run_in_process(graph, "demux", count).results["calibration"])
    return Spectra(collector)


class _RecordingPairs(NamedTuple):
    """One recording's complex amplitudes with their numbers and tags, and what calibration found in it."""

    spec: Spec
    pairs: Batch
    calibration: Mapping[str, Any]


class _Collector:
    """Keeps the spectra that the receiver gives, without their profiles."""

    def __init__(self) -> None:
        self.overview = SpectraOverview()
        self.recordings: list[_RecordingPairs] = []
        self.arrays: list[tuple[Array, ...]] = []
        self.files: list[str] = []
        self.warnings: list[list[str]] = []
        self._pairs: list[Batch] = []

    def add(self, batch: SpectraBatch) -> None:
        """Keep the next frames of the present recording."""
        self.overview.add(batch)
        center = np.array([batch.center(row) or (np.nan, np.nan) for row in range(len(batch))])
        self.arrays.append((batch.pairs.seq, batch.amplitudes, batch.phases, center, batch.strongest, batch.visibility))
        self.files += batch.files
        self.warnings += map(batch.warnings, range(len(batch)))
        self._pairs.append(batch.pairs)
        self._spec = batch.spec

    def end_recording(self, calibration: Mapping[str, Any]) -> None:
        """Close the present recording, with the result of its calibration block."""
        if self.recordings and self._spec.meta["modes"] != self.recordings[0].spec.meta["modes"]:
            raise FlowgraphError("these recordings hold different modes; give `modes`")
        self.recordings.append(_RecordingPairs(self._spec, Batch.concatenate(self._pairs), calibration))
        self._pairs = []


class Spectra:
    """The pair-mode spectra of some frames, which `oamflow.demux` returns. `len` counts the frames."""

    #: Each pair's total counts above the background, as [frame, mode].
    amplitudes: Array
    #: Each pair's Δφ in radians, as [frame, mode].
    phases: Array
    #: The pair mode p of each column of those.
    modes: Array
    #: The beam's x and y in pixels, as [frame, 2]. It is NaN for ring frames, and until a beam has been seen.
    center: Array
    #: The mode with the largest amplitude in each frame, or 0 if all are 0.
    strongest: Array
    #: That amplitude over the beam's total counts: 1 for one ideal pair, and 1/N for N equal ones.
    visibility: Array
    #: A list for each frame. A warning is a name, a colon and a remark.
    warnings: list[list[str]]
    #: Each frame's number in its recording. Lost frames leave gaps.
    indices: Array
    #: The file that each frame came from, or "" for a frame of an array.
    files: list[str]

    def __init__(self, collector: _Collector) -> None:
        arrays = map(np.concatenate, zip(*collector.arrays, strict=True))
        self.indices, self.amplitudes, self.phases, self.center, self.strongest, self.visibility = arrays
        self.files, self.warnings = collector.files, collector.warnings
        self._overview, self._recordings = collector.overview, collector.recordings
        self.modes = np.array(self._recordings[0].spec.meta["modes"])

    def __len__(self) -> int:
        return len(self.indices)

    @concise_errors(_reword)
    def decode(self, pam: int | None = None) -> bytes:
        """Return the bytes that the amplitudes carry, as `oamflow demux --pam` does.

        `pam` is the number of Gray-labelled levels over 1 ± 0.5. By default the levels are those that oamflow
        recorded, or else two. The gain is found from the data.
        """
        deframer, pieces = Deframer(), []
        for spec, pairs, _ in self._recordings:
            deframer.restart()
            graph = Flowgraph().add("demux", BatchSource, spec=spec, batches=iter([pairs]))
            run_in_process(
                add_decoder(graph, pam, lambda bits: pieces.append(deframer.pack(bits))), "decode", len(pairs)
            )
        if deframer.spare_bits:
            _log.warning("the data ends in %d/8 of a byte, which is left out", deframer.spare_bits)
        return b"".join(pieces)

    def plot(self) -> "Figure":
        """Return a figure of the first frame with a beam: its counts, its profile and its spectrum."""
        from oamflow.studies.spectra.plot import plot_example

        assert self._overview.example
        return plot_example(self._overview.example)

    def __repr__(self) -> str:
        return f"<Spectra: {self._describe_size()}>"

    def _repr_html_(self) -> str:
        overview, text = self._overview, self._describe_size()
        if len(self._recordings) == 1:
            text += f"; {block_class('calibration').summary(self._recordings[0].calibration)}"
        frames = [FRAME_HEADINGS, *([Path(file).name, *rest] for file, *rest in overview.frame_rows())]
        parts = [html.paragraph(text, title="Spectra")]
        parts.append(
            html.table(frames, range(1, 6)) if any(self.files) else html.table([r[1:] for r in frames], range(5))
        )
        parts += [html.paragraph(f"and {overview.frames_left_out:,} more")] if overview.frames_left_out else []
        if modes := overview.mode_rows(html.bar):
            parts.append(html.table(modes, range(4)))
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
