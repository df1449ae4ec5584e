"""numba's type for a vector, and its operators, which work lane by lane.

A scalar takes the vector's type, and single with double gives double. Kernels import `lanes`.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8


class Vector(types.Type):
    """So many numbers of one type, side by side."""

    def __init__(self, dtype: Any, width: int = LANES) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


SINGLE, DOUBLE, BITS, MASK = types.float32, types.float64, types.uint32, types.boolean
INDEX = ir.IntType(32)


def common_type(*operands: Any) -> Vector:
    """The vector to which an operation converts these."""
    dtypes = [one.dtype for one in operands if isinstance(one, Vector)]
    dtype = next((kind for kind in (DOUBLE, SINGLE, BITS, MASK) if kind in dtypes), SINGLE)
    return vector_like(dtype, *operands)


def vector_like(dtype: Any, *operands: Any) -> Vector:
    """As wide as the widest of them."""
    return Vector(dtype, max(getattr(one, "width", LANES) for one in operands))


def shuffle(builder: Any, left: Any, right: Any, order: Iterable[int]) -> Any:
    """The lanes of both, numbered on from the first to the second, in that order."""
    indices = list(order)
    return builder.shuffle_vector(left, right, ir.VectorType(INDEX, len(indices))(indices))


def convert(context: Any, builder: Any, value: Any, source: Any, target: Vector) -> Any:
    """A scalar or a narrower vector repeats itself."""
    if source == target:
        return value
    wanted = context.get_value_type(target)
    if not isinstance(source, Vector):
        scalar = context.cast(builder, value, source, target.dtype)
        first = builder.insert_element(wanted(ir.Undefined), scalar, INDEX(0))
        return shuffle(builder, first, first, [0] * target.width)
    if source.width < target.width:
        value = shuffle(builder, value, value, (k % LANES for k in range(target.width)))
    if source.dtype == target.dtype:
        return value
    if source.dtype == BITS and target.dtype == types.uint8:
        return builder.trunc(value, wanted)
    if not isinstance(source.dtype, types.Float):
        # Words count as signed, which is the fast conversion.
        return (builder.sitofp if source.dtype == BITS else builder.uitofp)(value, wanted)
    if not isinstance(target.dtype, types.Float):
        return (builder.fptosi if target.dtype == BITS else builder.fptoui)(value, wanted)
    return (builder.fpext if target.dtype == DOUBLE else builder.fptrunc)(value, wanted)


def call_named(builder: Any, name: str, *values: Any) -> Any:
    """Call a function that returns the type of its first argument."""
    signature = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def call_llvm(builder: Any, name: str, *values: Any) -> Any:
    """Call one of LLVM's own, in its version for these vectors."""
    kind = values[0].type
    return call_named(builder, f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}", *values)


def _define(operators: list[Any], emit: Callable[..., Any], result: Any = None) -> None:
    """Make binary ``operators`` on vectors compile to ``emit(builder, left, right)``."""

    def typer(left: Any, right: Any) -> Vector | None:
        if isinstance(left, Vector) or isinstance(right, Vector):
            return vector_like(result, left, right) if result else common_type(left, right)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = common_type(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(convert(context, builder, *pair, kind) for pair in pairs))

    for function in operators:
        type_callable(function)(lambda _context: typer)
        for operands in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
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
                return call_llvm(builder, "fmuladd", *terms)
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
_define([operator.lt], _comparison("<"), MASK)
_define([operator.gt], _comparison(">"), MASK)
