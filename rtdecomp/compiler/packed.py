"""Named tuples that kernels hold by address.

Numba passes a tuple as all of its words, and a node's state has hundreds. Taking them apart and putting them
together at every call is most of what there is to compile. A packed tuple is one pointer, and a field is
read where it is used.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.extending import models, register_model

from rtdecomp.compiler.kernel_cache import PLAIN_NUMBA, describe, digest

_BYTE = ir.IntType(8)


class Packed(types.NamedTuple):
    """Its fields can be read by name, by a constant index or slice, or by unpacking."""

    def __init__(self, plain: Any) -> None:
        super().__init__([by_address(member) for member in plain], plain.instance_class)
        self.name = f"{plain.instance_class.__name__}_{digest(describe(plain))}"

    @property
    def key(self) -> object:
        return self.instance_class, self.name


def by_address(kind: Any) -> Any:
    """The type in which a kernel sees a packed value of type `kind`."""
    if isinstance(kind, types.NamedTuple) and not PLAIN_NUMBA:
        return Packed(kind)
    # One whose members are alike stays a tuple, since a kernel may loop over it.
    if isinstance(kind, types.BaseTuple):
        return kind.from_types([by_address(member) for member in kind], getattr(kind, "instance_class", None))
    return kind


@register_model(Packed)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _BYTE.as_pointer())


def _words(kind: Any) -> int:
    """As `intrinsics.pack` lays it out."""
    if isinstance(kind, types.BaseTuple):
        return sum(_words(member) for member in kind)
    return 5 + 2 * kind.ndim if isinstance(kind, types.Array) else 1


def read(context: Any, builder: Any, kind: Any, pointer: Any) -> Any:
    """Emits the code that gives the value which is packed at `pointer`."""
    if isinstance(kind, Packed):
        return pointer
    if isinstance(kind, types.BaseTuple):
        members = [_member(context, builder, kind, pointer, index) for index in range(len(kind))]
        return context.make_tuple(builder, kind, members)
    value = builder.load(builder.bitcast(pointer, context.get_value_type(kind).as_pointer()))
    # What is packed never changes, so no store to an array makes a loop read it again.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _member(context: Any, builder: Any, kind: Any, pointer: Any, index: int) -> Any:
    offset = 8 * sum(_words(member) for member in kind.types[:index])
    return read(context, builder, kind[index], builder.gep(pointer, [cgutils.intp_t(offset)], inbounds=True))


@lower_getattr_generic(Packed)
def _by_name(context: Any, builder: Any, kind: Any, pointer: Any, name: str) -> Any:
    return _member(context, builder, kind, pointer, kind.fields.index(name))


@lower_builtin("static_getitem", Packed, types.IntegerLiteral)
def _by_index(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (pointer, index) = signature.args[0], arguments
    return _member(context, builder, kind, pointer, index % len(kind))


@lower_builtin("static_getitem", Packed, types.SliceLiteral)
def _by_slice(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (pointer, part) = signature.args[0], arguments
    members = [_member(context, builder, kind, pointer, index) for index in range(len(kind))[part]]
    return context.make_tuple(builder, signature.return_type, members)
