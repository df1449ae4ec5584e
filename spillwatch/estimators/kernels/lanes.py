"""What kernels do with eight-lane vectors, and how arrays are laid out for them.

LLVM's loop vectoriser gives up on short inner loops, ``exp`` and ``log``. Kernels therefore
compute on explicit vectors, which LLVM maps to whatever the processor has. The usual operators
come from `vectors`.

`pair` and `pack` join two and four vectors into one, beside which an eight-lane vector repeats
itself. Their chains of instructions then interleave, and each fills the others' waiting time.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

from spillwatch.estimators.kernels import vectors
from spillwatch.estimators.kernels.days import HAS_MASKS, STRIDE, TwoDays
from spillwatch.estimators.kernels.vectors import (
    BITS,
    DOUBLE,
    INDEX,
    MASK,
    SINGLE,
    Vector,
    call_llvm,
    call_named,
    common_type,
    convert,
    shuffle,
    vector_like,
)

LANES = vectors.LANES
TILE = 64  # rows that successive loops pass on to each other through the fastest cache
_ALIGNMENT = 128  # bytes: two cache lines, which processors fetch as a pair

Lanes: TypeAlias = Any  # eight numbers in a register; exists only inside compiled code
Array: TypeAlias = NDArray[Any]
_Typed: TypeAlias = tuple[Any, Callable[..., Any]] | None


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """A contiguous array that starts on a cache line.

    No row then straddles two lines, and threads that write neighbouring arrays share none.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    space = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -space.ctypes.data % _ALIGNMENT
    return space[start : start + size].view(dtype).reshape(shape)


def aligned(values: Array) -> Array:
    """A copy laid out as by `zeros`."""
    copy = zeros(values.shape, values.dtype)
    copy[...] = values
    return copy


def to_blocks(values: Array, fill: float = 0.0) -> Array:
    """(rows, series) to (blocks, rows, 8)."""
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % LANES)), constant_values=fill)
    return aligned(padded.reshape(len(values), -1, LANES).swapaxes(0, 1))


def from_blocks(values: Array, series: int) -> Array:
    """(..., blocks, rows, 8) to (..., rows, series)."""
    by_row = values.swapaxes(-3, -2)
    return by_row.reshape(*by_row.shape[:-2], by_row.shape[-2] * LANES)[..., :series]


def _primitive(define: Callable[..., _Typed]) -> Callable[..., Lanes]:
    compiled: Callable[..., Lanes] = intrinsic(define)
    return compiled


def _place(
    context: Any, builder: Any, signature: Any, values: Any, stored: Vector
) -> tuple[Any, Any]:
    """The address of an array's row, and for `TwoDays` whether the next row counts."""
    (array, row), index, both = signature.args[:2], values[1], None
    if isinstance(row, TwoDays):
        index, both = (builder.extract_value(values[1], field) for field in range(2))
    else:
        index = context.cast(builder, index, row, types.intp)
    start = context.make_array(array)(context, builder, values[0]).data
    one_row = context.get_value_type(Vector(stored.dtype, stored.width // _rows(row)))
    pointer = builder.gep(start, [builder.mul(index, index.type(one_row.count))], inbounds=True)
    return builder.bitcast(pointer, one_row.as_pointer()), both


def _rows(row: Any) -> int:
    return STRIDE if isinstance(row, TwoDays) else 1


def _masked(builder: Any, name: str, kind: Any, both: Any, *values: Any) -> Any:
    """LLVM's masked load or store; ``values`` are its arguments up to the alignment."""
    word = ir.IntType(kind.count)
    mask = builder.select(both, word(2**kind.count - 1), word(2 ** (kind.count // 2) - 1))
    mask = builder.bitcast(mask, ir.VectorType(ir.IntType(1), kind.count))
    given = [*values, INDEX(1), mask, *([kind(None)] if name == "load" else [])]
    signature = ir.FunctionType(kind if name == "load" else ir.VoidType(), [v.type for v in given])
    name = f"llvm.masked.{name}.v{kind.count}{kind.element.intrinsic_name}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), given)


def _second_row(builder: Any, pointer: Any, both: Any, other: Any) -> Any:
    """Without masks, a row that does not count is read from, or written to, the ``other`` place."""
    return builder.select(both, builder.gep(pointer, [INDEX(1)]), other)


def _read(context: Any, builder: Any, signature: Any, values: Any, stored: Vector) -> Any:
    pointer, both = _place(context, builder, signature, values, stored)
    kind, one_row = context.get_value_type(stored), pointer.type.pointee
    if both is None:
        return builder.load(pointer, typ=kind, align=1)
    if HAS_MASKS:
        return _masked(builder, "load", kind, both, builder.bitcast(pointer, kind.as_pointer()))
    nothing = cgutils.global_constant(
        builder, builder.module.get_unique_name("zeros"), one_row(None)
    )
    places = pointer, _second_row(builder, pointer, both, nothing)
    return _join(builder, [builder.load(place, typ=one_row, align=1) for place in places])


@_primitive
def load(_typing: Any, array: Any, row: Any) -> _Typed:
    """Row ``row`` of a contiguous ``(rows, 8)`` array, unchecked. Bytes load as singles."""
    stored = Vector(array.dtype, LANES * _rows(row))
    result = vector_like(SINGLE, stored) if array.dtype == types.uint8 else stored

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _read(context, builder, signature, values, stored)
        return convert(context, builder, value, stored, result)

    return (result(array, row), emit) if array.layout == "C" else None


@_primitive
def load_shared(_typing: Any, array: Any, day: Any) -> _Typed:
    """A day's number from a contiguous ``(days,)`` array, as a single in all that day's lanes."""
    stored = Vector(array.dtype, _rows(day))
    result = Vector(SINGLE, LANES * stored.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _read(context, builder, signature, values, stored)
        value = convert(context, builder, value, stored, vector_like(SINGLE, stored))
        return shuffle(builder, value, value, (k // LANES for k in range(result.width)))

    return (result(array, day), emit) if array.layout == "C" else None


@_primitive
def store(_typing: Any, array: Any, row: Any, value: Any) -> _Typed:
    """Write ``value`` to a row of a contiguous ``(rows, 8)`` array, in the array's type."""
    stored = Vector(array.dtype, LANES * _rows(row))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        converted = convert(context, builder, values[2], value, stored)
        pointer, both = _place(context, builder, signature, values, stored)
        if both is None:
            builder.store(converted, pointer, align=1)
        elif HAS_MASKS:
            pointer = builder.bitcast(pointer, converted.type.as_pointer())
            _masked(builder, "store", converted.type, both, converted, pointer)
        else:  # the first row last, which so overwrites a second that does not count
            first, second = _split(builder, converted)
            builder.store(second, _second_row(builder, pointer, both, pointer), align=1)
            builder.store(first, pointer, align=1)
        return context.get_dummy_value()

    fits = array.layout == "C" and getattr(value, "width", LANES) <= stored.width
    return (types.void(array, row, value), emit) if fits else None


@_primitive
def load_packed(_typing: Any, array: Any, index: Any, like: Any) -> _Typed:
    """What `store_packed` has written, which is as wide as ``like``."""
    stored = vector_like(array.dtype, like)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _read(context, builder, signature, values, stored)

    return (stored(array, index, like), emit) if array.layout == "C" else None


@_primitive
def store_packed(_typing: Any, array: Any, index: Any, packed: Any) -> _Typed:
    """Write a `pair` or a `pack` to the ``index``-th run of as many rows."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _place(context, builder, signature, values, packed)[0], align=1)
        return context.get_dummy_value()

    fits = array.layout == "C" and packed.dtype == array.dtype
    return (types.void(array, index, packed), emit) if fits else None


@_primitive
def where(_typing: Any, mask: Any, chosen: Any, other: Any) -> _Typed:
    """``chosen`` in the lanes where ``mask`` holds, ``other`` in the rest."""
    kind = vector_like(common_type(chosen, other).dtype, mask, chosen, other)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(
            convert(context, builder, values[0], mask, vector_like(MASK, kind)),
            convert(context, builder, values[1], chosen, kind),
            convert(context, builder, values[2], other, kind),
        )

    return kind(mask, chosen, other), emit


def _join(builder: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    left, right = _join(builder, parts[: len(parts) // 2]), _join(builder, parts[len(parts) // 2 :])
    return shuffle(builder, left, right, range(2 * left.type.count))


def _split(builder: Any, value: Any) -> list[Any]:
    starts = range(0, value.type.count, LANES)
    return [shuffle(builder, value, value, range(start, start + LANES)) for start in starts]


def _joined(*parts: Any) -> _Typed:
    signature = Vector(parts[0].dtype, len(parts) * LANES)(*parts)
    fit = all(part == Vector(parts[0].dtype) for part in parts)
    return (signature, lambda _c, builder, _s, values: _join(builder, values)) if fit else None


pair = _primitive(lambda _typing, a, b: _joined(a, b))
pack = _primitive(lambda _typing, a, b, c, d: _joined(a, b, c, d))


@_primitive
def unpack(_typing: Any, packed: Any) -> _Typed:
    """The reverse of `pair` and `pack`; of a stride, its days."""
    result = UniTuple(Vector(packed.dtype), packed.width // LANES)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, result, _split(builder, values[0]))

    return result(packed), emit


@_primitive
def fold(_typing: Any, vector: Any) -> _Typed:
    """The sum over a stride's days."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return reduce(builder.fadd, _split(builder, values[0]))

    return Vector(vector.dtype)(vector), emit


@_primitive
def day_before(_typing: Any, last: Any, now: Any) -> _Typed:
    """The values one day before those of ``now``, given those of the ``last`` stride."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        order = range(now.width - LANES, 2 * now.width - LANES)
        return shuffle(builder, values[0], values[1], order)

    return (now(last, now), emit) if last == now else None


@_primitive
def lane(_typing: Any, vector: Any, index: Any) -> _Typed:
    """One lane as a scalar. It goes through memory, as LLVM 22 can abort on the direct way."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = context.get_value_type(vector.dtype)
        place = builder.bitcast(cgutils.alloca_once_value(builder, values[0]), kind.as_pointer())
        return builder.load(builder.gep(place, [values[1]], source_etype=kind), typ=kind)

    return vector.dtype(vector, types.intp), emit


@_primitive
def any_lane(_typing: Any, mask: Any) -> _Typed:
    """Whether the mask holds in at least one lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(mask.width))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(mask), emit


@_primitive
def total(_typing: Any, vector: Any) -> _Typed:
    """The sum of the lanes, added pairwise in a fixed order."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value = values[0]
        for distance in (4, 2, 1):
            order = (index ^ distance for index in range(LANES))
            value = builder.fadd(value, shuffle(builder, value, value, order))
        return builder.extract_element(value, INDEX(0))

    return vector.dtype(vector), emit


@_primitive
def totals(_typing: Any, packed: Any) -> _Typed:
    """`total` of each of four packed vectors, at little more than the cost of one."""
    result = UniTuple(packed.dtype, 4)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value = values[0]
        for size in 4, 2, 1:
            firsts = [k for k in range(8 * size) if k // size % 2 == 0]
            left = shuffle(builder, value, value, firsts)
            value = builder.fadd(left, shuffle(builder, value, value, (k + size for k in firsts)))
        parts = [builder.extract_element(value, INDEX(k)) for k in range(4)]
        return context.make_tuple(builder, result, parts)

    return (result(packed), emit) if packed.width == 4 * LANES else None


def _unary(result: Any, emit: Callable[..., Any], width: int = LANES) -> Callable[..., Lanes]:
    """A primitive of one argument, first converted to ``result`` if that is given."""

    def define(_typing: Any, value: Any) -> _Typed:
        kind = vector_like(result, value, Vector(result, width)) if result else value

        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return emit(builder, convert(context, builder, values[0], value, kind))

        return kind(value), lower

    return _primitive(define)


def _from_libm(name: str) -> Callable[..., Lanes]:
    def emit(builder: Any, value: Any) -> Any:
        for index in map(INDEX, range(value.type.count)):
            scalar = call_named(builder, name, builder.extract_element(value, index))
            value = builder.insert_element(value, scalar, index)
        return value

    return _unary(DOUBLE, emit)


def _reinterpret(source: Any, target: Any) -> Callable[..., Lanes]:
    def define(_typing: Any, value: Any) -> _Typed:
        kind = vector_like(target, value)

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return builder.bitcast(values[0], context.get_value_type(kind))

        return (kind(value), emit) if value.dtype == source else None

    return _primitive(define)


# Conversions; a scalar fills every lane.
single = _unary(SINGLE, lambda _builder, value: value)
double = _unary(DOUBLE, lambda _builder, value: value)
wide = _unary(SINGLE, lambda _builder, value: value, STRIDE * LANES)  # on each day of a stride
whole = _unary(BITS, lambda _builder, value: value)  # toward zero, as a signed word
to_bits = _reinterpret(SINGLE, BITS)
from_bits = _reinterpret(BITS, SINGLE)

sqrt = _unary(None, lambda builder, value: call_llvm(builder, "sqrt", value))
floor = _unary(None, lambda builder, value: call_llvm(builder, "floor", value))

# The C library, one lane at a time in double precision: for parameters, not for loops over days.
exact_exp = _from_libm("exp")
exact_log = _from_libm("log")
log_gamma = _from_libm("lgamma")
