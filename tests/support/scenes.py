"""Frames as a bench would give them, drawn with none of the product's code. Lengths are in pixels."""

import numpy as np

from helpers import binned


def polar(shape, center, oval=0.0, along=0.0, split=1):
    """Radius and azimuth in the round beam that is stretched by 1 + `oval` along an angle."""
    y, x = ((np.arange(n * split) + 0.5) / split - 0.5 for n in shape)
    turned = (x - center[0] + 1j * (y[:, None] - center[1])) * np.exp(-1j * along)
    point = (turned.real / (1 + oval) + 1j * turned.imag) * np.exp(1j * along)
    return np.abs(point), np.angle(point)


def vortex_frame(shape, center, radius, width, sent, phases, **oval):
    """Pairs 1, 2, 3... on one ring, at the pixels' middles."""
    r, phi = polar(shape, center, **oval)
    lit = np.abs(r - radius) < 3 * width
    angles = np.linspace(-np.pi, np.pi, 2**15 + 1)
    spectrum = np.zeros(2**15, complex)
    spectrum[2 : 2 * len(sent) + 1 : 2] = sent * np.exp(1j * np.asarray(phases))
    round_ring = (np.sum(sent) + 2**15 * np.fft.ifft(spectrum).real) / 2
    frame = np.zeros(shape)
    frame[lit] = np.exp(-2 * ((r[lit] - radius) / width) ** 2) * np.interp(
        phi[lit], angles[:-1], round_ring, period=2 * np.pi
    )
    return frame


def petals(shape, center, waist, powers, split=2, **oval):
    """Laguerre-Gauss pairs, as {p: total counts}, with Δφ = p. Each pixel averages over its area."""
    r, phi = polar(shape, center, split=split, **oval)
    frame = np.zeros(r.shape)
    for p, power in powers.items():
        log = p * np.log(2 * r**2 / waist**2 + 1e-300) - 2 * r**2 / waist**2 - np.log(np.arange(1, p + 1)).sum()
        frame += power * 4 / (np.pi * waist**2) * np.exp(log) * np.cos(p * phi + p / 2) ** 2
    return binned(frame, split) / (1 + oval.get("oval", 0))


def counts(light, rng, peak=3000, black=300, noise=0.02, top=4095):
    """With one gain for all frames, and noise as a share of each frame's peak."""
    light = np.asarray(light) * (peak / np.max(light))
    sigma = noise * light.max(axis=(-2, -1), keepdims=True)
    noisy = np.rint(black + light + sigma * rng.standard_normal(light.shape, np.float32))
    return np.clip(noisy, 0, top).astype(np.uint8 if top < 256 else np.uint16)


def ring_frames(detectors, sent, phases):
    angles = 2 * np.pi * np.arange(detectors) / detectors
    return sent @ np.cos(np.outer(np.arange(1, sent.shape[1] + 1), angles) + np.asarray(phases)[:, None] / 2) ** 2
