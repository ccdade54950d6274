"""This module defines the array that compiled code sees: an address and a shape, in C order.

The array supports only `len`, `shape`, and indexing by non-negative integers. Numba's own array can
do much more, and takes about twice as long to compile.
"""

import operator
from typing import Any

from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr,
    models,
    register_model,
    type_callable,
)


class Buffer(types.Type):
    """This is the Numba type of the minimal array."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Buffer({dtype}, {ndim})")

    def item(self, index: Any) -> Any:
        """Return the type of buffer[index], or None if that is no valid index."""
        parts = index if isinstance(index, types.BaseTuple) else [index]
        if len(parts) > self.ndim or not all(isinstance(each, types.Integer) for each in parts):
            return None
        return self.dtype if len(parts) == self.ndim else Buffer(self.dtype, self.ndim - len(parts))

    def build(self, context: Any, builder: Any, data: Any, shape: list[Any]) -> Any:
        """Emit a value of this type."""
        value = context.get_constant_undef(self)
        for position, part in enumerate([data, *shape]):
            value = builder.insert_value(value, part, position)
        return value

    def shape(self, builder: Any, value: Any) -> list[Any]:
        return [builder.extract_value(value, 1 + axis) for axis in range(self.ndim)]


@register_model(Buffer)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: Buffer) -> None:
        lengths = [(f"length{axis}", types.int64) for axis in range(kind.ndim)]
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), *lengths])


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Buffer

    def resolve_shape(self, kind: Buffer) -> Any:
        return types.UniTuple(types.int64, kind.ndim)


@type_callable(len)
def _type_len(_: Any) -> Any:
    return lambda kind: types.int64 if isinstance(kind, Buffer) else None


@type_callable(operator.getitem)
def _type_get(_: Any) -> Any:
    return lambda kind, index: kind.item(index) if isinstance(kind, Buffer) else None


@type_callable(operator.setitem)
def _type_set(_: Any) -> Any:
    def typed(kind: Any, index: Any, value: Any) -> Any:
        return types.none if isinstance(kind, Buffer) and kind.item(index) == kind.dtype else None

    return typed


@lower_getattr(Buffer, "shape")
def _shape(context: Any, builder: Any, kind: Buffer, value: Any) -> Any:
    lengths = kind.shape(builder, value)
    return context.make_tuple(builder, types.UniTuple(types.int64, kind.ndim), lengths)


@lower_builtin(len, Buffer)
def _len(_: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@lower_builtin(operator.getitem, Buffer, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (address, rest), item = _locate(context, builder, signature, values), signature.return_type
    return item.build(context, builder, address, rest) if rest else builder.load(address)


@lower_builtin(operator.setitem, Buffer, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, _, given = signature.args
    address, _ = _locate(context, builder, signature, values)
    builder.store(context.cast(builder, values[2], given, kind.dtype), address)
    return context.get_dummy_value()


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, list[Any]]:
    """Return the address that an index points to, and the lengths of the remaining axes."""
    kind, index = signature.args[:2]
    parts = [(values[1], index)]
    if isinstance(index, types.BaseTuple):
        parts = [(builder.extract_value(values[1], k), each) for k, each in enumerate(index)]
    offset, *others = (context.cast(builder, *part, types.int64) for part in parts)
    shape = kind.shape(builder, values[0])
    for length in shape[1:]:
        offset = builder.mul(offset, length, flags=["nsw"])
        if others:
            offset = builder.add(offset, others.pop(0), flags=["nsw"])
    address = builder.gep(builder.extract_value(values[0], 0), [offset], inbounds=True)
    return address, shape[len(parts) :]
