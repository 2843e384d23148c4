"""Write and read the nominal values in the spec of a stream of received amplitudes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oamflow import Array, Spec
from oamflow.dsp.modem.constellation import Constellation
from oamflow.dsp.sampling.geometry import COUNTS_KEY
from oamflow.optics.beams.ring_layout import LAYOUT_KEY

from .._frame_checks import row_length


def amplitudes_spec(meta: Mapping[str, Any], modes: Array) -> Spec:
    """The spec of amplitudes received on `modes`, with those of the nominal values `meta` that still apply."""
    kept = {
        key: meta[key] for key in ("levels", "labels", "modulation", "sampling", "offset", LAYOUT_KEY) if key in meta
    }
    sent = list(meta.get("modes", modes))
    if set(modes) <= set(sent) and len(meta.get("phases", [])) == len(sent):
        kept["phases"] = np.array(meta["phases"])[np.searchsorted(sent, modes)]
    if framing := {key: meta[key] for key in ("bits_per_mode", "training") if key in meta}:
        if sent != list(modes):
            raise ValueError("QAM, plans and training need all the modes that were sent; leave `modes` unset")
        kept |= framing
    if COUNTS_KEY in meta or "gain" not in meta:  # A later block has to find the gain.
        kept[COUNTS_KEY] = meta.get(COUNTS_KEY, {})
    return Spec("amplitudes", np.complex64, (len(modes),), {**kept, "modes": modes})


def check_symbol_timed(spec: Spec) -> None:
    """Refuse a stream whose frames are samples from a free-running sensor, and not one for each symbol."""
    if "sampling" in spec.meta:
        raise ValueError("these frames are samples on a clock of their own; put a `timing` block before this one")


def phase_corrections(spec: Spec) -> Array:
    """The factors that remove the synthesizer's nominal phases, as complex64 [mode]. Real streams get ones."""
    phases = spec.meta.get("phases", 0) if spec.dtype.kind == "c" else 0
    return np.asarray(np.exp(-1j * np.broadcast_to(phases, row_length(spec))), np.complex64)


def known_phases(spec: Spec, modes: Array) -> Array:
    """The nominal phases of a stream whose symbols are all real, and whose `modes` are all read."""
    meta = spec.meta
    if list(modes) != list(meta.get("modes", [])) or len(meta.get("phases", [])) != len(modes):
        raise ValueError("`known_phases` needs the nominal `modes` and `phases`, and reads all of those modes")
    if meta.get("modulation") == "qam" and max(meta.get("bits_per_mode", [2])) > 1:
        raise ValueError("`known_phases` reads real symbols: PAM, or QAM of `order: 2`")
    return np.array(meta["phases"])


def data_constellation(spec: Spec) -> Constellation:
    """The nominal constellation. The stream must hold data alone, one frame a symbol, at the gain it was sent with."""
    check_symbol_timed(spec)
    if "training" in spec.meta or COUNTS_KEY in spec.meta:
        why = "hold pilots or training" if "training" in spec.meta else "have no known gain"
        raise ValueError(f"these frames {why}; put an `equalizer` before this block")
    return Constellation.from_meta(spec.meta, row_length(spec))
