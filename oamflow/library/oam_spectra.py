"""`oamflow.spectrum`: a coherent beam's OAM spectrum, from its interference with a reference."""

from collections.abc import Sequence
from typing import Any

from oamflow import Array, FlowgraphError
from oamflow.library.analysis import OUTPUT_OPTIONS, Collector, FramesLike, SpectraByFrame, analyse, refuse_unknown
from oamflow.library.errors import concise_errors
from oamflow.studies.spectra.options import RETRIEVAL_OPTIONS
from oamflow.studies.spectra.receiver import add_retrieval, without_block_names


@concise_errors(without_block_names)
def spectrum(
    frames: FramesLike,
    reference: int,
    modes: Sequence[int] | Array | str,
    *,
    center: Sequence[float] | Array | str | None = "auto",
    roi: Sequence[int] | Array | str | None = None,
    dark: FramesLike | None = None,
    flat: FramesLike | None = None,
    **read_options: Any,
) -> "OamSpectra":
    """Find a coherent beam's OAM spectrum in each frame, as `oamflow spectrum` does, in the calling process.

    Each frame shows the beam together with a reference of the charge `reference`, which must outshine it at every lit
    radius. `modes` is the beam's lowest and highest charges, as (low, high) or "low:high", or else a `range` of them
    all. They lie on one side of the reference. Charge l is exp(ilφ), with φ = atan2(y − cy, x − cx).

    `frames` and the other options are as for `demux`.

    >>> import numpy as np
    >>> z = np.add.outer(1j * np.arange(-60, 60), np.arange(-70, 80))
    >>> field = np.exp(-(((abs(z) - 40) / 6) ** 2)) * (2 + 1j * np.exp(-2j * np.angle(z)))
    >>> spectra = spectrum(abs(field) ** 2, reference=0, modes=(-3, -1))
    >>> spectra.modes, spectra.power.round(2), spectra.center.round(1)
    (array([-3, -2, -1]), array([[0., 1., 0.]]), array([[70., 60.]]))
    """
    refuse_unknown(read_options, RETRIEVAL_OPTIONS, OUTPUT_OPTIONS)
    if reference is None:
        raise FlowgraphError("give the reference's charge, such as reference=0")
    options = {"reference": reference, "modes": modes, "center": center, "roi": roi}
    return OamSpectra(analyse(add_retrieval, "spectrum", frames, options | read_options, {"dark": dark, "flat": flat}))


class OamSpectra(SpectraByFrame):
    """A coherent beam's spectrum in some frames, which `oamflow.spectrum` returns. `len` counts the frames.

    `modes` holds the charge l of each column, and `phases` are relative to the reference.
    """

    #: Each charge's share of the beam's power, as [frame, mode]. A row adds up to 1, or is 0 if there is no beam.
    power: Array

    def __init__(self, collector: Collector) -> None:
        super().__init__(collector)
        self.power = collector.array("power")
