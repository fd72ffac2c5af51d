"""Finds a C compiler, and has it compile the C layer and link a plugin's library."""

import functools
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rtdecomp.base.cache import cached
from rtdecomp.compiler.kernel_cache import digest
from rtdecomp.errors import RtdecompError
from rtdecomp.export.targets import AVX2, FORMATS, LOWEST_MACOS, THIS_SYSTEM, Architecture

SOURCES = Path(__file__).with_name("c")
_EXTRA = 'uv tool install ".[export]" (or pip install) in the folder that you installed rtdecomp from'
_COMPILING = ("-std=gnu11", "-O2", "-g0", "-fPIC", "-fvisibility=hidden")
_LINKING = {
    "linux": ("-s", "-Wl,-z,defs", "-Wl,-z,noexecstack", "-Wl,--version-script=exports.map", "-lm"),
    # Space in the header for the command that a signature adds.
    "macos": ("-Wl,-headerpad,0x1000", "-Wl,-dead_strip"),
    "windows": ("-s",),
}
# On Linux, a linker would also export symbols of its own. Unlike a name, a pattern may match nothing.
_EXPORTS = "{ global: clap_entry*; lv2_descriptor*; GetPluginFactory*; Module*; local: *; };"
_MOST_ERROR_CHARACTERS = 1500


@dataclass(frozen=True)
class Compiler:
    """It works in a folder, on names within it, so that no user's text comes onto a command line."""

    command: tuple[str, ...]
    architecture: Architecture

    def _run(self, folder: Path, *arguments: str) -> None:
        environment = {**os.environ, "ZIG_LOCAL_CACHE_DIR": str(folder / "zig")}
        done = subprocess.run(
            [*self.command, *arguments], cwd=folder, env=environment, capture_output=True, errors="replace"
        )
        if done.returncode:
            complaint = done.stderr.strip()[-_MOST_ERROR_CHARACTERS:]
            raise RtdecompError(f"the C compiler ({shlex.join(self.command)}) failed:\n{complaint}")

    def compile(self, folder: Path, source: Path) -> Path:
        """The object file, in the folder."""
        needs = ["-DNEEDS_AVX2"] if self.architecture.level == AVX2 else []
        self._run(folder, *_COMPILING, *needs, f"-I{SOURCES}", "-c", str(source), "-o", f"{source.stem}.o")
        return folder / f"{source.stem}.o"

    def layer(self, folder: Path, plugin_format: str) -> list[Path]:
        """The object files of the C that all plugins of a format share."""
        others = tuple(other for other in FORMATS if other != plugin_format)
        own = [source for source in sorted(SOURCES.glob("*.c")) if not source.name.startswith(others)]
        return [self._compile_once(folder, source) for source in own]

    def _compile_once(self, folder: Path, source: Path) -> Path:
        key = digest(_layer_digest(), self, source.name, _COMPILING)
        code = cached(key, lambda: self.compile(folder, source).read_bytes())
        (path := folder / f"{source.stem}.o").write_bytes(code)
        return path

    def link(self, folder: Path, objects: Sequence[Path], name: str) -> bytes:
        (folder / "exports.map").write_text(_EXPORTS)
        names = [os.path.relpath(path, folder) for path in objects]
        self._run(folder, "-shared", "-O2", "-o", name, *names, *_LINKING[self.architecture.system])
        return (folder / name).read_bytes()


@functools.cache
def _layer_digest() -> str:
    return digest(*(path.read_bytes() for path in sorted(SOURCES.glob("*.[ch]"))))


@functools.cache
def _native_command(setting: str, search_path: str) -> tuple[str, ...] | None:
    """`CC`, or the first usual name that answers. A Mac without Xcode has a `cc` that does not."""
    for command in [shlex.split(setting, posix=os.name != "nt")] if setting else [["cc"], ["gcc"], ["clang"]]:
        if command and (program := shutil.which(command[0], path=search_path)):
            asked = subprocess.run(
                [program, *command[1:], "-dumpmachine"], capture_output=True, errors="replace"
            )
            # The kernels are compiled for MinGW's runtime, not Microsoft's.
            if asked.returncode == 0 and "msvc" not in asked.stdout:
                return program, *command[1:]
    return None


def find_compiler(architecture: Architecture, prefer_zig: bool) -> Compiler:
    """This machine's compiler builds for this system. Zig builds for any, and for older versions of it."""
    has_zig = importlib.util.find_spec("ziglang") is not None
    system = architecture.system
    if system == THIS_SYSTEM and not (has_zig and prefer_zig):
        if command := _native_command(os.environ.get("CC", ""), os.environ.get("PATH", os.defpath)):
            if system == "macos":
                processor = architecture.processor.replace("aarch64", "arm64")
                command = (*command, "-arch", processor, f"-mmacosx-version-min={LOWEST_MACOS}")
            return Compiler(command, architecture)
        if not has_zig:
            raise RtdecompError(f"exporting needs a C compiler; install gcc or clang, or run: {_EXTRA}")
    if not has_zig:
        raise RtdecompError(f"building for {system} from here needs the compiler ziglang; run: {_EXTRA}")
    return Compiler((sys.executable, "-m", "ziglang", "cc", "-target", architecture.zig_triple), architecture)
