"""The intensity round each ring when its offset is chosen, and not set by pair modes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.modem.constellation import Constellation
from oamflow.dsp.modem.training import Training
from oamflow.optics.beams.ring_layout import RingLayout


def signal_deviations(meta: Mapping[str, Any], layout: RingLayout) -> Array:
    """The standard deviation round each ring of Σ (A/2) cos(kφ + Δφ), for random data and the stream's pilots.

    It includes the layout's `weights`.
    """
    modes, training = len(meta["modes"]), Training.from_meta(meta)
    constellation = Constellation.from_meta(meta, modes - training.pilots)
    means = (constellation.lowest_levels + constellation.steps * constellation.top_ranks / 2).reshape(-1, 2)
    rms = np.sqrt(constellation.variances() + (means**2).sum(axis=1))
    powers = training.with_pilots(rms[None], constellation)[0] ** 2 / 8
    starts = np.searchsorted(meta["modes"], [part.start + 1 for part in layout.parts])
    return np.asarray(layout.weights * np.sqrt(np.add.reduceat(powers, starts)))


def ring_series(fringes: Array, modes: Array, layout: RingLayout) -> list[Array]:
    """Each ring's intensity as a Fourier series [frame, term] in `step` · φ, with no offset.

    `fringes` is A · exp(iΔφ) as [frame, mode], for the rising numbers `modes`.
    """
    every = np.zeros((len(fringes), sum(layout.counts)), np.complex128)
    every[:, modes - 1] = fringes
    parts = zip(layout.parts, layout.weights, strict=True)
    return [np.pad(every[:, part] * (weight / 4), ((0, 0), (1, 0))) for part, weight in parts]
