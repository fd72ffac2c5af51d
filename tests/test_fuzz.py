"""Whatever reaches a parser is either understood or refused with an RtdecompError.

For a longer search than the seeded one, set FUZZ_EXAMPLES, say to 20000.
"""

import io
import json
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tomlkit
from hypothesis import example, given, settings, strategies as st
from pythonosc.osc_message_builder import build_msg

from rtdecomp import ModeSet, RtdecompError, load_timbre, read_factors, synthesize_timbre
from rtdecomp.cli.playing import settings_of
from rtdecomp.control.osc import read_packet
from rtdecomp.files.midi import read_midi, write_midi
from rtdecomp.files.preset import load_preset, parse_preset
from rtdecomp.files.set_list import read_set_list
from rtdecomp.files.truncation import is_cut_short
from rtdecomp.hosts.instance import plan_preset
from rtdecomp.hosts.live.api import Live
from rtdecomp.hosts.live.osc_commands import obey
from rtdecomp.hosts.performance_log import Replay, header_line
from rtdecomp.hosts.processor import Processor
from rtdecomp.panel.commands import Commands
from rtdecomp.panel.folders import Folders

pytestmark = pytest.mark.filterwarnings("ignore::rtdecomp.RtdecompWarning")
many = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 300)))
STORED = Path(__file__).with_name("compatibility") / "f4beb9b"
WORDS = st.sampled_from(
    [
        *("input", "output", "midi", "pitch", "pitch.level", "collage", "gain", "type", "level", "elements"),
        *(
            "from",
            "range",
            "curve",
            "from_range",
            "log",
            "cc",
            "note",
            "source",
            "target",
            "mode",
            "fine",
            "align",
        ),
        *(
            "output.volume",
            "output.bypass",
            "-6dB",
            "A3",
            "1e999",
            "nan",
            "~x",
            "builtin:",
            "",
            ".",
            "\0",
            "thru",
        ),
    ]
)
ATOMS = WORDS | st.text(max_size=6) | st.integers(-200, 200) | st.floats() | st.booleans() | st.just(10**400)
VALUES = st.recursive(
    ATOMS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3), max_leaves=5
)


@st.composite
def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 8))] = draw(st.binary(max_size=4))
    return bytes(data)


@many
@given(damaged(load_preset("full-rig").text.encode()))
@example(b"version = 1\noutput = " + b"[" * 5000)
@example(b"version = " + b"9" * 5000)
def test_damaged_presets(tmp_path, data):
    (tmp_path / "p.toml").write_bytes(data)
    with suppress(RtdecompError):
        assert "output" in plan_preset(tmp_path / "p.toml").nodes


@many
@given(st.data(), VALUES)
def test_presets_with_any_value_anywhere(data, value):
    document = tomlkit.parse(load_preset("full-rig").text).unwrap()
    table = data.draw(
        st.sampled_from([document, document["nodes"], *document["nodes"].values(), *document["midi"]])
    )
    table[data.draw(st.sampled_from(list(table)) | WORDS)] = value
    with suppress(RtdecompError):
        assert "output" in plan_preset(parse_preset(tomlkit.dumps(document))).nodes


@st.composite
def with_any_value(draw, text):
    """The JSON document with one value, at any depth, replaced or removed."""
    document = holder = json.loads(text)
    while True:
        key = draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
        if not (isinstance(holder[key], dict | list) and holder[key] and draw(st.integers(0, 3))):
            break
        holder = holder[key]
    holder[key] = draw(VALUES | st.none())
    if not draw(st.integers(0, 7)):
        del holder[key]
    return json.dumps(document).encode()


def spoilt(name):
    return with_any_value((STORED / name).read_text()) | damaged((STORED / name).read_bytes())


@many
@given(spoilt("mode-set.json"))
@example(b"[" * 100000)
def test_damaged_mode_sets(tmp_path, data):
    (tmp_path / "m.json").write_bytes(data)
    with suppress(RtdecompError):
        modes = ModeSet.load(tmp_path / "m.json")
        assert np.all(np.isfinite([*modes.amplitude, *modes.attack])) and np.all(
            modes.t60 * modes.frequency > 0
        )


@many
@given(spoilt("timbre.json"))
def test_damaged_timbre_models(tmp_path, data):
    (tmp_path / "t.json").write_bytes(data)
    with suppress(RtdecompError):
        assert np.all(np.abs(synthesize_timbre(load_timbre(tmp_path / "t.json"), 8000, seconds=0.01)) <= 1)


@many
@given(damaged((STORED / "factors.npz").read_bytes()))
def test_damaged_factors(tmp_path, data):
    (tmp_path / "f.npz").write_bytes(data)
    with suppress(RtdecompError):
        assert read_factors(tmp_path / "f.npz").frequency.min() >= 0


@many
@given(
    damaged((STORED / "set-list.toml").read_bytes())
    | VALUES.map(lambda value: tomlkit.dumps({"version": 1, "presets": value}).encode())
)
def test_damaged_set_lists(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    with suppress(RtdecompError):
        for entry in read_set_list(tmp_path / "s.toml"):
            assert "output" in plan_preset(entry).nodes


@many
@given(
    st.sampled_from([b"OggS\0", b"ID3", b"\xffXing", b"\0\0\0\1ftyp", b"\x1a\x45\xdf\xa3\x18\x53\x80\x67"]),
    st.binary(),
)
def test_any_container_is_whole_or_cut_short(start, rest):
    assert is_cut_short(io.BytesIO(start + rest)) in (True, False)


NAMES = st.sampled_from(
    ["output.volume", "collage.elements", "synth.gate", "synth.frequency", "mix.a", "mix.type"]
)


@many
@given(NAMES | WORDS, st.text("0123456789.-+eEdBmskHz%#A{}[]'\"=, \0", max_size=8) | ATOMS.map(str))
@example("collage.elements", "x" * 5000)
@example("collage.elements", "~\0")
def test_set(name, text):
    with suppress(RtdecompError):
        plan = plan_preset("full-rig", settings_of([f"{name}={text}"]))
        assert 0 <= plan.nodes["output"].values.get("volume", 0) <= 1


@pytest.fixture(scope="module")
def processor():
    return Processor("full-rig", 48000)


@many
@given(
    st.lists(st.binary(max_size=4) | st.tuples(st.integers(128, 255), *[st.integers(0, 127)] * 2).map(bytes))
)
def test_midi_bytes(processor, messages):
    for message in messages:
        processor.send_midi(message)
    assert np.all(np.abs(processor.process(np.full(64, 0.1))) <= 1)


@many
@given(st.data())
def test_damaged_midi_files(tmp_path, data):
    write_midi(tmp_path / "a.mid", [(0.1, b"\x90\x3c\x40"), (0.2, b"\xb0\x07\x00"), (0.3, b"\xe0\x00\x40")])
    (tmp_path / "a.mid").write_bytes(data.draw(damaged((tmp_path / "a.mid").read_bytes())))
    with suppress(RtdecompError):
        assert all(seconds >= 0 and message[0] >= 0x80 for seconds, message in read_midi(tmp_path / "a.mid"))


@many
@given(st.dictionaries(st.sampled_from(["time", "set", "value", "midi", "preset", "panic"]), VALUES) | VALUES)
@example({"time": 0, "set": "output.volume", "value": [1]})
@example({"time": 0, "preset": {"text": 1, "name": 1, "folder": "", "settings": 1}})
def test_damaged_performances(tmp_path, entry):
    processor = Processor("thru", 48000)
    (tmp_path / "p.jsonl").write_text(f"{header_line(processor._instance, {})}\n{json.dumps(entry)}\n")
    with suppress(RtdecompError):
        Replay(tmp_path / "p.jsonl").schedule(processor, processor._instance.plan)
        assert not processor.process(np.zeros(300)).any()


@pytest.fixture
def host(card):
    with Live("thru", report=card.events.append) as live:
        yield live._host


MESSAGE = build_msg("/output/volume", 0.5).dgram
ARGUMENTS = st.lists(
    st.floats(width=32)
    | st.integers(-9, 2**40)
    | st.booleans()
    | st.none()
    | st.sampled_from(["on", b"x", [1]]),
    max_size=2,
)
BUILT = st.builds(
    lambda a, v: build_msg(a, v).dgram,
    st.sampled_from(["/program", "/panic", "/output/bypass", "/", "/a/b/c"]),
    ARGUMENTS,
)


@many
@given(damaged(MESSAGE) | damaged(b"#bundle\0" + bytes(8) + len(MESSAGE).to_bytes(4) + MESSAGE) | BUILT)
@example(b"#bundle\0" + bytes(8) + b"\xff\xff\xff\xfc")
def test_osc_packets(host, packet):
    with suppress(RtdecompError):
        for message in read_packet(packet):
            obey(host.loader, *message)
    assert 0 <= host.loader.values()["output.volume"] <= 1


COMMANDS = st.sampled_from([*(name for name in dir(Commands) if name != "devices"), "nothing"])
KEYS = st.sampled_from(["name", "value", "number", "choice", "mode", "on", "replace"])


@many
@given(
    st.builds(
        lambda do, rest: json.dumps({"do": do, **rest}), COMMANDS, st.dictionaries(KEYS, VALUES, max_size=2)
    )
    | VALUES.map(json.dumps)
    | st.text()
)
@example("[" * 60000)
def test_panel_messages(host, tmp_path, text):
    with suppress(RtdecompError):
        Commands(host, Folders([tmp_path]))(text)
    assert host.is_playing
