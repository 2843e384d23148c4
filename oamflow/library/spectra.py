"""`oamflow.demux`: the pair-mode spectra of frames, and the data that they carry."""

import logging
import os
from collections.abc import Sequence
from typing import Any, Literal

from oamflow import Array, Flowgraph
from oamflow.dsp.coding.framing import Deframer
from oamflow.library.analysis import OUTPUT_OPTIONS, Collector, FramesLike, SpectraByFrame, analyse, refuse_unknown
from oamflow.library.errors import concise_errors
from oamflow.library.in_process import run_in_process
from oamflow.studies.callback_blocks import BatchSource
from oamflow.studies.spectra.options import CALIBRATION_OPTIONS
from oamflow.studies.spectra.receiver import add_decoder, add_receiver, without_block_names

_OUTPUT_OPTIONS = OUTPUT_OPTIONS | {
    "pam": "call `decode(pam=...)` on the result",
    "output": "write what `decode()` of the result returns",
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

    >>> import numpy as np
    >>> from oamflow import simulate
    >>> spectra = demux(simulate([1, 0, 3], size=200, radius="60 um", width="8 um"), modes=4)
    >>> spectra.strongest, np.round(spectra.amplitudes / spectra.amplitudes.sum(), 2)
    (array([3]), array([[0.25, 0.  , 0.75, 0.  ]], dtype=float32))
    """
    refuse_unknown(read_options, [*CALIBRATION_OPTIONS[:-1], "calibration"], _OUTPUT_OPTIONS)
    options = {"modes": modes, "beam": beam, "waist": waist, "center": center, "roi": roi, "calibration": calibration}
    return Spectra(analyse(add_receiver, "demux", frames, options | read_options, {"dark": dark, "flat": flat}))


class Spectra(SpectraByFrame):
    """The pair-mode spectra of some frames, which `oamflow.demux` returns. `len` counts the frames.

    `modes` holds the pair mode p of each column, and `phases` each pair's Δφ.
    """

    #: Each pair's total counts above the background, as [frame, mode].
    amplitudes: Array
    #: The mode with the largest amplitude in each frame, or 0 if all are 0.
    strongest: Array
    #: That amplitude over the beam's total counts: 1 for one ideal pair, and 1/N for N equal ones.
    visibility: Array

    def __init__(self, collector: Collector) -> None:
        super().__init__(collector)
        self.amplitudes, self.strongest, self.visibility = map(
            collector.array, ("amplitudes", "strongest", "visibility")
        )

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
