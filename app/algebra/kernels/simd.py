"""16-wide SIMD vectors and prefetching, for compiled loops.

The lines of a lattice are short, so a loop that LLVM vectorises by itself spends most of its time
on checks and on the remainder. Here the remainder can be masked. Lanes add, subtract and multiply
with each other and with numbers, in the wider precision.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
# In bytes. The processor cannot foresee reads that jump between the short bands of a run.
CACHE_LINE, AHEAD = 64, 8192

_INT = ir.IntType(32)
_POSITIONS = ir.VectorType(_INT, LANES)
_MASK = ir.VectorType(ir.IntType(1), LANES)


class Lanes(types.Type):
    """The numba type of a SIMD vector."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _vector(kind))


@intrinsic
def load(_: Any, array: Any, start: Any, count: Any) -> Any:
    """The entries from `start`. Those past `count` are not touched, and read as zero."""
    kind = Lanes(array.dtype)

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list) -> ir.Value:
        result = cgutils.alloca_once(builder, vector := _vector(kind))
        pointer, is_whole, mask = _locate(context, builder, signature, arguments, vector)
        with builder.if_else(is_whole) as (whole, part):
            with whole:
                builder.store(builder.load(pointer, align=4), result)
            with part:
                masked = _masked(
                    "load", builder, kind, vector, [pointer, _INT(4), mask, vector(None)]
                )
                builder.store(masked, result)
        return builder.load(result)

    return kind(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, start: Any, count: Any, lanes: Any) -> Any:
    """Overwrite the entries from `start`, but none past `count`."""
    kind = Lanes(array.dtype)

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list) -> None:
        value = _convert(builder, arguments[3], lanes, kind)
        pointer, is_whole, mask = _locate(context, builder, signature, arguments, value.type)
        with builder.if_else(is_whole) as (whole, part):
            with whole:
                builder.store(value, pointer, align=4)
            with part:
                _masked("store", builder, kind, ir.VoidType(), [value, pointer, _INT(4), mask])

    return types.void(array, types.intp, types.intp, lanes), generate


@intrinsic
def prefetch(_: Any, array: Any, start: Any, direction: Any) -> Any:
    """Ask for the lanes far after `start`, or before it for −1. They may lie outside the array."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        start, distance = arguments[1], builder.mul(arguments[2], arguments[2].type(AHEAD))
        address = builder.bitcast(builder.gep(data, [start]), cgutils.voidptr_t)
        address = builder.gep(address, [distance])
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        for offset in range(0, LANES * array.dtype.bitwidth // 8, CACHE_LINE):
            line = builder.gep(address, [_INT(offset)])
            builder.call(hint, [line, _INT(0), _INT(2), _INT(1)])  # to read, into L2, as data

    return types.void(array, types.intp, types.intp), generate


@intrinsic(prefer_literal=True)
def shifted(_: Any, lanes: Any, distance: Any, fill: Any) -> Any:
    """The lanes moved up by a literal distance, or down, with a number in those that fall free."""
    if not isinstance(distance, types.IntegerLiteral):
        return None
    sources = [k - distance.literal_value for k in range(LANES)]
    sources = [k if 0 <= k < LANES else LANES for k in sources]

    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list) -> ir.Value:
        filling = _convert(builder, arguments[2], lanes.dtype, lanes)
        return builder.shuffle_vector(arguments[0], filling, _POSITIONS(sources))

    return lanes(lanes, distance, lanes.dtype), generate


@intrinsic
def alternate(_: Any, even: Any, odd: Any) -> Any:
    """The lanes of two vectors in turn, which fill two vectors."""
    kind, sources = types.UniTuple(even, 2), [k // 2 + k % 2 * LANES for k in range(2 * LANES)]

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list) -> ir.Value:
        halves = (_POSITIONS(sources[:LANES]), _POSITIONS(sources[LANES:]))
        vectors = [builder.shuffle_vector(*arguments, half) for half in halves]
        return context.make_tuple(builder, kind, vectors)

    return kind(even, odd), generate


@intrinsic
def evens(_: Any, low: Any, high: Any) -> Any:
    """Every other lane of two vectors that follow each other."""
    sources = _POSITIONS(list(range(0, 2 * LANES, 2)))
    return low(low, high), lambda _, builder, __, given: builder.shuffle_vector(*given, sources)


@intrinsic
def lane(_: Any, lanes: Any, position: Any) -> Any:
    """The number in one lane."""
    signature = lanes.dtype(lanes, types.intp)
    return signature, lambda _, builder, __, given: builder.extract_element(*given)


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A number in every lane."""
    kind = Lanes(number)
    return kind(number), lambda _, builder, __, given: _convert(builder, given[0], number, kind)


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        kind = Lanes(max(getattr(given, "dtype", given) for given in (a, b)))

        def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list) -> ir.Value:
            both = (_convert(builder, *pair, kind) for pair in zip(arguments, (a, b), strict=True))
            return getattr(builder, instruction)(*both, flags=["contract"])

        return kind(a, b), generate

    def choose(a, b):  # type: ignore[no-untyped-def] # noqa: ANN001, ANN202 (numba compares them)
        return (lambda a, b: apply(a, b)) if isinstance(a, Lanes) or isinstance(b, Lanes) else None

    for function in operators:
        overload(function)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)


def _vector(kind: Lanes) -> ir.VectorType:
    return ir.VectorType(ir.FloatType() if kind.dtype == types.float32 else ir.DoubleType(), LANES)


def _repeat(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    zeros = ir.VectorType(number.type, LANES)(None)
    first = builder.insert_element(zeros, number, _INT(0))
    return builder.shuffle_vector(first, zeros, _POSITIONS(None))


def _convert(builder: ir.IRBuilder, value: ir.Value, given: Any, wanted: Lanes) -> ir.Value:
    if not isinstance(given, Lanes):
        value, given = _repeat(builder, value), Lanes(given)
    if given == wanted:
        return value
    return (builder.fpext if given.dtype < wanted.dtype else builder.fptrunc)(
        value, _vector(wanted)
    )


def _locate(
    context: Any, builder: ir.IRBuilder, signature: Any, arguments: list, vector: ir.VectorType
) -> tuple[ir.Value, ir.Value, ir.Value]:
    """The address, whether all lanes count, and which do. Not every processor masks quickly."""
    if signature.args[0].layout != "C":
        raise TypeError("lanes need a contiguous array")
    array, start, count = arguments[:3]
    data = context.make_array(signature.args[0])(context, builder, array).data
    pointer = builder.bitcast(builder.gep(data, [start]), vector.as_pointer())
    counts = _repeat(builder, builder.trunc(count, _INT))
    mask = builder.icmp_signed("<", _POSITIONS(list(range(LANES))), counts)
    return pointer, builder.icmp_signed(">=", count, count.type(LANES)), mask


def _masked(
    name: str, builder: ir.IRBuilder, kind: Lanes, result: ir.Type, given: list
) -> ir.Value:
    signature = ir.FunctionType(result, [value.type for value in given])
    name = f"llvm.masked.{name}.v{LANES}f{kind.dtype.bitwidth}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), given)
