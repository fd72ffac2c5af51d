"""The systems and processors that a plugin is built for."""

import platform
import sys
from collections.abc import Iterable
from typing import NamedTuple

from rtdecomp.errors import require_choice

FORMATS = ("vst3", "clap", "lv2")
TARGETS = ("linux", "macos", "windows")
THIS_SYSTEM = {"darwin": "macos", "win32": "windows"}.get(sys.platform, "linux")
THIS_PROCESSOR = "aarch64" if platform.machine().lower() in ("arm64", "aarch64") else "x86_64"

# That of manylinux2014, and the first macOS for Apple's own processors.
LOWEST_GLIBC, LOWEST_MACOS = "2.17", "11.0"
# Processors from 2013 on. The C layer is built for the oldest of all, so that it can refuse the others.
AVX2 = "x86-64-v3"


class Architecture(NamedTuple):
    system: str
    processor: str
    triple: str  # as LLVM names it
    zig_triple: str
    level: str  # the oldest processor that the kernels run on


_ARCHITECTURES = (
    Architecture("linux", "x86_64", "x86_64-unknown-linux-gnu", f"x86_64-linux-gnu.{LOWEST_GLIBC}", AVX2),
    Architecture(
        "linux", "aarch64", "aarch64-unknown-linux-gnu", f"aarch64-linux-gnu.{LOWEST_GLIBC}", "generic"
    ),
    # Intel hosts also run under Rosetta, which has no AVX.
    Architecture(
        "macos", "x86_64", f"x86_64-apple-macosx{LOWEST_MACOS}", f"x86_64-macos.{LOWEST_MACOS}", "x86-64-v2"
    ),
    Architecture(
        "macos", "aarch64", f"arm64-apple-macosx{LOWEST_MACOS}", f"aarch64-macos.{LOWEST_MACOS}", "apple-m1"
    ),
    Architecture("windows", "x86_64", "x86_64-w64-windows-gnu", "x86_64-windows-gnu", AVX2),
)


def architectures(system: str) -> list[Architecture]:
    """Both processors for macOS. For Linux, this machine's if it runs Linux too; otherwise x86-64."""
    processor = THIS_PROCESSOR if system == THIS_SYSTEM == "linux" else "x86_64"
    own = [one for one in _ARCHITECTURES if one.system == system]
    return [one for one in own if system == "macos" or one.processor == processor]


def chosen(kind: str, names: str | Iterable[str], known: tuple[str, ...]) -> list[str]:
    """The names, checked, each once."""
    wanted = [name.lower() for name in ([names] if isinstance(names, str) else names)]
    for name in wanted:
        require_choice(kind, name, known)
    return list(dict.fromkeys(wanted))
