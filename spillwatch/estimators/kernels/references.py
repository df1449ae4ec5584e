"""Named tuples that kernels hand to each other by address.

numba spells a tuple out as one argument for each number in it, and an array is about ten numbers.
With tuples of twenty arrays, most of the compiler's time goes on copying those.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


class _Reference(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(name=f"Reference({record})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.record).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.record.fields, reference.record.types, strict=True)).get(name)


def _load(builder: Any, place: Any, kind: Any) -> Any:
    """Number by number, since only then does LLVM keep the mark that lets loops load it once."""
    if isinstance(kind, ir.Aggregate):
        value = kind(ir.Undefined)
        for index, part in enumerate(kind.elements):
            own = _load(builder, cgutils.gep_inbounds(builder, place, 0, index), part)
            value = builder.insert_value(value, own, index)
        return value
    value = builder.load(place, typ=kind)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _load_field(context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    index = reference.record.fields.index(name)
    kind = context.get_value_type(reference.record.types[index])
    return _load(builder, cgutils.gep_inbounds(builder, value, 0, index), kind)


def _unbox(reference: _Reference, value: Any, boxer: Any) -> Any:
    record = boxer.unbox(reference.record, value)
    place = cgutils.alloca_once_value(boxer.builder, record.value)
    return NativeValue(place, is_error=record.is_error, cleanup=record.cleanup)


infer_getattr(_Fields)
lower_getattr_generic(_Reference)(_load_field)
unbox(_Reference)(_unbox)


def by_reference(record: Class) -> Class:
    """For a named tuple that kernels only read fields of, and neither make nor return."""
    plain = typeof_impl.dispatch(tuple)
    typeof_impl.register(record, lambda value, context: _Reference(plain(value, context)))
    return record
