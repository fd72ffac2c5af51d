"""chords-to-midi: which notes it sends from real instruments, how late, and at what cost.

The sets are those of `melody`, which also scores Basic Pitch. Single notes come from `notes/INSTRUMENT`.
"""

from collections.abc import Iterator
from pathlib import Path

import mir_eval
import numpy as np

from bench.kit import cpu_seconds, skipped, table
from bench.melody import RATE, chords, matches, sets
from rtdecomp.base.music import is_note_name, note_key
from rtdecomp.engine.events import NOTE_ON
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.folders import audio_files_in
from rtdecomp.hosts.processor import Processor

PRESETS = "chords-to-midi", "guitar-glass", "guitar-harmoniser"
LONGEST_DELAY_SECONDS = 0.15  # a later note-on is not counted as that note's
ATTACK_SHARE = 0.1  # of a single note's peak: where it counts as begun


def sent_notes(audio: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """When each note-on and its note-off left the node, the notes in Hz, and the stated latency."""
    processor = Processor("chords-to-midi", RATE, taps=["chords.notes"])
    processor.process(np.pad(audio, (0, RATE)))
    notes, held = [], {}
    for time, kind, key in processor.read("chords.notes")[["time", "kind", "number"]].tolist():
        if kind == NOTE_ON:
            notes.append(held.setdefault(key, [time / RATE, np.inf, mir_eval.util.midi_to_hz(key)]))
        else:
            held.pop(key)[1] = time / RATE
    rows = np.array(notes).reshape(-1, 3)
    return rows[:, :2], rows[:, 2], processor.latency / RATE


def score_set(folder: Path) -> list[object]:
    scores, delays, ends = [], [], []
    for path in sorted(folder.glob("*.notes.csv")):
        labels = np.loadtxt(path, delimiter=",", ndmin=2)
        times, hz, latency = sent_notes(read_mono(str(path).replace(".notes.csv", ".flac"), rate=RATE)[0])
        scores.append(matches(labels, np.maximum(times - latency, [0, 1e-3]), hz, 0.05, 50))
        pairs = mir_eval.transcription.match_notes(
            labels[:, :2], labels[:, 2], times, hz, LONGEST_DELAY_SECONDS, offset_ratio=None
        )
        delays += [times[sent, 0] - labels[played, 0] for played, sent in pairs]
        ends += [times[sent, 1] - labels[played, 1] for played, sent in pairs]
    late = [*np.percentile(delays, [50, 90]), np.median(ends)]
    return [
        f"{folder.name} ({len(scores)})",
        *(f"{x:.3f}" for x in np.mean(scores, 0)),
        *(round(1000 * x) for x in late),
    ]


def score_single_notes(folder: Path) -> list[object]:
    """Here the onset is read off the waveform, so no label's error is in the delay."""
    paths = [p for p in audio_files_in(folder) if is_note_name(p.stem) and 28 <= note_key(p.stem) <= 96]
    delays, extra = [], 0
    for index, path in enumerate(paths):
        # Each starts at another place in the hop.
        note = np.pad(read_mono(path, rate=RATE)[0][:RATE], (RATE // 4 + 331 * index, 0))
        note *= 0.3 / abs(note).max() * np.minimum(1, np.arange(len(note))[::-1] / (0.05 * RATE))
        times, hz, _ = sent_notes(note)
        own = times[np.round(mir_eval.util.hz_to_midi(hz)) == note_key(path.stem), 0][:1]
        delays += list(own - np.argmax(abs(note) > ATTACK_SHARE * 0.3) / RATE)
        extra += len(hz) - len(own)
    return [folder.name, len(paths), len(delays), extra, *np.round(1000 * np.percentile(delays, [50, 90]))]


def costs() -> Iterator[list[object]]:
    seconds = 20
    music = np.concatenate(list(chords(seconds))).astype(np.float32)
    for name in PRESETS:
        processor = Processor(name, RATE)
        spent = cpu_seconds(lambda processor=processor: processor.process(music))
        yield [f"`{name}`", 1000 * processor.latency / RATE, 100 * spent / seconds]


def run(data: Path | None) -> None:
    if data:
        delays = ["Note-on delay, median ms", "90th percentile"]
        header = ["Set (clips)", "Precision", "Recall", "F", *delays, "Note-off delay, median ms"]
        table("Live chords", header, map(score_set, sets(data)[1]))
        folders = [folder for name in ("guitar", "piano") for folder in data.rglob(f"notes/{name}/")]
        header = ["Instrument", "Notes", "Found", "Extra", *delays]
        table("Single notes, E1 to C7", header, map(score_single_notes, folders))
    else:
        skipped("the accuracy of live chords", "no --data folder was given")
    table("Cost at 48 kHz", ["Preset", "Latency, ms", "% of a core"], costs())
