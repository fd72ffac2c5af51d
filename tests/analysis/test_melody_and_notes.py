import csv

import mido
import numpy as np
import pytest
import soundfile

from rtdecomp import extract_melody, transcribe_notes
from rtdecomp.analysis.melody.lead import extract_melody_blocks
from rtdecomp.base.music import key_to_hz
from rtdecomp.errors import RtdecompError

RATE = 16000
# Onset, offset and key: a chord, a repeated note, and a run over a held bass.
PIECE = [(0.2, 0.9, 60), (0.2, 0.9, 64), (0.2, 0.9, 67), (1.1, 1.5, 69), (1.5, 1.9, 69), (2.1, 3.1, 43)]
PIECE += [(2.1 + 0.25 * i, 2.35 + 0.25 * i, key) for i, key in enumerate((72, 70, 69, 65))]


def played(notes, seconds, rate=RATE, tuning=440, decay=2.5):
    audio, time = np.zeros(int(seconds * rate)), np.arange(int(seconds * rate)) / rate
    for onset, offset, key in notes:
        span = (time >= onset) & (time < offset)
        t, hz = time[span] - onset, key_to_hz(key, tuning)
        tone = sum(np.sin(2 * np.pi * hz * k * t) / k**1.3 for k in range(1, 9) if k * hz < rate / 2)
        audio[span] += 0.1 * tone * np.exp(-decay * t) * np.minimum(1, (offset - onset - t) / 0.01)
    return audio


def song(rate=RATE):
    """A voice with vibrato from 1 to 3 s, over chords that are as loud, and the voice's pitch."""
    time = np.arange(4 * rate) / rate
    key = np.interp(time, [1.6, 1.7, 2.3, 2.4], [62, 65, 65, 60]) + 0.4 * np.sin(2 * np.pi * 5.5 * time)
    phase = 2 * np.pi * np.cumsum(key_to_hz(key)) / rate
    voice = sum(np.sin(k * phase) / k for k in range(1, 11)) * ((time > 1) & (time < 3))
    band = played([(t, t + 1, key) for t in range(4) for key in (41, 53, 57, 72)], 4, rate)
    return band + voice * band.std() / voice[rate : 3 * rate].std(), key_to_hz(key)[:: rate // 100]


def assert_transcribed(found, expected, tuning=440):
    keys = np.round(69 + 12 * np.log2(found.frequency / tuning))
    order, expected = np.lexsort([found.onset, keys]), np.array(sorted(expected, key=lambda note: note[::-1]))
    assert keys[order].tolist() == expected[:, 2].tolist()
    assert found.onset[order] == pytest.approx(expected[:, 0], abs=0.05)
    assert found.offset[order] == pytest.approx(expected[:, 1], abs=0.12)
    assert found.frequency[order] == pytest.approx(key_to_hz(expected[:, 2], tuning), rel=0.003)


@pytest.mark.parametrize(("rate", "gain"), [(8000, 1), (44100, 0.01)])
def test_melody_is_the_voice_and_not_the_band(rate, gain):
    audio, pitch = song(rate)
    melody = extract_melody(gain * audio, rate)
    assert melody.time == pytest.approx(np.arange(400) / 100)
    cents = 1200 * np.log2(melody.frequency[105:295] / pitch[105:295])
    assert abs(cents).max() < 50
    assert np.median(abs(cents)) < 8
    assert np.mean(np.r_[melody.frequency[:90], melody.frequency[310:]] <= 0) > 0.9


def test_melody_keeps_to_its_range_and_does_not_depend_on_the_blocks():
    audio, _ = song()
    whole = extract_melody(audio, RATE, lowest=400)
    assert abs(whole.frequency[whole.frequency != 0]).min() > 380
    assert np.array_equal(
        whole.frequency, extract_melody_blocks(np.array_split(audio, 7), RATE, lowest=400).frequency
    )


@pytest.mark.parametrize("tuning", [440, 429])
def test_notes_of_chords_repeats_and_runs(tuning):
    found = transcribe_notes(played(PIECE, 3.4, tuning=tuning), RATE)
    assert_transcribed(found, PIECE, tuning)
    assert found.tuning == pytest.approx(tuning, abs=0.5)


def test_onsets_are_placed_to_a_few_milliseconds():
    notes = [(0.2 + 0.3073 * i, 0.45 + 0.3073 * i, key) for i, key in enumerate((45, 57, 64, 76, 83))]
    assert transcribe_notes(played(notes, 2), RATE).onset == pytest.approx([n[0] for n in notes], abs=0.005)


def test_a_louder_note_has_a_higher_velocity():
    soft, loud = transcribe_notes(
        played([(0.1, 0.6, 60)], 1.5) + 3 * played([(0.8, 1.3, 60)], 1.5), RATE
    ).velocity
    assert loud / soft == pytest.approx(np.sqrt(3), rel=0.1)


def test_notes_across_the_border_of_two_sections_come_once_and_whole():
    notes = [(27.0, 37.0, 57), (31.99, 32.6, 66)]
    assert_transcribed(transcribe_notes(played(notes, 37.5, decay=0.05), RATE), notes)


@pytest.mark.parametrize(
    "audio", [np.zeros(RATE), np.full(RATE, np.nan), np.ones(10), np.random.default_rng(0).normal(size=RATE)]
)
def test_no_pitch_gives_no_melody_and_no_notes(audio):
    melody = extract_melody(audio, RATE)
    assert (melody.frequency <= 0).all()
    assert melody.confidence.max() < 0.2
    assert len(transcribe_notes(audio, RATE).onset) == 0


def test_mistakes_are_named():
    with pytest.raises(RtdecompError, match="too short"):
        transcribe_notes(np.zeros(0), RATE)
    with pytest.raises(RtdecompError, match="below the highest"):
        extract_melody(np.zeros(100), RATE, lowest=500, highest=200)
    with pytest.raises(RtdecompError, match="sensitivity"):
        transcribe_notes(np.zeros(100), RATE, sensitivity=2)


def test_commands_write_csv_midi_and_pictures(cli, tmp_path):
    soundfile.write(tmp_path / "piece.wav", played(PIECE, 3.4), RATE)
    cli("notes", "piece.wav", "-o", "piece.csv", "--plot", "notes.png")
    cli("notes", "piece.wav", "-o", "piece.mid")
    cli("pitch", "piece.wav", "--mode", "melody", "-o", "melody.csv", "--plot", "melody.png")
    rows = list(csv.DictReader((tmp_path / "piece.csv").read_text().splitlines()))
    assert {row["note"] for row in rows[:3]} == {"C4", "E4", "G4"}
    keys = [message.note for message in mido.MidiFile(tmp_path / "piece.mid") if message.type == "note_on"]
    assert sorted(keys) == sorted(key for *_, key in PIECE)
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("notes.png", "melody.png"))
    assert ".txt" in cli("notes", "piece.wav", "-o", "piece.txt", status=2).stderr
