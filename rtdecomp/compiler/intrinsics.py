"""Everything that reaches below Numba to LLVM: raw addresses, atomics, the clock and the FPU's mode.

Addresses are plain integers. Whoever hands one to compiled code keeps the memory alive in Python.
"""

import ctypes
import platform
import struct
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from rtdecomp.compiler.packed import by_address, read

_I32, _I64, _BYTES = ir.IntType(32), ir.IntType(64), ir.IntType(8).as_pointer()
_MACHINE = platform.machine().lower()
_X86, _ARM = _MACHINE in ("x86_64", "amd64"), _MACHINE in ("arm64", "aarch64")


def _words(value: Any) -> Iterator[Any]:
    """Numbers, and in place of each address the array that lies there."""
    if isinstance(value, tuple):
        for member in value:
            yield from _words(member)
    elif isinstance(value, np.ndarray):
        # Numba's array: owner, parent, size, item size, data, shape and strides. Python is the owner.
        yield from (0, 0, value.size, value.itemsize, value, *value.shape, *value.strides)
    elif isinstance(value, np.void):
        yield np.frombuffer(value.data, np.uint8).view(value.dtype)
    elif type(value) in (int, np.int64):
        yield int(value)
    elif type(value) in (float, np.float64):
        yield struct.unpack("q", struct.pack("d", value))[0]
    else:
        raise TypeError(
            f"state holds arrays, variables(), ints, floats and tuples of them, not {type(value)}"
        )


def pack(value: Any) -> Any:
    """Python thread. The memory from which `load` makes `value` again, sharing its arrays."""
    return np.array([word if isinstance(word, int) else word.ctypes.data for word in _words(value)], np.int64)


def pointers_in(value: Any) -> list[tuple[int, Any]]:
    """Which words of `pack(value)` are addresses, each with the array that it points to."""
    return [(index, word) for index, word in enumerate(_words(value)) if not isinstance(word, int)]


def _read_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return read(context, builder, signature.return_type, builder.inttoptr(arguments[0], _BYTES))


@intrinsic
def load(typing: Any, address: Any, kind: Any) -> Any:
    """The value of Numba type `kind` that was packed at `address`. Its named tuples are `Packed`."""
    return by_address(kind.instance_type)(types.int64, kind), _read_at


@intrinsic
def load_plain(typing: Any, address: Any, kind: Any) -> Any:
    """Like `load`, but as ordinary tuples, which are slower to compile and allow all that Numba does."""
    return kind.instance_type(types.int64, kind), _read_at


@intrinsic
def frames_at(typing: Any, address: Any, frames: Any, channels: Any) -> Any:
    """Interleaved float32 audio at `address`, as an array of shape (frames, channels)."""
    kind = types.Array(types.float32, 2, "C")

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, size = context.make_array(kind)(context, builder), _I64(4)
        data = builder.inttoptr(arguments[0], array.data.type)
        populate_array(array, data, arguments[1:], [builder.mul(arguments[2], size), size], size, None)
        return array._getvalue()

    return kind(types.int64, types.int64, types.int64), build


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of 64-bit integers, ignoring any result."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = builder.inttoptr(
            values[0], ir.FunctionType(ir.VoidType(), [_I64] * len(arguments)).as_pointer()
        )
        builder.call(function, cgutils.unpack_tuple(builder, values[1]))

    return types.void(types.int64, types.UniTuple(types.int64, len(arguments))), build


@intrinsic
def restore_bytes(typing: Any, target: Any, source: Any, size: Any) -> Any:
    """Copy `size` bytes, or write zeros if `source` is 0."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into, origin = (builder.inttoptr(address, _BYTES) for address in arguments[:2])
        with builder.if_else(cgutils.is_null(builder, origin)) as (zeros, copy):
            with zeros:
                cgutils.memset(builder, into, arguments[2], 0)
            with copy:
                cgutils.raw_memcpy(builder, into, origin, arguments[2], 1)

    return types.void(types.int64, types.int64, types.int64), build


@intrinsic
def acquire(typing: Any, address: Any) -> Any:
    """Read an integer, and see all that the other thread wrote before it released it."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(arguments[0], _I64.as_pointer()), "acquire", 8)

    return types.int64(types.int64), build


@intrinsic
def release(typing: Any, address: Any, value: Any) -> Any:
    """Write an integer, after everything written so far."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store_atomic(arguments[1], builder.inttoptr(arguments[0], _I64.as_pointer()), "release", 8)

    return types.void(types.int64, types.int64), build


def _call_named(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _set_float_mode(builder: Any, mode: Any) -> None:
    if _X86:
        slot = cgutils.alloca_once_value(builder, builder.trunc(mode, _I32))
        _call_named(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(slot, _BYTES))
    elif _ARM:
        _call_named(builder, "llvm.aarch64.set.fpcr", ir.VoidType(), mode)


@intrinsic
def flush_subnormals(typing: Any) -> Any:
    """Make this thread treat subnormal numbers as zero. Returns the mode for `restore_float_mode`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mode, flush = _I64(0), 0
        if _X86:
            slot = cgutils.alloca_once(builder, _I32)
            _call_named(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(slot, _BYTES))
            mode, flush = builder.zext(builder.load(slot), _I64), 0x8040
        elif _ARM:
            mode, flush = _call_named(builder, "llvm.aarch64.get.fpcr", _I64), 1 << 24
        _set_float_mode(builder, builder.or_(mode, _I64(flush)))
        return mode

    return types.int64(), build


@intrinsic
def restore_float_mode(typing: Any, mode: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _set_float_mode(builder, arguments[0])

    return types.void(types.int64), build


if sys.platform == "win32":
    for _name in ("QueryPerformanceCounter", "QueryPerformanceFrequency"):
        binding.add_symbol(_name, ctypes.cast(getattr(ctypes.windll.kernel32, _name), ctypes.c_void_p).value)
else:
    binding.add_symbol("clock_gettime", ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value)


@intrinsic
def nanoseconds(typing: Any) -> Any:
    """The system's monotonic clock, which is read without entering the kernel."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pair = cgutils.alloca_once(builder, _I64, size=2)
        second = builder.gep(pair, [_I64(1)])
        if sys.platform == "win32":
            _call_named(builder, "QueryPerformanceCounter", _I32, pair)
            _call_named(builder, "QueryPerformanceFrequency", _I32, second)
            count, rate = (builder.sitofp(builder.load(slot), ir.DoubleType()) for slot in (pair, second))
            return builder.fptosi(builder.fmul(builder.fdiv(count, rate), ir.DoubleType()(1e9)), _I64)
        _call_named(builder, "clock_gettime", _I32, _I32(time.CLOCK_MONOTONIC), pair)
        return builder.add(builder.mul(builder.load(pair), _I64(10**9)), builder.load(second))

    return types.int64(), build
