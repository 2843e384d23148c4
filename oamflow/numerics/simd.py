"""Short vectors of float32 (SIMD), for kernels whose loops the compiler cannot vectorise by itself.

A vector's elements are its *lanes*. Vectors have `+`, `-`, `*` and `/`, with each other and with numbers, and LLVM fits
them to whatever registers the processor has. Arrays must be C-contiguous, and are indexed as if flat, with no check of
bounds. Only kernels can call the operations on vectors, and they leave out an intrinsic's first parameter.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen, config

from oamflow.core.stream import Array
from oamflow.numerics.kernel import helper, inline

_FAST_MATH = ("contract", "reassoc", "nsz")
LANE_INDICES = np.arange(16, dtype=np.float32)  # Load this to get the vector 0, 1, 2...
_INT32 = ir.IntType(32)
#: Whether a register holds sixteen float32 values, on the processor that numba compiles for.
HAS_SIXTEEN_LANES = "+avx512f" in (
    codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)


def aligned(values: Array) -> Array:
    """Return a flat float32 copy that starts on a cache line. A vector across two lines takes twice as long to load."""
    padded = np.empty(values.size + 16, np.float32)
    copy = padded[-padded.ctypes.data % 64 // 4 :][: values.size]
    copy[:] = values.ravel()
    return copy


@inline
def empty(size: int) -> Array:
    """Allocate, inside a kernel, `size` float32 values that start on a cache line."""
    padded = np.empty(size + 16, np.float32)
    skip = (64 - np.int64(padded.ctypes.data) % 64) // 4
    return padded[skip : skip + size]


class Floats(types.Type):  # type: ignore[misc]
    """numba's type for a vector of `lanes` float32 values."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"Floats{lanes}")


@extending.register_model(Floats)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba to hold `Floats` as an LLVM vector."""

    def __init__(self, manager: Any, kind: Floats) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), kind.lanes))


def intrinsic(function: Any) -> Any:
    """Define a numba intrinsic that sees constant arguments as literals.

    `function` takes the arguments' numba types. It returns a signature and a code generator, or None to refuse them.
    """
    return extending.intrinsic(prefer_literal=True)(function)


def pick(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Emit the LLVM instruction that selects `lanes` from the concatenation of two vectors."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def address(context: Any, builder: Any, kind: Any, array: Any, start: Any, lanes: int) -> Any:
    """Emit an LLVM pointer to a vector of `lanes` elements at the flat index `start` of an array of type `kind`."""
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    return builder.bitcast(first, ir.VectorType(context.get_data_type(kind.dtype), lanes).as_pointer())


@intrinsic
def zeros(_: Any, length: Any) -> Any:
    """A vector of zeros. `length` must be a compile-time constant."""
    if not isinstance(length, types.IntegerLiteral):
        return None
    result = Floats(length.literal_value)
    return result(length), lambda context, *_: context.get_constant_null(result)


@intrinsic
def load(_: Any, array: Any, starts: Any, length: Any) -> Any:
    """Load `length` elements from the flat index `starts`, as float32. `length` must be a compile-time constant.

    If `starts` is a tuple of two or four indices, the loads are concatenated.
    """
    if array.layout != "C" or not isinstance(length, types.IntegerLiteral):
        return None
    several = isinstance(starts, types.BaseTuple)
    result = Floats((len(starts) if several else 1) * length.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [
            builder.load(address(context, builder, array, args[0], start, length.literal_value), align=1)
            for start in (cgutils.unpack_tuple(builder, args[1]) if several else [args[1]])
        ]
        while len(parts) > 1:
            lanes = list(range(2 * parts[0].type.count))
            parts = [pick(builder, a, b, lanes) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        if isinstance(array.dtype, types.Integer):
            convert = builder.sitofp if array.dtype.signed else builder.uitofp
        else:
            convert = builder.fptrunc  # Which leaves float32 as it is.
        return convert(parts[0], context.get_value_type(result))

    return result(array, types.UniTuple(types.intp, len(starts)) if several else types.intp, length), generate


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write a vector into a float32 or int32 array at the flat index `start`. For int32, fractions are dropped."""
    if array.layout != "C" or array.dtype not in (types.float32, types.int32):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = address(context, builder, array, args[0], args[1], vector.lanes)
        whole = array.dtype == types.int32
        builder.store(builder.fptosi(args[2], ir.VectorType(_INT32, vector.lanes)) if whole else args[2], place, 1)

    return types.void(array, types.intp, vector), generate


@intrinsic
def add_to(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Add a vector to the elements of a float32 array from the flat index `start` on."""
    if array.layout != "C" or array.dtype != types.float32:
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = address(context, builder, array, args[0], args[1], vector.lanes)
        builder.store(builder.fadd(builder.load(place, align=1), args[2], flags=_FAST_MATH), place, align=1)

    return types.void(array, types.intp, vector), generate


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (rest,) = args
        while (half := rest.type.count // 2) > 0:
            low, high = (pick(builder, rest, rest, list(range(first, first + half))) for first in (0, half))
            rest = combine(builder, low, high)
        return builder.extract_element(rest, _INT32(0))

    def reduce(_: Any, vector: Any) -> Any:
        return types.float32(vector), generate

    return intrinsic(reduce)


#: The sum and the maximum of a vector's lanes. Its length must be a power of two.
total = _reduction(lambda builder, a, b: builder.fadd(a, b, flags=_FAST_MATH))
largest = _reduction(lambda builder, a, b: _choose(builder, b, a, a, b))


@intrinsic
def halve(_: Any, vector: Any) -> Any:
    """The sums of neighbouring lanes, as a vector of half the length."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        even, odd = (pick(builder, args[0], args[0], list(range(lane, vector.lanes, 2))) for lane in (0, 1))
        return builder.fadd(even, odd, flags=_FAST_MATH)

    return Floats(vector.lanes // 2)(vector), generate


@intrinsic
def first(_: Any, vector: Any) -> Any:
    """The value in a vector's first lane."""
    return types.float32(vector), lambda _, builder, __, args: builder.extract_element(args[0], _INT32(0))


@intrinsic
def add_pairs(_: Any, first: Any, second: Any) -> Any:
    """The sums of neighbouring lanes: those of the first vector, and then those of the second."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        even, odd = (pick(builder, args[0], args[1], list(range(lane, 2 * first.lanes, 2))) for lane in (0, 1))
        return builder.fadd(even, odd, flags=_FAST_MATH)

    return first(first, second), generate


def _shuffle(lanes_of: Callable[[int], list[int]]) -> Any:
    """Make an intrinsic that selects the lanes `lanes_of(length)` from the concatenation of two vectors."""

    def shuffle(_: Any, first: Any, second: Any) -> Any:
        lanes = lanes_of(first.lanes)
        return Floats(len(lanes))(first, second), lambda _, builder, __, args: pick(builder, args[0], args[1], lanes)

    return intrinsic(shuffle)


#: The concatenation of two vectors, and its lanes of even and of odd index.
join = _shuffle(lambda count: list(range(2 * count)))
evens = _shuffle(lambda count: list(range(0, 2 * count, 2)))
odds = _shuffle(lambda count: list(range(1, 2 * count, 2)))
#: Interleave the lower halves of two vectors, or their upper halves.
zip_low = _shuffle(lambda count: [lane // 2 + lane % 2 * count for lane in range(count)])
zip_high = _shuffle(lambda count: [lane // 2 + lane % 2 * count for lane in range(count, 2 * count)])
#: The first vector from its second lane on, and then the first lane of the second.
slide = _shuffle(lambda count: list(range(1, count + 1)))


@helper
def _zipped(rows: Any) -> Any:
    a, b, c, d, e, f, g, h = rows
    low, high = zip_low, zip_high
    return low(a, e), high(a, e), low(b, f), high(b, f), low(c, g), high(c, g), low(d, h), high(d, h)


@helper
def transposed(rows: Any) -> Any:
    """Transpose eight vectors: concatenated, the eight results hold lane 0 of each input, then lane 1, and so on."""
    return _zipped(_zipped(_zipped(rows)))


def _within_fours(*pattern: int) -> Any:
    """Make a shuffle within groups of four lanes. `pattern` numbers them 0-3 in one vector and 4-7 in the other."""
    return _shuffle(lambda count: [at + n % 4 + n // 4 * count for at in range(0, count, 4) for n in pattern])


_ones_low, _ones_high = _within_fours(0, 4, 1, 5), _within_fours(2, 6, 3, 7)
_twos_low, _twos_high = _within_fours(0, 1, 4, 5), _within_fours(2, 3, 6, 7)
_fours_low = _shuffle(lambda _: [0, 1, 2, 3, 8, 9, 10, 11])
_fours_high = _shuffle(lambda _: [4, 5, 6, 7, 12, 13, 14, 15])


@helper
def transposed_square(rows: Any) -> Any:
    """Transpose eight vectors of eight lanes. Without AVX-512 this takes fewer instructions than `transposed`."""
    a, b, c, d, e, f, g, h = rows
    low, high = _ones_low, _ones_high
    a, b, c, d, e, f, g, h = low(a, b), high(a, b), low(c, d), high(c, d), low(e, f), high(e, f), low(g, h), high(g, h)
    low, high = _twos_low, _twos_high
    a, b, c, d, e, f, g, h = low(a, c), high(a, c), low(b, d), high(b, d), low(e, g), high(e, g), low(f, h), high(f, h)
    low, high = _fours_low, _fours_high
    return low(a, e), low(b, f), low(c, g), low(d, h), high(a, e), high(b, f), high(c, g), high(d, h)


@intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    """Start loading the element at the flat index `start` into the processor's cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        place = builder.bitcast(address(context, builder, array, args[0], args[1], 1), cgutils.voidptr_t)
        builder.call(function, [place, _INT32(0), _INT32(3), _INT32(1)])  # To read, into every cache, as data.

    return types.void(array, types.intp), generate


def _lanewise(write: Callable[..., Any], *operands: Any) -> Any:
    """The signature and code generator of a lane-by-lane operation that `write` emits. Numbers are broadcast."""
    result = next(each for each in operands if isinstance(each, Floats))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def broadcast(value: Any) -> Any:
            one = builder.insert_element(context.get_value_type(result)(ir.Undefined), value, _INT32(0))
            return pick(builder, one, one, [0] * result.lanes)

        return write(builder, *(each if isinstance(each.type, ir.VectorType) else broadcast(each) for each in args))

    return result(*(result if isinstance(each, Floats) else types.float32 for each in operands)), generate


def _call(builder: Any, name: str, vector: Any, flags: tuple[str, ...] = ()) -> Any:
    kind = ir.FunctionType(vector.type, [vector.type])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.type.count}f32")
    return builder.call(function, [vector], fastmath=flags)


def _choose(builder: Any, left: Any, right: Any, if_less: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), if_less, otherwise)


@intrinsic
def where_less(_: Any, left: Any, right: Any, if_less: Any, otherwise: Any) -> Any:
    """In each lane, `if_less` where left < right. A comparison with NaN gives `otherwise`."""
    return _lanewise(_choose, left, right, if_less, otherwise)


def _comparison(relation: str, bits: int) -> Any:
    """Make an intrinsic that takes the bit mask of the lanes where left < right, and compares it with `bits`."""

    def write(builder: Any, a: Any, b: Any) -> Any:
        lanes = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(a.type.count))
        return builder.icmp_unsigned(relation, lanes, lanes.type(bits))

    def compare(_: Any, left: Any, right: Any) -> Any:
        signature, generate = _lanewise(write, left, right)
        return types.boolean(*signature.args), generate

    return intrinsic(compare)


#: Whether left < right in any lane, and in every lane. A comparison with NaN is false.
any_less, all_less = _comparison("!=", 0), _comparison("==", -1)


@intrinsic
def plus(_: Any, left: Any, right: Any) -> Any:
    """left + right, which the compiler may not reorder with the sums that make up either."""
    # One harmless flag is given, since numba would add its own to an instruction that has none.
    return _lanewise(lambda builder, a, b: builder.fadd(a, b, flags=("nsz",)), left, right)


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    """The lesser value in each lane, or `right` where either is NaN."""
    return _lanewise(lambda builder, a, b: _choose(builder, a, b, a, b), left, right)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """The greater value in each lane, or `right` where either is NaN."""
    return _lanewise(lambda builder, a, b: _choose(builder, b, a, a, b), left, right)


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    """The absolute value of each lane."""
    return _lanewise(lambda builder, a: _call(builder, "fabs", a), vector)


@intrinsic
def reverse(_: Any, vector: Any) -> Any:
    """The lanes from last to first."""
    return _lanewise(lambda builder, a: pick(builder, a, a, list(reversed(range(vector.lanes)))), vector)


@intrinsic
def floor(_: Any, vector: Any) -> Any:
    """Each lane, rounded down."""
    return _lanewise(lambda builder, a: _call(builder, "floor", a), vector)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """The square root of each lane."""
    return _lanewise(lambda builder, a: _call(builder, "sqrt", a), vector)


def _define_operator(instruction: str, *symbols: Any) -> None:
    """Make Python's operators `symbols` emit an LLVM `instruction` when either operand is a vector."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FAST_MATH), left, right)

    def choose(left: Any, right: Any) -> Any:
        if isinstance(left, Floats) or isinstance(right, Floats):
            return lambda left, right: apply(left, right)
        return None

    for symbol in symbols:
        extending.overload(symbol, strict=False)(choose)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)
