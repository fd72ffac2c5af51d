"""Work that Numba is spared while it compiles a kernel. None of it changes the code that comes out."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import types
from numba.core.compiler_lock import global_compiler_lock

from rtdecomp.compiler.kernel_cache import PLAIN_NUMBA

_resolve = types.BaseFunction.get_call_type
_resolved: dict[tuple[Any, ...], Any] = {}


def _resolve_once(function: Any, context: Any, given: Any, named: Any) -> Any:
    """Numba tries dozens of templates for each `a[i]` and `a + b`, however often it has met those types."""
    key = function, context, tuple(given)
    if named or key not in _resolved:
        signature = _resolve(function, context, given, named)
        # What an `@overload` gives is compiled for the caller's options, and cannot be reused.
        if named or function.get_impl_key(signature) is not function.typing_key:
            return signature
        _resolved[key] = signature
    function._impl_keys[_resolved[key].args] = function.typing_key
    return _resolved[key]


@contextmanager
def compiling_quickly() -> Iterator[None]:
    """The lock keeps this from a program's own use of Numba on another thread."""
    with global_compiler_lock:
        before = types.BaseFunction.get_call_type
        types.BaseFunction.get_call_type = before if PLAIN_NUMBA else _resolve_once
        try:
            yield
        finally:
            types.BaseFunction.get_call_type = before
