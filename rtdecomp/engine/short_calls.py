"""Calls from Python into compiled code that returns at once."""

import ctypes
import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba.core import types

from rtdecomp.compiler.jit import c_function

_NUMBA_TYPES = {int: types.int64, float: types.float64}
_C_TYPES: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}


@functools.cache
def short_call(function: Callable[..., int]) -> Callable[..., int]:
    """`function`, compiled once. The call keeps the GIL, which a busy thread would take 5 ms to give back."""
    kinds = [argument.annotation for argument in inspect.signature(function).parameters.values()]
    compiled = c_function(function, types.int64, tuple(_NUMBA_TYPES[kind] for kind in kinds))
    call = ctypes.PYFUNCTYPE(ctypes.c_int64, *(_C_TYPES[kind] for kind in kinds))(compiled.address)
    return lambda *values, _alive=compiled: call(*values)
