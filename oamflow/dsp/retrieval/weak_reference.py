"""Test whether the reference outshines the beam.

Any intensity has a field of minimum phase, so a reference that is too weak still gives an answer. The tests therefore
ask whether that answer fits what was assumed of it.
"""

import numpy as np
from scipy import signal

from oamflow.core.stream import Array
from oamflow.dsp.retrieval.charges import Charges
from oamflow.dsp.retrieval.checks import FINEST, MOST_STRAY
from oamflow.dsp.retrieval.circles import Circles
from oamflow.dsp.retrieval.fields import Fields
from oamflow.dsp.retrieval.rough_center import FAINTEST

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

_MOST_BEAM_PEAK = 0.95  # Of the reference's amplitude.
_CUSP, _AFTER_CUSP = 0.9, 0.75  # Likewise: the least top of a cusp, and what the beam must fall to beyond it.
_SMALL_ERROR = 0.03  # Of the reference's amplitude. A circle with more noise than this is dim.
_AXIS = 3.0  # In pixels. Smaller circles are too coarsely sampled to test.


def weak_reference(circles: Circles, fields: Fields, charges: Charges) -> list[str]:
    """A warning if the reference does not seem to outshine the beam on every circle that matters."""
    if not len(fields.radii):
        return []
    allowed = MOST_STRAY * fields.beam.sum()
    if fields.light[_in_doubt(fields)].sum() > allowed:
        return [OUTSHONE]
    between, noise = slice(1, charges.fringes.min()), fields.areas @ fields.variances
    if fields.powers[:, between].sum() > allowed + 2 * noise[between].sum() + 5 * noise.mean():
        return [BETWEEN]
    return separate_ring(circles, fields)


def separate_ring(circles: Circles, fields: Fields) -> list[str]:
    """A warning if dim radii part the light into rings, of which one has next to no fringes or far fewer than they.

    That ring could be the beam alone, which then overtakes the reference where it is too dark to see.
    """
    mean, brightest = circles.mean, circles.mean.argmax()
    # The least that the beam's peak can be on each circle, and whether noise lets a low one be told from a high one.
    contrast, clear = np.zeros(len(mean)), np.arange(len(mean)) == brightest
    rows, error = np.searchsorted(circles.radii, fields.radii), _beam_peak_error(fields)
    contrast[rows] = fields.beam_peak - 4 * error
    clear[rows] |= error < 2 * _SMALL_ERROR
    least = np.maximum(2 * FAINTEST * mean.max(), 5 * circles.noise / np.sqrt(circles.areas))
    for top in signal.find_peaks(np.pad(mean, 1))[0] - 1:
        between, near = slice(min(top, brightest), max(top, brightest) + 1), slice(max(top - 2, 0), top + 3)
        parted = mean[between].min() < min(0.3 * mean[top], mean[top] - least[top])
        if parted and circles.areas[near] @ mean[near] > MOST_STRAY * fields.beam.sum():
            rings = [ring for ring in (top, brightest) if clear[ring]]
            if contrast[rings].min() < max(0.02, 0.4 * contrast[between].max()):
                return [SEPARATE_RING]
    return []


def _beam_peak_error(fields: Fields) -> Array:
    """The standard deviation that noise gives the beam's amplitude, over the reference's amplitude, as [circle]."""
    return np.asarray(np.sqrt(fields.variances[:, 1:].sum(axis=1)) / fields.amplitudes[:, 0].real)


def _in_doubt(fields: Fields) -> Array:
    """A mask of the circles where the beam reaches the reference, and of all that those part from the brightest.

    Where the beam overtakes the reference, the retrieval exchanges their roles. So the retrieved beam rises to the
    reference and falls again, in a cusp, and beyond that circle nothing else may show the mistake.
    """
    peak, error = fields.beam_peak.copy(), _beam_peak_error(fields)
    left, middle, right = peak[:-2], peak[1:-1], peak[2:]
    middle += np.abs(left - right) / 2 * (middle >= np.maximum(left, right))  # A cusp's top lies between two circles.
    # A dim circle must pass the limit clearly. Its zero level may be off too, as when noise is clipped at 0 counts.
    bright = fields.light > fields.light.max() / 2
    reached = np.where(bright, peak, fields.least_beam_peak - 4 * error) > _MOST_BEAM_PEAK
    testable, brightest, in_doubt = _is_resolved(fields), int(fields.light.argmax()), np.zeros(len(peak), bool)
    # Noise that is clipped or rounded flattens the fringes of the faintest light, which is no fall of the beam.
    ceiling = np.where(testable & (fields.mean > 1.5 * fields.noise), peak + 2 * error, np.inf)
    for away in slice(brightest, None), slice(brightest, None, -1):
        # A wrong zero level makes no cusp, so one counts even where the light is dim.
        falls = np.minimum.accumulate(ceiling[away][::-1])[::-1] < _AFTER_CUSP
        cusp = falls & (peak[away] > _CUSP) & (error[away] < 3 * _SMALL_ERROR)
        in_doubt[away] |= np.logical_or.accumulate((reached[away] | cusp) & testable[away])
    return in_doubt


def _is_resolved(fields: Fields) -> Array:
    """A mask of the brightest circle, and of those that are large enough for the fringes of most of the beam."""
    by_fringes = np.cumsum(fields.powers[:, 1:].sum(axis=0))
    fringes = 1 + np.searchsorted(by_fringes, 0.9 * by_fringes[-1])
    return np.asarray((fields.areas > fringes / FINEST) & (fields.radii > _AXIS) | (fields.light == fields.light.max()))
