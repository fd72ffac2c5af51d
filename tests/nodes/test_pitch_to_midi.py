import mido
import numpy as np
import pytest
import soundfile
from hypothesis import given, strategies as st
from scipy.signal import butter, sosfilt
from signals.pitch import RATE, faded, notes_on, ports, rest, sung, tone

from rtdecomp.base.music import key_to_hz
from rtdecomp.engine.events import BEND, NOTE_OFF, NOTE_ON


def phrase(keys, seconds=0.3, gap=0.1):
    return np.concatenate([np.r_[rest(gap), faded(tone(key_to_hz(key), seconds))] for key in keys])


@given(st.lists(st.integers(28, 93), min_size=1, max_size=3))
def test_each_note_starts_once_and_ends(keys):
    events, _ = ports(phrase(keys, gap=0.15), "notes")
    played = events[np.isin(events["kind"], [NOTE_ON, NOTE_OFF])][["kind", "number"]].tolist()
    assert played == [(kind, key) for key in keys for kind in (NOTE_ON, NOTE_OFF)]


def test_notes_from_a2_up_are_sent_within_35_ms():
    keys = range(45, 94, 4)
    delays = notes_on(phrase(keys))["time"] / RATE - (0.1 + 0.4 * np.arange(len(keys)))
    assert 0 < np.median(delays) <= 0.035


@pytest.mark.parametrize(("depth", "speed"), [(0.3, 7), (0.7, 6), (1.0, 5)])
def test_vibrato_is_one_note_whose_bend_follows_it(depth, speed):
    def key(time):
        return 64 + depth * np.minimum(1, time / 0.3) * np.sin(2 * np.pi * speed * time)

    events, _ = ports(faded(tone(lambda time: key_to_hz(key(time)), 2)), "notes")
    assert events[events["kind"] == NOTE_ON]["number"].tolist() == [64]
    bends = events[events["kind"] == BEND][5:-5]
    np.testing.assert_allclose(64 + bends["value"], key(bends["time"] / RATE - 0.0127), atol=0.1)


@pytest.mark.parametrize(("decibels", "speed"), [(4, 6), (6, 4), (6, 8)])
def test_tremolo_is_one_note(decibels, speed):
    time = np.arange(2 * RATE) / RATE
    assert len(notes_on(tone(330, 2) * 10 ** (decibels * np.sin(2 * np.pi * speed * time) / 20))) == 1


def scoop(time):
    return 60 - 2 * np.exp(-time / 0.05)


@pytest.mark.parametrize(
    "key",
    [
        scoop,
        lambda time: 60 - 3 * np.exp((time - 1) / 0.04),
        lambda time: 60.2 - 0.9 * time,
    ],
    ids=["scoop", "fall", "drift"],
)
def test_a_sung_inflection_is_one_note(key):
    assert notes_on(np.r_[rest(0.2), sung(key, 1)])["number"].tolist() == [60]


def test_a_singer_between_two_keys_does_not_flicker():
    audio = sung(lambda time: 60.5 + 0.2 * np.sin(2 * np.pi * time), 3)
    assert notes_on(np.r_[rest(0.2), audio])["number"].tolist() in ([60], [61])


def test_patience_limits_how_long_a_sliding_note_waits():
    audio = np.r_[rest(0.2), sung(scoop, 0.5)]
    hasty, patient = (notes_on(audio, patience=patience)["time"][0] / RATE - 0.2 for patience in (0, 0.1))
    assert hasty < 0.045
    assert hasty + 0.02 < patient < 0.14


def test_a_new_syllable_on_the_same_pitch_is_a_new_note():
    """As in "ma ma ma": the voice never stops, but the lips close for 80 ms."""
    vowel = sung(57, 1.4)
    is_closed = np.arange(len(vowel)) / RATE % 0.48 > 0.4
    closed = np.convolve(is_closed, np.hanning(720) / 360, "same")
    hum = sosfilt(butter(4, 350, fs=RATE, output="sos"), vowel)
    assert notes_on(np.r_[rest(0.2), vowel + closed * (hum - vowel)])["number"].tolist() == [57] * 3


@pytest.mark.parametrize(("key", "seconds", "decay"), [(60, 0.125, 10), (45, 0.25, 3), (76, 0.25, 3)])
def test_a_key_struck_again_while_it_rings_is_a_new_note(key, seconds, decay):
    note = tone(key_to_hz(key), seconds)
    note = faded(note * np.exp(-decay * np.arange(len(note)) / RATE), 0.003)
    assert notes_on(np.r_[rest(0.2), np.tile(note, 8)])["number"].tolist() == [key] * 8


def test_a_whistled_scale_sends_its_keys_as_far_as_the_range_goes():
    keys = [93, 96, 98, 101, 108]
    audio = np.concatenate([np.r_[rest(0.1), faded(tone(key_to_hz(key), 0.3, [1]))] for key in keys])
    assert notes_on(audio)["number"].tolist() == keys
    assert notes_on(audio, highest="C7")["number"].tolist() == keys[:2]


@pytest.mark.parametrize("gap", [0.01, 0.03, 0.1])
def test_a_tongued_repeat_is_two_notes(gap):
    assert notes_on(phrase([60, 60], gap=gap))["number"].tolist() == [60, 60]


def test_a_string_plucked_again_while_it_rings_is_two_notes():
    audio = tone(196, 0.8)
    assert notes_on(audio * np.exp(-(np.arange(len(audio)) / RATE % 0.4) / 0.3))["number"].tolist() == [
        55,
        55,
    ]


def test_a_slurred_line_is_its_notes():
    keys = np.array([60, 61, 63, 70, 58, 57])
    audio = tone(lambda time: key_to_hz(keys[(time / 0.2).astype(int)]), 1.19)
    assert notes_on(faded(audio))["number"].tolist() == keys.tolist()


def test_velocity_follows_the_level():
    audio = np.concatenate([np.r_[rest(0.2), tone(440, 0.3, [1], level=a)] for a in (0.5, 0.125, 0.03125)])
    np.testing.assert_allclose(notes_on(audio)["value"], [1, 0.75, 0.5], atol=0.02)


def test_scale_tuning_and_transposition_choose_the_keys():
    audio = phrase([62, 63.2, 65.3, 68.7])
    assert notes_on(audio, scale="major", root="D")["number"].tolist() == [62, 64, 66, 69]
    assert notes_on(audio, tuning=415.3, transpose=-12)["number"].tolist() == [51, 52, 54, 58]


def test_the_midi_file_sets_the_bend_range_and_leaves_no_note_on(cli, tmp_path):
    soundfile.write(tmp_path / "in.wav", tone(key_to_hz(69.3), 0.5), RATE)
    cli(
        "render",
        "sing-to-midi",
        "in.wav",
        "-o",
        "o.wav",
        "--midi-out",
        "o.mid",
        "--set",
        "pitch.bend_range=12",
    )
    messages = [message for message in mido.MidiFile(tmp_path / "o.mid") if not message.is_meta]
    controls = [(m.control, m.value) for m in messages if m.type == "control_change"]
    assert controls[:3] == [(101, 0), (100, 0), (6, 12)]
    assert [(m.type, m.note) for m in messages if hasattr(m, "note")] == [("note_on", 69), ("note_off", 69)]
    bends = [m.pitch * 12 / 8192 for m in messages if m.type == "pitchwheel" and m.pitch]
    assert np.median(bends) == pytest.approx(0.3, abs=0.1)
