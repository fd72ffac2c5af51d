"""What outlasts a change of preset, the tempo from taps and clocks, and takes from the panel."""

import gc
import itertools
import json
import sys
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from fakes import FakeRtMidi
from hypothesis import given, strategies as st
from probes import RATE, TYPES, peak_hz, preset, tone

from bench.jack_server import wait_for
from rtdecomp import RtdecompWarning
from rtdecomp.control.held_keys import HeldKeys
from rtdecomp.hosts.live import engine_link
from rtdecomp.hosts.live.api import Live
from rtdecomp.hosts.processor import Processor
from rtdecomp.hosts.render import render, render_file
from rtdecomp.panel.commands import Commands
from rtdecomp.panel.folders import Folders

HALL = preset("r", r='type="reverb", input="input", decay=8, wet=1')
SILENT = preset("g", g='type="gain", input="input", level=0')
BURST = np.r_[tone(seconds=0.1), np.zeros(2 * RATE)]


def leaving(*acts, settings=None):
    processor = Processor(HALL, RATE, settings=settings)
    processor.load(SILENT, at=RATE // 5)
    played = processor.process(BURST[:RATE])
    for act in acts:
        act(processor)
    return np.r_[played, processor.process(BURST[RATE:])]


def test_a_tail_rings_on_as_if_its_preset_had_stayed():
    np.testing.assert_array_equal(leaving(), Processor(HALL, RATE).process(BURST))


def test_the_old_preset_hears_no_more():
    processor = Processor(HALL, RATE)
    processor.load(SILENT)
    assert not processor.process(np.r_[np.zeros(RATE // 4), tone()]).any()


@pytest.mark.parametrize("act", [Processor.panic, lambda processor: processor.set("output.volume", 0)])
def test_a_panic_or_the_master_volume_ends_a_tail(act):
    played = leaving(act)
    assert played[RATE - 100 : RATE].any()
    assert not played[RATE + 1000 :].any()


@pytest.mark.parametrize("seconds", [0, 1])
def test_a_tail_fades_out_within_its_time(seconds):
    played = leaving(settings={"output.ring_out": seconds})
    last = np.flatnonzero(played[:, 0])[-1]
    assert last / RATE == pytest.approx(0.2 + 0.16 + seconds, abs=0.01)
    assert np.abs(played[last - 20 :]).max() < 0.01 * np.abs(played).max()


def test_a_tail_and_the_next_preset_stay_under_the_ceiling_together():
    processor = Processor(HALL, RATE)
    processor.load("thru", at=RATE // 2)
    assert np.abs(processor.process(tone(seconds=1.5, level=0.99))).max() <= 1


def test_keys_that_are_down_play_the_next_preset_and_leave_the_last():
    processor = Processor(preset("s", s='type="synth", keys="midi", release=0.05'), RATE)
    for message in ([0x90, 57, 100], [0x90, 72, 100], [0x80, 72, 0]):
        processor.send_midi(message)
    processor.load(preset("t", t='type="synth", keys="midi", release=0.06'), at=1000)
    processor.send_midi([0x80, 57, 0], at=RATE)
    played = processor.process(np.zeros(2 * RATE))[:, 0]
    assert played[RATE // 2 : RATE].std() > 0.01
    assert peak_hz(played[RATE // 2 : RATE]) == pytest.approx(220, abs=1)
    assert np.abs(played[-RATE // 2 :]).max() < 1e-4


KEY = st.tuples(st.sampled_from([0x80, 0x90]), st.integers(60, 63), st.sampled_from([0, 90]))
CONTROL = st.tuples(st.just(0xB0), st.sampled_from([64, 64, 121, 123]), st.sampled_from([0, 127]))


def sounding(messages):
    """By the engine's own keyboard."""
    processor, keys = Processor("thru", RATE, taps=["midi"]), set()
    for message in messages:
        processor.send_midi(message)
    processor.process(np.zeros(64))
    for event in processor.read("midi"):
        if event["kind"] in (1, 2):
            (keys.add if event["kind"] == 1 else keys.discard)(int(event["key"]))
    return keys


@given(st.lists(KEY | CONTROL, max_size=12), st.lists(KEY | CONTROL, max_size=3))
def test_the_held_keys_bring_a_new_keyboard_to_the_same_point(before, after):
    held = HeldKeys()
    for message in before:
        held.track(bytes(message))
    assert sounding([*held.messages(), *after]) == sounding([*before, *after])


CAPTURING = preset("r", r='type="resonator", input="input", keys="midi", tuned=false').text
STRIKE = np.pad(tone(1234, 1, 0.5) * np.exp(-np.arange(RATE) / 12000), (RATE // 10, 0))


@pytest.mark.parametrize("away", [0.5, 10])
def test_a_preset_returns_with_its_captures_and_its_own_values(tmp_path, away):
    (path := tmp_path / "bell.toml").write_text(CAPTURING)
    processor = Processor(path, RATE)
    usual = processor.get("r.level")
    processor.set("r.capture", 1)
    processor.process(STRIKE)
    processor.set("r.level", 0)
    processor.load("thru")
    processor.process(np.zeros(round(away * RATE)))
    processor.load(path)
    processor.send_midi([0x90, 60, 100], at=processor.clock + RATE // 4)
    assert peak_hz(processor.process(np.zeros(RATE))[:, 0]) == pytest.approx(1234, abs=3)
    assert processor.get("r.level") == usual


def test_taps_set_the_tempo_and_a_pause_starts_a_new_count():
    processor = Processor("thru", RATE)
    for taps, bpm in (([0, 0.61, 1.19, 1.8], 100), ([3, 3.4], 150), ([3.6], 300)):
        for seconds in taps:
            processor.set("input.tap", 1, at=round(seconds * RATE))
        processor.process(np.zeros(round(taps[-1] * RATE) + 1 - processor.clock))
        assert processor.get("input.tempo") == pytest.approx(bpm, abs=0.5)


def test_a_midi_clock_sets_the_tempo_and_its_jitter_does_not():
    processor, tempos = Processor("thru", 8000), []
    for pulse, jitter in enumerate(np.random.default_rng(0).uniform(0, 0.005, 24 * 20)):
        processor.send_midi([0xF8], at=round((pulse / 24 * 60 / 93 + jitter) * 8000))
    for _ in range(12):
        processor.process(np.zeros(8000))
        tempos.append(processor.get("input.tempo"))
    assert tempos[-1] == pytest.approx(93, rel=0.002)
    assert len(set(tempos[3:])) == 1


def test_the_tempo_carries_over_unless_the_next_song_has_its_own(card, tmp_path):
    (song := tmp_path / "song.toml").write_text('version = 1\noutput = "input"\nnodes.input.tempo = 70')
    with Live("thru", report=card.events.append) as live:
        live.set("input.tempo", 90)
        for name, title, bpm in (("vocal-echo", "vocal-echo", 90), (song, "song", 70)):
            live.load(name)
            wait_for(lambda title=title: f"Playing {title}." in card.events)
            assert live.get("input.tempo") == bpm


def replayed(folder, stem):
    render_file(folder / f"{stem}.jsonl", folder / f"{stem}.dry.wav", folder / "again.wav")
    heard = soundfile.read(folder / f"{stem}.wav")[0]
    return heard, soundfile.read(folder / "again.wav")[0][: len(heard)]


def test_a_return_and_held_keys_are_replayed_exactly(card, tmp_path):
    (bell := tmp_path / "bell.toml").write_text(CAPTURING)
    card.microphone = lambda heard, seconds: np.copyto(
        heard[:, 0], np.interp(seconds * RATE, np.arange(len(STRIKE)), STRIKE, right=0)
    )
    options = {"record": tmp_path / "take.wav", "keep_performance": True, "report": card.events.append}
    with Live(bell, settings={"r.auto_capture": "on"}, **options) as live:
        card.streams[0].listen(1.2)
        live.send_midi([0x90, 60, 100])
        for name in ("thru", "bell"):
            live.load(bell if name == "bell" else name)
            wait_for(lambda name=name: f"Playing {name}." in card.events)
            card.streams[0].listen(0.4)
    heard, again = replayed(tmp_path, "take")
    assert peak_hz(heard[-RATE // 4 :, 0]) == pytest.approx(1234, abs=3)
    np.testing.assert_array_equal(again, heard)


def test_a_preset_that_was_left_gives_back_its_memory_though_it_has_captures(card, tmp_path):
    (bell := tmp_path / "bell.toml").write_text(CAPTURING)
    card.microphone = lambda heard, seconds: np.copyto(
        heard[:, 0], np.interp(seconds * RATE, np.arange(len(STRIKE)), STRIKE, right=0)
    )
    with Live(bell, settings={"r.auto_capture": "on"}, report=card.events.append) as live:
        first = weakref.ref(live._host.link.instance)
        card.streams[0].listen(1.2)
        for name in (*5 * ["thru"], bell):
            live.load(name)
            wait_for(lambda: not live._host.loader.loading)
            card.streams[0].listen(0.2)
        gc.collect()
        assert first() is None
        live.send_midi([0x90, 60, 100])
        assert peak_hz(card.streams[0].listen(0.5)[:, 0]) == pytest.approx(1234, abs=3)


@pytest.mark.parametrize(("carry", "volume", "tempo"), [(False, 1, 120), (True, 0.5, 90)])
def test_a_program_chooses_whether_the_master_controls_carry_over(carry, volume, tempo):
    processor = Processor("thru", RATE)
    for name, value in (("output.volume", 0.1), ("input.tempo", 90), ("input.howl_guard", "on")):
        processor.set(name, value)
    processor.load(preset("input", output="volume=0.5"), carry=carry)
    # It is the performer's volume, though this song has the very same in its file.
    processor.set("output.volume", 0.5)
    processor.load(preset("input"), carry=carry)
    played = processor.process(np.full(RATE, 0.25))
    assert (processor.get("input.tempo"), processor.get("input.howl_guard")) == (tempo, 2)
    assert played[-1, 0] == 0.25 * volume


def test_by_default_a_set_up_that_was_put_back_gives_way_to_the_next_presets_own():
    processor = Processor("thru", RATE)
    for value, song in (("on", preset("input")), ("off", preset("input", input='speakers="on"'))):
        processor.set("input.speakers", value)
        processor.load(song)
        assert processor.get("input.speakers") == 1


def test_a_take_from_the_panel_keeps_its_dry_input_and_log(card, tmp_path):
    (path := tmp_path / "keys.toml").write_text(
        'version = 1\noutput = ["s", "input"]\nnodes.s = { type = "synth", keys = "midi", release = 0.02 }'
    )
    with Live(path, report=card.events.append) as live:
        live.set("output.volume", 0.5)
        live.send_midi([0x90, 60, 100])
        card.streams[0].listen(0.2)
        Commands(live._host, Folders([tmp_path]))(
            json.dumps({"do": "record", "on": True, "keep_performance": True})
        )
        wait_for(lambda: live._host.take and live._host.take.seconds > 0.6)
        live.send_midi([0x90, 67, 100])
        card.streams[0].listen(0.3)
    heard, again = replayed(tmp_path, "take")
    # The take begins while the graph that it replaces is still fading.
    np.testing.assert_allclose(again[RATE // 2 :], heard[RATE // 2 :], atol=1e-6)
    assert heard[RATE // 2 :].std() > 0.05


def test_a_take_that_begins_and_ends_in_the_soundcheck_replays_truly(card, tmp_path):
    card.speed = 0.5
    with Live("vocal", speakers=True, report=card.events.append) as live:
        card.streams[0].listen(0.05)
        commands = Commands(live._host, Folders([tmp_path]))
        commands(json.dumps({"do": "record", "on": True, "keep_performance": True}))
        wait_for(lambda: live._host.take and live._host.take.seconds > 0.1)
        commands(json.dumps({"do": "record", "on": False}))
        wait_for(lambda: not live._host.take)
    render_file(tmp_path / "take.jsonl", tmp_path / "take.dry.wav", tmp_path / "again.wav")
    heard, again = (soundfile.read(tmp_path / name)[0] for name in ("take.wav", "again.wav"))
    assert heard[-1000:].std() > 0.01
    np.testing.assert_array_equal(again, heard)


def test_a_take_that_begins_in_a_duck_replays_at_that_level_from_its_first_sample(card, tmp_path):
    card.microphone = lambda heard, time: heard.fill(0.01)
    with Live("thru", report=card.events.append) as live:
        live._host.link.engine.room.scalars.howl_duck_db = 20
        card.streams[0].listen(0.2)
        Commands(live._host, Folders([tmp_path]))(
            json.dumps({"do": "record", "on": True, "keep_performance": True})
        )
        wait_for(lambda: live._host.take and live._host.take.seconds > 0.3)
    heard, again = replayed(tmp_path, "take")
    assert again[0] == pytest.approx([0.001, 0.001], rel=0.01)
    np.testing.assert_allclose(again[:100], heard[:100], rtol=0.05)


def test_channels_that_cancel_are_reported_once_where_a_node_hears_their_mean():
    inverted = np.c_[tone(seconds=1), -tone(seconds=1)]
    processor = Processor(preset("d", d='type="delay", input="input"'), RATE, node_types=TYPES)
    with pytest.warns(RtdecompWarning, match="is one inverted") as warned:
        for block in np.split(inverted, 100):
            processor.process(block)
    assert len(warned) == 1
    np.testing.assert_array_equal(render("thru", inverted, RATE), inverted)


def test_a_controllers_clock_reaches_the_tempo(card, monkeypatch):
    midi = FakeRtMidi()
    midi.ports.append("Drums")
    monkeypatch.setitem(sys.modules, "rtmidi", midi)
    pulses = itertools.count()
    monkeypatch.setattr(engine_link, "time", SimpleNamespace(perf_counter=lambda: next(pulses) / 30))
    with Live("thru", report=card.events.append) as live:
        midi.play("Drums", *[[0xF8]] * 25)
        wait_for(lambda: live.get("input.tempo") == 75, 10)
