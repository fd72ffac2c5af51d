"""One line to notes, vibrato against trills, and pitches outside the range, on synthesised singing."""

import mido
import numpy as np
import pytest
import soundfile

from rtdecomp import extract_melody, transcribe_notes, write_notes
from rtdecomp.base.music import key_to_hz
from rtdecomp.errors import RtdecompError

RATE = 16000
MODES = ["polyphonic", "melody"]


def times(seconds):
    return np.arange(round(seconds * RATE)) / RATE


def tone(key, seconds, harmonics=10):
    """`key` is one MIDI key, or one for each sample."""
    t = times(seconds)
    hz = key_to_hz(key + 0 * t)
    phase = 2 * np.pi * np.cumsum(hz) / RATE
    wave = sum(np.sin(k * phase) / k for k in range(1, harmonics + 1) if k * hz.max() < RATE / 2)
    return 0.1 * wave * np.minimum(1, np.minimum(t, t[::-1]) / 0.003)


def phrase(*notes, gap=0.1):
    return np.pad(np.concatenate([np.pad(note, (0, round(gap * RATE))) for note in notes]), RATE // 5)


def swing(hz, seconds=1.2):
    return np.sin(2 * np.pi * hz * times(seconds))


def keys_of(notes, tuning=440):
    return np.round(69 + 12 * np.log2(notes.frequency / tuning)).astype(int).tolist()


def test_a_scoop_a_fall_and_drift_belong_to_their_note():
    t = times(0.8)
    wayward = -2 * np.exp(-t / 0.05) - 2.5 * np.exp(-t[::-1] / 0.04) + 0.5 * (t - 0.4)
    found = transcribe_notes(phrase(*(tone(key + wayward, 0.8) for key in (57, 60, 64))), RATE, mode="melody")
    assert found.frequency == pytest.approx(key_to_hz(np.array([57, 60, 64])), rel=0.01)
    assert found.onset == pytest.approx([0.2, 1.1, 2.0], abs=0.04)
    assert found.offset == pytest.approx([1.0, 1.9, 2.8], abs=0.05)


def test_a_new_syllable_on_one_pitch_is_a_new_note_and_a_tremolo_is_not():
    key = 57 + 0.15 * swing(5, 1.5)
    closed = np.exp(-(((times(1.5)[:, None] - [0.5, 1.0]) / 0.06) ** 4)).sum(axis=1)
    la_la_la = tone(key, 1.5) * (1 - 0.95 * closed) + 0.5 * closed * tone(key, 1.5, harmonics=3)
    found = transcribe_notes(
        phrase(la_la_la, tone(key, 1.5) * (1 + 0.3 * swing(6, 1.5))), RATE, mode="melody"
    )
    assert found.onset == pytest.approx([0.2, 0.7, 1.2, 1.8], abs=0.06)


def test_a_fast_run_keeps_its_semitones():
    keys = [*range(60, 68)]
    run = tone(np.repeat(keys, RATE // 10), 0.8)
    assert keys_of(transcribe_notes(phrase(run), RATE, mode="melody")) == keys


def test_a_singer_between_the_keys_gets_the_tune_and_a_bend_that_restores_the_pitch(cli, tmp_path):
    tune, errors = [60, 62, 64, 65], [-0.15, 0.15, -0.1, 0.1]  # about a tuning that is 42 cents sharp
    vibrato = 0.3 * swing(5, 0.6)
    hummed = phrase(
        *(tone(key + 0.42 + error + vibrato, 0.6) for key, error in zip(tune, errors, strict=True))
    )
    soundfile.write(tmp_path / "hum.wav", hummed, RATE)
    said = cli("notes", "hum.wav", "--mode", "melody", "--bend", "-o", "hum.mid").stdout
    assert float(said.split()[-2]) == pytest.approx(440 * 2 ** (0.42 / 12), abs=1)
    now, keys, misses = 0, [], []
    for message in mido.MidiFile(tmp_path / "hum.mid"):
        now += message.time
        number, within = divmod(now - 0.2, 0.7)
        if message.type == "note_on":
            keys.append(message.note)
        elif message.type == "pitchwheel" and 0.05 < within < 0.55:
            misses.append(message.pitch / 4096 - errors[int(number)] - vibrato[round(within * RATE)])
    assert keys == tune
    assert len(misses) > 150
    assert np.abs(misses).mean() < 0.07


def test_a_sung_note_across_two_sections_comes_once():
    audio = np.concatenate([np.zeros(31 * RATE), phrase(tone(57 + 0.3 * swing(5, 2), 2), gap=3)])
    found = transcribe_notes(audio, RATE, mode="melody")
    assert [*found.onset, *found.offset] == pytest.approx([31.2, 33.2], abs=0.05)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("depths", [(0.5, 0.5, 0.5), (0.7, 1.0, 1.5)])
def test_vibrato_is_one_note(mode, depths):
    keys = [48, 67, 72]
    sung = phrase(*(tone(key + depth * swing(5.5), 1.2) for key, depth in zip(keys, depths, strict=True)))
    assert transcribe_notes(sung, RATE, mode=mode).frequency == pytest.approx(
        key_to_hz(np.array(keys)), rel=0.01
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("low", "high"), [(60, 61), (72, 74)])
def test_a_trill_stays_a_trill(mode, low, high):
    trill = tone(np.where(swing(5) > 0, high, low), 1.2)
    keys = keys_of(transcribe_notes(phrase(trill), RATE, mode=mode))
    assert keys == ([high, low] * 6)[: len(keys)]
    assert len(keys) >= (12 if mode == "melody" else 10)  # the network doubts the very last ones


@pytest.mark.parametrize(
    ("key", "harmonics", "limits", "followed"),
    [
        (98, 1, {}, True),
        (108, 1, {}, True),
        (96, 3, {}, True),
        (34, 10, {}, True),
        (110, 1, {}, False),
        (28, 12, {}, False),
        (98, 1, {"highest": 1500}, False),
        (76, 1, {"highest": 500}, False),
        (81, 8, {"highest": 500}, False),
        (48, 10, {"lowest": 200}, False),
    ],
)
def test_a_pitch_is_followed_or_unvoiced_but_never_folded(key, harmonics, limits, followed):
    found = extract_melody(phrase(tone(key, 0.6, harmonics), gap=0), RATE, **limits).frequency[30:70]
    assert np.maximum(found, 0) == pytest.approx(key_to_hz(key) * followed, rel=0.01)


def test_a_faint_whine_in_a_pause_is_no_whistle():
    sung = phrase(tone(57 + 0.3 * swing(5), 1.2), gap=1)
    assert keys_of(transcribe_notes(sung + 0.01 * tone(100, len(sung) / RATE, 1), RATE, mode="melody")) == [
        57
    ]


def test_silence_and_mistakes(cli, tmp_path):
    nothing = transcribe_notes(np.zeros(RATE), RATE, mode="melody")
    write_notes(tmp_path / "nothing.mid", nothing, bend=True)
    assert not [message for message in mido.MidiFile(tmp_path / "nothing.mid") if message.type == "note_on"]
    with pytest.raises(RtdecompError, match="did you mean 'melody'"):
        transcribe_notes(np.zeros(RATE), RATE, mode="melodie")
    with pytest.raises(RtdecompError, match="MIDI file"):
        write_notes(tmp_path / "nothing.csv", nothing, bend=True)
    assert "--mode melody" in cli("notes", "a.wav", "--bend", "-o", "a.mid", status=2).stderr
