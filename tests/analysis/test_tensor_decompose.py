import csv
import json

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given, strategies as st

from rtdecomp import RtdecompError, RtdecompWarning, decompose_tensor, describe_components, split_components
from rtdecomp.files.factors import read_factors, write_factors

RATE = 48000
NOTES = {"E2": 82.41, "A#2": 116.54, "G3": 196.0}
ONSETS = {"E2": [0.0, 1.0], "A#2": [0.5], "G3": [0.25, 1.5]}
PLAYS_IN = {"E2": [0, 1, 3], "A#2": [1, 2], "G3": [0, 2, 3]}
HISS = np.random.default_rng(0).standard_normal(2 * RATE)


def line(hit, onsets, clips):
    """Four clips of two seconds."""
    audio = np.zeros(8 * RATE)
    for clip in clips:
        for onset in onsets:
            audio[round((2 * clip + onset) * RATE) :][: len(hit)] += hit
    return audio


def pluck(hz):
    time = np.arange(int(0.45 * RATE)) / RATE
    shape = np.exp(-4 * time) * np.minimum(1, np.minimum(time, time[::-1]) / 0.02)
    return 0.2 * shape * sum(np.sin(2 * np.pi * k * hz * time) / k for k in range(1, 6))


LINES = {note: line(pluck(hz), ONSETS[note], PLAYS_IN[note]) for note, hz in NOTES.items()}
SONG = sum(LINES.values())


@pytest.fixture(scope="module")
def factors():
    return decompose_tensor(SONG, RATE, clip_seconds=2)


def test_the_rank_notes_rhythms_and_clips_are_found(factors):
    components = describe_components(factors)
    assert sorted(one.note for one in components) == sorted(NOTES)
    for one in components:
        assert one.onsets == pytest.approx(ONSETS[one.note], abs=0.04)
        assert one.clips.tolist() == PLAYS_IN[one.note]


def test_each_components_audio_is_its_line(factors):
    parts = split_components(SONG, RATE, factors)
    for part, component in zip(parts, describe_components(factors), strict=False):
        truth = LINES[component.note]
        assert np.sum((part - truth) ** 2) < 0.02 * np.sum(truth**2)


@given(st.integers(RATE // 4, 4 * RATE), st.sampled_from([8000, 44100, 96000]))
def test_the_components_leave_little_of_audio_of_any_length_and_rate(factors, length, rate):
    audio = soxr.resample(SONG[:length], RATE, rate)
    parts = split_components(audio, rate, factors)
    assert parts.shape == (4, len(audio))
    assert np.sum((parts[:-1].sum(axis=0) - audio) ** 2) < 0.02 * np.sum(audio**2)


def test_an_offset_costs_no_component():
    found = describe_components(decompose_tensor(SONG + 0.1, RATE, clip_seconds=2))
    assert sorted(one.note for one in found) == sorted(NOTES)


def test_a_note_whose_partials_die_at_different_rates_is_one_component():
    time = np.arange(int(0.9 * RATE)) / RATE
    partials = sum(np.exp(-k * k * time) * np.sin(2 * np.pi * k * 130.8 * time) for k in range(1, 9))
    song = line(0.1 * partials * np.minimum(1, time[::-1] / 0.05), [0.1, 1.05], [0, 1, 3]) + LINES["A#2"]
    found = describe_components(decompose_tensor(song, RATE, clip_seconds=2))
    assert sorted(one.note for one in found) == ["A#2", "C3"]


def test_an_octave_with_a_rhythm_of_its_own_is_kept():
    drone = 0.1 * np.sin(2 * np.pi * 110 * np.arange(2 * RATE) / RATE)
    song = drone + line(0.5 * pluck(220), [0.5, 1.2], [0])[: 2 * RATE]
    assert [one.note for one in describe_components(decompose_tensor(song, RATE, clip_seconds=2))] == [
        "A2",
        "A3",
    ]


def test_a_note_held_across_clips_has_no_seam():
    audio = np.sin(2 * np.pi * 220.3 * np.arange(3 * RATE + 1000) / RATE)
    remainder = split_components(audio, RATE, decompose_tensor(audio, RATE, rank=1, clip_seconds=1))[-1]
    assert np.abs(remainder[RATE // 2 : -RATE // 2]).max() < 0.01


def test_a_seed_repeats(factors):
    np.testing.assert_array_equal(decompose_tensor(SONG, RATE, clip_seconds=2).time, factors.time)


def test_the_papers_solver_reaches_the_same_error(factors):
    paper = decompose_tensor(SONG, RATE, clip_seconds=2, rank=3, solver="gradient")
    assert paper.relative_error == pytest.approx(factors.relative_error, abs=2e-3)


def test_compression_finds_a_quiet_drum_and_calls_it_unpitched():
    hat = 0.004 * np.diff(HISS[:6001]) * np.exp(-np.arange(6000) / 1500)
    song = SONG + line(hat, [0.75, 1.25], [1, 3])
    assert decompose_tensor(song, RATE, clip_seconds=2).rank == 3
    components = describe_components(decompose_tensor(song, RATE, clip_seconds=2, exponent=0.5))
    assert {one.note for one in components} >= {*NOTES}
    assert any(
        one.onsets.tolist() == pytest.approx([0.75, 1.25], abs=0.05) for one in components if not one.note
    )


@pytest.mark.parametrize(
    ("recordings", "options", "message"),
    [
        (np.zeros(RATE), {}, "is silent"),
        ([], {}, "nothing but silence"),
        ([SONG, HISS[:4000]], {}, "recording 1 is shorter than the window"),
        (np.sin(np.arange(RATE) / 9), {"rank": 5, "clip_seconds": 1}, "cannot support a rank of 5"),
        (HISS[:9000], {"rank": 30}, "cannot support a rank of 30"),
        (HISS[:9000], {"rank": 30, "solver": "gradient"}, "cannot support a rank of 30"),
        (SONG, {"rank": 65}, "from 1 to 64"),
        (SONG, {"exponent": 0}, "exponent"),
    ],
)
def test_what_cannot_be_decomposed_is_refused(recordings, options, message):
    with pytest.raises(RtdecompError, match=message):
        decompose_tensor(recordings, RATE, **options)


def test_spare_components_and_silent_recordings_get_a_warning():
    with pytest.warns(RtdecompWarning) as caught:
        found = decompose_tensor([SONG, np.zeros(RATE)], RATE, clip_seconds=2, rank=14)
    assert "recording 1 is silent" in str(caught[0].message)
    assert "support only about" in str(caught[1].message)
    assert not found.clip[-1].any()


def test_factors_survive_their_file_and_damage_is_reported(factors, tmp_path):
    path = tmp_path / "factors.npz"
    write_factors(path, factors)
    again = read_factors(path)
    np.testing.assert_array_equal(again.frequency, factors.frequency)
    assert again.framing == factors.framing
    stored = dict(np.load(path))
    for change, message in (
        ({"version": 2}, "newer"),
        ({"frequency": -stored["frequency"]}, "damaged"),
        ({"window": 1024}, "damaged"),
        ({"clip": np.array([{}])}, "damaged"),
    ):
        np.savez(path, **stored | change)
        with pytest.raises(RtdecompError, match=message):
            read_factors(path)
    path.write_bytes(b"PK")
    with pytest.raises(RtdecompError, match="damaged"):
        read_factors(path)


def test_the_command_writes_tables_elements_and_stems(cli, tmp_path):
    for folder, audio in (("a", SONG[: 4 * RATE]), ("b", SONG[4 * RATE :])):
        (tmp_path / folder).mkdir()
        soundfile.write(tmp_path / folder / "take.wav", audio, RATE, "FLOAT")
    cli("tensor", "a", "b", "-o", "out", "--clip-seconds", 2, "--plot", "out/factors.png")
    out = tmp_path / "out"
    rows = list(csv.DictReader((out / "components.csv").read_text().splitlines()))
    assert {row["note"]: row["clips"] for row in rows} == {"E2": "1 2 4", "A#2": "2 3", "G3": "1 3 4"}
    assert json.loads((out / "report.json").read_text())["relative_error"] < 0.15
    assert (out / "factors.png").exists()
    stems = sum(soundfile.read(path)[0] for path in (out / "stems/take-2").iterdir())
    np.testing.assert_allclose(stems, SONG[4 * RATE :], atol=1e-6)
    for row, path in zip(rows, sorted((out / "elements").iterdir()), strict=True):
        element, truth = soundfile.read(path)[0], pluck(NOTES[row["note"]])
        assert 0.35 < len(element) / RATE < 0.55
        assert np.linalg.norm(element) == pytest.approx(np.linalg.norm(truth), rel=0.15)

    cli("tensor", "a", "-o", "out", "--rank", 2, "--no-stems")
    assert len(list(out.rglob("*.wav"))) == 2
    assert not (out / "stems").exists()


def test_the_command_says_that_noise_has_no_pitch_and_leaves_nothing_after_an_error(cli, tmp_path):
    soundfile.write(tmp_path / "hiss.wav", 0.1 * HISS, RATE)
    assert "no component has a pitch" in cli("tensor", "hiss.wav", "-o", "out").stderr
    assert "gone.wav" in cli("tensor", "hiss.wav", "gone.wav", "-o", "other", status=2).stderr
    assert not (tmp_path / "other").exists()


def test_bad_files_in_a_folder_are_skipped_and_jobs_change_nothing(cli, tmp_path):
    (takes := tmp_path / "takes").mkdir()
    (takes / "a.wav").write_text("junk")
    for name, audio in (("b", SONG[: 4 * RATE]), ("c", SONG[:10]), ("d", SONG[4 * RATE :])):
        soundfile.write(takes / f"{name}.wav", audio, RATE, "FLOAT")
    done = cli("tensor", "takes", "-o", "two", "--clip-seconds", 2, "--jobs", 2)
    assert done.stderr.count("skipping it") == 2
    cli("tensor", "takes/b.wav", "takes/d.wav", "-o", "one", "--clip-seconds", 2)
    one, two = (
        {path.relative_to(out): path.read_bytes() for path in [*out.rglob("*.wav"), *out.glob("*.csv")]}
        for out in (tmp_path / "one", tmp_path / "two")
    )
    assert len(one) > 5
    assert one == two
