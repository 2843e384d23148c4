"""Bit loading: how many bits each mode should carry."""

import heapq

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp.modem.constellation import MAX_BITS, Constellation


def load_bits(family: Constellation, noise: Array, ber: float) -> Array:
    """Return each mode's bits, adding the bit that costs the fewest errors while the frame's BER stays within `ber`.

    `family` gives the modulation, span and labelling. `noise` is each mode's standard deviation on one axis.

    >>> load_bits(Constellation("qam", np.ones(3, int)), np.array([0.02, 0.2, 2.0]), 1e-3)
    array([8, 2, 0])
    """
    depths = range(MAX_BITS[family.modulation] + 1)
    errors = np.array([family.with_bits(np.full(len(noise), depth)).expected_errors(noise) for depth in depths])
    costs = np.diff(errors, axis=0)
    bits, total, wrong = np.zeros(len(noise), int), 0, 0.0
    offers = sorted(zip(costs[0].tolist(), range(len(noise)), strict=True))
    while offers and wrong + offers[0][0] <= ber * (total + 1):
        cost, mode = heapq.heappop(offers)
        bits[mode] += 1
        total, wrong = total + 1, wrong + cost
        if bits[mode] < len(costs):
            heapq.heappush(offers, (costs[bits[mode], mode], mode))
    return bits
