"""sing-to-midi: which notes it sends, and how late, for instruments and for singers beside SwiftF0.

Single notes come from `notes/INSTRUMENT/NOTE.flac`, named like `Cs4`, and singers from `real/sung_notes`.
"""

from pathlib import Path

import mir_eval
import numpy as np
import soxr

from bench.kit import peer, skipped, table
from rtdecomp.base.music import is_note_name, key_to_hz, note_key
from rtdecomp.engine.events import NOTE_ON
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.folders import audio_files_in
from rtdecomp.hosts.processor import Processor

RATE = 48000
NOTE_SECONDS, SLOT_SECONDS, ONSET_TOLERANCE = 0.6, 0.75, 0.15
# A singer may sit between two keys, and then either is right.
SUNG_ONSET_TOLERANCE, SUNG_CENTS = 0.1, 70
PATIENCES = 0.06, 0.12
A2 = 45


def play_notes(paths: list[Path]) -> list[object]:
    """Notes played, F-measure, and median delays from A2 up: from the attack, and from the first sample."""
    length, slot = round(NOTE_SECONDS * RATE), round(SLOT_SECONDS * RATE)
    processor = Processor("sing-to-midi", RATE, taps=["pitch.notes"])
    sent, right, delays = 0, 0, []
    for path in paths:
        note, key, start = read_mono(path, rate=RATE)[0][:length], note_key(path.stem), processor.clock
        note = 0.5 * note * np.clip((len(note) - np.arange(len(note))) / (0.05 * RATE), 0, 1)
        processor.process(np.pad(note, (0, slot - len(note))))
        events = processor.read("pitch.notes")
        events = events[events["kind"] == NOTE_ON]
        times = (events["time"][events["number"] == key] - start) / RATE
        opening = np.abs(note[: round(ONSET_TOLERANCE * RATE)])
        attack = np.argmax(opening > 0.1 * opening.max()) / RATE
        sent += len(events)
        if len(times) and times[0] - attack < ONSET_TOLERANCE:
            right += 1
            delays += [(times[0] - attack, times[0])] * (key >= A2)
    medians = 1000 * np.median(delays, axis=0) if delays else ["", ""]
    return [len(paths), f"{2 * right / (sent + len(paths)):.3f}", *medians]


def compare_notes(folder: Path) -> None:
    paths = [
        path for path in audio_files_in(folder) if is_note_name(path.stem) and 28 <= note_key(path.stem) <= 93
    ]
    groups = {
        name: [p for p in paths if p.parent.name == name] for name in sorted({p.parent.name for p in paths})
    }
    # Bars and bells have no harmonic series, so they are left out of the total.
    groups["all but bars and bells"] = [
        p for p in paths if not any(word in p.parent.name for word in ("marimba", "vibra", "glock", "bell"))
    ]
    header = ["Instrument", "Notes", "Note F", "Delay from attack, ms", "From first sample, ms"]
    table("sing-to-midi, E1 to A6", header, ([name, *play_notes(group)] for name, group in groups.items()))


def play_phrases(data: Path) -> None:
    """A stem `PIECE-INSTRUMENT` plays those of the notes in `PIECE.notes.csv` that its own labels follow."""
    counts = np.zeros(5)
    for score in sorted(data.rglob("*.notes.csv")):
        for stem in data.rglob(score.name.replace(".notes.csv", "-*.flac")):
            notes, labels = (np.loadtxt(p, delimiter=",") for p in (score, stem.with_suffix(".f0.csv")))
            during = (labels[:, 0] > notes[:, :1]) & (labels[:, 0] < notes[:, 1:2])
            in_tune = abs(np.log2((labels[:, 1] + 1) / notes[:, 2:])) < 1 / 24
            notes = notes[(during & in_tune).sum(axis=1) > 0.8 * during.sum(axis=1)]
            notes = notes[notes[:, 0].argsort()]
            notes = notes[np.diff(notes[:, 0], prepend=-1) > 0.08]  # Two parts may be in unison.
            processor = Processor("sing-to-midi", RATE, taps=["pitch.notes"])
            processor.process(read_mono(stem, rate=RATE)[0])
            sent = processor.read("pitch.notes")
            sent = sent[sent["kind"] == NOTE_ON]
            heard = sent["time"][:, None] / RATE + [0, 0.1], mir_eval.util.midi_to_hz(sent["number"])
            matches = mir_eval.transcription.match_notes(
                notes[:, :2], notes[:, 2], *heard, onset_tolerance=ONSET_TOLERANCE, offset_ratio=None
            )
            repeats = set(1 + np.flatnonzero(abs(np.diff(np.log2(notes[:, 2]))) < 1 / 24))
            counts += len(notes), len(sent), len(matches), len(repeats), len(repeats & set(dict(matches)))
    if counts.any():
        header = ["Played", "Sent", "Right", "Repeats of a pitch", "Of those, found", "Note F"]
        table(
            "sing-to-midi on phrases",
            header,
            [[*map(int, counts), f"{2 * counts[2] / counts[:2].sum():.3f}"]],
        )


def sung_scores(truths: list[np.ndarray], found: list[np.ndarray], latency: float | None) -> list[object]:
    """Mean precision, recall and F of rows of onset and Hz. With a `latency`, the right notes' delays too."""
    scores, delays = [], []
    for truth, notes in zip(truths, found, strict=True):
        onsets = np.maximum(notes[:, :1] - (latency or 0), 0)
        pairs = mir_eval.transcription.match_notes(
            truth[:, :2],
            truth[:, 2],
            np.c_[onsets, onsets + 1],
            notes[:, 1],
            SUNG_ONSET_TOLERANCE,
            SUNG_CENTS,
            None,
        )
        scores.append(len(pairs) / np.array([max(len(notes), 1), len(truth), (len(notes) + len(truth)) / 2]))
        delays += [1000 * (notes[sent, 0] - truth[sung, 0]) for sung, sent in pairs]
    late = np.percentile(delays, [50, 90]) if latency and delays else ["", ""]
    return [*(f"{score:.3f}" for score in np.mean(scores, axis=0)), *late]


def compare_singers(folder: Path) -> None:
    paths = audio_files_in(folder)
    clips = [read_mono(path, rate=RATE)[0] for path in paths]
    truths = [np.loadtxt(path.with_suffix(".notes.csv"), delimiter=",", ndmin=2) for path in paths]
    rows = []
    for patience in PATIENCES:
        found = []
        for audio in clips:
            processor = Processor(
                "sing-to-midi", RATE, settings={"pitch.patience": patience}, taps=["pitch.notes"]
            )
            processor.process(audio)
            sent = processor.read("pitch.notes")
            sent = sent[sent["kind"] == NOTE_ON]
            found.append(np.c_[sent["time"] / RATE, key_to_hz(sent["number"])])
        # Onsets are judged as a rendered MIDI file has them, with the declared latency removed.
        latency = processor._player.graph.taps["pitch.notes"].latency / RATE
        rows.append([f"rtdecomp, `patience` {1000 * patience:.0f} ms", *sung_scores(truths, found, latency)])
    if swift_f0 := peer("swift_f0", "SwiftF0"):
        model = swift_f0.SwiftF0()
        whole = (
            swift_f0.segment_notes(model.detect(soxr.resample(audio, RATE, 16000), 16000)) for audio in clips
        )
        found = [np.reshape([(note.start, note.pitch_hz) for note in notes], (-1, 2)) for notes in whole]
        rows.append(["SwiftF0, seeing the whole file", *sung_scores(truths, found, None)])
    header = ["Tracker", "Precision", "Recall", "Note F", "Median delay, ms", "90th percentile"]
    table(f"Sung notes ({len(clips)} clips)", header, rows)


def run(data: Path | None) -> None:
    if data and (data / "notes").is_dir():
        compare_notes(data / "notes")
        play_phrases(data)
    else:
        skipped("sing-to-midi on instruments", "--data has no notes folder")
    if data and (data / "real/sung_notes").is_dir():
        compare_singers(data / "real/sung_notes")
    else:
        skipped("sing-to-midi on singers", "--data has no real/sung_notes folder")
