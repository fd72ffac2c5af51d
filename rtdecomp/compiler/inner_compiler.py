"""Compiles a kernel that only other kernels call, as far as LLVM's intermediate form and no further.

Numba links and optimises every function and makes machine code of it, and then does all that again in each
function that calls it. Only the outermost's code ever runs, and the rest is most of a first start.
"""

from typing import Any, NamedTuple

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_ENVIRONMENT = "_ZN08NumbaEnv"


class Unlinked(NamedTuple):
    """A kernel with all that it calls."""

    bitcode: tuple[bytes, ...]  # a module for each function, and callers before what they call
    environments: frozenset[str]  # the variables in which Numba keeps each function's Python objects


class InnerLibrary(JITCodeLibrary):
    _final_module: Any

    def __init__(self, codegen: Any, name: str, unlinked: Unlinked | None = None) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()
        self.unlinked = unlinked or Unlinked((), frozenset())
        self._finalized = unlinked is not None

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        module = self._final_module
        called = []
        for library in dict.fromkeys(self._linking_libraries):
            self._reload_init.update(library._reload_init)
            if isinstance(library, InnerLibrary):
                called.append(library.unlinked)
                self._dynamic_globals += library._dynamic_globals
            else:
                module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalize_dynamic_globals()
        for function in module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = binding.Linkage.linkonce_odr
        callees_first = dict.fromkeys(code for callee in called for code in reversed(callee.bitcode))
        own = frozenset(v.name for v in module.global_variables if v.name.startswith(_ENVIRONMENT))
        self.unlinked = Unlinked(
            (module.as_bitcode(), *reversed(callees_first)), own.union(*(c.environments for c in called))
        )
        # Numba writes to these variables, so they alone become machine code.
        lines = (f'@"{name}" = common global ptr null' for name in sorted(self.unlinked.environments))
        self._final_module = binding.parse_assembly("\n".join(lines))
        self._final_module.triple, self._final_module.data_layout = module.triple, module.data_layout
        self._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        module, *called = map(binding.parse_bitcode, self.unlinked.bitcode)
        for callee in called:
            module.link_in(callee)
        return module

    def serialize_using_object_code(self) -> tuple[object, ...]:
        return self.name, "object", (self._get_compiled_object(), self._final_module.as_bitcode())


class InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
