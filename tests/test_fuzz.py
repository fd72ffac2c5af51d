"""Whatever reaches a parser is either understood or refused with an RtdecompError.

What is understood is then used, since a bad value often shows only later. `fuzzing` tells how to search for
longer. Plugin state has its turn in export/test_stored_states.py.
"""

import io
import json
import socket
import tomllib
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
import tomlkit
from fuzzing import ATOMS, NUMBERS, VALUES, WORDS, damaged, fuzz, spoilt_json, with_any_value
from hypothesis import example, strategies as st
from probes import preset
from pythonosc.osc_message_builder import build_msg

from rtdecomp import ModeSet, RtdecompError, TimbreLibrary, load_timbre, read_factors, synthesize_timbre
from rtdecomp.cli.playing import settings_of
from rtdecomp.control.osc import read_packet
from rtdecomp.files.audio_in import read_audio
from rtdecomp.files.audio_out import write_audio
from rtdecomp.files.midi import read_midi, write_midi
from rtdecomp.files.preset import load_preset, parse_preset, shipped_presets
from rtdecomp.files.preset_writer import preset_text, with_mappings
from rtdecomp.files.set_list import read_set_list
from rtdecomp.files.truncation import is_cut_short
from rtdecomp.hosts.live.api import Live
from rtdecomp.hosts.live.osc_commands import obey
from rtdecomp.hosts.processor import Processor
from rtdecomp.hosts.render import render_file
from rtdecomp.panel.commands import Commands
from rtdecomp.panel.folders import Folders
from rtdecomp.panel.server import Panel
from rtdecomp.player.instance import plan_preset

pytestmark = pytest.mark.filterwarnings("ignore::rtdecomp.RtdecompWarning")
STORED = Path(__file__).with_name("compatibility") / "f4beb9b"
MAPPED = (STORED / "mapped.toml").read_text()
RATE = 8000
CONTROLS = [[0xB0, 1, 99], [0xB0, 20, 1], [0xB1, 21, 64], [0x90, 36, 99], [0xE0, 0, 99], [0xD0, 99]]


def assert_plays(played, *messages):
    """It gives a finite sound, and no node has had to be reset for that."""
    processor = Processor(played, RATE)
    for message in messages:
        processor.send_midi(message)
    assert np.all(np.abs(processor.process(np.full(1000, 0.1))) <= 1)
    assert not any(processor._player.graph.per_node("resets").values())


def assert_can_be_saved(plan, folder):
    """As the panel saves a preset, and as MIDI learn edits one."""
    text = preset_text(plan.preset, {"midi.bend_range": 7}, folder)
    saved = parse_preset(with_mappings(text, [{"cc": 3, "target": "midi.channel"}], "output.volume"))
    assert saved.nodes["midi"]["bend_range"] == 7 and saved.midi[-1]["cc"] == 3


@fuzz(damaged(load_preset("full-rig").text.encode()) | damaged(MAPPED.encode()))
@example(b"version = 1\noutput = " + b"[" * 5000)
@example(b"version = " + b"9" * 5000)
def test_damaged_presets(tmp_path, data):
    (tmp_path / "p.toml").write_bytes(data)
    with suppress(RtdecompError):
        assert_can_be_saved(plan_preset(tmp_path / "p.toml"), tmp_path)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("\r" * 400_000 + "=", "not valid TOML"),
        ('description = "' + '\\"' * 400_000, "not valid TOML"),
        ('["at line 99"]\n["at line 99"]', "twice"),
        ("nodes.input.trim" + ".a" * 400_000 + " = 1", "dots"),
        ("nodes.input.trim = " + "{a.a.a.a.a=" * 150 + "1" + "}" * 150, "deep"),
        ("nodes.input.trim = 0x" + "f" * 5000, "too large"),
        ('nodes.input.trim = "' + "1" * 400_000 + '!"', "input.trim must be from"),
    ],
    ids=["returns", "quotes", "line number", "dots", "tables", "hexadecimal", "digits"],
)
def test_presets_that_could_hang_or_crash_a_parser_get_a_short_error(tmp_path, line, cause):
    (tmp_path / "p.toml").write_bytes(f'version = 1\noutput = "input"\n{line}'.encode())
    with pytest.raises(RtdecompError, match=cause) as refused:
        plan_preset(tmp_path / "p.toml")
    assert len(str(refused.value)) < 3000


@pytest.mark.parametrize("name", ["a\0.toml", "a" * 5000], ids=["null", "long"])
def test_a_name_that_no_file_can_have_is_refused(name):
    with pytest.raises(RtdecompError):
        plan_preset(name)


SHIPPED = st.sampled_from([tomllib.loads(load_preset(name).text) for name in shipped_presets()])


@fuzz(SHIPPED.flatmap(with_any_value))
def test_presets_with_any_value_anywhere(document):
    with suppress(RtdecompError):
        assert "output" in plan_preset(parse_preset(tomlkit.dumps(document))).nodes


DRIVE = {"from": "loud", "range": [0.1, 2], "from_range": [0.1, 1], "curve": "log"}
DRIVEN = tomllib.loads(MAPPED)
DRIVEN["nodes"]["loud"], DRIVEN["nodes"]["b"]["b_level"] = {"type": "envelope", "input": "input"}, DRIVE


@fuzz(with_any_value(DRIVEN, NUMBERS | WORDS))
def test_a_preset_that_is_accepted_plays(document):
    with suppress(RtdecompError):
        assert_plays(parse_preset(tomlkit.dumps(document)), *CONTROLS)


MODE_SET = {
    "version": 1,
    "pitch": 440,
    "modes": [{"frequency": hz, "t60": 2, "amplitude": 0.3, "phase": 1} for hz in (440, 1210)],
    "attack": {"rate": 48000, "samples": [0, 0.02, 0.05]},
}


@fuzz(spoilt_json(json.dumps(MODE_SET)) | spoilt_json((STORED / "mode-set.json").read_text()))
@example(b"[" * 100000)
def test_damaged_mode_sets(tmp_path, data):
    (path := tmp_path / "m.json").write_bytes(data)
    with suppress(RtdecompError):
        ModeSet.load(path).save(tmp_path / "again.json")
        played = preset("n", n=f"type='resonator', input='input', keys='midi', morph=0.3, modes='{path}'")
        assert_plays(played, [0x90, 57, 100])


@pytest.mark.parametrize("faint", [1e-3, 1e-9])
def test_a_mode_set_with_a_faint_attack_is_no_louder_than_one_with_none(tmp_path, faint):
    def loudness(sample):
        path = tmp_path / "m.json"
        path.write_text(json.dumps(MODE_SET | {"attack": {"rate": 48000, "samples": [0, sample]}}))
        processor = Processor(preset("n", n=f"type='resonator', keys='midi', modes='{path}'"), RATE)
        processor.send_midi([0x90, 69, 100])
        return processor.process(np.zeros(RATE // 4))[RATE // 8 :].std()

    assert loudness(faint) == pytest.approx(loudness(0), rel=0.01)


def test_a_restored_object_with_a_negative_pitch_does_not_read_before_its_attack():
    processor = Processor(preset("n", n="type='resonator', keys='midi'"), RATE)
    objects = processor._player.graph.prepared["n"].state.instrument.objects
    objects["pitch"] = -1e-9
    processor.send_midi([0x90, 69, 100])
    assert np.all(np.abs(processor.process(np.zeros(1000))) <= 1)


PEAKS = [{"alpha": 1.1, "beta": 9, "share": 0.5}] * 2
HARMONIC = {"alpha": 1.1, "beta": 3, "weight": 1, "ratio": 1, "mixture": PEAKS}
TIMBRE = {"version": 1, "pitch": 440, "seconds": 2, "harmonics": [HARMONIC]}


@fuzz(spoilt_json(json.dumps(TIMBRE)) | spoilt_json((STORED / "timbre.json").read_text()))
def test_damaged_timbre_models(tmp_path, data):
    (path := tmp_path / "t.json").write_bytes(data)
    with suppress(RtdecompError):
        model = load_timbre(path)
        assert_plays(
            preset("n", n=f"type='synth', keys='midi', formants=1, models='{path}'"), [0x90, 57, 100]
        )
        library = TimbreLibrary({"own": [model], "other": [load_timbre(STORED / "timbre.json")]})
        assert np.isfinite(library.match(model).distance)
        assert np.all(np.abs(synthesize_timbre(model, RATE, seconds=0.01)) <= 1)


@fuzz(damaged((STORED / "factors.npz").read_bytes()))
def test_damaged_factors(tmp_path, data):
    (tmp_path / "f.npz").write_bytes(data)
    with suppress(RtdecompError):
        assert read_factors(tmp_path / "f.npz").frequency.min() >= 0


@fuzz(
    damaged((STORED / "set-list.toml").read_bytes())
    | with_any_value({"version": 1, "presets": ["thru", "s.toml"]}).map(lambda d: tomlkit.dumps(d).encode())
)
def test_damaged_set_lists(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    with suppress(RtdecompError):
        for entry in read_set_list(tmp_path / "s.toml"):
            assert "output" in plan_preset(entry).nodes


@fuzz(
    st.sampled_from([b"OggS\0", b"ID3", b"\xffXing", b"\0\0\0\1ftyp", b"\x1a\x45\xdf\xa3\x18\x53\x80\x67"]),
    st.binary(),
)
def test_any_container_is_whole_or_cut_short(start, rest):
    assert is_cut_short(io.BytesIO(start + rest)) in (True, False)


NAMES = st.sampled_from(
    ["output.volume", "collage.elements", "synth.gate", "synth.frequency", "mix.a", "mix.type"]
)


@fuzz(NAMES | WORDS, st.text("0123456789.-+eEdBmskHz%#A{}[]'\"=, \0", max_size=8) | ATOMS.map(str))
@example("collage.elements", "x" * 5000)
@example("collage.elements", "~\0")
def test_set(name, text):
    with suppress(RtdecompError):
        plan = plan_preset("full-rig", settings_of([f"{name}={text}"]))
        assert 0 <= plan.nodes["output"].values.get("volume", 0) <= 1


@pytest.fixture(scope="module")
def processor():
    return Processor("full-rig", 48000)


@fuzz(
    st.lists(st.binary(max_size=4) | st.tuples(st.integers(128, 255), *[st.integers(0, 127)] * 2).map(bytes))
)
def test_midi_bytes(processor, messages):
    for message in messages:
        processor.send_midi(message)
    assert np.all(np.abs(processor.process(np.full(64, 0.1))) <= 1)


@fuzz(st.data())
def test_damaged_midi_files(tmp_path, data):
    write_midi(tmp_path / "a.mid", [(0.1, b"\x90\x3c\x40"), (0.2, b"\xb0\x07\x00"), (0.3, b"\xe0\x00\x40")])
    (tmp_path / "a.mid").write_bytes(data.draw(damaged((tmp_path / "a.mid").read_bytes())))
    with suppress(RtdecompError):
        assert all(seconds >= 0 and message[0] >= 0x80 for seconds, message in read_midi(tmp_path / "a.mid"))


HEADER, *EVENTS = map(json.loads, (STORED / "take.jsonl").read_text().splitlines())
EVENTS += [
    {"held": "903c40"},
    {"duck": 0.5, "ramp": "quick"},
    {"noise": 1, "level": 0.5, "played": 9},
    {"preset": HEADER["preset"] | {"instance": 1}},
]
LOG = [HEADER | {"version": 2}, *(event | {"time": 10 * n} for n, event in enumerate(EVENTS))]


def json_lines(entries):
    return "".join(f"{json.dumps(entry)}\n" for entry in entries).encode()


@fuzz(with_any_value(LOG, VALUES | st.none()).map(json_lines) | damaged(json_lines(LOG)), st.booleans())
@example(json_lines([HEADER, {"time": 0, "set": "output.volume", "value": [1]}]), True)
@example(
    json_lines([HEADER, {"time": 0, "preset": {"text": 1, "name": 1, "folder": "", "settings": 1}}]), True
)
@example(b"[" * 100_000, True)
@example(json_lines([HEADER]) + b"[" * 100_000, True)
def test_damaged_performances(tmp_path, data, through_its_own_preset):
    log, dry, played = (tmp_path / name for name in ("p.jsonl", "dry.wav", "played.wav"))
    log.write_bytes(data)
    write_audio(dry, np.full(300, 0.1), RATE)
    with suppress(RtdecompError):
        render_file(log if through_its_own_preset else "thru", dry, played, performance=log)
        assert np.all(np.abs(read_audio(played)[0]) <= 1)


@pytest.fixture
def host(card):
    with Live("thru", report=card.events.append) as live:
        yield live._host


# Not the soundcheck, whose noise would take most of the time.
PARAMETERS = st.sampled_from(["input.trim", "input.tap", "midi.lower_zone", "output.bypass", "output.volume"])
MESSAGE = build_msg("/output/volume", 0.5).dgram
OSC_VALUES = st.floats(width=32) | st.integers(-9, 2**40) | st.booleans() | st.none() | WORDS
BUILT = st.builds(
    lambda address, arguments: build_msg(address, arguments).dgram,
    st.sampled_from(["/program", "/panic", "/", "/a/b/c"])
    | PARAMETERS.map(lambda n: "/" + n.replace(".", "/")),
    st.lists(OSC_VALUES | st.sampled_from([b"x", [1]]), max_size=2),
)
TAGGED = st.builds(
    lambda address, tags, rest: (
        address + (b"," + tags.encode()).ljust(len(tags) // 4 * 4 + 8, b"\0")[:-4] + rest
    ),
    st.sampled_from([MESSAGE[:16], b"/program\0\0\0\0"]),
    st.text("ihfdsbrmtTFNI[]", max_size=2) | st.just("[" * 5000 + "]" * 5000),
    st.binary(min_size=8, max_size=16),
)
BUNDLE = b"#bundle\0" + bytes(8) + len(MESSAGE).to_bytes(4) + MESSAGE


@fuzz(damaged(MESSAGE, 2500) | damaged(BUNDLE, 2500) | BUILT | TAGGED)
@example(b"#bundle\0" + bytes(8) + b"\xff\xff\xff\xfc")
@example(MESSAGE[:16] + b"," + b"[" * 5000 + b"]" * 5000 + bytes(3))
def test_osc_packets(host, packet):
    with suppress(RtdecompError):
        for message in read_packet(packet):
            obey(host.loader, *message)
    assert 0 <= host.loader.values()["output.volume"] <= 1


COMMANDS = st.sampled_from([*(name for name in dir(Commands) if name != "devices"), "nothing"])
KEYS = st.sampled_from(["name", "value", "number", "choice", "mode", "on", "replace"])
NAME = PARAMETERS | ATOMS | st.sampled_from(["\ud800", "\U0001d49c" * 80])
WELL_FORMED = st.one_of(
    st.fixed_dictionaries({"do": st.just("set"), "name": NAME, "value": ATOMS}),
    st.fixed_dictionaries(
        {"do": st.sampled_from(["learn", "forget", "save", "preset", "exists", "choices"]), "name": NAME}
    ),
    st.fixed_dictionaries({"do": st.just("program"), "number": NUMBERS}),
    st.fixed_dictionaries({"do": st.just("key"), "number": NUMBERS, "on": st.booleans()}),
    st.fixed_dictionaries({"do": st.just("hold"), "name": NAME, "on": st.booleans()}),
    st.fixed_dictionaries({"do": st.just("parse"), "name": NAME, "value": ATOMS}),
    st.fixed_dictionaries({"do": st.just("files"), "name": NAME, "choice": NAME}),
)
ANY_FORM = st.builds(lambda do, rest: {"do": do, **rest}, COMMANDS, st.dictionaries(KEYS, VALUES, max_size=2))


@fuzz((WELL_FORMED | ANY_FORM | VALUES).map(json.dumps) | st.text())
@example("[" * 60000)
@example(json.dumps({"do": "save", "name": "\U0001d49c" * 80}))
def test_panel_messages(host, tmp_path, text):
    with suppress(RtdecompError):
        Commands(host, Folders([tmp_path]))(text)
    assert host.is_playing


@pytest.fixture
def panel(host, tmp_path):
    with Panel(host, [tmp_path]) as served:
        yield urlsplit(served.addresses[0])


@fuzz(st.sampled_from(["/", "/state", "/socket", "/assets/panel.js"]), st.data(), examples=60)
def test_damaged_requests_to_the_panel(panel, path, data):
    def answer(request):
        with socket.create_connection((panel.hostname, panel.port), timeout=30) as connection:
            with suppress(ConnectionError):
                connection.sendall(request + b"\r\n\r\n")
                return connection.recv(12)
            return b""

    own = f"Host: {panel.netloc}\r\nOrigin: http://{panel.netloc}"
    # The port and the token differ from run to run, but their lengths hardly do.
    request = f"GET {path}?{panel.query} HTTP/1.1\r\n{own}".encode().ljust(140)
    assert answer(b"GET /" + data.draw(damaged(request[5:])))[9:10] != b"5"
    assert answer(f"GET /?{panel.query} HTTP/1.1\r\n{own}".encode()) == b"HTTP/1.1 200"
