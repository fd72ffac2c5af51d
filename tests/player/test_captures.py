"""What a performer captured is still heard after everything that replaces a graph, or is safe in a file."""

import json
import re
import threading
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from typing import Annotated, NamedTuple

import numpy as np
import pytest
import soundfile
from fakes import device
from fuzzing import fuzz
from hypothesis import given, settings, strategies as st
from manual_looper import manual_looper
from probes import RATE, TYPES, peak_hz, prepare_delay, preset, tone

from bench.jack_server import wait_for
from rtdecomp import Live, Processor, RtdecompError, RtdecompWarning, nodes, render_file
from rtdecomp.files.preset import load_preset, shipped_presets
from rtdecomp.hosts.live.engine_link import EngineLink
from rtdecomp.panel.commands import Commands
from rtdecomp.panel.folders import Folders
from rtdecomp.plugin import Files, Prepared

BELL = preset("r", r='type="resonator", input="input", keys="midi", tuned=false').text
COLLAGE = preset("c", c='type="collage", input="input", captured_only=true, instrumentality=0.75').text
LOOPER = preset("l", l='type="looper", input="input"').text


def strike(hz):
    return np.pad(tone(hz, 1, 0.5) * np.exp(-np.arange(RATE) / 12000), RATE // 10)


def marked_note(hz):
    """A note with a partial that no built-in instrument has, by which its capture is known."""
    return np.pad(tone(hz, 0.3) + tone(2.614 * hz, 0.3), RATE // 5)


def has_mark(played, hz, rate=RATE):
    spectrum = np.abs(np.fft.rfft(played * np.hanning(len(played)), rate))
    return spectrum[round(2.614 * hz) - 15 :][:30].max() > 0.2 * spectrum.max() > 0


def install(monkeypatch, looper):
    monkeypatch.setattr(
        nodes, "_from_other_packages", lambda: {"looper": SimpleNamespace(load=lambda: looper)}
    )


class LoopSettings(NamedTuple):
    loop: Annotated[tuple[str, ...], Files("", suffixes=(".npy",))]


def older_looper(keep, **more):
    """It declares no captures, but lists some of its state in `keep`."""

    def prepare(settings, rate):
        tape, loop, head = manual_looper().prepare(settings, rate).state
        for samples in map(np.load, getattr(settings, "loop", ())):
            tape[: len(samples)], loop.length = samples, len(samples)
        return Prepared(state := (tape, loop, head), keep=state[keep])

    return replace(manual_looper(), prepare=prepare, **more)


class Stage:
    """A performer with a microphone and the panel."""

    def __init__(self, live, card, folder):
        self.live, self.card, self.folder = live, card, folder
        self.commands = Commands(live._host, Folders([folder]))

    def sing(self, audio, seconds=None):
        """Returns what is heard meanwhile."""
        began = []

        def microphone(heard, time):
            began.append(time[0])
            heard[:, 0] = np.interp((time - began[0]) * RATE, np.arange(len(audio)), audio, right=0)

        self.card.microphone = microphone
        return self.card.streams[-1].listen(seconds or len(audio) / RATE)[:, 0]

    def press(self, do, **arguments):
        self.commands(json.dumps({"do": do, **arguments}))
        wait_for(lambda: not self.live._host.loader.loading and not self.live._host.link.is_switching, 300)

    def load(self, name):
        self.press("preset", name=name)

    def edit(self, name, text):
        plan = self.live._host.loader.plan
        (self.folder / name).write_text(text)
        wait_for(
            lambda: self.live._host.loader.plan is not plan and not self.live._host.link.is_switching, 300
        )

    def capture_strike(self, hz, node="r"):
        self.live.set(f"{node}.capture", 1)
        self.sing(strike(hz), 3.5)

    def capture_note(self, hz, stop=True):
        self.live.set("c.capture", "on")
        self.sing(marked_note(hz))
        self.live.set("c.capture", not stop)

    def record_loop(self, hz):
        self.sing(tone(hz, 5), 0.05)
        self.live.set("l.record", "on")
        self.card.streams[-1].listen(0.6)
        self.live.set("l.record", "off")

    def key_hz(self):
        self.live.panic()
        self.sing(np.zeros(1), 0.02)
        self.live.send_midi([0x90, 60, 100])
        played = self.sing(np.zeros(1), 0.4)
        self.live.send_midi([0x80, 60, 0])
        return peak_hz(played, self.card.streams[-1].rate)

    def answers_with_capture(self, hz):
        self.live.panic()
        return has_mark(self.sing(tone(hz, 0.5)), hz, self.card.streams[-1].rate)

    def move_to_rate(self, rate):
        self.card.streams[-1].close()
        self.card.devices, count = [device("Interface", rate=rate)], len(self.card.streams)
        wait_for(lambda: len(self.card.streams) > count and self.live._host.is_playing, 300)
        assert self.card.streams[-1].rate == rate

    def files(self):
        return sorted(path.name for path in self.folder.iterdir() if path.suffix != ".toml")


@pytest.fixture
def on_stage(card, tmp_path, monkeypatch):

    for name, text in (("bell", BELL), ("collage", COLLAGE), ("loop", LOOPER)):
        (tmp_path / f"{name}.toml").write_text(text)
    install(monkeypatch, manual_looper())
    monkeypatch.chdir(tmp_path)
    card.microphone, card.speed = lambda heard, seconds: None, 4

    @contextmanager
    def start(name, **options):
        with Live(
            tmp_path / name if name.endswith(".toml") else name, report=card.events.append, **options
        ) as live:
            yield Stage(live, card, tmp_path)

    return start


def test_a_saved_collage_has_its_instrument_and_every_capture_and_does_not_open_capturing(on_stage):
    with on_stage("collage.toml") as stage:
        assert not stage.answers_with_capture(700)
        stage.capture_note(700, stop=False)
        stage.press("save", name="collage", replace=True)
    with on_stage("collage.toml") as stage:
        assert stage.live.get("c.capture") == 0
        stage.capture_note(440)
        stage.press("save", name="collage", replace=True)
    with on_stage("collage.toml") as stage:
        assert stage.answers_with_capture(700) and stage.answers_with_capture(440)
    saved = Processor(stage.folder / "collage.toml", RATE, settings={"c.captured_only": "off"})
    saved.set("c.forget", 1)
    fresh = Processor(preset("c", c='type="collage", input="input", instrumentality=0.75'), RATE)
    np.testing.assert_array_equal(saved.process(tone(523, 0.5)), fresh.process(tone(523, 0.5)))


@pytest.mark.parametrize(
    ("name", "capture", "file"),
    [("collage", Stage.capture_note, "c.npz"), ("bell", Stage.capture_strike, "r.json")],
)
def test_saving_an_unchanged_capture_adds_no_file(on_stage, name, capture, file):
    with on_stage(f"{name}.toml") as stage:
        stage.press("save", name=name, replace=True)
        assert stage.files() == []
        capture(stage, 700)
        for title in (name, name, "other"):
            stage.press("save", name=title, replace=True)
    with on_stage(f"{name}.toml") as stage:
        stage.press("save", name=name, replace=True)
        stage.press("save", name="copy")
    assert stage.files() == [f"{name}.{file}"]
    assert f'"{name}.{file}"' in (stage.folder / "copy.toml").read_text()


def test_saving_under_a_new_name_leaves_the_old_song_its_captures(on_stage):
    with on_stage("bell.toml") as stage:
        stage.capture_strike(1234)
        stage.press("save", name="copy")
        for name in ("thru", "copy.toml", "bell.toml"):
            stage.load(name)
            assert name == "thru" or stage.key_hz() == pytest.approx(1234, abs=3)


def test_a_capture_stays_when_another_object_is_chosen_to_morph_to(on_stage):
    with on_stage("capture-and-play", settings={"resonator.tuned": "off"}) as stage:
        stage.capture_strike(1234, "resonator")
        stage.press("files", name="resonator.morph_to", choice="builtin:glass")
        assert stage.live._host.loader.plan.nodes["resonator"].settings["morph_to"] == ("builtin:glass",)
        assert stage.key_hz() == pytest.approx(1234, abs=3)
        assert stage.files() == []


def test_choosing_other_modes_plays_them_and_first_puts_the_capture_in_a_file(on_stage):
    with on_stage("bell.toml") as stage:
        stage.capture_strike(1234)
        stage.press("files", name="r.modes", choice="builtin:glass")
        told, playing = stage.card.events[-2:]
        assert "safe in" in told and "bell.r.json" in told and playing == "Playing bell."
        assert 100 < stage.key_hz() != pytest.approx(1234, abs=30)
        stage.press("files", name="r.modes", choice="bell.r.json")
        assert stage.key_hz() == pytest.approx(1234, abs=3)


@pytest.mark.parametrize("change", ["edit", "elements"])
def test_captures_and_faders_that_move_meanwhile_outlast_an_edit_or_other_elements(
    on_stage, monkeypatch, change
):
    with on_stage("collage.toml") as stage:
        prepare = EngineLink.prepare

        def slowly(link, plan, **options):
            instance = prepare(link, plan, **options)
            stage.capture_note(700)
            stage.live.set("c.spread", 0.9)
            return instance

        stage.live.set("c.release", 0.1)
        stage.live.set("c.length", 2)
        monkeypatch.setattr(EngineLink, "prepare", slowly)
        if change == "edit":
            stage.edit("collage.toml", COLLAGE.replace(" }", ", length=3, reach=3 }"))
        else:
            stage.press("files", name="c.elements", choice="builtin:accordion")
        assert stage.answers_with_capture(700)
        values = [stage.live.get(f"c.{name}") for name in ("release", "spread", "length")]
        assert values == [0.1, 0.9, 3 if change == "edit" else 2]


def test_a_save_while_other_elements_load_loses_neither(on_stage, monkeypatch):
    with on_stage("collage.toml") as stage:
        stage.capture_note(700)
        prepare, saved = EngineLink.prepare, threading.Event()

        def interrupted(link, plan, **options):
            if not saved.is_set():
                saved.set()
                stage.live._host.loader.save(stage.folder / "copy.toml")
            return prepare(link, plan, **options)

        monkeypatch.setattr(EngineLink, "prepare", interrupted)
        stage.press("files", name="c.elements", choice="builtin:accordion")
        plan = stage.live._host.loader.plan
        assert (plan.preset.name, plan.nodes["c"].settings["elements"]) == (
            "copy.toml",
            ("builtin:accordion",),
        )
        assert stage.answers_with_capture(700)


def test_a_renamed_node_has_its_captures_and_a_removed_one_leaves_them_in_a_file(on_stage):
    with on_stage("collage.toml") as stage:
        stage.capture_note(700)
        renamed = COLLAGE.replace("nodes.c", "nodes.mine").replace("'c'", "'mine'")
        stage.live.set("c.spread", 0.9)
        stage.edit("collage.toml", renamed)
        assert stage.answers_with_capture(700) and stage.live.get("mine.spread") == 0.9
        stage.edit("collage.toml", 'version = 1\noutput = "input"')
        (key, path) = re.search(r"safe in (.*), which loads as mine.(\w+)", stage.card.events[-2]).group(2, 1)
        stage.edit("collage.toml", COLLAGE.replace(" }", f", {key}='{path}' }}"))
        assert stage.answers_with_capture(700)


def test_every_songs_captures_outlast_another_rate_and_lose_nothing_by_it(on_stage):
    with on_stage("bell.toml") as stage:
        stage.capture_strike(1234)
        stage.load("loop.toml")
        stage.record_loop(9000)
        stage.load("collage.toml")
        stage.capture_note(700)
        stage.live.set("c.spread", 0.9)
        stage.move_to_rate(16000)
        assert stage.answers_with_capture(700) and stage.live.get("c.spread") == 0.9
        stage.load("bell.toml")
        assert stage.key_hz() == pytest.approx(1234, abs=3)
        stage.load("loop.toml")
        stage.move_to_rate(44100)
        # At 16 kHz this loop was above the band.
        assert stage.key_hz() == pytest.approx(9000, abs=5)
        assert not any("cannot play on" in event for event in stage.card.events)


def test_a_node_that_only_keeps_arrays_is_told_of_at_another_rate(on_stage, monkeypatch):
    install(monkeypatch, older_looper(keep=slice(2)))
    with on_stage("loop.toml") as stage:
        stage.record_loop(900)
        stage.edit("loop.toml", LOOPER + 'nodes.g = { type = "gain", input = "input" }')
        assert stage.key_hz() == pytest.approx(900, abs=5)
        stage.move_to_rate(44100)
        assert any("only play them at 48000 Hz" in event for event in stage.card.events)
    with pytest.warns(RtdecompWarning, match="starts without the captures in .*loop.l.npz"):
        Processor(stage.folder / "loop.toml", 44100, settings={"l.captures_file": "loop.l.npz"})
    again = Processor(stage.folder / "loop.toml", RATE, settings={"l.captures_file": "loop.l.npz"})
    assert peak_hz(again.process(np.zeros(RATE // 2))[:, 0]) == pytest.approx(900, abs=5)


@pytest.mark.parametrize("still_ringing", [False, True])
def test_a_take_that_steps_back_to_an_earlier_songs_capture_is_replayed_with_it(on_stage, still_ringing):
    with on_stage("bell.toml", settings={"output.ring_out": 30 * still_ringing}) as stage:
        stage.capture_strike(1234)
        stage.live.panic()
        stage.load("loop.toml")
        stage.press("record", on=True, keep_performance=True)
        wait_for(lambda: stage.live._host.take and stage.live._host.take.seconds > 0.2)
        stage.load("bell.toml")
        assert stage.key_hz() == pytest.approx(1234, abs=3)
    # The take and its companions may move together.
    moved = stage.folder / "moved"
    moved.mkdir()
    for path in stage.folder.glob("take.*"):
        path.rename(moved / path.name)
    render_file(moved / "take.jsonl", moved / "take.dry.wav", moved / "again.wav")
    heard = soundfile.read(moved / "take.wav")[0]
    assert heard.std() > 0.01
    np.testing.assert_array_equal(soundfile.read(moved / "again.wav")[0][: len(heard)], heard)


def test_a_take_that_begins_with_a_capture_is_replayed_with_it(on_stage):
    with on_stage("collage.toml") as stage:
        stage.capture_note(700)
        stage.press("record", on=True, keep_performance=True)
        wait_for(lambda: stage.live._host.take and stage.live._host.take.seconds > 0.2)
        assert stage.answers_with_capture(700)
    render_file("take.jsonl", "take.dry.wav", "again.wav")
    again = soundfile.read("again.wav")[0][:, 0]
    assert has_mark(again[np.flatnonzero(again)[0] :][: RATE // 2], 700)


def test_a_node_with_only_a_save_of_its_own_still_has_its_capture_in_a_take_and_a_preset(
    on_stage, monkeypatch
):
    def save(state, path):
        np.save(path, state[0][: state[1].length])

    own_file = {"settings": LoopSettings, "save": save, "save_suffix": ".npy", "save_setting": "loop"}
    install(monkeypatch, older_looper(keep=slice(0), **own_file))
    with on_stage("loop.toml") as stage:
        stage.record_loop(900)
        stage.press("record", on=True, keep_performance=True)
        wait_for(lambda: stage.live._host.take and stage.live._host.take.seconds > 0.5)
        stage.press("save", name="copy")
    render_file("take.jsonl", "take.dry.wav", "again.wav")
    for played in (soundfile.read("again.wav")[0], Processor("copy.toml", RATE).process(np.zeros(RATE))):
        assert peak_hz(played[: RATE // 2, 0]) == pytest.approx(900, abs=5)


def test_an_older_echo_that_keeps_its_line_does_not_come_back_with_old_sound():
    def prepare(settings, rate):
        return replace(prepared := prepare_delay(settings, rate), keep=prepared.state[:1])

    echo = preset("d", d='type="echo", input="input", samples=1000')
    processor = Processor(echo, RATE, node_types={"echo": replace(TYPES["delay"], prepare=prepare)})
    processor.process(tone())
    assert processor._player.instance.unsaved() == {}


@pytest.mark.parametrize("by_edit", [False, True])
def test_other_modes_that_are_chosen_while_the_song_is_away_are_heard(tmp_path, by_edit):
    (path := tmp_path / "bell.toml").write_text(BELL)
    processor = Processor(path, RATE, settings={"r.auto_capture": "on"})
    processor.process(strike(1234))
    processor.load("thru")
    path.write_text(BELL.replace(" }", ', modes="builtin:glass" }') if by_edit else BELL)
    with pytest.warns(RtdecompWarning, match="r.modes names something else"):
        processor.load(path, settings={} if by_edit else {"r.modes": "builtin:glass"})


def test_a_choice_of_modes_that_lapses_does_not_take_a_later_capture_with_it(on_stage):
    with on_stage("bell.toml") as stage:
        stage.press("files", name="r.modes", choice="builtin:glass")
        stage.capture_strike(1234)
        stage.load("thru")
        stage.load("bell.toml")
        assert stage.key_hz() == pytest.approx(1234, abs=3)


@pytest.mark.parametrize("name", ["collage", "bell"])
def test_a_capture_whose_file_has_gone_outlasts_another_rate_and_can_be_saved_again(on_stage, name):
    with on_stage(f"{name}.toml") as stage:
        (stage.capture_note if name == "collage" else stage.capture_strike)(700)
        stage.press("save", name=name, replace=True)
        (stage.folder / stage.files()[0]).unlink()
        stage.move_to_rate(44100)
        stage.press("save", name="rescued")
    with on_stage("rescued.toml") as stage:
        assert stage.answers_with_capture(700) if name == "collage" else abs(stage.key_hz() - 700) < 3


def test_leaving_a_song_whose_file_has_gone_writes_it_again(on_stage):
    with on_stage("bell.toml") as stage:
        stage.capture_strike(1234)
        stage.press("save", name="bell", replace=True)
        (stage.folder / "bell.r.json").unlink()
        stage.load("thru")
        assert "its file has gone" in stage.card.events[-2]
        stage.load("bell.toml")
        assert stage.key_hz() == pytest.approx(1234, abs=3)


def test_a_fader_follows_a_node_that_is_renamed_while_another_like_it_is_added(on_stage, tmp_path):
    (tmp_path / "mix.toml").write_text(preset("m", m='type="mix", a="input"').text)
    with on_stage("mix.toml") as stage:
        stage.live.set("m.a_level", 0.05)
        stage.edit("mix.toml", preset("dry", dry='type="mix", a="input"', wet='type="mix", a="dry"').text)
        assert (stage.live.get("dry.a_level"), stage.live.get("wet.a_level")) == (0.05, 1)


def test_an_older_node_with_a_file_of_captures_can_be_saved(on_stage, monkeypatch):
    def refuse(state, path):
        raise RtdecompError("too long")

    own_file = {"settings": LoopSettings, "save": refuse, "save_suffix": ".npy", "save_setting": "loop"}
    install(monkeypatch, older_looper(keep=slice(2), **own_file))
    with on_stage("loop.toml") as stage:
        stage.record_loop(900)
        stage.sing(np.zeros(1), 0.1)
        for _ in range(2):
            stage.press("save", name="loop", replace=True)
    assert peak_hz(Processor("loop.toml", RATE).process(np.zeros(RATE))[:, 0]) == pytest.approx(900, abs=5)


def test_save_mends_a_preset_that_opens_capturing(on_stage, tmp_path):
    (tmp_path / "collage.toml").write_text(COLLAGE.replace(" }", ', capture="on" }'))
    with on_stage("collage.toml") as stage:
        stage.press("save", name="collage", replace=True)
    assert Processor("collage.toml", RATE).get("c.capture") == 0


def test_a_loop_that_is_being_recorded_goes_on_through_an_edit(on_stage):
    with on_stage("loop.toml") as stage:
        stage.live.set("l.record", "on")
        stage.sing(tone(900, 0.5))
        stage.edit("loop.toml", LOOPER + 'nodes.g = { type = "gain", input = "input" }')
        stage.live.set("l.record", "off")
        assert stage.key_hz() == pytest.approx(900, abs=5)


def test_a_program_is_warned_before_a_capture_goes(tmp_path):
    (path := tmp_path / "bell.toml").write_text(BELL)
    processor = Processor(path, RATE, settings={"r.auto_capture": "on"})
    processor.process(strike(1234))
    path.write_text('version = 1\noutput = "input"')
    with pytest.warns(RtdecompWarning, match="what r captured is dropped, as the preset no longer has"):
        processor.load(path)


@given(st.lists(st.integers(1, 20000), max_size=6), st.integers(RATE // 4, RATE // 2))
@settings(max_examples=8)
def test_a_capture_that_is_carried_over_does_not_depend_on_the_blocks(cuts, at):
    def played(cuts):
        first = replace(preset("l", l='type="looper", input="input"'), path=shipped_presets()["thru"])
        processor = Processor(first, RATE, node_types={"looper": manual_looper()})
        processor.set("l.record", "on")
        processor.load(first, settings={"output.ring_out": 0}, at=at)
        return np.concatenate([processor.process(piece) for piece in np.split(sound, np.cumsum(cuts))])[:, 0]

    sound = np.random.default_rng(0).uniform(-0.5, 0.5, 2 * RATE).astype(np.float32)
    whole = played([])
    np.testing.assert_array_equal(played(cuts), whole)
    start = -(-at // 64) * 64
    np.testing.assert_array_equal(whole[start + at :][:at], sound[:at])


def stored_capture(folder, name, button, sound):
    processor = Processor(name, RATE)
    processor.set(button, 1)
    processor.process(sound)
    ((node, captured),) = processor._player.instance.unsaved().items()
    captured.save(folder / f"{node}.npz")
    return node, folder / f"{node}.npz"


@pytest.fixture(
    scope="module", params=[("collage", "collage.capture"), ("capture-and-play", "resonator.capture")]
)
def stored(request, tmp_path_factory):
    name, button = request.param
    return name, *stored_capture(tmp_path_factory.mktemp("stored"), name, button, strike(700))


@pytest.mark.parametrize("rate", [8000, 44100, 192000])
def test_a_stored_capture_is_as_loud_and_as_high_at_any_rate(stored, rate):
    name, node, path = stored

    def played(rate):
        own = {"collage": {"captured_only": "on"}, "resonator": {"tuned": "off"}}[node] | {
            "captures_file": path
        }
        processor = Processor(name, rate, settings={f"{node}.{key}": value for key, value in own.items()})
        processor.send_midi([0x90, 60, 100] if node == "resonator" else [])
        return processor.process(tone(700, 0.5, 0.2 * (node == "collage"), rate))[rate // 10 :, 0]

    assert peak_hz(played(rate), rate) == pytest.approx(700, abs=3)
    assert played(rate).std() == pytest.approx(played(RATE).std(), rel=0.2)


WRONG = st.sampled_from([np.nan, np.inf, -1, 0, 1e30, 10**12, "text"])


@fuzz(st.data(), examples=40)
def test_a_damaged_file_of_captures_is_refused_by_name_or_does_no_harm(stored, data):
    name, node, path = stored
    arrays = dict(np.load(path))
    key = data.draw(st.sampled_from(sorted(arrays)))
    shape = data.draw(st.sampled_from([arrays[key].shape, (), (0,), (3,), (2, 2)]))
    arrays[key] = np.full(shape, data.draw(WRONG))
    if data.draw(st.booleans()):
        del arrays[data.draw(st.sampled_from(sorted(arrays)))]
    np.savez(damaged := path.with_name("damaged.npz"), **arrays)
    try:
        processor = Processor(name, RATE, settings={f"{node}.captures_file": damaged})
    except RtdecompError as error:
        assert "damaged.npz" in str(error)
    else:
        processor.send_midi([0x90, 60, 100])
        assert np.abs(processor.process(tone(700))).max() <= 1


def test_a_file_of_captures_is_found_however_its_accents_are_spelled(stored):
    name, node, path = stored
    path.with_name("s\u00e5ng.npz").write_bytes(path.read_bytes())
    processor = Processor(name, RATE, settings={f"{node}.captures_file": path.with_name("sa\u030ang.npz")})
    assert processor._player.plan.nodes[node].captures_file[0].endswith("ng.npz")


def test_captures_of_a_later_version_or_another_node_are_refused(stored):
    name, node, path = stored
    np.savez(later := path.with_name("later.npz"), **dict(np.load(path), version=2))
    with pytest.raises(RtdecompError, match="version 2"):
        Processor(name, RATE, settings={f"{node}.captures_file": later})
    with pytest.raises(RtdecompError, match=f"another kind of node's, a {node}'s"):
        Processor(load_preset("thru"), RATE, settings={"input.captures_file": path})
