"""An eight-lane vector type for numba.

LLVM's loop vectoriser gives up on short inner loops, ``exp`` and ``log``. Kernels therefore
compute on explicit vectors, which LLVM maps to whatever the processor has. The usual operators
work lane by lane. A scalar takes the vector's type; single with double gives double.

`pack` joins four vectors into one of 32 lanes, beside which an eight-lane vector repeats itself.
The four chains of instructions then interleave, and each fills the others' waiting time.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

LANES = 8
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


class _Vector(types.Type):
    def __init__(self, dtype: Any, width: int = LANES) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


_SINGLE, _DOUBLE, _BITS, _MASK = types.float32, types.float64, types.uint32, types.boolean
_INDEX = ir.IntType(32)


def _common(*operands: Any) -> _Vector:
    dtypes = [one.dtype for one in operands if isinstance(one, _Vector)]
    dtype = next((kind for kind in (_DOUBLE, _SINGLE, _BITS, _MASK) if kind in dtypes), _SINGLE)
    return _like(dtype, *operands)


def _like(dtype: Any, *operands: Any) -> _Vector:
    return _Vector(dtype, max(getattr(one, "width", LANES) for one in operands))


def _shuffle(builder: Any, left: Any, right: Any, order: Iterable[int]) -> Any:
    indices = list(order)
    return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, len(indices))(indices))


def _convert(context: Any, builder: Any, value: Any, source: Any, target: _Vector) -> Any:
    if source == target:
        return value
    wanted = context.get_value_type(target)
    if not isinstance(source, _Vector):
        scalar = context.cast(builder, value, source, target.dtype)
        first = builder.insert_element(wanted(ir.Undefined), scalar, _INDEX(0))
        return _shuffle(builder, first, first, [0] * target.width)
    if source.width < target.width:
        value = _shuffle(builder, value, value, (k % LANES for k in range(target.width)))
    if source.dtype == target.dtype:
        return value
    if not isinstance(source.dtype, types.Float):
        # Words count as signed, which is the fast conversion.
        return (builder.sitofp if source.dtype == _BITS else builder.uitofp)(value, wanted)
    if not isinstance(target.dtype, types.Float):
        return (builder.fptosi if target.dtype == _BITS else builder.fptoui)(value, wanted)
    return (builder.fpext if target.dtype == _DOUBLE else builder.fptrunc)(value, wanted)


def _define(operators: list[Any], emit: Callable[..., Any], result: Any = None) -> None:
    """Make binary ``operators`` on vectors compile to ``emit(builder, left, right)``."""

    def typer(left: Any, right: Any) -> _Vector | None:
        if isinstance(left, _Vector) or isinstance(right, _Vector):
            return _like(result, left, right) if result else _common(left, right)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_convert(context, builder, *pair, kind) for pair in pairs))

    for function in operators:
        type_callable(function)(lambda _context: typer)
        for operands in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
            lower_builtin(function, *operands)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    """A product that is added or subtracted at once is fused here, and nowhere else.

    Left to the optimiser, that would differ between a routine's copies in two kernels, and the
    last digits would then depend on which kernel a process had loaded first.
    """

    def emit(builder: Any, left: Any, right: Any) -> Any:
        if isinstance(left.type.element, ir.IntType):
            return getattr(builder, name)(left, right)
        for side, product in ((1, right), (0, left)) if name in ("add", "sub") else ():
            if getattr(product, "opname", "") == "fmul":
                terms = [*product.operands, left if side else right]
                if name == "sub":
                    terms[2 - 2 * side] = builder.fneg(terms[2 - 2 * side])
                return _llvm(builder, "fmuladd", *terms)
        return getattr(builder, f"f{name}")(left, right)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


_define([operator.add, operator.iadd], _arithmetic("add"))
_define([operator.sub, operator.isub], _arithmetic("sub"))
_define([operator.mul, operator.imul], _arithmetic("mul"))
_define([operator.truediv], _arithmetic("div"))
_define([operator.and_], ir.IRBuilder.and_)
_define([operator.or_], ir.IRBuilder.or_)
_define([operator.xor], ir.IRBuilder.xor)
_define([operator.lshift], ir.IRBuilder.shl)
_define([operator.rshift], ir.IRBuilder.lshr)
_define([operator.lt], _comparison("<"), _MASK)
_define([operator.gt], _comparison(">"), _MASK)


def _primitive(define: Callable[..., _Typed]) -> Callable[..., Lanes]:
    compiled: Callable[..., Lanes] = intrinsic(define)
    return compiled


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, row = signature.args[:2]
    start = context.make_array(array)(context, builder, values[0]).data
    index = context.cast(builder, values[1], row, types.intp)
    pointer = builder.gep(start, [builder.mul(index, index.type(LANES))], inbounds=True)
    return builder.bitcast(pointer, context.get_value_type(_Vector(array.dtype)).as_pointer())


@_primitive
def load(_typing: Any, array: Any, row: Any) -> _Typed:
    """Row ``row`` of a contiguous ``(rows, 8)`` array, unchecked. Bytes load as singles."""
    stored = _Vector(array.dtype)
    result = _Vector(_SINGLE) if array.dtype == types.uint8 else stored

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _row_pointer(context, builder, signature, values)
        value = builder.load(pointer, typ=context.get_value_type(stored), align=1)
        return _convert(context, builder, value, stored, result)

    return (result(array, row), emit) if array.layout == "C" else None


@_primitive
def store(_typing: Any, array: Any, row: Any, value: Any) -> _Typed:
    """Write ``value`` to a row of a contiguous ``(rows, 8)`` array, in the array's type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        converted = _convert(context, builder, values[2], value, _Vector(array.dtype))
        builder.store(converted, _row_pointer(context, builder, signature, values), align=1)
        return context.get_dummy_value()

    return (types.void(array, row, value), emit) if array.layout == "C" else None


@_primitive
def where(_typing: Any, mask: Any, chosen: Any, other: Any) -> _Typed:
    """``chosen`` in the lanes where ``mask`` holds, ``other`` in the rest."""
    kind = _like(_common(chosen, other).dtype, mask, chosen, other)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(
            _convert(context, builder, values[0], mask, _like(_MASK, kind)),
            _convert(context, builder, values[1], chosen, kind),
            _convert(context, builder, values[2], other, kind),
        )

    return kind(mask, chosen, other), emit


@_primitive
def pack(_typing: Any, a: Any, b: Any, c: Any, d: Any) -> _Typed:
    """Four vectors of one type as one."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        left, right = (
            _shuffle(builder, values[k], values[k + 1], range(2 * LANES)) for k in (0, 2)
        )
        return _shuffle(builder, left, right, range(4 * LANES))

    return (_Vector(a.dtype, 4 * LANES)(a, b, c, d), emit) if a == b == c == d else None


@_primitive
def unpack(_typing: Any, packed: Any) -> _Typed:
    """The reverse of `pack`."""
    result = UniTuple(_Vector(packed.dtype), 4)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        orders = (range(k * LANES, (k + 1) * LANES) for k in range(4))
        parts = [_shuffle(builder, values[0], values[0], order) for order in orders]
        return context.make_tuple(builder, result, parts)

    return (result(packed), emit) if packed.width == 4 * LANES else None


@_primitive
def lane(_typing: Any, vector: Any, index: Any) -> _Typed:
    """One lane as a scalar."""
    return vector.dtype(vector, index), lambda _c, builder, _s, args: builder.extract_element(*args)


@_primitive
def any_lane(_typing: Any, mask: Any) -> _Typed:
    """Whether the mask holds in at least one lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(mask), emit


@_primitive
def total(_typing: Any, vector: Any) -> _Typed:
    """The sum of the lanes, added pairwise in a fixed order."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value = values[0]
        for distance in (4, 2, 1):
            order = (index ^ distance for index in range(LANES))
            value = builder.fadd(value, _shuffle(builder, value, value, order))
        return builder.extract_element(value, _INDEX(0))

    return vector.dtype(vector), emit


def _unary(result: Any, emit: Callable[..., Any]) -> Callable[..., Lanes]:
    """A primitive of one argument, first converted to ``result`` if that is given."""

    def define(_typing: Any, value: Any) -> _Typed:
        kind = _like(result, value) if result else value

        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return emit(builder, _convert(context, builder, values[0], value, kind))

        return kind(value), lower

    return _primitive(define)


def _call(builder: Any, name: str, *values: Any) -> Any:
    signature = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    return _call(builder, f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}", *values)


def _from_libm(name: str) -> Callable[..., Lanes]:
    def emit(builder: Any, value: Any) -> Any:
        for index in map(_INDEX, range(value.type.count)):
            scalar = _call(builder, name, builder.extract_element(value, index))
            value = builder.insert_element(value, scalar, index)
        return value

    return _unary(_DOUBLE, emit)


def _reinterpret(source: Any, target: Any) -> Callable[..., Lanes]:
    def define(_typing: Any, value: Any) -> _Typed:
        kind = _like(target, value)

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return builder.bitcast(values[0], context.get_value_type(kind))

        return (kind(value), emit) if value.dtype == source else None

    return _primitive(define)


# Conversions; a scalar fills every lane.
single = _unary(_SINGLE, lambda _builder, value: value)
double = _unary(_DOUBLE, lambda _builder, value: value)
whole = _unary(_BITS, lambda _builder, value: value)  # toward zero, as a signed word
to_bits = _reinterpret(_SINGLE, _BITS)
from_bits = _reinterpret(_BITS, _SINGLE)

sqrt = _unary(None, lambda builder, value: _llvm(builder, "sqrt", value))
floor = _unary(None, lambda builder, value: _llvm(builder, "floor", value))

# The C library, one lane at a time in double precision: for parameters, not for loops over days.
exact_exp = _from_libm("exp")
exact_log = _from_libm("log")
log_gamma = _from_libm("lgamma")
