"""The command and the call, the shipped presets, and the packing of their samples."""

import ctypes
import importlib.util
import math
import os
import subprocess

import numpy as np
import pytest
from clap_host import Clap
from hypothesis import given, strategies as st
from probes import DelayPorts, preset, tone
from rig import TYPES, needs_compiler, noise

from rtdecomp import Processor, RtdecompError
from rtdecomp.compiler.jit import kernel
from rtdecomp.engine.node import NodeType, Prepared
from rtdecomp.export import exporting, packing
from rtdecomp.export.c_compiler import SOURCES
from rtdecomp.export.exporting import export_plugin
from rtdecomp.files.preset import shipped_presets
from rtdecomp.tools.validator import phrase


@pytest.fixture(autouse=True)
def compiler():
    needs_compiler()


def difference_db(heard, wanted):
    return 10 * np.log10((np.sum((heard - wanted) ** 2) + 1e-20) / (np.sum(wanted**2) + 1e-10))


@pytest.mark.parametrize("name", shipped_presets())
def test_every_shipped_preset_exports_and_plays_as_it_renders(name, tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "RATES", (48000,))
    (plugin,) = export_plugin(name, tmp_path, formats="clap")
    host, processor, audio = Clap(plugin.path), Processor(name, 48000), phrase(48000, 0.7)
    assert host.activate(48000) and host.latency == processor.latency
    processor.send_midi([0x90, 57, 100], at=100 + processor.latency - processor._player.graph.lookahead)
    assert difference_db(host.play(audio, [(100, [0x90, 57, 100])]), processor.process(audio)) < -40
    if name == "sing-to-midi":
        assert any(message[0] == 0x90 for _, message in host.sent)
    # Playing alone captures nothing, so nothing ties a project to its rate.
    assert len(host.save()) < 4096
    host.close()
    plugin.path.unlink()


def test_the_full_rig_is_small_enough_and_keeps_what_its_collage_captured_at_another_rate(tmp_path):
    (plugin,) = export_plugin(
        "full-rig",
        tmp_path,
        formats="clap",
        settings={"mix.a_level": 0, "mix.c_level": 0, "collage.transpose": 0},
    )
    assert plugin.path.stat().st_size < 40e6
    first, second = Clap(plugin.path), Clap(plugin.path)
    assert first.activate(48000)
    buzz = sum(tone(330 * k, 1.5, 0.1 / k) for k in range(1, 20))
    first.play(buzz, [(0, "collage.capture", 1)])
    first.play(np.zeros(9600), [(0, "collage.capture", 0), (0, "collage.captured_only", 1)])
    assert second.load(first.save()) and second.activate(96000)
    played = second.play(sum(tone(330 * k, 1, 0.1 / k, 96000) for k in range(1, 20)))[:, 0]
    # A marimba has no third harmonic.
    spectrum = np.abs(np.fft.rfft(played * np.hanning(96000)))
    assert spectrum[985:996].max() > 0.1 * spectrum.max()


def test_the_command_writes_and_installs_and_replaces_an_earlier_export(cli, tmp_path):
    home = {**os.environ, "HOME": str(tmp_path / "home")}
    (stale := tmp_path / "out/My_ voice.vst3/Contents/old").parent.mkdir(parents=True)
    stale.touch()
    arguments = "thru", "-o", "out", "--name", "My: voice", "--set", "output.volume=-6dB", "--install"
    done = cli("export", *arguments, env=home)
    assert "glibc 2." in done.stdout and not stale.exists()
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        f"My_ voice.{k}" for k in ("clap", "lv2", "vst3")
    ]
    assert all((tmp_path / f"home/.{kind}/My_ voice.{kind}").exists() for kind in ("lv2", "vst3"))
    host = Clap(tmp_path / "home/.clap/My_ voice.clap")
    assert host.name == "My: voice" and host.activate(44100)
    np.testing.assert_allclose(host.play(noise()), noise() * 10 ** (-6 / 20), atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formats": ["vst"]}, "did you mean 'vst3'"),
        ({"targets": ["mac"]}, "did you mean 'macos'"),
        ({"output": None}, "name a folder"),
        ({"targets": "windows", "install": True}, "only a plugin for linux can be installed"),
        ({"name": "a\nb"}, "one line of text"),
        ({"name": "é" * 32}, "the limit is 63 bytes"),
        ({"settings": {"output.volume": 9}}, "must be from 0 to 1"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(options, message, tmp_path):
    with pytest.raises(RtdecompError, match=message):
        export_plugin("thru", **{"output": tmp_path / "out", **options})
    assert not list(tmp_path.iterdir())


def test_a_missing_or_failing_compiler_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "cc -include missing.h")
    with pytest.raises(RtdecompError, match=r"(?s)the C compiler .* failed.*missing\.h"):
        export_plugin("thru", tmp_path / "out")
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(RtdecompError, match=r"needs a C compiler.*\[export\]"):
        export_plugin("thru", tmp_path / "out")
    with pytest.raises(RtdecompError, match=r"for macos .* ziglang"):
        export_plugin("thru", tmp_path / "out", targets="macos")
    assert not list(tmp_path.iterdir())


@kernel
def calculate(table, io, span):
    for i in range(span.start, span.stop):
        x = float(io.input[i])
        if x > 0.19:
            raise ValueError("too loud")
        powers = (complex(x, 1) ** complex(1.5, x)).imag + (np.complex64(x + 1j) ** np.complex64(0.5)).real
        specials = math.gamma(2 + x) + math.erf(x) + math.ldexp(math.frexp(x)[0], -1) + math.hypot(x, 1)
        io.out[i] = (table.reshape(2, 3, -1)[1, i % 3, i % 2] + powers + specials) / 32


def test_a_kernel_may_reshape_use_special_functions_and_raise(tmp_path):
    table = np.arange(12.0).reshape(4, 3)
    types = {"calculate": NodeType("", DelayPorts, lambda settings, rate: Prepared(table), calculate)}
    own, audio = preset("c", c='type="calculate", input="input"'), 0.9 * noise(500, 1)
    (plugin,) = export_plugin(own, tmp_path, formats="clap", node_types=types)
    host = Clap(plugin.path)
    assert host.activate(48000)
    np.testing.assert_allclose(host.play(audio), Processor(own, 48000, node_types=types).process(audio), 1e-6)
    assert np.isfinite(host.play(np.ones(500))).all()


@kernel
def hiss(state, io, span):
    for i in range(span.start, span.stop):
        io.out[i] = np.random.random()  # noqa: NPY002


def test_a_node_that_needs_python_is_refused_by_name(tmp_path):
    types = {**TYPES, "hiss": NodeType("", DelayPorts, lambda settings, rate: Prepared(()), hiss)}
    with pytest.raises(RtdecompError, match="the node snake cannot be exported: its kernel calls numba_"):
        export_plugin(preset("snake", snake='type="hiss", input="input"'), tmp_path, node_types=types)


def test_packing_loses_nothing_and_shrinks_a_note(tmp_path):
    subprocess.run(["cc", "-shared", "-fPIC", "-o", tmp_path / "u.so", SOURCES / "unpacking.c"], check=True)
    unpack = ctypes.CDLL(str(tmp_path / "u.so")).unpack

    def packed_size(array, stride):
        packed, back = packing.pack_bytes(array.view(np.uint8), stride), np.full_like(array, 1)
        unpack(packed + packing.PADDING, *map(ctypes.c_size_t, (back.ctypes.data, back.nbytes, stride)))
        assert back.tobytes() == array.tobytes()
        return len(packed)

    @given(st.integers(0, 5000), st.integers(0, 31), st.integers(0, 31), st.floats(0, 1), st.integers(0, 9))
    def round_trip(length, bits, shift, density, stride):
        rng = np.random.default_rng(length)
        words = rng.integers(-(2**bits), 2**bits, length) * (rng.random(length) < density) << shift
        packed_size(words.astype(np.int32), stride)

    round_trip()
    packed_size(np.tile(np.int16([32767, -32768]), 5000), packing.AUDIO)
    packed_size(np.int32([0, -(2**31), 0, 2**31 - 1]), 1)
    packed_size(np.cumsum(np.arange(9000), dtype=np.int32), 1)  # best stored as steps
    note = np.rint(30000 * (tone(440) + tone(1730))).astype(np.int16)
    assert packed_size(note, packing.AUDIO) < note.nbytes / 4
