"""The warnings about a frame's light. Each is a fixed name, a colon and an explanation."""

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.retrieval.charges import Charges
from oamflow.dsp.retrieval.circles import Circles
from oamflow.dsp.retrieval.fields import Fields

BEYOND = "charges outside the range: there are finer fringes than `reference` and `modes` can make; widen `modes`"
NO_FRINGES = "no beam: the light has no fringes in this range, so the beam or the reference is missing"
RING_CUT = (
    "ring cut by the frame's edge: circles that leave the frame are left out or, if few are whole, guessed; "
    "if their light is another beam's, give `roi`"
)
OFF_CENTER = "off centre: the fixed centre is over a pixel from the ring's, which mixes neighbouring charges"
UNCERTAIN_CENTER = (
    "uncertain centre: the reference is no broader than the beam, so a shift looks like a change of the spectrum; "
    "give `center`"
)
NO_DARK_BORDER = "no dark border: the light covers the frame, so its zero level is a guess; give `dark` frames"

MOST_STRAY = 0.02  # Of the beam's power: what may be in doubt, or in the wrong charges, with no warning.
FINEST = 0.4  # In cycles a pixel. Fringes near the limit of 0.5 are confused with their aliases.
_GRID_ERROR = 1e-5  # Of the mean's energy: what interpolating between pixels may put into a harmonic.


def has_fringes(circles: Circles, highest: int) -> bool:
    """Whether any harmonic from 1 to `highest` stands out from the noise, and from the errors of sampling."""
    return bool(_fringe_energies(circles)[1 : highest + 1].any())


def beyond_range(circles: Circles, highest: int) -> list[str]:
    """A warning if the intensity has harmonics above `highest`."""
    energies = _fringe_energies(circles)
    return [BEYOND] * bool(energies[highest + 1 :].sum() > MOST_STRAY * energies[1:].sum())


def unresolved(circles: Circles, charges: Charges) -> list[str]:
    """A warning if some charges make fringes too fine for the pixels, on the circle that halves the light."""
    if not len(lost := charges.modes[charges.fringes > FINEST * 2 * np.pi * circles.median_radius]):
        return []
    which = f"charge {lost[0]} makes" if len(lost) == 1 else f"charges {lost[0]} to {lost[-1]} make"
    return [f"unresolved modes: {which} fringes too fine for the pixels; enlarge the beam or use a nearer reference"]


def cut_ring(fields: Fields, brightest_cut: float) -> list[str]:
    """A warning if the frame's edge cuts the beam, and not just the rim of a broad reference.

    `brightest_cut` is the greatest mean intensity of a circle that leaves the frame, in counts.
    """
    if not (len(fields.radii) and brightest_cut > MOST_STRAY * fields.mean.max()):
        return []
    beam_has_ended = fields.beam[-3:].mean() < MOST_STRAY * fields.beam.max()
    return [] if beam_has_ended and brightest_cut < 1.5 * fields.mean[-1] else [RING_CUT]


def off_center(given: complex, found: complex) -> list[str]:
    """A warning if a ring's fixed centre is over a pixel from the one that is found."""
    return [OFF_CENTER] * (abs(given - found) > 1)


def uncertain_center(circles: Circles, fields: Fields) -> list[str]:
    """A warning for a spot whose beam gains on the reference out to its rim, so that the reference is nowhere alone."""
    shares = np.cumsum(fields.light) / fields.light.sum()
    inner, middle, outer = np.diff(np.interp([0, 0.5, 0.8, 0.95], shares, np.cumsum(fields.beam))) / [0.5, 0.3, 0.15]
    return [UNCERTAIN_CENTER] * bool(not circles.is_ring and outer > 1.2 * max(inner, middle))


def _fringe_energies(circles: Circles) -> Array:
    """The energy of each harmonic [k] over all circles, or 0 where noise or the pixel grid could explain it."""
    weighted = circles.as_points().weighted  # The noise is then even.
    totals, rows = np.sum(np.abs(weighted) ** 2, axis=0), len(weighted)
    # The part that has the mean's radial profile is all of it on a shared ring, and has only one circle's noise.
    shared = np.abs(weighted[:, 0].real @ weighted) ** 2 / (totals[0] or 1)
    energies = np.maximum(np.where(totals > 3 * rows + 15, totals - rows, 0), np.where(shared > 25, shared, 0))
    return np.where(energies > _GRID_ERROR * totals[0], energies, 0)
