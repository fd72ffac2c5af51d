"""The `chords` node and its presets, on strings whose notes are known."""

import mido
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings, strategies as st
from probes import peak_hz
from scipy.signal import lfilter
from signals.pitch import RATE, tone

from rtdecomp.base.music import key_to_hz
from rtdecomp.engine.events import NOTE_OFF, NOTE_ON
from rtdecomp.hosts.processor import Processor
from rtdecomp.hosts.render import render

E_MAJOR, G_MAJOR, D_SEVENTH = (40, 47, 52, 56, 59, 64), (43, 47, 50, 55, 59, 67), (50, 57, 60, 66)


def plucked(notes, seconds, level=0.05, rate=RATE, tuning=440):
    """Onset, offset and key of each note. Stiff strings, whose high partials die first."""
    audio, rng = np.zeros(round(seconds * rate)), np.random.default_rng(0)
    for onset, offset, key in notes:
        t, k = np.arange(round((offset - onset) * rate))[:, None] / rate, np.arange(1, 17)
        hz = key_to_hz(key, tuning) * k * np.sqrt(1 + 4e-5 * (k * k - 1))
        sizes = (0.2 + abs(np.sin(0.6 * k))) / k * (hz < 0.45 * rate)
        string = (np.sin(2 * np.pi * (hz * t + rng.random(16))) * np.exp(-t * (1.5 + hz / 600))) @ sizes
        audio[round(onset * rate) :][: len(t)] += level * string * np.minimum(1, t[::-1, 0] / 0.02)
    return audio


def strum(keys, onset, offset, gap=0.015):
    return [(onset + gap * i, offset, key) for i, key in enumerate(keys)]


def events_of(audio, rate=RATE, **values):
    values = {f"chords.{name}": value for name, value in values.items()}
    processor = Processor("chords-to-midi", rate, settings=values, taps=["chords.notes"])
    processor.process(audio)
    return processor.read("chords.notes")


def notes_of(audio, rate=RATE, **values):
    """Rows of the times at which a note-on and its note-off were sent, its key and its velocity."""
    notes, held = [], {}
    for event in events_of(audio, rate, **values):
        if event["kind"] == NOTE_ON:
            assert event["number"] not in held
            notes.append(
                held.setdefault(event["number"], [event["time"] / rate, np.inf, *event[["number", "value"]]])
            )
        else:
            held.pop(event["number"])[1] = event["time"] / rate
    return np.array(notes).reshape(-1, 4)


def assert_sent(found, expected):
    found, expected = (
        np.array(sorted(map(tuple, n), key=lambda note: (note[2], note[0]))) for n in (found, expected)
    )
    assert found[:, 2].tolist() == expected[:, 2].tolist()
    assert found[:, 0] - expected[:, 0] == pytest.approx(0.06, abs=0.06)
    assert found[:, 1] - expected[:, 1] == pytest.approx(0.07, abs=0.1)


@pytest.mark.parametrize(("rate", "level"), [(48000, 0.05), (44100, 0.004), (16000, 0.1)])
def test_strummed_chords_start_and_end_with_their_strings(rate, level):
    piece = [*strum(E_MAJOR, 0.2, 1), *strum(G_MAJOR, 1.2, 2), *strum(D_SEVENTH, 2.2, 3)]
    found = notes_of(plucked(piece, 3.4, level, rate), rate)
    # Every partial of the G3 lies on one of the G2, so that it may be missed.
    assert_sent(found[found[:, 2] != 55], [note for note in piece if note[2] != 55])


@settings(max_examples=12)
@given(st.integers(28, 96))
def test_any_note_from_e1_to_c7_is_sent_once(key):
    assert_sent(notes_of(plucked([(0.2, 0.8, key)], 1.2)), [(0.2, 0.8, key)])


def test_half_of_the_notes_are_sent_within_the_stated_latency():
    line = [(0.2 + 0.403 * i, 0.5 + 0.403 * i, key) for i, key in enumerate(range(40, 84, 5))]
    delays = notes_of(plucked(line, 4.2))[:, 0] - np.array(line)[:, 0]
    assert 0 < np.median(delays) <= Processor("chords-to-midi", RATE).latency / RATE <= 0.05


def test_a_string_struck_again_inside_a_held_chord_is_a_new_note():
    piece = [*strum((48, 55), 0.2, 1.6), *((0.25 + 0.35 * i, 0.6 + 0.35 * i, 64) for i in range(4))]
    assert_sent(notes_of(plucked(piece, 2.1)), piece)


def test_velocity_follows_each_notes_own_level():
    audio = plucked([(0.2, 1, 50)], 1.2, 0.1) + plucked([(0.4, 1, 66)], 1.2, 0.025)
    loud, soft = notes_of(audio)[:, 3]
    assert 48 * (loud - soft) == pytest.approx(12, abs=3)
    first_level = 20 * np.log10(np.sqrt(2) * audio[RATE // 5 : RATE // 4].std())
    assert 48 * (loud - 1) - 12 == pytest.approx(first_level, abs=3)


def test_the_range_the_floor_and_the_shift_choose_what_is_sent():
    audio = plucked(strum(D_SEVENTH, 0.2, 0.8), 1.1)
    assert notes_of(audio, lowest="A3", highest="C4", transpose=-12)[:, 2].tolist() == [45, 48]
    assert len(notes_of(audio, floor=-15)) == 0


def test_a_baroque_tuning_gives_the_written_keys():
    piece = strum(D_SEVENTH, 0.2, 0.8)
    assert_sent(notes_of(plucked(piece, 1.1, tuning=415), tuning=415), piece)


def test_a_note_ends_on_the_key_that_it_started_on():
    processor = Processor("chords-to-midi", RATE, taps=["chords.notes"])
    audio = plucked([(0.1, 0.6, 57)], 1)
    processor.process(audio[: RATE // 2])
    processor.set("chords.transpose", 5)
    processor.process(audio[RATE // 2 :])
    assert processor.read("chords.notes")[["kind", "number"]].tolist() == [(NOTE_ON, 57), (NOTE_OFF, 57)]


def test_more_sensitivity_sends_more_notes():
    noisy = plucked(strum(E_MAJOR, 0.5, 1.5), 2, 0.01) + np.random.default_rng(0).normal(0, 0.015, 2 * RATE)
    assert len(notes_of(noisy, sensitivity=0)) < len(notes_of(noisy, sensitivity=1))


@pytest.mark.parametrize("pole", [0, 0.97])
def test_the_noise_of_a_room_sends_nothing(pole):
    noise = lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=6 * RATE))
    assert len(events_of(0.01 * noise / noise.std())) == 0


def test_the_midi_file_lines_up_with_the_recording(cli, tmp_path):
    piece = strum(D_SEVENTH, 0.3, 0.9, gap=0.1)
    soundfile.write(tmp_path / "guitar.wav", plucked(piece, 1.2), RATE)
    cli("render", "chords-to-midi", "guitar.wav", "-o", "monitor.wav", "--midi-out", "notes.mid")
    messages = list(mido.MidiFile(tmp_path / "notes.mid"))
    times = np.cumsum([message.time for message in messages])
    starts = [(time, m.note) for time, m in zip(times, messages, strict=True) if m.type == "note_on"]
    assert np.array(starts) == pytest.approx(np.array(piece)[:, ::2], abs=0.04)


def test_the_guitar_plays_the_glass_an_octave_up_and_is_itself_heard_at_once():
    audio = plucked([(0.2, 1, 57)], 1)
    glass = render("guitar-glass", audio, RATE, settings={"mix.a_level": 0})[:RATE, 0]
    assert peak_hz(glass) == pytest.approx(440, rel=0.01)
    heard = Processor("guitar-glass", RATE).process(audio)[:, 0]
    assert np.argmax(abs(heard) > 1e-3) / RATE == pytest.approx(0.2, abs=0.002)


def test_the_harmony_follows_the_guitar_on_the_second_input_and_the_voice_does_not_wait():
    guitar = plucked([*strum((45, 52, 57, 60), 0.1, 1), *strum((50, 57, 62, 66), 1.05, 2)], 2)
    values = {"mix.a_level": 0, "mix.c_level": 0, "harmoniser.detune": 0, "harmoniser.release": 0.05}
    out = render("guitar-harmoniser", np.c_[tone(220, 2, level=0.1), guitar], RATE, settings=values).mean(1)

    def sung(start):
        spectrum = abs(np.fft.rfft(out[round(start * RATE) :][: RATE // 2] * np.hanning(RATE // 2), RATE))
        levels = {key: spectrum[round(key_to_hz(key))] for key in range(40, 64)}
        return {key for key, level in levels.items() if level > 0.3 * max(levels.values())}

    assert (sung(0.4), sung(1.4)) == ({52, 57, 60}, {54, 57, 62})
    assert Processor("guitar-harmoniser", RATE).latency <= 0.015 * RATE
