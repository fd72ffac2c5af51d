"""Melody and note accuracy beside the peers that are installed, then speed and memory.

Each folder under `--data` (at any depth) is a set. A clip is labelled by `NAME.f0.csv` (time, Hz) in
folders named `melody*`, and by `NAME.notes.csv` (onset, offset, Hz) in folders named `poly*`.
"""

import contextlib
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import mir_eval
import numpy as np
import soundfile
import soxr

from bench.kit import COMMAND, peak_megabytes, peer, skipped, table
from rtdecomp.analysis.melody import (
    extract_melody,
    transcribe_notes,
)
from rtdecomp.files.audio_in import audio_files_in, read_mono

Method = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]
RATE = 48000


def melody_methods() -> dict[str, Method]:
    """Each gives times and frequencies."""

    def ours(audio, rate):
        melody = extract_melody(audio, rate)
        return melody.time, melody.frequency

    def melodia(audio, rate):
        levelled = essentia.EqualLoudness()(soxr.resample(audio, rate, 44100))
        pitch, confidence = essentia.PredominantPitchMelodia(guessUnvoiced=True)(levelled)
        return np.arange(len(pitch)) * 128 / 44100, np.where(confidence > 0, 1, -1) * abs(pitch)

    def swift(audio, rate):
        found = swift_f0.SwiftF0().detect(audio, rate)
        return found.timestamps, np.where(found.confidence > 0.5, 1, -1) * found.pitch_hz

    methods = {"rtdecomp": ours}
    if essentia := peer("essentia.standard", "Melodia"):
        methods["Melodia"] = melodia
    if swift_f0 := peer("swift_f0", "SwiftF0"):
        methods["SwiftF0"] = swift
    return methods


def note_methods() -> dict[str, Method]:
    """Each gives intervals and frequencies."""

    def ours(audio, rate):
        notes = transcribe_notes(audio, rate)
        return np.column_stack([notes.onset, notes.offset]), notes.frequency

    def basic_pitch(audio, rate):
        with tempfile.TemporaryDirectory() as folder:
            soundfile.write(clip := Path(folder, "clip.wav"), audio, rate)
            with contextlib.redirect_stdout(None):
                events = np.array([event[:3] for event in inference.predict(clip)[2]]).reshape(-1, 3)
        return events[:, :2], mir_eval.util.midi_to_hz(events[:, 2])

    methods = {"rtdecomp": ours}
    if inference := peer("basic_pitch.inference", "Basic Pitch"):
        methods["Basic Pitch"] = basic_pitch
    return methods


def melody_scores(labels: np.ndarray, times: np.ndarray, frequency: np.ndarray) -> list[float]:
    scores = mir_eval.melody.evaluate(*labels.T, times, frequency)
    return [scores["Raw Pitch Accuracy"], scores["Overall Accuracy"]]


def note_scores(labels: np.ndarray, intervals: np.ndarray, frequency: np.ndarray) -> list[float]:
    def scores(tolerance: float) -> tuple[float, ...]:
        return mir_eval.transcription.precision_recall_f1_overlap(
            labels[:, :2], labels[:, 2], intervals, frequency, onset_tolerance=tolerance, offset_ratio=None
        )

    return [*scores(0.1)[:3], scores(0.05)[2]]


def accuracy(folders: list[Path], suffix: str, methods: dict[str, Method], score: Callable) -> list[list]:
    rows = []
    for name, method in methods.items():
        means = []
        for folder in folders:
            clips = [clip for clip in audio_files_in(folder) if clip.with_suffix(suffix).exists()]
            scores = [
                score(np.loadtxt(clip.with_suffix(suffix), delimiter=",", ndmin=2), *method(*read_mono(clip)))
                for clip in clips
            ]
            if scores:
                means.append(np.mean(scores, axis=0))
                rows.append([name, f"{folder.name} ({len(clips)})", *(f"{x:.3f}" for x in means[-1])])
        if means:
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
            for command in (["pitch", "--mode", "melody"], ["notes"]):
                began = time.perf_counter()
                peak = peak_megabytes([*COMMAND, *command, song, "-o", result])
                yield [f"`{' '.join(command)}`", minutes, 60 * minutes / (time.perf_counter() - began), peak]


def run(data: Path | None) -> None:
    warnings.filterwarnings("ignore", module="mir_eval")
    if data:
        rows = accuracy(sorted(data.rglob("melody*/")), ".f0.csv", melody_methods(), melody_scores)
        table("Melody", ["Method", "Set (clips)", "Raw pitch", "Overall"], rows)
        rows = accuracy(sorted(data.rglob("poly*/")), ".notes.csv", note_methods(), note_scores)
        table("Notes", ["Method", "Set (clips)", "Precision", "Recall", "F", "F within 50 ms"], rows)
    else:
        skipped("melody and note accuracy", "no --data folder was given")
    table("Cost at 48 kHz", ["Command", "Minutes", "Times real time", "Peak memory, MB"], costs())
