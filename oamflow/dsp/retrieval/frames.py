"""The OAM spectrum of one frame, from a camera or from a ring of detectors."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.retrieval import checks
from oamflow.dsp.retrieval.center import fit_ellipse
from oamflow.dsp.retrieval.charges import Charges
from oamflow.dsp.retrieval.circles import Circles, noise_in_light, sample_circles
from oamflow.dsp.retrieval.fields import Fields, charge_amplitudes, retrieve_fields
from oamflow.dsp.retrieval.light import Light
from oamflow.dsp.retrieval.rough_center import lit_radii, room_around, rough_center
from oamflow.dsp.retrieval.weak_reference import OUTSHONE, separate_ring, weak_reference
from oamflow.numerics.ellipse import Ellipse

_LEAST_WHOLE = 0.1  # If whole circles hold less of the light than this, the cut ones are read too.


@dataclass(frozen=True)
class Retrieval:
    """What one frame gave. A ring array, or an image with no light, has neither `ellipse` nor `radii`."""

    amplitudes: Array  # Complex [mode]: √power · exp(i · phase). All are 0 if there is no beam.
    warnings: list[str]
    ellipse: Ellipse | None = None  # In the whole frame.
    radii: list[float] | None = None  # Of the first and the last circle that was read.


def retrieve_image(light: Light, charges: Charges, center: complex | None = None) -> Retrieval:
    """The spectrum of a corrected image, about a `center` in the whole frame or else about the one that is found."""
    start = None if center is None else center - light.origin
    if not (view := _find_circles(light, charges.most_fringes, start)):
        return Retrieval(np.zeros(len(charges.modes), complex), [*light.warnings, faults.NO_BEAM])
    ellipse, circles, brightest_cut = view
    fields = _fields_on_pixels(circles, charges, light.clipped_at_zero)
    amplitudes, warnings = _spectrum(circles, fields, charges)
    if start is None:
        warnings += checks.uncertain_center(circles, fields) if amplitudes.any() else []
    elif circles.is_ring and (found := _find_circles(light, charges.most_fringes, None)):
        warnings += checks.off_center(start, found.ellipse.center)
    warnings += checks.unresolved(circles, charges) + checks.cut_ring(fields, brightest_cut)
    warnings += [checks.NO_DARK_BORDER] * light.zero_is_unknown
    in_frame, radii = ellipse._replace(center=ellipse.center + light.origin), circles.radii[[0, -1]].tolist()
    return Retrieval(amplitudes, light.warnings + warnings, in_frame, radii)


def retrieve_ring(light: Array, charges: Charges, fill: float) -> Retrieval:
    """The spectrum of the `light` [detector] on a whole ring of detectors that each cover `fill` of their pitch."""
    count, harmonics = len(light), scipy.fft.rfft(light.astype(np.float64), norm="forward")
    if not harmonics[0].real > 0:
        return Retrieval(np.zeros(len(charges.modes), complex), [faults.NO_BEAM])
    spare = np.abs(harmonics[charges.most_fringes + 1 :])
    noise = math.sqrt(count / math.log(2)) * float(np.median(spare)) if len(spare) >= 8 else 0.0
    harmonics /= np.sinc(fill * np.arange(len(harmonics)) / count)
    circles = Circles(np.array([math.inf]), np.array([count]), harmonics[None], max(noise, 1e-4 * light.max()))
    return Retrieval(*_spectrum(circles, retrieve_fields(circles, charges.most_fringes), charges))


def _fields_on_pixels(circles: Circles, charges: Charges, clipped_at_zero: bool) -> Fields:
    """The fields if pixels average the light over their area, unless only pixels that are points explain the frame.

    Dividing out a roll-off that was never there deepens fine fringes, until the reference seems too weak.
    """
    fields = retrieve_fields(circles, charges.most_fringes, clipped_at_zero)
    if weak_reference(circles, fields, charges) != [OUTSHONE]:
        return fields
    other = retrieve_fields(circles.as_points(), charges.most_fringes, clipped_at_zero)
    return fields if weak_reference(circles, other, charges) else other


def _spectrum(circles: Circles, fields: Fields, charges: Charges) -> tuple[Array, list[str]]:
    beyond = checks.beyond_range(circles, charges.most_fringes)
    if not (len(fields.radii) and checks.has_fringes(circles, charges.most_fringes)):
        return np.zeros(len(charges.modes), complex), [*separate_ring(circles, fields), checks.NO_FRINGES, *beyond]
    return charge_amplitudes(fields, charges), weak_reference(circles, fields, charges) + beyond


class _View(NamedTuple):
    """Where the light is, what was measured there, and the greatest mean of a circle that leaves the frame."""

    ellipse: Ellipse
    circles: Circles
    brightest_cut: float


def _find_circles(light: Light, highest: int, center: complex | None) -> _View | None:
    """Measure the light about a fixed `center`, or else about the one that is found. None if there is no light."""
    if light.guess is None:
        return None
    image = light.image
    ellipse = Ellipse(rough_center(image, light.noise, light.guess) if center is None else center)
    for _ in range(3):  # The radii are chosen again if the centre has moved far.
        if len(radii := lit_radii(image, light.noise, start := ellipse.center)) == 0:
            return None
        circles = sample_circles(image, Ellipse(start), radii, light.noise)
        flux, whole = radii * np.maximum(circles.mean, 0), radii < room_around(start, image.shape) - 1
        brightest_cut, noise = float(circles.mean[~whole].max(initial=0)), noise_in_light(circles)
        if whole.sum() > 3 and flux[whole].sum() > _LEAST_WHOLE * flux.sum():
            radii = radii[whole]
        ellipse = fit_ellipse(image, noise, start, radii, highest, fixed=center is not None)
        if abs(ellipse.center - start) < 1:
            break
    return _View(ellipse, sample_circles(image, ellipse, radii, noise), brightest_cut)
