"""Where compiled code is kept between runs.

Numba's own cache misses an edit to a function in another file, needs a writable installation, and trusts
a damaged file. This one keys each function on the source of every module that its module imports.
"""

import functools
import hashlib
import os
import pickle
import re
import sys
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, serialize, types
from numba.core.runtime import rtsys

from rtdecomp.base.cache import cache_folder, clear_unused, read_entry, write_entry
from rtdecomp.base.progress import announce
from rtdecomp.compiler.inner_compiler import InnerLibrary

# Turns off all that makes Numba compile faster, to tell a fault of ours from one of Numba's.
PLAIN_NUMBA = os.environ.get("RTDECOMP_PLAIN_NUMBA") == "1"
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


@functools.cache
def _source(module: str) -> str:
    path = getattr(sys.modules.get(module), "__file__", None)
    try:
        return Path(path).read_text("utf-8", "replace") if path else ""
    except OSError:
        return ""


@functools.cache
def _imports(module: str) -> set[str]:
    """The modules of rtdecomp, or of the module's own package, that it imports at the top."""
    package = getattr(sys.modules.get(module), "__package__", None) or ""
    names = set()
    for origin, members, whole in _IMPORT.findall(_source(module)):
        if dots := len(origin) - len(origin.lstrip(".")):
            origin = f"{package.rsplit('.', dots - 1)[0]}.{origin[dots:]}".rstrip(".")
        names |= {origin, whole, *(f"{origin}.{member}" for member in re.findall(r"\w+", members))}
    roots = ("rtdecomp", module.partition(".")[0])
    return {name for name in names if name.partition(".")[0] in roots and name in sys.modules}


def sources(module: str) -> list[str]:
    """The text of a module and of all that it imports, directly or not."""
    reached, waiting = set(), {module}
    while waiting:
        reached.add(name := waiting.pop())
        waiting |= _imports(name) - reached
    return [_source(name) for name in sorted(reached)]


@functools.cache
def source_digest(module: str) -> str:
    return digest(*sources(module))


def digest(*parts: object) -> str:
    """A key for the cache. None is shared between plain Numba's code and the usual kind."""
    return hashlib.sha256(repr((PLAIN_NUMBA, parts)).encode()).hexdigest()[:24]


def describe(numba_type: Any) -> object:
    """Like `str`, but tells apart named tuples that differ only in their class, or in being packed."""
    if isinstance(numba_type, types.BaseNamedTuple):
        origin, members = numba_type.instance_class, [describe(member) for member in numba_type]
        return type(numba_type).__name__, origin.__module__, origin.__qualname__, numba_type.fields, members
    return str(numba_type)


@functools.cache
def begin_compiling() -> None:
    """Explains the wait, once, and clears out code that has long gone unused."""
    announce("Compiling for this machine. This happens once, and can take a minute.")
    clear_unused("kernels")


class KernelCache:
    """Stands in for Numba's cache of one function: a checksummed file for each signature."""

    def __init__(self, function: Any, variant: object, title: str = "") -> None:
        self._function, self._variant, self._title = function, variant, title

    @property
    def cache_path(self) -> str:
        return str(cache_folder("kernels"))

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        module = self._function.__module__
        if not _source(module):
            return None
        key = digest(
            source_digest(module),
            (module, self._function.__qualname__, self._function.__code__.co_firstlineno, self._variant),
            [describe(argument) for argument in getattr(signature, "args", signature)],
            (numba.__version__, sys.version, codegen.magic_tuple(), numba.config.BOUNDSCHECK),
        )
        return cache_folder("kernels") / f"{self._function.__name__}-{key}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own cache loads its whole library here, which would double a warm start.
        rtsys.initialize(context)
        if PLAIN_NUMBA:
            context.refresh()
        if (path := self._path(signature, context.codegen())) and (stored := read_entry(path)):
            # Numba's own form of compiled code, which only this user's runs have written.
            reduced, unlinked = pickle.loads(stored)
            result = compiler.CompileResult._rebuild(context, *reduced)
            if unlinked:
                return result._replace(library=InnerLibrary(context.codegen(), result.library.name, unlinked))
            return result
        begin_compiling()
        if self._title:
            announce(f"  {self._title}")
        context.refresh()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path and not result.library.has_dynamic_globals:
            write_entry(path, serialize.dumps((result._reduce(), getattr(result.library, "unlinked", None))))
