"""The simulated bench against HCIPy, on a grid three times as fine as its own, and against a grating's theory."""

import hcipy
import numpy as np
import pytest
from scipy import ndimage, special

from helpers import UM, amplitudes, binned, pixels, synthesize, through
from oamflow import Spec
from relay import first_order

SIZE, SPLIT, WAVELENGTH = [216, 200], 6, 633e-9
CAMERA = {"size": [220, 200], "pitch": 4.8 * UM, "bits": 16, "black_level": 0}


def holograms(**parameters):
    light = synthesize(amplitudes(10, 1), phases="quadratic", radius=100 * UM, width=24 * UM)
    return through("hologram_encoder", through("precoder", light), size=SIZE, **parameters)


def seen(stream, **parameters):
    """The light on the bench's camera, in units of the illumination's peak."""
    return through("simulated_bench", stream, **CAMERA | parameters).data[0] / (0.8 * 65535)


def by_hcipy(levels, **faults):
    """The same, for a panel of 8 µm pixels and lenses of 200 and 100 mm."""
    get, spacing = faults.get, 8 * UM / SPLIT
    step = 2 ** (8 - get("panel_bits", 8))
    phase = 2 * np.pi * ((levels // step * step + (step - 1) / 2) / get("two_pi", 255)) ** get("gamma", 1)
    phase = ndimage.gaussian_filter(np.kron(phase, np.ones((SPLIT, SPLIT))), get("crosstalk", 0) * SPLIT)
    field = np.kron(levels > 0, np.ones((SPLIT, SPLIT))) if get("binary") else np.exp(1j * phase)
    field = np.sqrt(1 - get("unmodulated", 0)) * field + np.sqrt(get("unmodulated", 0))
    (x, y), (x0, y0) = pixels(field.shape, spacing), get("illumination_offset", (0, 0))
    field = np.pad(field * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / get("illumination", np.inf) ** 2), 12 * SPLIT)

    sine, waves = WAVELENGTH / (32 * UM), {6: get("astigmatism", 0), 8: get("coma", 0), 11: get("spherical", 0)}
    direction, iris = sine * np.array([np.cos(np.pi / 6), np.sin(np.pi / 6)]), get("iris", 0.2 * sine / 3) / 0.2
    field, spacing = first_order(field, spacing, WAVELENGTH, direction, iris, waves)[::-1, ::-1], spacing / 2
    if get("defocus"):
        grid = hcipy.make_uniform_grid(field.shape[::-1], np.array(field.shape[::-1]) * spacing)
        path = hcipy.AngularSpectrumPropagator(grid, get("defocus"), num_oversampling=1)
        field = path(hcipy.Wavefront(hcipy.Field(field.ravel(), grid), WAVELENGTH)).electric_field.reshape(field.shape)
    image = np.abs(np.array(field[:, ::-1] if get("mirror") else field)) ** 2
    (x, y), (x0, y0) = pixels(CAMERA["size"][::-1], CAMERA["pitch"], 3), get("offset", (0, 0))
    places = (x - x0 + 1j * (y - y0)) * np.exp(-1j * get("rotation", 0)) / spacing
    middle = (np.array(image.shape) - 1) / 2
    return binned(ndimage.map_coordinates(image, [places.imag + middle[0], places.real + middle[1]], order=1), 3)


FAULTS = {
    "bits": {"panel_bits": 3},
    "response": {"two_pi": 290, "gamma": 1.3},
    "crosstalk": {"crosstalk": 0.5},
    "unmodulated": {"unmodulated": 0.2},
    "illumination": {"illumination": 700 * UM, "illumination_offset": (100 * UM, -50 * UM)},
    "iris": {"iris": 0.66e-3},
    "aberrations": {"astigmatism": 0.2, "coma": -0.1, "spherical": 0.08},
    "defocus": {"defocus": 4e-3},
    "camera": {"mirror": True, "rotation": 0.3, "offset": (31 * UM, -17 * UM)},
}
FAULTS["all"] = {name: value for each in FAULTS.values() for name, value in each.items()}


@pytest.mark.parametrize(
    "name", [name if name == "all" else pytest.param(name, marks=pytest.mark.long) for name in FAULTS]
)
def test_each_fault_agrees_with_hcipy(name):
    stream = holograms()
    ours, theirs = seen(stream, **FAULTS[name]), by_hcipy(stream.data[0].astype(float), **FAULTS[name])
    error, effect = (float(np.linalg.norm(ours - other) / np.linalg.norm(theirs)) for other in (theirs, seen(stream)))
    assert error < 0.02 and effect > 0.06


def test_micromirrors_agree_with_hcipy():
    stream = holograms(binary=True)
    theirs = by_hcipy(stream.data[0].astype(float), binary=True)
    assert np.linalg.norm(seen(stream) - theirs) < 0.02 * np.linalg.norm(theirs)


def test_it_needs_nothing_but_grey_levels():
    stream = holograms()
    np.testing.assert_array_equal(seen((Spec("image", np.uint8, stream.spec.shape), stream.data)), seen(stream))


def test_a_sine_grating_has_bessels_efficiency_less_the_pixels_roll_off():
    y, x = np.indices((256, 256))
    levels = np.rint(32768 + 1.5 / (2 * np.pi) * 65536 * np.sin(2 * np.pi * (0.2 * x + 0.15 * y)))[None]
    stream = Spec("hologram", np.uint16, (256, 256)), levels
    light = seen(stream, two_pi=65536, period=4, angle=np.arctan2(0.15, 0.2))[80:120, 90:130].mean()
    assert light == pytest.approx((special.j1(1.5) * np.sinc(0.2) * np.sinc(0.15)) ** 2, rel=0.003)


def test_the_receiver_is_told_nothing_of_the_optics():
    meta = through("simulated_bench", holograms(), **CAMERA, **FAULTS["all"]).spec.meta
    assert meta == through("simulated_bench", holograms(), **CAMERA).spec.meta
    assert not meta.keys() & {"beam", "gain", "panel"} and len(meta["modes"]) == 10


@pytest.mark.parametrize(
    ("dtype", "parameters", "cause"),
    [
        ("f4", {}, "uint8 or uint16 grey levels"),
        ("u2", {}, "give `two_pi`"),
        ("u1", {"iris": "9 mm"}, "passes the zeroth order"),
        ("u1", {"binary": True, "crosstalk": 1}, "no `crosstalk`"),
        ("u1", {"lenses": ["10 cm", "-10 cm"]}, "focal lengths above zero"),
        ("u1", {"defocus": "1 km"}, "use less `defocus`"),
    ],
)
def test_refusals(dtype, parameters, cause):
    with pytest.raises(ValueError, match=cause):
        through("simulated_bench", (Spec("image", dtype, (32, 32)), np.zeros((1, 32, 32))), **parameters)
