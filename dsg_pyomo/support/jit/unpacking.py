"""This module teaches Numba to read the words that ``arguments.py`` packs."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from .arguments import Field
from .buffers import Buffer

_WORD = ir.IntType(64)


class Packed(types.Type):
    """This Numba type points to packed arguments, which compiled code reads as attributes.

    Passing one address on compiles several times faster than passing a tuple of many arrays.
    """

    def __init__(self, names: Sequence[str], fields: Sequence[Field]) -> None:
        self.members = {
            name: Buffer(from_dtype(dtype), ndim) if ndim else from_dtype(dtype)
            for name, (dtype, ndim) in zip(names, fields, strict=True)
        }
        starts = accumulate((1 + ndim for _, ndim in fields), initial=0)
        self.starts = dict(zip(names, starts, strict=False))
        super().__init__(f"Packed{self.members}")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """A short name for the type in symbols. Numba's numbering keeps the symbols unique."""
        return "Packed", ()


register_model(Packed)(models.OpaqueModel)


@infer_getattr
class _Members(AttributeTemplate):
    key = Packed

    def generic_resolve(self, packed: Packed, name: str) -> Any:
        return packed.members.get(name)


def read_member(context: Any, builder: Any, packed: Packed, address: Any, name: str) -> Any:
    """Emit the instructions that load one argument."""
    member, words = packed.members[name], builder.bitcast(address, _WORD.as_pointer())

    def word(offset: int, kind: Any = _WORD) -> Any:
        place = builder.gep(words, [_WORD(packed.starts[name] + offset)])
        value = builder.load(builder.bitcast(place, kind.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not isinstance(member, Buffer):
        return word(0, context.get_value_type(member))
    data = word(0, context.get_value_type(member.dtype).as_pointer())
    return member.build(context, builder, data, [word(1 + axis) for axis in range(member.ndim)])


lower_getattr_generic(Packed)(read_member)
