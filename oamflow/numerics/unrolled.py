"""Write a step of a kernel as a plain Python function of vectors, and compile it to code with no loops."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from oamflow.numerics.simd import address, intrinsic, pick

_INT32 = ir.IntType(32)


class TracedVector:
    """A symbolic vector, for functions that `unrolled` compiles. Each operation on it emits an LLVM instruction."""

    def __init__(self, builder: Any, value: Any) -> None:
        self._builder, self.value = builder, value

    def __add__(self, other: "TracedVector") -> "TracedVector":
        return TracedVector(self._builder, self._builder.fadd(self.value, other.value, flags=("contract",)))

    def __sub__(self, other: "TracedVector") -> "TracedVector":
        return TracedVector(self._builder, self._builder.fsub(self.value, other.value, flags=("contract",)))

    def __mul__(self, factor: float) -> "TracedVector":
        factors = self.value.type([float(np.float32(factor))] * self.value.type.count)
        return TracedVector(self._builder, self._builder.fmul(self.value, factors, flags=("contract",)))

    def pick(self, other: "TracedVector", lanes: list[int]) -> "TracedVector":
        """Select `lanes` from the concatenation of this vector and `other`."""
        return TracedVector(self._builder, pick(self._builder, self.value, other.value, lanes))


def unrolled(function: Callable[[list[TracedVector]], list[TracedVector]], count: int, lanes: int) -> Any:
    """Compile a function of `count` vectors of `lanes` lanes into an intrinsic `step(source, start, out, at)`.

    The step loads consecutive vectors from float32 `source` at the flat index `start`, and stores the function's
    results in `out` from `at` on. The function itself runs at compile time, so its loops and recursion cost nothing.
    """

    def step(_: Any, source: Any, start: Any, out: Any, at: Any) -> Any:
        if any(each.layout != "C" or each.dtype != types.float32 for each in (source, out)):
            return None

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            first = address(context, builder, source, args[0], args[1], lanes)
            vectors = [
                TracedVector(builder, builder.load(builder.gep(first, [_INT32(i)]), align=1)) for i in range(count)
            ]
            first = address(context, builder, out, args[2], args[3], lanes)
            for i, vector in enumerate(function(vectors)):
                builder.store(vector.value, builder.gep(first, [_INT32(i)]), align=1)

        return types.void(source, types.intp, out, types.intp), generate

    return intrinsic(step)


def _transposed(rows: list[TracedVector]) -> list[TracedVector]:
    """Transpose 16 × 16 values, within groups of four lanes and then between them. Each step is one instruction."""
    within = [[lane // 4 * 4 + pattern[lane % 4] for lane in range(16)] for pattern in ((0, 16, 1, 17), (2, 18, 3, 19))]
    between = [[lane // 4 * 8 + lane % 4 + first for lane in range(16)] for first in (0, 4)]
    halves = [[lane // 4 * 4 + pattern[lane % 4] for lane in range(16)] for pattern in ((0, 1, 16, 17), (2, 3, 18, 19))]
    for distance, picks in ((1, within), (2, halves), (4, between), (8, between)):
        rows = [rows[i & ~distance].pick(rows[i | distance], picks[bool(i & distance)]) for i in range(16)]
    return [rows[i & ~3 | (0, 2, 1, 3)[i & 3]] for i in range(16)]


#: Transpose 16 × 16 values: `transpose(source, start, out, at)`.
transpose = unrolled(_transposed, 16, 16)
