"""Reed-Solomon codes over GF(256), with errors and erasures.

The field's polynomial is x⁸ + x⁴ + x³ + x² + 1, and the generator's roots are 2⁰, 2¹, and so on. A word is its
message and then its parity, highest power first, and is shortened by being shorter than 255 bytes.
"""

import functools
import itertools

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import inline, kernel

MAX_WORD_BYTES = 255
u8, u64 = np.uint8, np.uint64


def _field_tables() -> tuple[Array, Array, Array]:
    """The powers of 2, the multiplication table and the inverses in GF(256)."""
    powers = np.array(list(itertools.accumulate(range(254), lambda x, _: x << 1 ^ 0x11D * (x >> 7), initial=1)), u8)
    logs = np.zeros(256, int)
    logs[powers] = np.arange(255)
    products = powers[(logs + logs[:, None]) % 255]
    products[0] = products[:, 0] = 0
    return powers, products, powers[-logs]


_POWERS, _TIMES, _INVERSE = _field_tables()


def encode(messages: Array, parity: int) -> Array:
    """Append `parity` bytes to each of uint8 [word, byte] messages."""
    words = np.concatenate([messages, np.zeros((len(messages), parity), u8)], axis=1)
    _add_parity(words, _feedback(parity), parity)
    return words


def decode(words: Array, parity: int, erasures: Array | None = None) -> Array:
    """Correct [word, byte] in place, and return each word's number of errors, or −1 if they were too many.

    `erasures` are byte positions that are known to be bad in every word. An erasure uses up one byte of parity,
    and an error two.

    >>> words = encode(np.array([[1, 2, 3]], u8), parity=4)
    >>> words[0, :3] = 9
    >>> decode(words, 4, erasures=np.array([0, 1])), words[0, :3]
    (array([1]), array([1, 2, 3], dtype=uint8))
    """
    erased = np.zeros(0, np.int64) if erasures is None else erasures.astype(np.int64)
    if len(erased) > parity:
        return np.full(len(words), -1)
    return _decode(words, _feedback(parity), parity, erased, _POWERS, _TIMES, _INVERSE)


@functools.cache
def _feedback(parity: int) -> Array:
    """The shift register's feedback: each byte times the generator without its leading term, packed into uint64."""
    generator = np.ones(1, u8)
    for root in _POWERS[:parity]:
        generator = np.append(generator, u8(0)) ^ np.append(u8(0), _TIMES[root, generator])
    return np.ascontiguousarray(np.pad(_TIMES[:, generator[1:]], ((0, 0), (0, -parity % 8)))).view("<u8").astype(u64)


@inline
def _divide(message: Array, feedback: Array, register: Array, out: Array) -> None:
    """Write a message's parity into `out`. `register` is one longer than a row of `feedback`, and its end stays 0."""
    register[:] = 0
    for byte in message:
        row = feedback[(register[0] ^ u64(byte)) & u64(255)]
        for k in range(len(row)):
            register[k] = (register[k] >> u64(8) | register[k + 1] << u64(56)) ^ row[k]
    for k in range(len(out)):
        out[k] = register[k // 8] >> u64(8 * (k % 8)) & u64(255)


@kernel
def _add_parity(words: Array, feedback: Array, parity: int) -> None:
    register = np.zeros(feedback.shape[1] + 1, u64)
    for word in words:
        _divide(word[:-parity], feedback, register, word[-parity:])


@inline
def _evaluate(polynomial: Array, times: Array) -> np.uint8:
    """Evaluate a polynomial, lowest power first. `times` is the argument's row of the multiplication table."""
    value = u8(0)
    for k in range(len(polynomial) - 1, -1, -1):
        value = u8(times[value] ^ polynomial[k])
    return value


@kernel
def _decode(
    words: Array, feedback: Array, parity: int, erased: Array, powers: Array, times: Array, inverse: Array
) -> Array:
    counts, length = np.zeros(len(words), np.int64), words.shape[1]
    register, remainder = np.zeros(feedback.shape[1] + 1, u64), np.empty(parity, u8)
    known = np.zeros(parity + 1, u8)  # The erasures' locator.
    known[0] = 1
    for place in erased:
        known[1:] = known[1:] ^ times[powers[length - 1 - place]][known[:-1]]
    for index, word in enumerate(words):
        _divide(word[:-parity], feedback, register, remainder)
        remainder ^= word[-parity:]
        if remainder.any():
            syndromes = np.zeros(parity, u8)
            for byte in remainder:
                for k in range(parity):
                    syndromes[k] = times[powers[k], syndromes[k]] ^ byte
            locator = _locator(syndromes, known, len(erased), times, inverse)
            errors = len(locator) - 1 - len(erased)
            corrected = 2 * errors + len(erased) <= parity and _correct(
                word, syndromes, locator, powers, times, inverse
            )
            counts[index] = errors if corrected else -1
    return counts


@kernel
def _locator(syndromes: Array, known: Array, erased: int, times: Array, inverse: Array) -> Array:
    """The error locator, lowest power first, by Berlekamp and Massey's algorithm from the erasures' locator `known`."""
    locator, earlier, degree = known.copy(), known.copy(), erased
    for step in range(erased, len(syndromes)):
        discrepancy = u8(0)
        for k in range(min(degree, step) + 1):
            discrepancy ^= times[locator[k], syndromes[step - k]]
        grows = discrepancy != 0 and 2 * degree <= step + erased
        scale, unscale = times[discrepancy], times[inverse[discrepancy]]
        for k in range(step + 1, 0, -1):
            old = locator[k]
            locator[k] = old ^ scale[earlier[k - 1]]
            earlier[k] = unscale[old] if grows else earlier[k - 1]
        earlier[0] = unscale[1] if grows else 0
        degree = step + 1 + erased - degree if grows else degree
    return locator[: degree + 1]


@kernel
def _correct(word: Array, syndromes: Array, locator: Array, powers: Array, times: Array, inverse: Array) -> bool:
    """Correct a word by Chien's search and Forney's formula. If that fails, leave it untouched and return False."""
    degree, points = len(locator) - 1, inverse[powers[: len(word)]]
    values = np.zeros(len(word), u8)
    for k in range(degree, -1, -1):
        for i in range(len(word)):
            values[i] = times[points[i], values[i]] ^ locator[k]
    roots = np.flatnonzero(values == 0)
    if len(roots) != degree:
        return False
    evaluator, odd = np.zeros(degree, u8), locator[1::2].copy()
    for k in range(degree):
        for j in range(k + 1):
            evaluator[k] ^= times[locator[j], syndromes[k - j]]
    for root in roots:
        point = points[root]
        slope = times[point, _evaluate(odd, times[times[point, point]])]
        word[len(word) - 1 - root] ^= times[_evaluate(evaluator, times[point]), inverse[slope]]
    return True
