"""What belongs to one format, and what hosts that others wrote make of the plugins."""

import os
import re
import shutil
import subprocess
from ctypes import c_bool, c_double, c_int32, c_uint32
from pathlib import Path

import numpy as np
import pytest
import soundfile
from conftest import needs
from curves import CURVES, POSITIONS
from hosting import Stream, memory, read, record
from rig import KEYS, NASTY, TEXT, expected, exported, hosted, noise
from vst3_host import method, wide_text


def test_clap_shows_ranges_steps_and_text():
    host = hosted("clap")
    stepped, bypass = 1, 16
    assert host.parameters["looper.unused"][2:] == (20, 20000, 1000)
    assert {name for name, info in host.parameters.items() if info[1] & bypass} == {"output.bypass"}
    assert host.parameters["looper.plays"][1] & stepped and not host.parameters["output.volume"][1] & stepped
    for name, value, text in (
        ("output.volume", 0.5, "-6.0 dB"),
        ("output.volume", 0, "-inf dB"),
        ("looper.unused", 440.5, "440.5 Hz"),
        ("looper.plays", 3, NASTY),
        ("midi.channel", 16, "16"),
    ):
        assert host.text(name, value) == text
        assert host.parse(name, text) == pytest.approx(value, rel=0.003)
    typed = [host.parse("looper.unused", text) for text in ("1,5 kHz", "99999", "loud", "3 s", "")]
    assert typed == [1500, 20000, None, None, None]


@pytest.mark.parametrize(
    ("note_id", "channel", "key", "ended"),
    [(-1, -1, -1, {1, 2, 3}), (-1, 0, -1, {1, 2}), (-1, -1, 60, {1, 3}), (2, -1, -1, {2}), (-1, 5, 60, {3})],
)
def test_a_clap_note_off_ends_every_note_that_matches(note_id, channel, key, ended):
    host, notes = hosted("clap", text=KEYS), {1: (0, 60), 2: (0, 64), 3: (5, 60)}
    host.play(
        np.zeros(9),
        [*((0, 0, number, *note) for number, note in notes.items()), (5, 1, note_id, channel, key)],
    )
    offs = {(message[0] & 15, message[1]) for _, message in host.sent if message[0] < 0x90}
    assert offs == {notes[number] for number in ended}


def test_clap_offers_a_mono_layout():
    host = hosted("clap", None)
    layout = memory(300)
    assert host.ask("audio-ports-config", 1, c_bool, 1, layout)
    number, _, *ports = read("I256sII?IP?IP", layout)
    assert (ports[3], ports[6]) == (1, 1) and host.ask("audio-ports-config", 2, c_bool, number)
    port = memory(300)
    assert host.ask("audio-ports", 1, c_bool, 0, 1, port) and read("I256sII", port)[3] == 1


def test_vst3s_controllers_are_hidden_parameters_at_rest_after_the_real_ones():
    host, hidden = hosted("vst3"), 16
    infos = list(host.parameters.values())
    assert [bool(info[1] & hidden) for info in infos] == [False] * (len(infos) - 16 * 130) + [True] * 16 * 130
    assert len({info[0] for info in infos}) == len(infos) and max(info[0] for info in infos) < 2**31
    assert [host.parameters[f"MIDI CC 0|{cc}"][4] for cc in (64, 129)] == pytest.approx([0, 0.5], abs=1e-4)


def test_a_reset_of_controllers_does_not_wipe_restored_vst3_state():
    host = hosted("vst3")
    host.play(np.zeros(500), [(0, [0xB0, 1, 127]), (0, "output.volume", 0.25)])
    assert host.load(host.save())
    at_rest = [(0, name, host.get(name)) for name in host.parameters if name.startswith("MIDI CC 0|")]
    host.play(np.zeros(500), at_rest)
    assert (host.get("probe.value"), host.get("output.volume")) == pytest.approx((0.25, 0.25))
    host.play(np.zeros(500), [(0, [0xB0, 1, 5]), (1, [0xB0, 1, 0]), (2, [0xB0, 7, 0])])
    assert (host.get("probe.value"), host.get("output.volume")) == (0, 0)


def test_vst3s_controller_takes_the_components_state_and_converts_text():
    host, other = hosted("vst3"), hosted("vst3", None)
    number = host.parameters["looper.plays"][0]
    at = memory(8)
    assert method(host.controller, 11, c_int32, number, memory(f"{NASTY}\0".encode("utf-16-le")), at) == 0
    assert method(host.controller, 15, c_int32, number, *read("d", at)) == 0
    assert method(other.controller, 5, c_int32, other.stream(Stream(host.save()))) == 0
    position = method(other.controller, 14, c_double, number)
    text = memory(256)
    assert method(other.controller, 10, c_int32, number, position, text) == 0
    assert wide_text(*read("256s", text)) == NASTY


def test_vst3_follows_a_refused_layout_with_its_real_one_and_asks_for_the_tempo():
    host, mono, stereo, surround = hosted("vst3", None), 1 << 19, 3, 0x3F

    def offer(*layouts):
        refusal = method(host.processor, 3, c_int32, record("Q", layouts[0]), 1, record("Q", layouts[1]), 1)
        answers = [memory(8), memory(8)]
        assert [method(host.processor, 4, c_int32, way, 0, answers[way]) for way in (0, 1)] == [0, 0]
        return bool(refusal), *(read("Q", answer)[0] for answer in answers)

    assert offer(surround, surround) == (True, stereo, stereo)
    assert offer(mono, stereo) == (False, mono, stereo)
    assert method(host.query("2A654303EF764E3D95B5FE83730EF6D0"), 3, c_uint32) & 1 << 6


def test_a_preset_that_hears_no_audio_is_an_instrument():
    keys_only = 'version = 1\noutput = "p"\nnodes.p = { type = "probe", keys = "midi" }'
    assert (hosted("vst3", text=keys_only).kinds, hosted("vst3").kinds) == ("Instrument|Synth", "Fx")


def run(*command, lv2_path="", **options):
    needs(shutil.which(command[0]), command[0])
    environment = {**os.environ, "LV2_PATH": str(lv2_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True, **options)
    return done.stdout


def test_ffmpeg_plays_the_lv2_with_no_options_and_long_blocks(tmp_path):
    soundfile.write(tmp_path / "in.wav", noise(40000), 48000, "FLOAT")
    effect = r"asetnsamples=20000,lv2=p=urn\\:rtdecomp\\:rig:c=output_volume=0.5"
    command = "ffmpeg", "-nostdin", "-i", "in.wav", "-af", effect, "-c:a", "pcm_f32le", "out.wav"
    run(*command, lv2_path=exported()["lv2"].parent, cwd=tmp_path)
    np.testing.assert_allclose(soundfile.read(tmp_path / "out.wav")[0], expected(noise(40000)) / 2, atol=1e-7)


def test_a_name_stays_text_in_c_and_in_turtle():
    text = TEXT.replace("version = 1", "version = 1\ndescription = '''\"\"\" . */ \\'''").replace(
        "probe", "prö-be"
    )
    text = text.replace("nodes.prö-be", 'nodes."prö-be"').replace('type = "prö-be"', 'type = "probe"')
    assert hosted("clap", text=text, name=NASTY).name == hosted("vst3", text=text, name=NASTY).name == NASTY
    folder = exported(text, NASTY)["lv2"].parent
    (uri,) = run("lv2ls", lv2_path=folder).split()
    info = run("lv2info", uri, lv2_path=folder)
    assert NASTY in re.findall(r"Name: +(.*)", info) and f'3 = "{NASTY}"' in info and "prö-be.value" in info
    assert re.search(r"Has latency: +yes", info)
    assert re.findall(r"Required Features: (.*)\n\tOpt", info) == ["http://lv2plug.in/ns/ext/urid#map"]


def test_qtractors_scanner_loads_the_clap():
    scanner = next(Path("/usr/lib").glob("*/qtractor/qtractor_plugin_scan"), None)
    needs(scanner, "Qtractor")
    found = run(scanner, input=f"CLAP:{exported()['clap']}\n")
    assert found.startswith(f"CLAP|rig|2:2|1:1|{len(hosted('clap').parameters)}:0|EXT"), found


def test_pedalboard_plays_the_vst3_and_sets_its_parameters_by_their_text():
    import pedalboard

    plugin, audio = pedalboard.load_plugin(str(exported()["vst3"])), noise()
    assert plugin.parameters["looper_plays"].valid_values == ["nothing", "loop", "tempo", NASTY]
    plugin.output_volume_db = -12
    for channels in (audio.T, audio.T[:1]):
        np.testing.assert_allclose(plugin(channels.copy(), 44100)[0], channels.mean(0) * 10**-0.6, atol=5e-4)


@pytest.mark.parametrize(
    ("kind", "entry_points"),
    [
        ("clap", {"clap_entry"}),
        ("lv2", {"lv2_descriptor"}),
        ("vst3", {"GetPluginFactory", "ModuleEntry", "ModuleExit"}),
    ],
)
def test_a_library_exports_only_its_entry_points_and_needs_only_the_c_library(kind, entry_points):
    library = next(exported()[kind].rglob("*.so"), exported()[kind])
    assert {
        line.split()[-1] for line in run("nm", "-D", "--defined-only", library).splitlines()
    } == entry_points
    needed = re.findall(r"NEEDED.*\[(.*?)\.so", run("readelf", "-d", library))
    assert {name for name in needed if not name.startswith("ld-")} == {"libc", "libm"}


@pytest.mark.parametrize(
    ("name", "curve"), [("probe.value", "linear"), ("looper.unused", "log"), ("output.volume", "square")]
)
def test_a_daws_knob_follows_each_curve_both_ways(name, curve):
    host, values = hosted("vst3", None), CURVES[curve][1]
    number = host.parameters[name][0]
    assert [method(host.controller, 12, c_double, number, at) for at in POSITIONS] == pytest.approx(values)
    positions = [method(host.controller, 13, c_double, number, float(value)) for value in values]
    assert positions == pytest.approx(POSITIONS)
