"""Object code for another processor, from the LLVM module that the kernel cache keeps of each function.

Numba does not run again, and its optimised loops stay as they are, so sums are grouped as in `render`.
"""

import functools
import hashlib
from typing import Any

from llvmlite import binding, ir

from rtdecomp.base.cache import cached
from rtdecomp.compiler.kernel_cache import digest, source_digest
from rtdecomp.errors import RtdecompError
from rtdecomp.export.targets import Architecture

# Numba hands an exception to Python through these, and through names that start with Py. In a plugin they
# do nothing, so the call that raised simply ends, as it does live.
_ERROR_PATH = {
    "numba_do_raise",
    "numba_gil_ensure",
    "numba_gil_release",
    "numba_runtime_build_excinfo_struct",
    "numba_unpickle",
}
_PYTHON_ERROR_PATH = ("PyErr_", "PyBytes_FromString", "PyUnicode_FromString", "Py_DecRef", "Py_IncRef")
# The C layer sets the floating-point mode itself, for every processor.
_FLOAT_MODE = {
    "llvm.x86.sse.ldmxcsr",
    "llvm.x86.sse.stmxcsr",
    "llvm.aarch64.get.fpcr",
    "llvm.aarch64.set.fpcr",
}
# A plugin keeps no statistics, so its clocks stand still. Each writes this many words.
_CLOCKS = {"clock_gettime": 2, "QueryPerformanceCounter": 1, "QueryPerformanceFrequency": 1}
# Numba's own names for functions of the C library.
_C_LIBRARY = {
    **{
        f"numba_{name}{f}": f"{name}{f}"
        for name in ("frexp", "ldexp", "lgamma", "erf", "erfc")
        for f in ("", "f")
    },
    **{"numba_gamma": "tgamma", "numba_gammaf": "tgammaf", "_hypot": "hypot", "_hypotf": "hypotf"},
}
# c/numba_helpers.c has these.
_HELPERS = {"numba_attempt_nocopy_reshape", "numba_cpow", "numba_cpowf"}
_NEEDS_PYTHON = ("numba", "Py", "_Py", "NRT_", "__svml")


@functools.cache
def _machine(architecture: Architecture) -> Any:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        target = binding.Target.from_triple(architecture.triple)
    except RuntimeError:
        raise RtdecompError(f"this build of llvmlite cannot compile for {architecture.triple}") from None
    return target.create_target_machine(architecture.level, opt=3, reloc="pic", codemodel="small")


def _define_stub(stubs: Any, declared: Any) -> None:
    """A function that returns zero, in the place of one that the module only declares."""
    words, declared.name = _CLOCKS.get(declared.name, 0), f"stub.{declared.name}"
    stub = ir.Function(stubs, declared.global_value_type.as_ir(ir.global_context), declared.name)
    builder, result = ir.IRBuilder(stub.append_basic_block()), stub.function_type.return_type
    if words:
        ones = ir.ArrayType(ir.IntType(64), words)([1] * words)
        builder.store(ones, builder.bitcast(stub.args[-1], ones.type.as_pointer()))
    builder.ret_void() if result == ir.VoidType() else builder.ret(result(None))


def _stand_alone(module: Any, what: str) -> None:
    """Replace all that the module expects of Python, Numba and this machine."""
    stubs = ir.Module()
    for symbol in [*module.functions, *module.global_variables]:
        name = symbol.name
        if name.startswith("numba.dynamic.globals"):
            raise RtdecompError(
                f"{what} cannot be exported: its kernel uses a ctypes function, or a large global array, "
                "which belongs in its state"
            )
        if not symbol.is_declaration:
            continue
        if name.startswith("PyExc_"):
            ir.GlobalVariable(stubs, ir.IntType(8), name).initializer = ir.IntType(8)(0)
        elif name in {*_ERROR_PATH, *_FLOAT_MODE, *_CLOCKS} or name.startswith(_PYTHON_ERROR_PATH):
            _define_stub(stubs, symbol)
        elif name in _C_LIBRARY:
            symbol.name = _C_LIBRARY[name]
        elif name.startswith(_NEEDS_PYTHON) and name not in _HELPERS:
            raise RtdecompError(f"{what} cannot be exported: its kernel calls {name}, which needs Python")
    compiled = binding.parse_assembly(str(stubs))
    compiled.triple, compiled.data_layout = module.triple, module.data_layout
    module.link_in(compiled)


def object_code(function: Any, symbol: str, architecture: Architecture, what: str) -> bytes:
    """An object file that defines a compiled C function as `symbol`, and needs only the C library."""
    bitcode = function._library._get_module_for_linking().as_bitcode()

    def make() -> bytes:
        machine, module = _machine(architecture), binding.parse_bitcode(bitcode)
        _stand_alone(module, what)
        module.triple, module.data_layout = architecture.triple, str(machine.target_data)
        for defined in [*module.functions, *module.global_variables]:
            if defined.name == function.native_name:
                defined.name, defined.linkage, defined.visibility = symbol, "external", "hidden"
            elif not defined.is_declaration and not defined.name.startswith("llvm."):
                defined.linkage = "internal"
        passes = binding.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options()))
        return machine.emit_object(module)

    return cached(
        digest(source_digest(__name__), hashlib.sha256(bitcode).digest(), symbol, architecture), make
    )
