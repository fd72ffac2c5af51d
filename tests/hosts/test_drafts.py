"""What is unsaved outlasts a change of song, and at the end goes into presets that load."""

import numpy as np
import pytest
import soundfile
from probes import RATE, peak_hz, preset, tone

from bench.jack_server import wait_for
from rtdecomp import Live, Processor
from rtdecomp.files.preset import load_preset
from rtdecomp.hosts.live.rescue import rescue

BELL = preset("r", r='type="resonator", input="input", keys="midi", tuned=false, auto_capture=true').text
STRIKE = np.pad(tone(1234, 1, 0.5) * np.exp(-np.arange(RATE) / 12000), (RATE // 10, RATE * 10))


def key_hz(path):
    processor = Processor(path, RATE)
    processor.send_midi([0x90, 60, 100])
    return peak_hz(processor.process(np.zeros(RATE))[:, 0])


def visit(live, *names):
    for name in names:
        live.load(name)
        wait_for(lambda: not live._host.loader.loading)


@pytest.mark.parametrize("then", [(), ("thru",), ("thru", "vocal", "thru", "vocal")])
def test_a_capture_and_its_faders_are_kept_from_a_song_that_plays_or_was_left(card, tmp_path, then):
    (bell := tmp_path / "bell.toml").write_text(BELL)
    card.microphone = lambda heard, seconds: np.copyto(
        heard[:, 0], np.interp(seconds * RATE, range(len(STRIKE)), STRIKE)
    )
    with Live(bell, report=card.events.append) as live:
        live._host.loader.keeps_drafts = True
        live.set("r.level", 0.5)
        live.set("output.volume", 0.25)
        card.streams[0].listen(1.5)
        visit(live, *then)
    for _ in range(2):  # The same work is not written twice.
        said = list(rescue(live._host.loader, tmp_path / "elsewhere"))
        assert said == [f"What you had not saved of bell is in {tmp_path / 'bell.unsaved.toml'}."]
    assert bell.read_text() == BELL
    assert key_hz(tmp_path / "bell.unsaved.toml") == pytest.approx(1234, abs=3)
    assert load_preset(tmp_path / "bell.unsaved.toml").nodes["r"]["level"] == 0.5
    assert load_preset(tmp_path / "bell.unsaved.toml").nodes["output"]["volume"] == 0.25


def test_without_a_panel_faders_start_again_and_leave_no_file(card, tmp_path):
    with Live("vocal", report=card.events.append) as live:
        live.set("reverb.decay", 5)
        visit(live, "thru", "vocal")
        assert live.get("reverb.decay") == pytest.approx(1.4)
        live.set("reverb.decay", 5)
    assert list(rescue(live._host.loader, tmp_path)) == []


def test_a_foot_switch_that_is_down_as_the_song_changes_does_not_come_back_down(card):
    with Live("resynth", report=card.events.append) as live:
        live._host.loader.keeps_drafts = True
        live.send_midi([0xB0, 80, 127])
        live.send_midi([0xB0, 1, 0])
        visit(live, "thru", "resynth")
        assert (live.get("resynth.freeze"), live.get("resynth.transpose")) == (0, -12)


@pytest.mark.parametrize("message", [[0x90, 60, 100], [0xE0, 127, 127]])
def test_a_key_or_a_wheel_that_is_learnt_for_a_level_cannot_raise_it(card, message):
    with Live("thru", report=card.events.append) as live:
        live._host.controllers.learn.wait_for("input.trim")
        live.send_midi(message)
        wait_for(lambda: any("Learnt" in event for event in card.events))
        live.set("input.trim", 0.5)
        live.send_midi(message)
        assert live.get("input.trim") == 1


def test_a_draft_gives_way_only_to_what_an_edit_changed_meanwhile(card, tmp_path):
    (song := tmp_path / "song.toml").write_text(text := load_preset("vocal").text)
    with Live(song, report=card.events.append) as live:
        live._host.loader.keeps_drafts = True
        live.set("reverb.decay", 5)
        live.set("compressor.ratio", 8)
        visit(live, "thru")
        song.write_text(text.replace("ratio = 3", "ratio = 2"))
        visit(live, song)
        assert (live.get("reverb.decay"), live.get("compressor.ratio")) == (5, 2)


@pytest.mark.parametrize(
    ("flags", "kept"), [((), "bell.unsaved.toml"), (("--save", "r=mine.json"), "mine.json")]
)
def test_the_command_keeps_a_capture_once(jack, tmp_path, flags, kept):
    (tmp_path / "bell.toml").write_text(BELL)
    soundfile.write(tmp_path / "strike.wav", STRIKE, RATE)
    player = jack.live(tmp_path, "bell.toml", "--loop", "strike.wav", "--seconds", 3, *flags)
    assert player.process.wait(60) == 0
    assert [name for name in ("bell.unsaved.toml", "mine.json") if (tmp_path / name).exists()] == [kept]
