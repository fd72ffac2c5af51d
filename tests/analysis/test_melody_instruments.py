"""Who played what, on duets whose parts are known."""

import csv

import mido
import numpy as np
import pytest
import soundfile

from rtdecomp import fit_timbre, split_instruments, transcribe_notes
from rtdecomp.analysis.instruments.library import choose_instruments
from rtdecomp.analysis.notes import stems
from rtdecomp.base.music import key_to_hz
from rtdecomp.errors import RtdecompError

RATE = 16000
# The harmonics' levels and the decay a second. The harp differs from the organ in its course alone.
TIMBRES = {
    "harp": (1 / np.arange(1, 9), 4),
    "organ": (1 / np.arange(1, 9), 0),
    "笛": (np.array([1, 0.03, 0.6, 0.03, 0.4, 0.02, 0.2, 0.02]), 0),
}
PARTS = {"harp": [(0.2, 62), (0.9, 71), (1.6, 57)], "笛": [(0.45, 67), (1.15, 60), (1.85, 65)]}


def note(name, key, seconds):
    (levels, decay), t = TIMBRES[name], np.arange(round(seconds * RATE)) / RATE
    wave = levels @ np.sin(2 * np.pi * key_to_hz(key) * np.outer(np.arange(1, 9), t))
    return 0.1 * wave * np.exp(-decay * t) * np.minimum(1, np.minimum(t, t[::-1]) / 0.005)


def part(name):
    sound = np.zeros(round(2.8 * RATE))
    for onset, key in PARTS[name]:
        sound[round(onset * RATE) :][: round(0.65 * RATE)] = note(name, key, 0.65)
    return sound


@pytest.fixture(scope="module")
def duet():
    library = {name: [fit_timbre(note(name, key, 1.2), RATE) for key in (55, 69)] for name in TIMBRES}
    mix = part("harp") + part("笛")
    return mix, transcribe_notes(mix, RATE, library=library)


def test_notes_are_named_and_each_stem_is_its_part(duet):
    mix, notes = duet
    assert notes.instrument == ("harp", "笛") * 3
    found = split_instruments(mix, RATE, notes)
    for name in PARTS:
        assert np.sum((found[name] - part(name)) ** 2) < 0.1 * np.sum(part(name) ** 2)
    assert np.sum(found["rest"] ** 2) < 1e-3 * np.sum(mix**2)


def test_stems_do_not_depend_on_the_pieces_and_leave_other_sound_in_the_rest(duet, monkeypatch):
    mix, notes = duet
    cough = np.r_[0 * mix, np.zeros(4000), 0.1 * np.random.default_rng(0).normal(size=999)]
    audio = np.pad(mix, (0, 4999)) + cough
    whole = split_instruments(audio, RATE, notes)
    assert whole["rest"][-999:] == pytest.approx(cough[-999:], abs=1e-4)
    monkeypatch.setattr(stems, "PIECE_FRAMES", 10)
    for name, stem in split_instruments(audio, RATE, notes).items():
        np.testing.assert_allclose(stem, whole[name], atol=1e-5)


def test_a_doubtful_note_goes_with_its_line():
    distances = np.array([[0, 9], [9, 0], [1.3, 1], [1, 1.3], [0, 9], [9, 0]], float)
    onset = np.repeat([0.0, 1, 2], 2)
    chosen = choose_instruments(distances, onset, onset + 1, np.tile([110, 880], 3), np.zeros(2, bool))
    assert chosen.tolist() == [0, 1] * 3


@pytest.mark.parametrize(("sustained", "expected"), [(False, [0, 0, 1]), (True, [0, 1, 1])])
def test_a_blown_instrument_seldom_plays_two_notes_at_once(sustained, expected):
    distances, onset = np.array([[0, 9], [0, 1], [9, 0]], float), np.array([0, 0.2, 5])
    chosen = choose_instruments(
        distances, onset, onset + 1, np.array([220, 880, 440]), np.array([sustained, False])
    )
    assert chosen.tolist() == expected


def test_the_command_writes_tracks_a_column_and_stems(cli, tmp_path, duet):
    for name in TIMBRES:
        (tmp_path / "library" / name).mkdir(parents=True)
        soundfile.write(tmp_path / "library" / name / "note.wav", note(name, 64, 1.2), RATE)
    soundfile.write(tmp_path / "duet.wav", duet[0], RATE)
    cli("notes", "duet.wav", "--library", "library", "--stems", "stems", "-o", "duet.csv")
    cli("notes", "duet.wav", "--library", "library", "-o", "duet.mid")
    rows = csv.DictReader((tmp_path / "duet.csv").read_text("utf-8").splitlines())
    assert [row["instrument"] for row in rows] == ["harp", "笛"] * 3
    for channel, track in enumerate(mido.MidiFile(tmp_path / "duet.mid", charset="utf-8").tracks[1:]):
        played = [(message.channel, message.note) for message in track if message.type == "note_on"]
        assert played == [(channel, key) for _, key in PARTS[track.name]]
    assert channel == 1
    written = {path.stem: soundfile.read(path)[0] for path in (tmp_path / "stems").iterdir()}
    assert set(written) == {*TIMBRES, "rest"}
    assert not written["organ"].any()
    assert np.corrcoef(written["harp"], part("harp"))[0, 1] > 0.95
    assert "--library" in cli("notes", "duet.wav", "--stems", "stems", "-o", "a.csv", status=2).stderr


def test_mistakes_are_named():
    model, silence = fit_timbre(note("harp", 60, 0.5), RATE), np.zeros(RATE)
    assert transcribe_notes(silence, RATE, library={"harp": [model]}).instrument == ()
    with pytest.raises(RtdecompError, match="named 'rest'"):
        transcribe_notes(silence, RATE, library={"Rest": [model]})
    with pytest.raises(RtdecompError, match="with a library"):
        split_instruments(silence, RATE, transcribe_notes(silence, RATE))
