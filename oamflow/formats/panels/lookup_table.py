"""Read a panel's look-up table: a list of grey levels, or a measured curve of phase against grey level."""

import re
from pathlib import Path

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.panels.files import is_whole, reading
from oamflow.formats.panels.phase_curve import levels_for, monotonic_fit, unwrapped
from oamflow.formats.recordings.frames import Unreadable
from oamflow.formats.recordings.tables.plain import read_plain_table

_UNITS = {r"rad": 2 * np.pi, r"deg|°": 360.0, r"wave|turn|2 ?(pi|π)": 1.0, r"pi|π": 2.0}


def read_lookup_table(path: Path, steps: int) -> Array:
    """Return the grey level to show for each phase 2π·(k + 0.5)/steps, as integers [steps]."""
    wanted = (np.arange(steps) + 0.5) / steps
    with reading(path):
        table = read_plain_table(path)
        values = table.values.T if len(table.values) == 1 else table.values
        if values.shape[1] == 1 or (is_whole(values) and (values[:, 0] == np.arange(len(values))).all()):
            return np.rint(values[(wanted * len(values)).astype(int), -1]).astype(np.int64)
        phase = int(is_whole(values[:, 0]))
        values = values[np.argsort(values[:, 1 - phase])]
        name = table.header.name(phase).lower()
        period = next((period for unit, period in _UNITS.items() if re.search(unit, name)), 2 * np.pi)
        turns = monotonic_fit(unwrapped(values[:, phase] / period))
        if np.ptp(turns) < 0.95:
            raise Unreadable(f"spans only {2 * np.ptp(turns):.2f}π, and a hologram needs 2π")
        return np.rint(levels_for(wanted, values[:, 1 - phase], turns)).astype(np.int64)
