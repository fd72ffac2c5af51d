"""MPE, by the sound that comes out. Channels count from 0 here, as in the bytes."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from probes import RATE, peak_hz, preset, tone

from bench.jack_server import wait_for
from rtdecomp.base.music import key_to_hz
from rtdecomp.control.held_keys import HeldKeys
from rtdecomp.control.learn import learn
from rtdecomp.control.zones import Zones
from rtdecomp.engine.parameters import level
from rtdecomp.files.audio_in import read_audio
from rtdecomp.files.audio_out import write_audio
from rtdecomp.files.midi import write_midi
from rtdecomp.hosts.live.api import Live
from rtdecomp.hosts.processor import Processor
from rtdecomp.hosts.render import render_file

MPE = {"midi.lower_zone": 15}
SINE = preset("s", s='type="synth", keys="midi", shape=0, brightness=64, release=0.03')
RINGING = preset("s", s='type="synth", keys="midi", shape=0, brightness=64, release=5')
A3, E4 = 57, 64
PEDAL_DOWN, PEDAL_UP = [0xB0, 64, 127], [0xB0, 64, 0]


def on(channel, key):
    return [0x90 | channel, key, 60]


def off(channel, key):
    return [0x80 | channel, key, 0]


def bend(channel, semitones, reach=48):
    wheel = min(round(8192 * (1 + semitones / reach)), 16383)
    return [0xE0 | channel, wheel & 127, wheel >> 7]


def press(channel, value):
    return [0xD0 | channel, value]


def slide(channel, value):
    return [0xB0 | channel, 74, value]


def rpn(channel, number, value, *fine):
    controls = [(101, 0), (100, number), (6, value), *((38, cents) for cents in fine), (101, 127), (100, 127)]
    return [[0xB0 | channel, *control] for control in controls]


def zone(manager, members):
    return rpn(manager, 6, members)


def after(processor, *messages, seconds=0.4):
    """The sound once the messages have settled."""
    for message in messages:
        processor.send_midi(message)
    return processor.process(np.zeros(round(seconds * RATE)))[RATE * 3 // 20 :, 0]


def keys_in(sound):
    """The pitch of each sine, to a tenth of a semitone."""
    spectrum = np.abs(np.fft.rfft(sound * np.blackman(len(sound)), 16 * len(sound))) / len(sound)
    middle = spectrum[1:-1]
    peaks = np.flatnonzero((middle > spectrum[:-2]) & (middle >= spectrum[2:]) & (middle > 5e-4)) + 1
    return np.round(69 + 12 * np.log2(peaks * RATE / (16 * len(sound)) / 440), 1).tolist()


def decibels(sound, hz):
    """The power within 3% of a frequency."""
    spectrum = np.abs(np.fft.rfft(sound * np.hanning(len(sound)), RATE)) ** 2
    return 10 * np.log10(spectrum[round(0.97 * hz) : round(1.03 * hz)].sum())


def test_a_finger_bends_its_own_note_and_the_manager_bends_them_all():
    synth = Processor(SINE, RATE)
    assert keys_in(after(synth, *zone(0, 15), on(1, A3), on(15, E4), on(0, 80), bend(15, 7))) == [57, 71, 80]
    assert keys_in(after(synth, bend(0, -1, reach=2))) == [56, 70, 79]
    assert keys_in(after(synth, bend(2, 0.5), on(2, 50))) == [49.5, 56, 70, 79]
    assert keys_in(after(synth, [0xB0, 121, 0])) == [50, 57, 64, 80]


def test_without_a_zone_every_channel_is_a_keyboard_with_a_wheel_of_two_semitones():
    synth = Processor(SINE, RATE)
    plain = after(Processor(SINE, RATE), on(1, A3), bend(1, 1, reach=2))
    assert keys_in(plain) == [58]
    np.testing.assert_array_equal(after(synth, on(1, A3), bend(1, 1, 2), press(1, 99), slide(1, 0)), plain)


def test_two_zones_have_their_own_managers_and_ranges_and_leave_the_channels_between():
    synth = Processor(SINE, RATE)
    set_up = [*zone(0, 3), *zone(15, 4), *rpn(12, 0, 12, 50), *rpn(15, 0, 5)]
    notes = [on(3, 45), on(4, 57), on(11, 69), bend(3, 2), bend(4, 1, reach=2), bend(11, 5, reach=12.5)]
    assert keys_in(after(synth, *set_up, *notes)) == [47, 58, 74]
    assert keys_in(after(synth, bend(15, -5, reach=5))) == [47, 58, 69]
    # Announcing a zone again brings back both of its usual ranges.
    assert keys_in(after(synth, *zone(15, 4), bend(15, 1, reach=2), bend(11, 10))) == [47, 58, 80]


@pytest.mark.parametrize(
    ("messages", "sizes"),
    [
        (zone(0, 10) + zone(15, 7), (7, 7)),
        (zone(15, 7) + zone(0, 10), (10, 4)),
        (zone(0, 15) + zone(15, 0), (15, 0)),
        (zone(0, 3) + zone(15, 127), (0, 15)),
        (zone(0, 5) + zone(0, 0), (0, 0)),
        (zone(3, 5) + rpn(0, 5, 5) + [[0xB0, 6, 5]], (0, 0)),
    ],
)
def test_the_newer_zone_takes_the_channels_and_only_a_manager_can_announce_one(messages, sizes):
    processor = Processor("thru", RATE)
    for message in messages:
        processor.send_midi(message)
    assert (processor.get("midi.lower_zone"), processor.get("midi.upper_zone")) == sizes


def test_a_zone_that_ends_leaves_no_note_or_bend_behind():
    synth = Processor(SINE, RATE, settings=MPE)
    assert keys_in(after(synth, PEDAL_DOWN, bend(0, 1, reach=2), bend(1, 5), on(1, A3))) == [63]
    assert keys_in(after(synth, *zone(0, 0))) == []
    assert keys_in(after(synth, on(1, A3))) == [57]


def test_a_released_note_rings_on_as_it_was_left_while_its_channel_plays_the_next():
    synth = Processor(RINGING, RATE, settings=MPE)
    after(synth, on(1, A3), bend(1, 2))
    assert keys_in(after(synth, off(1, A3), bend(1, 0), on(1, E4), bend(1, 5))) == [59, 69]
    assert keys_in(after(synth, bend(0, 1, reach=2))) == [60, 70]


@pytest.mark.parametrize("pedal", [64, 66])
def test_the_managers_pedals_hold_the_zones_notes_at_the_pitch_where_each_was_left(pedal):
    synth = Processor(SINE, RATE, settings={"midi.lower_zone": 2})
    held = [on(1, A3), bend(1, 2), on(5, 80), [0xB0, pedal, 127], off(1, A3), off(5, 80)]
    assert keys_in(after(synth, *held, bend(1, -3), on(1, 72))) == [59, 69]
    assert keys_in(after(synth, [0xB0, pedal, 0])) == [69]
    assert keys_in(after(synth, [0xB0, 123, 0])) == []


def test_two_fingers_on_one_key_are_two_notes():
    synth = Processor(SINE, RATE, settings=MPE | {"midi.channel": 1})
    assert keys_in(after(synth, on(1, A3), on(2, A3), bend(2, 12))) == [57, 69]
    assert keys_in(after(synth, off(1, A3), bend(2, 7))) == [64]


VOICE = sum(tone(220 * k, 0.7, 0.1 / k) for k in range(1, 14))
RESONATOR = 'type="resonator", input="input", keys="midi", modes="builtin:string", decay=4, hardness=1'
# Each plays A3 with all its harmonics.
INSTRUMENTS = {
    "waveform": preset("n", n='type="synth", keys="midi"'),
    "model": preset("n", n='type="synth", keys="midi", models="builtin:piano"'),
    "struck": preset("n", n=RESONATOR),
    "fed": preset("n", n=f'{RESONATOR}, exciter="microphone"'),
    "harmoniser": preset("n", n='type="harmoniser", input="input", keys="midi", gate=true, detune=0'),
    "collage": preset("n", n='type="collage", input="input", keys="midi", elements="builtin:accordion"'),
}


def played(instrument, *timed, block=16384, sung=VOICE):
    processor = Processor(INSTRUMENTS[instrument], RATE, settings=MPE, block=block)
    for at, message in timed:
        processor.send_midi(message, at=at)
    noise = np.random.default_rng(0).normal(0, 0.05, len(VOICE))
    return processor.process(noise if instrument == "fed" else sung).mean(axis=1)


@pytest.mark.parametrize("when", [0, 7001], ids=["before the key", "while it is down"])
@pytest.mark.parametrize("instrument", ["waveform", "model", "struck", "harmoniser"])
def test_pressure_and_timbre_change_one_note_and_leave_the_other(instrument, when):
    keys = [(1, on(1, A3)), (1, on(2, 75))]
    plain, pressed, bright, dark = (
        played(instrument, *keys, (when, message))[RATE // 4 :]
        for message in (slide(1, 64), press(1, 127), slide(1, 127), slide(1, 0))
    )

    def change(sound):
        return [decibels(sound, hz) - decibels(plain, hz) for hz in (220, 880, key_to_hz(75) * 2)]

    def shelf(gain_db):
        """At the fourth harmonic, for a first-order shelf that is half-way at the third."""
        root = 10 ** (gain_db / 40)
        fourth, first = (abs((3 + 1j * k * root) / (3 + 1j * k / root)) for k in (4, 1))
        return 20 * np.log10(fourth / first)

    assert change(pressed) == pytest.approx([9, 9, 0], abs=0.3)
    assert change(bright) == pytest.approx([0, shelf(18 * 63 / 64), 0], abs=0.3)
    assert change(dark) == pytest.approx([0, shelf(-18), 0], abs=0.3)


@pytest.mark.parametrize("instrument", ["fed", "collage"])
def test_an_instrument_that_follows_the_microphones_level_still_answers_each_finger(instrument):
    keys = [(1, on(1, A3)), (1, on(2, 73))]

    duet = VOICE + sum(tone(554.4 * k, 0.7, 0.1 / k) for k in range(1, 6))

    def against(message, hz):
        sound = played(instrument, *keys, (0, message), sung=duet)[RATE // 4 :]
        return decibels(sound, 220) - decibels(sound, hz)

    assert against(press(1, 127), 554) - against(press(1, 0), 554) == pytest.approx(9, abs=1)
    assert against(slide(1, 0), 660) - against(slide(1, 127), 660) > 8


@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_every_instrument_follows_a_fingers_bend_in_blocks_of_any_size(instrument):
    timed = [(0, slide(1, 20)), (5, on(1, A3)), (3001, bend(1, 1.5)), (3333, press(1, 50))]
    sound = played(instrument, *timed)
    spectrum = np.abs(np.fft.rfft(sound[RATE // 4 :], RATE))
    assert 200 + spectrum[200:280].argmax() == pytest.approx(key_to_hz(A3 + 1.5), abs=2)
    np.testing.assert_array_equal(played(instrument, *timed, block=37), sound)


def test_key_pressure_on_a_member_channel_presses_that_note():
    plain, pressed = (
        after(Processor(SINE, RATE, settings=MPE), on(1, A3), *more) for more in ([], [[0xA1, A3, 127]])
    )
    assert decibels(pressed, 220) - decibels(plain, 220) == pytest.approx(9, abs=0.1)


def test_a_note_starts_with_its_expression_and_a_jump_makes_no_click():
    def sound(*timed):
        synth = Processor(SINE, RATE, settings=MPE)
        for at, message in timed:
            synth.send_midi(message, at=at)
        return synth.process(np.zeros(9000))[:, 0]

    plain, loud = sound((0, on(1, A3))), sound((0, press(1, 127)), (0, on(1, A3)))
    np.testing.assert_allclose(loud, plain * 10 ** (9 / 20), atol=1e-6)
    jumping = sound((0, on(1, A3)), (3050, press(1, 127)), (5050, slide(1, 127)), (7050, press(1, 0)))
    assert np.abs(np.diff(jumping[2000:], 2)).max() < 2 * np.abs(np.diff(loud[2000:], 2)).max()


MAPPED = f"""{SINE.text}midi = [
    {{ cc = 74, target = "s.shape" }},
    {{ source = "bend", target = "s.transpose" }},
    {{ source = "aftertouch", target = "s.morph" }},
    {{ cc = 7, target = "output.volume" }},
    {{ cc = 9, channel = 3, target = "s.level" }},
]
"""


@pytest.fixture
def mapped(tmp_path):
    (tmp_path / "mapped.toml").write_text(MAPPED)
    return tmp_path / "mapped.toml"


@pytest.mark.parametrize(("channel", "moves"), [(0, True), (1, False), (3, False), (4, True), (14, False)])
def test_only_what_is_no_finger_moves_the_mappings(mapped, channel, moves):
    processor = Processor(mapped, RATE)
    gestures = [slide(channel, 127), bend(channel, 48), press(channel, 127), [0xA0 | channel, A3, 127]]
    after(processor, *zone(0, 3), *zone(15, 1), *gestures, [0xB0 | channel, 7, 0])
    values = [processor.get(name) for name in ("s.shape", "s.transpose", "s.morph", "output.volume")]
    assert values == ([3, 36, 1, 0] if moves else [0, 0, 0, 1])


def test_a_knob_on_a_member_channel_moves_a_mapping_that_names_the_channel(mapped):
    processor = Processor(mapped, RATE, settings=MPE)
    after(processor, [0xB2, 9, 0])
    assert processor.get("s.level") == 0


@pytest.mark.parametrize(
    ("message", "control"), [([0xB9, 21, 5], {"cc": 21, "channel": 10}), (on(9, A3), {"note": A3})]
)
def test_in_a_zone_a_knob_is_learnt_with_its_channel_and_a_key_without(message, control):
    learnt = learn([bytes(message)], "s.level", level("", 1), zones=Zones.of(MPE))
    assert learnt == control | {"target": "s.level"}


def test_the_zone_outlasts_a_panic_and_fingers_play_on_in_the_next_preset():
    synth = Processor("thru", RATE)
    after(synth, *zone(0, 15), *rpn(1, 0, 24))
    synth.panic()
    sustained = [PEDAL_DOWN, on(1, A3), bend(1, 2, 24), off(1, A3)]
    after(synth, *sustained, bend(1, -3, 24), on(1, 72), press(1, 127), bend(0, 1, reach=2))
    synth.load(SINE)
    sound = after(synth)
    assert keys_in(sound) == [60, 70]
    assert decibels(sound, key_to_hz(70)) - decibels(sound, key_to_hz(60)) == pytest.approx(9, abs=0.3)
    assert keys_in(after(synth, PEDAL_UP, bend(1, 6, 24))) == [79]


MEMBER = st.integers(1, 2)
GESTURES = st.one_of(
    st.builds(lambda do, *note: do(*note), st.sampled_from([on, off]), MEMBER, st.sampled_from([A3, E4])),
    st.builds(bend, MEMBER, st.sampled_from([-10, 15])),
    st.sampled_from([PEDAL_DOWN, PEDAL_UP, [0xB0, 123, 0]]),
)


@given(st.lists(GESTURES, max_size=10))
def test_the_held_fingers_bring_a_new_instrument_to_the_same_pitches(messages):
    held = HeldKeys()
    for message in messages:
        held.track(bytes(message), Zones.of(MPE))
    first, second = (
        keys_in(after(Processor(SINE, RATE, settings=MPE), *some)) for some in (messages, held.messages())
    )
    assert first == second


@pytest.mark.parametrize("flags", [[], ["--mpe"]], ids=["announced in the file", "by the flag"])
def test_a_midi_file_plays_in_its_zone(cli, mapped, tmp_path, flags):
    messages = [*([] if flags else zone(0, 15)), slide(4, 127), bend(4, 12), on(4, A3)]
    write_midi(tmp_path / "a.mid", [*((0, bytes(one)) for one in messages), (0.5, bytes(off(4, A3)))])
    write_audio(tmp_path / "in.wav", np.zeros(RATE // 2), RATE)
    cli("render", mapped, "in.wav", "-o", "out.wav", "--midi-file", "a.mid", *flags)
    assert keys_in(read_audio(tmp_path / "out.wav")[0][RATE // 8 : RATE // 2, 0]) == [69]


def test_learn_lets_the_fingers_play_and_the_log_replays_them(card, mapped, tmp_path):
    take = tmp_path / "take.wav"
    with Live(mapped, record=take, keep_performance=True, report=card.events.append) as live:
        controllers = live._host.controllers
        for message in (*zone(0, 15), on(3, A3)):
            controllers.receive(bytes(message))
        controllers.learn.wait_for("s.level")
        for message in (slide(3, 9), slide(3, 10), press(3, 70), bend(3, 12), [0xB0, 21, 64]):
            controllers.receive(bytes(message))
        wait_for(lambda: any("Learnt" in str(event) for event in card.events), 10)
        assert live._host.loader.plan.preset.midi[-1] == {
            "cc": 21,
            "channel": 1,
            "target": "s.level",
            "mode": "pickup",
        }
        assert peak_hz(card.streams[-1].listen(0.2)[:, 0]) == pytest.approx(440, abs=1)
    render_file(tmp_path / "take.jsonl", tmp_path / "take.dry.wav", tmp_path / "again.wav")
    heard, again = (read_audio(path)[0] for path in (take, tmp_path / "again.wav"))
    np.testing.assert_array_equal(again[: len(heard) - RATE // 10], heard[: -RATE // 10])
