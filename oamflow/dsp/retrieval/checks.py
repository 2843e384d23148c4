"""Test whether a retrieval can be trusted, and say why not. A warning is a fixed name, a colon and an explanation.

Any intensity has a field of minimum phase, so a reference that is too weak still gives an answer. The tests therefore
ask whether that answer fits what was assumed of it.
"""

import numpy as np
from scipy import signal

from oamflow.core.stream import Array
from oamflow.dsp.retrieval.charges import Charges
from oamflow.dsp.retrieval.circles import Circles
from oamflow.dsp.retrieval.fields import Fields

OUTSHONE = (
    "weak reference: at some radius the beam is as bright as the reference, so the spectrum may be wrong; "
    "make the reference brighter or broader"
)
SEPARATE_RING = (
    "weak reference: a ring or spot of light has no fringes, so the reference may be dark where the beam is lit"
)
BETWEEN = (
    "weak reference: light was retrieved between `reference` and `modes`, so either the reference does not outshine "
    "the beam, or `modes` is too narrow"
)
BEYOND = "charges outside the range: there are finer fringes than `reference` and `modes` can make; widen `modes`"
NO_FRINGES = "no beam: the light has no fringes in this range, so the beam or the reference is missing"
RING_CUT = "ring cut by the frame's edge: the light beyond the last whole circle is left out or guessed"
OFF_CENTER = "off centre: the fixed centre is over a pixel from the ring's, which mixes neighbouring charges"
UNCERTAIN_CENTER = (
    "uncertain centre: the reference is no broader than the beam, so a shift looks like a change of the spectrum; "
    "give `center`"
)
NO_DARK_BORDER = "no dark border: the light covers the frame, so its zero level is a guess; give `dark` frames"

LEAST_UNCUT = 0.1  # If whole circles hold less of the light than this, the cut ones are read too.
_MOST_BEAM_PEAK = 0.95  # Of the reference's amplitude.
_MOST_STRAY = 0.02  # Of the beam's power: what may be in doubt, or in the wrong charges, with no warning.
_FINEST = 0.4  # In cycles a pixel. Fringes near the limit of 0.5 are confused with their aliases.
_SMALL_ERROR = 0.03  # Of the reference's amplitude. With more noise, a dim circle must pass the limit clearly.
_GRID_ERROR = 1e-5  # Of the mean's energy: what interpolating between pixels may put into a harmonic.
_AXIS = 3.0  # In pixels. Smaller circles are too coarsely sampled to test.


def has_fringes(circles: Circles, highest: int) -> bool:
    """Whether any harmonic from 1 to `highest` stands out from the noise, and from the errors of sampling."""
    return bool(_fringe_energies(circles)[1 : highest + 1].any())


def beyond_range(circles: Circles, highest: int) -> list[str]:
    """A warning if the intensity has harmonics above `highest`."""
    energies = _fringe_energies(circles)
    return [BEYOND] * bool(energies[highest + 1 :].sum() > _MOST_STRAY * energies[1:].sum())


def unresolved(circles: Circles, charges: Charges) -> list[str]:
    """A warning if some charges make fringes too fine for the pixels, on the circle that halves the light."""
    flux = np.cumsum(circles.areas * np.maximum(circles.mean, 0))
    finest = _FINEST * circles.areas[np.searchsorted(flux, flux[-1] / 2)]
    if not len(lost := charges.modes[charges.fringes > finest]):
        return []
    which = f"charge {lost[0]} makes" if len(lost) == 1 else f"charges {lost[0]} to {lost[-1]} make"
    return [f"unresolved modes: {which} fringes too fine for the pixels; enlarge the beam or use a nearer reference"]


def cut_ring(fields: Fields, uncut: float) -> list[str]:
    """A warning if the frame's edge cuts the beam, and not just the reference.

    `uncut` is the share of the light that lies on whole circles.
    """
    ends_in_time = uncut > LEAST_UNCUT and fields.beam[-3:].sum() < 3 * _MOST_STRAY * fields.beam.max(initial=0)
    return [RING_CUT] * bool(uncut < 1 - _MOST_STRAY and not ends_in_time)


def off_center(given: complex, found: complex) -> list[str]:
    """A warning if a ring's fixed centre is over a pixel from the one that is found."""
    return [OFF_CENTER] * (abs(given - found) > 1)


def uncertain_center(circles: Circles, fields: Fields) -> list[str]:
    """A warning for a spot whose beam gains on the reference out to its rim, so that the reference is nowhere alone."""
    shares = np.cumsum(fields.light) / fields.light.sum()
    inner, middle, outer = np.diff(np.interp([0, 0.5, 0.8, 0.95], shares, np.cumsum(fields.beam))) / [0.5, 0.3, 0.15]
    return [UNCERTAIN_CENTER] * bool(not circles.is_ring and outer > 1.2 * max(inner, middle))


def weak_reference(fields: Fields, charges: Charges) -> list[str]:
    """A warning if the reference does not seem to outshine the beam on every circle that matters."""
    allowed = _MOST_STRAY * fields.beam.sum()
    if fields.light[_in_doubt(fields)].sum() > allowed:
        return [OUTSHONE]
    between, noise = slice(1, charges.fringes.min()), fields.areas @ fields.variances
    if fields.powers[:, between].sum() > allowed + 2 * noise[between].sum() + 5 * noise.mean():
        return [BETWEEN]
    return separate_ring(fields)


def separate_ring(fields: Fields) -> list[str]:
    """A warning if dim radii part the light into rings, of which one has few fringes or fewer than those radii.

    That ring could be the beam alone, which then overtakes the reference where it is too dark to see.
    """
    if len(fields.radii) < 3:
        return []
    rows = np.rint(fields.radii - fields.radii[0]).astype(np.int64) + 1
    mean, contrast = np.zeros((2, rows[-1] + 2))
    mean[rows], contrast[rows] = fields.light / fields.areas, fields.beam_peak - 4 * _beam_peak_error(fields)
    tops = signal.find_peaks(mean, height=0.005 * mean.max())[0]
    brightest = mean.argmax()
    for top in tops[tops != brightest]:
        between = slice(min(top, brightest), max(top, brightest) + 1)
        parted = mean[between].min() < 0.3 * mean[top] and _is_clear(fields, int(np.searchsorted(rows, top)))
        if parted and min(contrast[top], contrast[brightest]) < max(0.02, 0.4 * contrast[between].max()):
            return [SEPARATE_RING]
    return []


def _beam_peak_error(fields: Fields) -> Array:
    """The standard deviation that noise gives the beam's amplitude, over the reference's amplitude, as [circle]."""
    return np.asarray(np.sqrt(fields.variances[:, 1:].sum(axis=1)) / fields.amplitudes[:, 0].real)


def _is_clear(fields: Fields, circle: int) -> bool:
    """Whether a circle is bright enough, and holds enough light, for its lack of fringes to mean something."""
    near = slice(max(circle - 2, 0), circle + 3)
    return bool(_beam_peak_error(fields)[circle] < 0.1 and fields.light[near].sum() > _MOST_STRAY * fields.beam.sum())


def _in_doubt(fields: Fields) -> Array:
    """A mask of the circles where the beam reaches the reference, and of all that those part from the brightest.

    Where the beam overtakes the reference, the retrieval exchanges their roles. So the retrieved beam rises to the
    reference and falls again, and beyond that circle nothing else may show the mistake.
    """
    peak, error = fields.beam_peak.copy(), _beam_peak_error(fields)
    left, middle, right = peak[:-2], peak[1:-1], peak[2:]
    middle += np.abs(left - right) / 2 * (middle >= np.maximum(left, right))  # A cusp's top lies between two circles.
    reliable = (error < _SMALL_ERROR) | (fields.light > fields.light.max() / 2)
    crossed = (np.where(reliable, peak, peak - 4 * error) > _MOST_BEAM_PEAK) & (fields.radii > _AXIS)
    brightest = int(fields.light.argmax())
    inwards, outwards = np.cumsum(crossed[brightest::-1])[::-1], np.cumsum(crossed[brightest:])
    return np.asarray(np.concatenate([inwards[:-1], outwards]) > 0)


def _fringe_energies(circles: Circles) -> Array:
    """The energy of each harmonic [k] over all circles, or 0 where noise or the pixel grid could explain it."""
    weighted = circles.weighted * np.sinc(np.minimum(circles.frequencies, 0.5))  # The noise is then even.
    totals, rows = np.sum(np.abs(weighted) ** 2, axis=0), len(weighted)
    # The part that has the mean's radial profile is all of it on a shared ring, and has only one circle's noise.
    shared = np.abs(weighted[:, 0].real @ weighted) ** 2 / (totals[0] or 1)
    energies = np.maximum(np.where(totals > 3 * rows + 15, totals - rows, 0), np.where(shared > 25, shared, 0))
    return np.where(energies > _GRID_ERROR * totals[0], energies, 0)
