"""Calls from Python into compiled code that returns at once."""

import ctypes
from collections.abc import Callable
from typing import Any

from numba.core import types

from rtdecomp.compiler.jit import c_function

_C_TYPES: dict[Any, Any] = {types.int64: ctypes.c_int64, types.float64: ctypes.c_double}


def short_call(function: Callable[..., int], arguments: tuple[Any, ...]) -> Callable[..., int]:
    """Compile `function` now. The call keeps the GIL, which a busy thread would take 5 ms to give back."""
    compiled = c_function(function, types.int64, arguments)
    call = ctypes.PYFUNCTYPE(ctypes.c_int64, *(_C_TYPES[kind] for kind in arguments))(compiled.address)
    return lambda *values, _alive=compiled: call(*values)
