"""Counter-based random numbers: draw n depends only on a key and on n, so frames can be made in any order."""

import math
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.numerics.kernel import inline, kernel

f32, i32, u64 = np.float32, np.int32, np.uint64


@inline
def draw(key: Any, counter: Any) -> Any:
    """Return 64 random bits: output number `counter` of the generator SplitMix64, seeded with `key`."""
    x = u64(key) + (u64(counter) + u64(1)) * u64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
    return x ^ (x >> u64(31))


@kernel
def random_bits(key: np.uint64, first: int, out: Array) -> None:
    """Fill `out` [frame, bit] with equally likely zeros and ones. `first` is the number of its first frame."""
    for frame in range(len(out)):
        frame_key = draw(key, first + frame)
        for start in range(0, out.shape[1], 64):
            word, bits = draw(frame_key, start // 64), out[frame, start : start + 64]
            for i in range(len(bits)):
                bits[i] = (word >> u64(i)) & u64(1)


@kernel
def gaussian(key: np.uint64, first: int, out: Array) -> None:
    """Fill `out`, of even length, with standard normal values, using the draws from number `first` on.

    This is the Box-Muller transform. The radius takes 40 random bits, so the tails are right out to 7.5 σ.
    """
    half = len(out) // 2
    cosines, sines = out[:half], out[half:]
    for i in range(half):
        word = draw(key, first + i)
        coarse, fine = i32(word >> u64(40)), i32((word >> u64(24)) & u64(0xFFFF))
        uniform = (f32(coarse) + (f32(fine) + f32(0.5)) * f32(2**-16)) * f32(2**-24)
        radius = math.sqrt(abs(f32(-2) * _log(uniform)))
        sin, cos = _sincos((f32(i32(word & u64(0xFFFFFF))) - f32(2**23)) * f32(math.pi / 2**24))
        cosines[i] = radius * (cos * cos - sin * sin)
        sines[i] = radius * f32(2) * sin * cos


@inline
def _log(x: Any) -> Any:
    """ln x in single precision. Unlike the C library's logarithm, it can be vectorised."""
    bits = f32(x).view(i32)
    exponent = i32(i32(bits - i32(0x3F3504F3)) >> i32(23))
    mantissa = i32(bits - i32(exponent << i32(23))).view(f32)  # Between √½ and √2.
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return f32(exponent) * f32(math.log(2)) + s * series


@inline
def _sincos(x: Any) -> tuple[Any, Any]:
    """sin x and cos x for |x| ≤ π/2, by their Taylor series."""
    q = x * x
    sin = f32(1 / 120) - q * (f32(1 / 5040) - q * (f32(1 / 362880) - q * f32(1 / 39916800)))
    cos = f32(1 / 720) - q * (f32(1 / 40320) - q * (f32(1 / 3628800) - q * f32(1 / 479001600)))
    return x * (f32(1) - q * (f32(1 / 6) - q * sin)), f32(1) - q * (f32(1 / 2) - q * (f32(1 / 24) - q * cos))


@inline
def _uniform(key: Any, counter: int) -> float:
    return (float(draw(key, counter) >> u64(12)) + 0.5) * 2.0**-52


@kernel
def poisson(key: np.uint64, mean: float) -> float:
    """Draw one Poisson value: by inversion for a mean below 10, and otherwise by Hörmann's transformed rejection."""
    if not mean >= 10:
        count, term, rest = 0.0, math.exp(-mean), _uniform(key, 0)
        while rest > term > 0:
            count += 1
            rest -= term
            term *= mean / count
        return count
    if mean > 1e15:
        return mean
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    attempt = 0
    while True:
        u, v = _uniform(key, attempt) - 0.5, _uniform(key, attempt + 1)
        attempt += 2
        edge = 0.5 - abs(u)
        count = float(np.floor((2 * a / edge + b) * u + mean + 0.43))
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0 and (edge >= 0.013 or v <= edge):
            hat = math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b))
            if hat <= count * math.log(mean) - mean - math.lgamma(count + 1):
                return count
