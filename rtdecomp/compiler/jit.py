"""The decorators that compile kernels, and the mutable scalars that kernels keep."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core import types
from numba.core.ccallback import CFunc

from rtdecomp.compiler.inner_compiler import InnerCompiler
from rtdecomp.compiler.kernel_cache import PLAIN_NUMBA, KernelCache
from rtdecomp.compiler.shortcuts import compiling_quickly

F = TypeVar("F", bound=Callable[..., Any])

# A NumPy record: its fields are read and written as attributes, in kernels and in Python.
Variables = Any

# NaN and infinity keep their meaning, so that kernels can test for them.
_REORDERING = frozenset({"contract", "reassoc", "arcp", "nsz", "afn"})


class Kernel:
    """A compiled function, callable from Python and from other kernels.

    Unpacking Python arguments is much of the time that Numba spends compiling, so the entry for Python
    is built only if Python calls it.
    """

    def __init__(self, function: Any, **options: Any) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._options = {"nogil": True, "error_model": "numpy", **options}

    def _dispatcher(self, for_python: bool) -> Any:
        inner = {} if for_python else {"no_cpython_wrapper": True, "pipeline_class": InnerCompiler}
        dispatcher = numba.njit(**inner, **self._options)(self._function)
        dispatcher._cache = KernelCache(self._function, for_python)
        dispatcher.compile = compiling_quickly()(dispatcher.compile)
        return dispatcher

    @functools.cached_property
    def for_python(self) -> Any:
        return self._dispatcher(for_python=True)

    @functools.cached_property
    def for_kernels(self) -> Any:
        return self.for_python if PLAIN_NUMBA else self._dispatcher(for_python=False)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.for_kernels)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.for_python(*arguments, **named)


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, reorder: bool = False, allocates: bool = False) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, reorder: bool = False, allocates: bool = False) -> Any:
    """Compile a function for the audio thread, where allocating is a compile error.

    `reorder` lets the compiler regroup arithmetic, which sums need in order to vectorise. The rounding
    then depends on the loop's length, so keep it away from loops over a span. `allocates` is for kernels
    that never run on the audio thread.
    """
    fastmath = set(_REORDERING) if reorder else False
    compiled = functools.partial(Kernel, fastmath=fastmath, _nrt=allocates)
    return compiled(function) if function else compiled


def inlined(function: F) -> F:
    """A helper that is pasted into the kernels that call it. Only these may return a view of an array."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def c_function(
    function: Any, result: Any, arguments: tuple[Any, ...], variant: object = None, title: str = ""
) -> Any:
    """Compile a function that C can call at `.address`.

    `variant` tells closures apart in the cache. The `title` is shown if it has to be compiled.
    """
    options = {"error_model": "numpy", "_nrt": False}
    compiled = CFunc(function, (arguments, result), locals={}, options=options)
    compiled._cache = KernelCache(function, variant, title)
    with compiling_quickly():
        compiled.compile()
    return compiled


def variables(**initial: float) -> Variables:
    """Scalars that a kernel can change: `state = variables(phase=0.0, count=0)`, then `state.count += 1`."""
    kinds = [(name, "f8" if isinstance(v, float | np.floating) else "i8") for name, v in initial.items()]
    return np.array([tuple(initial.values())], np.dtype((np.record, kinds), align=True))[0]


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float32) -> Any:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)
