"""Light that is hard to find or is no pair, and what cameras and exports do to a frame. Lengths are in pixels."""

import io

import numpy as np
from PIL import Image

from scenes import polar


def spot(shape, center, waist):
    return np.exp(-2 * (polar(shape, center)[0] / waist) ** 2)


def spots_on_ring(shape, center, radius, waist, peaks, turn=0.0):
    places = complex(*center) + radius * np.exp(1j * (turn + 2 * np.pi * np.arange(len(peaks)) / len(peaks)))
    return sum(peak * spot(shape, (at.real, at.imag), waist) for at, peak in zip(places, peaks, strict=True))


def ring(shape, center, radius, width, round_it):
    """`round_it` gives the brightness at each azimuth."""
    r, phi = polar(shape, center)
    return np.exp(-2 * ((r - radius) / width) ** 2) * round_it(phi)


def three_lobes(shape, center, waist, turn=0.0):
    """The Hermite-Gauss mode TEM02."""
    r, phi = polar(shape, center)
    return (4 * (r * np.cos(phi - turn) / waist) ** 2 - 1) ** 2 * np.exp(-2 * (r / waist) ** 2)


def bayer(light, phase, green, leak):
    """Behind colour filters: the pixel at `phase` in each 2 × 2, and for green the one diagonal to it, see it all."""
    y, x = np.indices(light.shape)
    away = (y + phase // 2) % 2 + (x + phase) % 2
    return light * np.array([1, leak, 1 if green else leak / 3])[away]


def bordered(frame, depths, value):
    """With a border painted over so many lines at the top, the bottom, the left and the right."""
    top, bottom, left, right = depths
    inside = frame[top : len(frame) - bottom, left : frame.shape[1] - right]
    return np.pad(inside, [(top, bottom), (left, right)], constant_values=value)


def jpeg(frame, quality):
    Image.fromarray(frame).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file))
