"""Sixteen complex numbers as one value, so that plain arithmetic solves sixteen problems at once.

Small matrices leave a compiler nothing to vectorise. Here each of sixteen problems takes one SIMD
lane instead, and a kernel reads as if it solved a single one.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros

LANES = 16
WIDTH = 2 * LANES  # floats in one value: the real parts, then the imaginary parts

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)
_FAST = ("nnan", "nsz")  # lets the zero half of a real number fold away
_Parts = tuple[Any, Any]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


def storage(*shape: int) -> Array:
    """Zeroed floats for an array of lane values."""
    return aligned_zeros((*shape[:-1], shape[-1] * WIDTH))


@intrinsic
def lanes(_: Any, floats: Any) -> Any:
    """View contiguous float32 of shape (..., n * WIDTH) as lane values of shape (..., n)."""
    if floats.dtype != types.float32 or floats.layout != "C":
        return None
    view = types.Array(_LANES, floats.ndim, "C", aligned=False)

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        old = context.make_array(floats)(context, builder, args[0])
        new = context.make_array(view)(context, builder)
        *rows, width = cgutils.unpack_tuple(builder, old.shape)
        populate_array(
            new,
            data=builder.bitcast(old.data, new.data.type),
            shape=[*rows, builder.udiv(width, width.type(WIDTH))],
            strides=[*cgutils.unpack_tuple(builder, old.strides)[:-1], width.type(4 * WIDTH)],
            itemsize=4 * WIDTH,
            meminfo=None,
        )
        return new._getvalue()

    return view(floats), build


def _split(context: Any, builder: Any, kind: Any, value: Any) -> _Parts:
    if kind == _LANES:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    first = builder.insert_element(
        _VECTOR(None), context.cast(builder, value, kind, types.float32), ir.IntType(32)(0)
    )
    lane_zero = ir.VectorType(ir.IntType(32), LANES)(None)
    return builder.shuffle_vector(first, first, lane_zero), _VECTOR(None)


def _join(builder: Any, parts: _Parts) -> Any:
    return builder.insert_value(builder.insert_value(_PAIR(None), parts[0], 0), parts[1], 1)


@intrinsic
def everywhere(_: Any, number: Any) -> Any:
    """A real number in every lane."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _join(builder, _split(context, builder, number, args[0]))

    return _LANES(number), build


def _define(function: Any, arity: int, formula: Callable[..., _Parts]) -> None:
    """Teach Numba `function` for lane values, mixed freely with real scalars."""

    def result(*kinds: Any) -> Any:
        fits = all(kind == _LANES or isinstance(kind, types.Float) for kind in kinds)
        return _LANES if fits and _LANES in kinds else None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [_split(context, builder, *pair) for pair in zip(signature.args, args, strict=True)]
        return _join(builder, formula(builder, *parts))

    typer = (lambda a: result(a)) if arity == 1 else (lambda a, b: result(a, b))
    type_callable(function)(lambda _: typer)
    lower_builtin(function, *[_LanesType] * arity)(build)
    if arity == 2:
        lower_builtin(function, _LanesType, types.Float)(build)
        lower_builtin(function, types.Float, _LanesType)(build)


def _add(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return builder.fadd(a[0], b[0], flags=_FAST), builder.fadd(a[1], b[1], flags=_FAST)


def _subtract(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return builder.fsub(a[0], b[0], flags=_FAST), builder.fsub(a[1], b[1], flags=_FAST)


def _multiply(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    """Which products are fused is fixed here. Left to LLVM, a plugin would round unlike `render`."""
    multiply_add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{LANES}f32"
    )
    ir_, ii = (builder.fmul(a[1], part, flags=_FAST) for part in b)
    real = builder.call(multiply_add, [a[0], b[0], builder.fneg(ii, flags=_FAST)], fastmath=_FAST)
    return real, builder.call(multiply_add, [a[0], b[1], ir_], fastmath=_FAST)


def _conjugate(builder: Any, a: _Parts) -> _Parts:
    return a[0], builder.fneg(a[1], flags=_FAST)


def _power(builder: Any, a: _Parts) -> _Parts:
    return _multiply(builder, a, _conjugate(builder, a))[0], _VECTOR(None)


def _inverse(builder: Any, a: _Parts) -> _Parts:
    size = builder.fadd(_power(builder, a)[0], _VECTOR([1e-24] * LANES), flags=_FAST)
    scale = builder.fdiv(_VECTOR([1.0] * LANES), size), _VECTOR(None)
    return _multiply(builder, _conjugate(builder, a), scale)


def _inverse_root(builder: Any, a: _Parts) -> _Parts:
    root = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f32"
    )
    return builder.fdiv(_VECTOR([1.0] * LANES), builder.call(root, [a[0]])), _VECTOR(None)


def _larger(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return builder.select(builder.fcmp_ordered(">", a[0], b[0]), a[0], b[0]), _VECTOR(None)


def conj(value: Any) -> Any:
    """The complex conjugate."""
    return np.conj(value)


def power(value: Any) -> Any:
    """The squared magnitude."""
    return np.abs(value) ** 2


def inverse(value: Any) -> Any:
    """The reciprocal, which falls to zero instead of overflowing below about 1e-12."""
    return conj(value) / (power(value) + 1e-24)


def inverse_root(value: Any) -> Any:
    """One over the square root of the real part, which must be positive."""
    return np.real(value) ** -0.5


def larger(first: Any, second: Any) -> Any:
    """The larger of the two real parts."""
    return np.maximum(np.real(first), np.real(second))


for _operator, _formula in (
    (operator.add, _add),
    (operator.iadd, _add),
    (operator.sub, _subtract),
    (operator.isub, _subtract),
    (operator.mul, _multiply),
    (operator.imul, _multiply),
):
    _define(_operator, 2, _formula)
_define(larger, 2, _larger)
_define(conj, 1, _conjugate)
_define(power, 1, _power)
_define(inverse, 1, _inverse)
_define(inverse_root, 1, _inverse_root)
