"""Pseudo-random binary sequences."""

import numpy as np

from oamflow.core.stream import Array

# PRBS n has the usual polynomial x^n + x^m + 1, not inverted: bit k is the sum of bits k - n and k - m.
TAPS = {7: 6, 15: 14, 23: 18, 31: 28}


class Prbs:
    """A PRBS of 2^order − 1 bits, whose `order` bits from `position` on are `start`, or by default all ones.

    >>> Prbs(7).bits(0, 15)
    array([1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 0], dtype=uint8)
    """

    def __init__(self, order: int, start: Array | None = None, position: int = 0) -> None:
        self.order = order
        self._state = np.ones(order, np.uint8) if start is None else start
        self._position = position

    def bits(self, position: int, count: int) -> Array:
        """Return `count` bits from `position` on, as uint8. Continuing from the previous call is quickest."""
        if position != self._position:
            self._state = _jump(self._state, position - self._position)
        bits = _extend(self._state, count + self.order)
        self._state, self._position = bits[count:].copy(), position + count
        return bits[:count]


def _extend(state: Array, length: int) -> Array:
    """Continue the sequence from `state` to `length` bits.

    Squaring the polynomial doubles both lags, so each step can fill in more bits than the last.
    """
    far, near = len(state), TAPS[len(state)]
    bits = np.empty(length, np.uint8)
    bits[:far] = state
    known = far
    while known < length:
        while 2 * far <= known:
            far, near = 2 * far, 2 * near
        count = min(near, length - known)
        bits[known : known + count] = bits[known - far :][:count] ^ bits[known - near :][:count]
        known += count
    return bits


def _jump(state: Array, distance: int) -> Array:
    """The state `distance` bits on, from x^distance modulo the characteristic polynomial."""
    order = len(state)
    modulus = 1 << order | 1 << (order - TAPS[order]) | 1
    power = 1
    for digit in f"{distance % (2**order - 1):b}":
        power = int("0".join(f"{power:b}"), 2) << int(digit)  # Squaring spreads the coefficients out.
        while power >> order:
            power ^= modulus << (power.bit_length() - 1 - order)
    bits = _extend(state, 2 * order)
    jumped: Array = np.bitwise_xor.reduce([bits[i : i + order] for i in range(order) if power >> i & 1])
    return jumped
