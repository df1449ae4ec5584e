"""Loops over two days at a time, which fill one of AVX-512's vectors, or two of AVX2's.

In ``for day in strides(start, stop)``, `load` and `store` move `STRIDE` rows at once, beside which
an eight-lane vector repeats itself. A row past ``stop`` loads as zeros and is not stored. It is for
loops in which no day waits for the last. The arithmetic is the same on any processor.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.core.types.common import SimpleIteratorType
from numba.core.types.misc import EphemeralPointer
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _has_masks() -> bool:
    features = numba.config.CPU_FEATURES
    if features is None and numba.config.ENABLE_AVX:
        features = binding.get_host_cpu_features().flatten()
    return "+avx512bw" in (features or "") or numba.config.CPU_NAME == "x86-64-v4"


STRIDE = 2
HAS_MASKS = _has_masks()  # whether an instruction can leave out a row at no cost
_INDEX = ir.IntType(64)


class TwoDays(types.Type):
    """A row's number, and whether the next row counts too."""

    def __init__(self) -> None:
        super().__init__(name="TwoDays")


class _Strides(SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Strides", TwoDays())


@register_model(TwoDays)
class _TwoDaysModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: TwoDays) -> None:
        super().__init__(manager, kind, [("first", types.int64), ("both", types.boolean)])


@register_model(_Strides)
class _StridesModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Strides) -> None:
        members = [("next", EphemeralPointer(types.int64)), ("stop", types.int64)]
        super().__init__(manager, kind, members)


def _begin(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    place = cgutils.alloca_once_value(builder, values[0])
    return cgutils.make_anonymous_struct(builder, [place, values[1]])


def _advance(_context: Any, builder: Any, _signature: Any, values: Any, result: Any) -> None:
    place, stop = (builder.extract_value(values[0], field) for field in range(2))
    first = builder.load(place)
    result.set_valid(builder.icmp_signed("<", first, stop))
    both = builder.icmp_signed("<", builder.add(first, _INDEX(1)), stop)
    result.yield_(cgutils.make_anonymous_struct(builder, [first, both]))
    builder.store(builder.add(first, _INDEX(2)), place)


def _shift(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    step = context.cast(builder, values[1], signature.args[1], types.int64)
    return builder.insert_value(
        values[0], builder.add(builder.extract_value(values[0], 0), step), 0
    )


def _shifted(left: Any, right: Any) -> TwoDays | None:
    return left if isinstance(left, TwoDays) and isinstance(right, types.Integer) else None


lower_builtin("iternext", _Strides)(iternext_impl(RefType.UNTRACKED)(_advance))
lower_builtin(operator.add, TwoDays, types.Integer)(_shift)
type_callable(operator.add)(lambda _context: _shifted)

strides: Callable[[int, int], Iterable[int]] = intrinsic(
    lambda _, start, stop: (_Strides()(types.int64, types.int64), _begin)
)
