"""Melody and note accuracy beside the peers that are installed, then speed and memory.

Each folder under `--data` (at any depth) is a set. A clip is labelled by `NAME.f0.csv` (time, Hz) in
folders named `melody*`, and by `NAME.notes.csv` (onset, offset, Hz) in folders named `poly*` or `*_notes`.
`sung_notes` holds single voices.
"""

import contextlib
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import mir_eval
import numpy as np
import soundfile
import soxr

from bench.kit import COMMAND, peak_megabytes, peer, skipped, table
from rtdecomp import extract_melody, transcribe_notes
from rtdecomp.analysis.contours import paper
from rtdecomp.analysis.melody import line
from rtdecomp.analysis.notes import attacks, syllables
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.folders import audio_files_in

Method = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]
RATE = 48000


def our_melody(audio, rate, **options):
    melody = extract_melody(audio, rate, **options)
    return melody.time, melody.frequency


def our_notes(audio, rate, **options):
    notes = transcribe_notes(audio, rate, **options)
    return np.column_stack([notes.onset, notes.offset]), notes.frequency


def melody_methods() -> dict[str, Method]:
    """Each gives times and frequencies."""

    def melodia(audio, rate):
        levelled = essentia.EqualLoudness()(soxr.resample(audio, rate, 44100))
        pitch, confidence = essentia.PredominantPitchMelodia(guessUnvoiced=True)(levelled)
        return np.arange(len(pitch)) * 128 / 44100, np.where(confidence > 0, 1, -1) * abs(pitch)

    def swift(audio, rate):
        found = swift_f0.SwiftF0().detect(audio, rate)
        return found.timestamps, np.where(found.confidence > 0.5, 1, -1) * found.pitch_hz

    methods = {"rtdecomp": our_melody}
    if essentia := peer("essentia.standard", "Melodia"):
        methods["Melodia"] = melodia
    if swift_f0 := peer("swift_f0", "SwiftF0"):
        methods["SwiftF0"] = swift
    return methods


def note_methods() -> dict[str, Method]:
    """Each gives intervals and frequencies."""

    def basic_pitch(audio, rate):
        with tempfile.TemporaryDirectory() as folder:
            soundfile.write(clip := Path(folder, "clip.wav"), audio, rate)
            with contextlib.redirect_stdout(None):
                events = np.array([event[:3] for event in inference.predict(clip)[2]]).reshape(-1, 3)
        return events[:, :2], mir_eval.util.midi_to_hz(events[:, 2])

    methods = {"rtdecomp": our_notes}
    if inference := peer("basic_pitch.inference", "Basic Pitch"):
        methods["Basic Pitch"] = basic_pitch
    return methods


def sung_methods() -> dict[str, Method]:
    def swift(audio, rate):
        notes = swift_f0.segment_notes(swift_f0.SwiftF0().detect(audio, rate))
        rows = np.array([(note.start, note.end, note.pitch_hz) for note in notes]).reshape(-1, 3)
        return rows[:, :2], rows[:, 2]

    methods = {"rtdecomp": partial(our_notes, mode="melody")}
    if swift_f0 := peer("swift_f0", "SwiftF0"):
        methods["SwiftF0"] = swift
    return methods


def melody_scores(labels: np.ndarray, times: np.ndarray, frequency: np.ndarray) -> list[float]:
    scores = mir_eval.melody.evaluate(*labels.T, times, frequency)
    return [scores["Raw Pitch Accuracy"], scores["Overall Accuracy"]]


def matches(labels: np.ndarray, intervals: np.ndarray, frequency: np.ndarray, seconds: float, cents: float):
    """Precision, recall and F. Offsets are not scored."""
    return mir_eval.transcription.precision_recall_f1_overlap(
        labels[:, :2], labels[:, 2], intervals, frequency, seconds, cents, offset_ratio=None
    )[:3]


def note_scores(*notes: np.ndarray) -> list[float]:
    return [*matches(*notes, 0.05, 50), matches(*notes, 0.1, 50)[2]]


def sung_scores(*notes: np.ndarray) -> list[float]:
    """Singers sit between keys and slide into notes, so the limits are wider."""
    return list(matches(*notes, 0.1, 70))


def accuracy(
    folders: list[Path], suffix: str, methods: dict[str, Method], score: Callable, every: int = 1
) -> list[list]:
    rows = []
    for name, method in methods.items():
        means = []
        for folder in folders:
            own = (clip for clip in audio_files_in(folder) if clip.parent == folder)  # and not its stems
            clips = [clip for clip in own if clip.with_suffix(suffix).exists()][::every]
            scores = [
                score(np.loadtxt(clip.with_suffix(suffix), delimiter=",", ndmin=2), *method(*read_mono(clip)))
                for clip in clips
            ]
            if scores:
                means.append(np.mean(scores, axis=0))
                rows.append([name, f"{folder.name} ({len(clips)})", *(f"{x:.3f}" for x in means[-1])])
        if len(means) > 1:
            rows.append([name, "mean of the sets", *(f"{x:.3f}" for x in np.mean(means, axis=0))])
    return rows


def chords(seconds: int):
    """One block a second: a new four-note chord over noise."""
    rng, t = np.random.default_rng(0), np.arange(RATE, dtype=np.float32) / RATE
    tones = [
        sum(np.sin(2 * np.pi * 110 * 2 ** (key / 12) * k * t) / k for k in range(1, 9)) for key in range(36)
    ]
    for _ in range(seconds):
        yield 0.05 * (sum(tones[key] for key in rng.integers(36, size=4)) + 0.1 * rng.normal(size=RATE))


def costs() -> Iterator[list[object]]:
    """Of the whole command."""
    with tempfile.TemporaryDirectory() as name:
        song, result = Path(name, "song.wav"), Path(name, "result.csv")
        for minutes in (1, 60):
            with soundfile.SoundFile(song, "w", RATE, 1) as file:
                for second in chords(60 * minutes):
                    file.write(second)
            for command in (["pitch", "--mode", "melody"], ["notes"], ["notes", "--mode", "melody"]):
                began = time.perf_counter()
                peak = peak_megabytes([*COMMAND, *command, song, "-o", result])
                yield [f"`{' '.join(command)}`", minutes, 60 * minutes / (time.perf_counter() - began), peak]


MELODY = ["Method", "Set (clips)", "Raw pitch", "Overall"]
NOTES = ["Method", "Set (clips)", "Precision", "Recall", "F within 50 ms", "F within 100 ms"]
SUNG = ["Method", "Set (clips)", "Precision", "Recall", "F"]
ABLATED_EVERY = 3  # an ablation scores every third clip


def sets(data: Path) -> tuple[list[Path], list[Path], list[Path]]:
    """The folders of melodies, of polyphonic notes and of sung notes."""
    sung = sorted(data.rglob("sung_notes/"))
    played = sorted({*data.rglob("poly*/"), *data.rglob("*_notes/")} - set(sung))
    return sorted(data.rglob("melody*/")), played, sung


def changed(method: Method, owner: object, **replacements: object) -> Method:
    """`method`, with some constants or functions of a module replaced."""

    def run_changed(audio, rate):
        with mock.patch.multiple(owner, **replacements):
            return method(audio, rate)

    return run_changed


def papers(data: Path | None) -> None:
    """The paper prints no scores. So: its method beside our default, and what each step of both earns."""
    if not data:
        skipped("the melody paper", "no --data folder was given")
        return
    warnings.filterwarnings("ignore", module="mir_eval")
    melodies, played, sung = sets(data)
    paper_melody, paper_notes = partial(our_melody, method="paper"), partial(our_notes, method="paper")
    hummed = partial(our_notes, mode="melody")
    methods = {"paper": paper_melody, "default": our_melody}
    table("Pogorelyuk and Rowley: melody", MELODY, accuracy(melodies, ".f0.csv", methods, melody_scores))
    methods = {"paper": paper_notes, "default": our_notes}
    table("Pogorelyuk and Rowley: notes", NOTES, accuracy(played, ".notes.csv", methods, note_scores))

    def ablation(title: str, header: list[str], folders: list[Path], suffix: str, score: Callable) -> None:
        rows = accuracy(folders, suffix, methods, score, ABLATED_EVERY)
        table(f"Ablation: {title}", header, rows[len(folders) :: len(folders) + 1] if folders[1:] else rows)

    methods = {
        "paper": paper_melody,
        "paper, no harmonic filtering": changed(paper_melody, paper, PENALTY=0),
        "paper, no bass weighting": changed(paper_melody, paper, BASS_HZ=0),
        "default": our_melody,
        "default, no contours": changed(our_melody, line, CONTOUR_EXPONENT=0),
        "default, no cost for moving": changed(our_melody, line, MOVE_COST=0.0, LEAP_COST=0.0),
    }
    ablation("melody", MELODY, melodies, ".f0.csv", melody_scores)
    methods = {
        "paper": paper_notes,
        "paper, no harmonic filtering": changed(paper_notes, paper, PENALTY=0),
        "default": our_notes,
        "default, onsets not placed on the waveform": changed(
            our_notes, attacks.Attacks, place=lambda _, seconds, pitch: max(seconds, 0)
        ),
    }
    ablation("notes", NOTES, played, ".notes.csv", note_scores)
    methods = {
        "default": hummed,
        "no consonants": changed(hummed, syllables, PER_DB=0, PER_UPPER_DB=0, PER_CONFIDENCE=0),
    }
    ablation("sung notes", SUNG, sung, ".notes.csv", sung_scores)


def run(data: Path | None) -> None:
    warnings.filterwarnings("ignore", module="mir_eval")
    if data:
        melodies, played, sung = sets(data)
        table("Melody", MELODY, accuracy(melodies, ".f0.csv", melody_methods(), melody_scores))
        table("Sung notes", SUNG, accuracy(sung, ".notes.csv", sung_methods(), sung_scores))
        table("Notes", NOTES, accuracy(played, ".notes.csv", note_methods(), note_scores))
    else:
        skipped("melody and note accuracy", "no --data folder was given")
    table("Cost at 48 kHz", ["Command", "Minutes", "Times real time", "Peak memory, MB"], costs())
