"""How each format lays a plugin out on each system, and where hosts look for it."""

import os
import plistlib
import re
import shutil
import struct
import subprocess
from collections.abc import Sequence
from pathlib import Path

import rtdecomp
from rtdecomp.errors import RtdecompError
from rtdecomp.export.description import Description
from rtdecomp.export.lv2_turtle import turtle_files
from rtdecomp.export.targets import AVX2, LOWEST_MACOS, THIS_SYSTEM, architectures

LIBRARY_SUFFIXES = {"linux": ".so", "macos": ".dylib", "windows": ".dll"}
_UNIVERSAL_MAGIC = 0xCAFEBABE
# Each processor's part starts on a page, which on Apple's own has 2^14 bytes.
_PAGE_BITS = 14


def _universal(libraries: Sequence[bytes]) -> bytes:
    """One macOS library for several processors."""
    header, body, page = struct.pack(">2I", _UNIVERSAL_MAGIC, len(libraries)), b"", 1 << _PAGE_BITS
    for library in libraries:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<2I", library, 4)
        header += struct.pack(">5I", *processor, page + len(body), len(library), _PAGE_BITS)
        body += library
    return header.ljust(page, b"\0") + body


def _macos_bundle(description: Description, plugin_format: str, library: bytes) -> dict[str, bytes]:
    information = {
        "CFBundleExecutable": description.file_stem,
        "CFBundleIdentifier": f"rtdecomp.{plugin_format}.p{description.uid.hex()}",
        "CFBundleInfoDictionaryVersion": "6.0",
        "CFBundleName": description.name,
        "CFBundlePackageType": "BNDL",
        "CFBundleShortVersionString": rtdecomp.__version__,
        "CFBundleSignature": "????",
        "CFBundleVersion": rtdecomp.__version__,
        "LSMinimumSystemVersion": LOWEST_MACOS,
    }
    return {
        "Contents/Info.plist": plistlib.dumps(information),
        "Contents/PkgInfo": b"BNDL????",
        f"Contents/MacOS/{description.file_stem}": library,
    }


def _files(description: Description, plugin_format: str, system: str, library: bytes) -> dict[str, bytes]:
    """By their paths in the bundle. A plugin that is one file has the empty path."""
    if plugin_format == "lv2":
        name = f"plugin{LIBRARY_SUFFIXES[system]}"
        return {
            name: library,
            **{file: text.encode() for file, text in turtle_files(description, name).items()},
        }
    if system == "macos":
        return _macos_bundle(description, plugin_format, library)
    if plugin_format == "clap":
        return {"": library}
    # VST3's loader looks for a library that is named after its bundle.
    if system == "windows":
        return {f"Contents/x86_64-win/{description.file_stem}.vst3": library}
    return {f"Contents/{architectures(system)[0].processor}-linux/{description.file_stem}.so": library}


def write_bundle(
    folder: Path, description: Description, plugin_format: str, system: str, libraries: Sequence[bytes]
) -> Path:
    """`libraries` has one for each of the system's processors."""
    bundle = folder / f"{description.file_stem}.{plugin_format}"
    library = _universal(libraries) if system == "macos" else libraries[0]
    for name, content in _files(description, plugin_format, system, library).items():
        (path := bundle / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        if content is library:
            path.chmod(0o755)
    # Last, since any change after it breaks the signature. An LV2 bundle is a plain folder to macOS.
    if system == "macos" and can_sign():
        _sign(bundle / "plugin.dylib" if plugin_format == "lv2" else bundle)
    return bundle


def can_sign() -> bool:
    return shutil.which("codesign") is not None


def _sign(path: Path) -> None:
    command = ["codesign", "--force", "--sign", "-", str(path.absolute())]
    if (done := subprocess.run(command, capture_output=True, errors="replace")).returncode:
        raise RtdecompError(f"codesign could not sign {path.name}: {done.stderr.strip()}")


def requirements(system: str, library: bytes) -> str:
    """The oldest system that the plugin runs on, in words."""
    if system == "macos":
        return f"macOS {LOWEST_MACOS} or later, on Intel or Apple silicon"
    processor = "x86-64 with AVX2" if architectures(system)[0].level == AVX2 else "64-bit ARM"
    if system == "windows":
        return f"Windows 10 or later, on {processor}"
    versions = [int(minor) for minor in re.findall(rb"GLIBC_2\.(\d+)", library)]
    return f"Linux{f' with glibc 2.{max(versions)} or later' if versions else ''}, on {processor}"


def user_folder(plugin_format: str) -> Path:
    """Where this system's hosts look for the user's own plugins."""
    if THIS_SYSTEM == "macos":
        return Path.home() / "Library/Audio/Plug-Ins" / plugin_format.upper()
    if THIS_SYSTEM == "linux":
        return Path.home() / f".{plugin_format}"
    if plugin_format == "lv2":
        return Path(os.environ.get("APPDATA") or Path.home() / "AppData/Roaming", "LV2")
    local = os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local"
    return Path(local, "Programs/Common", plugin_format.upper())
