"""A modulator's first order through two lenses and an iris, by HCIPy and with none of the product's code."""

import hcipy
import numpy as np


def first_order(field, pitch, wavelength, direction, iris, aberrations=None):
    """The field [y, x] in the image of a panel, without the tilt of its first order.

    `direction` is that order's (x, y) and `iris` its radius, both as sines. `aberrations` has waves by Noll's index.
    """
    shape = np.array(field.shape[::-1])
    panel, step = hcipy.make_uniform_grid(shape, shape * pitch), wavelength / (1.5 * shape.max() * pitch)
    size = 2 * int(iris / step) + 4
    focus = hcipy.make_uniform_grid([size, size], [size * step] * 2, direction)
    lens = hcipy.FraunhoferPropagator(panel, focus, focal_length=1)
    spectrum = lens(hcipy.Wavefront(hcipy.Field(field.ravel(), panel), wavelength))
    spectrum.electric_field *= hcipy.make_circular_aperture(2 * iris, direction)(focus)
    for index, waves in (aberrations or {}).items():
        zernike = hcipy.zernike_noll(index, 2 * iris, focus.shifted(-np.array(direction)), radial_cutoff=False)
        spectrum.electric_field *= np.exp(2j * np.pi * waves * np.array(zernike))
    tilt = np.exp(2j * np.pi * (direction[0] * panel.x + direction[1] * panel.y) / wavelength)
    return np.array(lens.backward(spectrum).electric_field / tilt).reshape(field.shape)


def imaged(field, about):
    """`first_order` with the iris of a hologram's description `about`, and each pixel's x and y in the beam."""
    pitch, carrier = about.get("panel", about)["pitch"], about["carrier"]
    direction = np.sin(carrier["deflection"]) * np.array([np.cos(carrier["angle"]), np.sin(carrier["angle"])])
    y, x = (np.indices(field.shape) - np.array(about["center"][::-1])[:, None, None]) * pitch / about["magnification"]
    return first_order(field, pitch, about["wavelength"], direction, np.sin(carrier["iris"])), x, y
