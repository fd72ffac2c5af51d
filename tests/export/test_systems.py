"""The audio thread's rules, and the builds for other systems."""

import importlib.util
import os
import platform
import plistlib
import re
import shutil
import struct
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
from conftest import needs
from rig import HOSTS, NASTY, TEXT, TYPES, expected, exported, hosted, noise

from rtdecomp.export.c_compiler import SOURCES
from rtdecomp.export.exporting import export_plugin
from rtdecomp.files.preset import parse_preset

HERE = Path(__file__).parent


def needs_zig():
    needs(importlib.util.find_spec("ziglang"), "ziglang")


def library_of(path):
    return max([path, *path.rglob("*")], key=lambda one: one.is_file() and one.stat().st_size)


def play(folder, player, kind, library, **environment):
    """Runs player.c, checks its sound, and returns what it printed."""
    audio = noise(20000, 1)
    audio[5000] = 0.75  # which sends a note
    audio.tofile(folder / "in.raw")
    command = [*player, kind, library]
    done = subprocess.run(
        command, cwd=folder, env={**os.environ, **environment}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    wanted = expected(audio, [(1000, [0x90, 60, 32]), (2000, [0xB0, 7, 64])])[:, 0]
    np.testing.assert_allclose(np.fromfile(folder / "out.raw", np.float32), wanted, atol=1e-6)
    assert kind == "lv2" or "sent 1" in done.stdout
    return done.stdout


def test_processing_never_allocates_locks_or_does_io(tmp_path):
    plugins = exported()
    watchdog = HERE.parent / "engine/watchdog.c"
    for arguments in (
        ["-shared", "-fPIC", "-o", "watchdog.so", watchdog],
        [f"-I{SOURCES}", "-o", "player", HERE / "player.c"],
    ):
        subprocess.run(["cc", *arguments, "-ldl", "-pthread"], cwd=tmp_path, check=True)
    for kind in HOSTS:
        printed = play(tmp_path, ["./player"], kind, library_of(plugins[kind]), LD_PRELOAD="./watchdog.so")
        assert "faults 0 0 0" in printed


def test_the_windows_build_plays_under_wine_and_is_the_same_plugin(tmp_path):
    needs_zig()
    needs(shutil.which("wine") and platform.machine() == "x86_64", "Wine")
    plugins = exported(targets="windows")
    assert library_of(plugins["vst3"]) == plugins["vst3"] / "Contents/x86_64-win/rig.vst3"
    zig = sys.executable, "-m", "ziglang", "cc", "-target", "x86_64-windows-gnu", "-O2", "-s"
    subprocess.run([*zig, f"-I{SOURCES}", HERE / "player.c", "-o", "player.exe"], cwd=tmp_path, check=True)
    wine = {"WINEPREFIX": str(tmp_path / "wine"), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": "mscoree,mshtml="}
    try:
        printed = {
            kind: play(tmp_path, ["wine", "player.exe"], kind, f"Z:{library_of(plugins[kind])}", **wine)
            for kind in HOSTS
        }
    finally:
        subprocess.run(["wineserver", "--wait"], env={**os.environ, **wine})
        shutil.rmtree(tmp_path / "wine", ignore_errors=True)
    assert "no interface 80004002" in printed["vst3"]
    assert f"id {uuid.UUID(bytes=hosted('vst3').id).bytes_le.hex()}" in printed["vst3"]


def test_a_named_linux_target_runs_on_an_old_glibc(tmp_path):
    needs_zig()
    (plugin,) = export_plugin(parse_preset(TEXT), tmp_path, formats="clap", targets="linux", node_types=TYPES)
    assert max(map(int, re.findall(rb"GLIBC_2\.(\d+)", plugin.path.read_bytes()))) <= 17
    assert re.match(r"Linux with glibc 2\.(1[0-7]|\d) ", plugin.needs)
    host = HOSTS["clap"](plugin.path)
    assert host.activate(48000)
    np.testing.assert_array_equal(host.play(noise()), expected(noise()))


def mach_o(part):
    """Its lowest macOS, its libraries, the symbols that it exports, and the free bytes after its header."""
    magic, _, _, _, count, size = struct.unpack_from("<6I", part)
    assert magic == 0xFEEDFACF
    lowest, libraries, exports, sections, at = None, [], set(), [], 32
    for _ in range(count):
        command, length, *words = struct.unpack_from("<6I", part, at)
        if command == 0x32:  # LC_BUILD_VERSION
            lowest = words[1] >> 16
        elif command == 0xC:  # LC_LOAD_DYLIB
            libraries.append(part[at + words[0] : at + length].rstrip(b"\0"))
        elif command == 0x19:  # LC_SEGMENT_64
            sections += [
                struct.unpack_from("<I", part, start + 48)[0] for start in range(at + 72, at + length, 80)
            ]
        elif command == 0x2:  # LC_SYMTAB
            for name, kind, *_ in struct.iter_unpack("<IBBHQ", part[words[0] :][: 16 * words[1]]):
                if kind == 0x0F:  # defined here, and external
                    exports.add(part[words[2] + name :].split(b"\0", 1)[0].decode())
        at += length
    return lowest, libraries, exports, min(filter(None, sections)) - 32 - size


def test_the_macos_bundles_have_both_processors_and_are_signed_last(tmp_path, monkeypatch):
    needs_zig()
    # Stands in for Apple's tool, and notes what the bundle held when it was called.
    (tmp_path / "codesign").write_text(
        f'#!/bin/sh\nfind "$4" -type f -exec cat {{}} + | wc -c >> {tmp_path}/signed\n'
    )
    (tmp_path / "codesign").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    plugins = exported(TEXT, NASTY, targets="macos")
    signed = [plugins["vst3"].rglob("*"), plugins["clap"].rglob("*"), [plugins["lv2"] / "plugin.dylib"]]
    sizes = [sum(file.stat().st_size for file in files if file.is_file()) for files in signed]
    assert list(map(int, (tmp_path / "signed").read_text().split())) == sizes

    entry_points = {
        "vst3": {"_GetPluginFactory", "_bundleEntry", "_bundleExit"},
        "clap": {"_clap_entry"},
        "lv2": {"_lv2_descriptor"},
    }
    for kind, bundle in plugins.items():
        if kind != "lv2":
            information = plistlib.loads((bundle / "Contents/Info.plist").read_bytes())
            assert information["CFBundleName"] == NASTY
            assert bundle / "Contents/MacOS" / information["CFBundleExecutable"] == library_of(bundle)
        library = library_of(bundle).read_bytes()
        assert struct.unpack_from(">2I", library) == (0xCAFEBABE, 2)
        parts = list(struct.iter_unpack(">5I", library[8:48]))
        assert [part[0] for part in parts] == [0x01000007, 0x0100000C]
        for _, _, offset, size, alignment in parts:
            lowest, libraries, exports, room = mach_o(library[offset : offset + size])
            assert (lowest, libraries, offset % 2**alignment) == (11, [b"/usr/lib/libSystem.B.dylib"], 0)
            assert {name for name in exports if not name.startswith("__")} == entry_points[kind]
            assert room >= 0x1000
