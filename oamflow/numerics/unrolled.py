"""Steps of a kernel that are written as plain functions of vectors, and unrolled when it is compiled."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from oamflow.numerics.simd import address, intrinsic, pick

_INDEX = ir.IntType(32)


class Traced:
    """Stands for a vector in a function that `unrolled` compiles. Each operation on it writes an instruction."""

    def __init__(self, builder: Any, value: Any) -> None:
        self._builder, self.value = builder, value

    def __add__(self, other: "Traced") -> "Traced":
        return Traced(self._builder, self._builder.fadd(self.value, other.value, flags=("contract",)))

    def __sub__(self, other: "Traced") -> "Traced":
        return Traced(self._builder, self._builder.fsub(self.value, other.value, flags=("contract",)))

    def __mul__(self, factor: float) -> "Traced":
        factors = self.value.type([float(np.float32(factor))] * self.value.type.count)
        return Traced(self._builder, self._builder.fmul(self.value, factors, flags=("contract",)))

    def pick(self, other: "Traced", lanes: list[int]) -> "Traced":
        """These lanes of the two vectors end to end."""
        return Traced(self._builder, pick(self._builder, self.value, other.value, lanes))


def unrolled(function: Callable[[list[Traced]], list[Traced]], count: int, lanes: int) -> Any:
    """Make a kernel's step `(source, start, out, at)` from a plain function of `count` vectors.

    It reads them from float32 `source`, and writes the function's vectors to `out`, each lot end to end. The
    function runs while the kernel is compiled, so its loops and recursion cost nothing.
    """

    def step(_: Any, source: Any, start: Any, out: Any, at: Any) -> Any:
        if any(each.layout != "C" or each.dtype != types.float32 for each in (source, out)):
            return None

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            first = address(context, builder, source, args[0], args[1], lanes)
            vectors = [Traced(builder, builder.load(builder.gep(first, [_INDEX(i)]), align=1)) for i in range(count)]
            first = address(context, builder, out, args[2], args[3], lanes)
            for i, vector in enumerate(function(vectors)):
                builder.store(vector.value, builder.gep(first, [_INDEX(i)]), align=1)

        return types.void(source, types.intp, out, types.intp), generate

    return intrinsic(step)


def _transposed(rows: list[Traced]) -> list[Traced]:
    """Within each four lanes first, and then between the fours: processors have an instruction for each step."""
    within = [[lane // 4 * 4 + pattern[lane % 4] for lane in range(16)] for pattern in ((0, 16, 1, 17), (2, 18, 3, 19))]
    between = [[lane // 4 * 8 + lane % 4 + first for lane in range(16)] for first in (0, 4)]
    halves = [[lane // 4 * 4 + pattern[lane % 4] for lane in range(16)] for pattern in ((0, 1, 16, 17), (2, 3, 18, 19))]
    for distance, picks in ((1, within), (2, halves), (4, between), (8, between)):
        rows = [rows[i & ~distance].pick(rows[i | distance], picks[bool(i & distance)]) for i in range(16)]
    return [rows[i & ~3 | (0, 2, 1, 3)[i & 3]] for i in range(16)]


#: Transpose 16 × 16 values: `transpose(source, start, out, at)`.
transpose = unrolled(_transposed, 16, 16)
