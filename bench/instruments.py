"""Who played what: notes named rightly and the SDR of the stems, beside a nearest-MFCC baseline.

Duets are made from the recordings in `notes/INSTRUMENT/`, and the library holds the notes in between. Each
trio in `ensemble_notes` is scored on its second half, with a library cut from the first half of its stems.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from bench.kit import skipped, table
from rtdecomp import Notes, fit_timbre, split_instruments, transcribe_notes
from rtdecomp.base.music import key_to_hz, note_key
from rtdecomp.dsp.mel_bands import band_spectrogram
from rtdecomp.errors import RtdecompError
from rtdecomp.files.audio_in import read_mono
from rtdecomp.files.folders import audio_files_in

RATE = 32000
DUET_SECONDS, NOTE_SECONDS = 12, (0.6, 0.85)
SIX = ("flute", "guitar", "trumpet", "piano", "violin_arco", "marimba")
SAME_ONSET_SECONDS = 0.12
SHORTEST_EXAMPLE_SECONDS = 0.15


class Piece(NamedTuple):
    library: dict[str, list[np.ndarray]]
    parts: dict[str, tuple[np.ndarray, np.ndarray]]  # each instrument's sound, and its rows of onset and Hz


def load(path: Path) -> np.ndarray:
    return read_mono(path, rate=RATE)[0]


def recorded(folder: Path) -> list[tuple[float, np.ndarray]]:
    return [
        (key_to_hz(note_key(path.stem)), load(path))
        for path in sorted(audio_files_in(folder), key=lambda p: note_key(p.stem))
    ]


def duets(folder: Path) -> Iterator[Piece]:
    """Each of six instruments with the next one."""
    notes, rng = {name: recorded(folder / name) for name in SIX}, np.random.default_rng(0)
    library = {name: [sound for _, sound in own[1::2]] for name, own in notes.items()}
    for pair in zip(SIX, SIX[1:] + SIX[:1], strict=True):
        parts = {}
        for name, seconds in zip(pair, NOTE_SECONDS, strict=True):
            line, rows, length = np.zeros(DUET_SECONDS * RATE), [], round(seconds * RATE)
            for start in range(0, len(line) - length + 1, length):
                hz, sound = notes[name][::2][rng.integers(len(notes[name][::2]))]
                sound = sound[:length] * np.minimum(np.arange(length, 0, -1) / (0.05 * RATE), 1)[: len(sound)]
                line[start : start + len(sound)] = 0.05 * sound / sound.std()
                rows.append((start / RATE, hz))
            parts[name] = line, np.array(rows)
        yield Piece(library, parts)


def trios(folder: Path, pianos: Path) -> Iterator[Piece]:
    """A piano seldom plays one note alone, so its library is another piano's."""
    for mix in audio_files_in(folder):
        stems = sorted(folder.glob(f"stems/{mix.stem}_*.flac"))
        library, parts, length = {}, {}, len(load(mix))
        for stem in stems:
            name, sound = stem.stem.split("_")[-1], load(stem)[:length]
            sound = np.pad(sound, (0, length - len(sound)))
            rows, half = np.loadtxt(stem.with_suffix(".notes.csv"), delimiter=","), len(sound) // 2
            spans = (rows[:, :2] * RATE).astype(int)
            library[name] = [
                sound[a:b] for a, b in spans if b < half and b - a > SHORTEST_EXAMPLE_SECONDS * RATE
            ]
            parts[name] = sound[half:], rows[:, ::2] - [half / RATE, 0]
        if stems:
            yield Piece(library | {"piano": [sound for _, sound in recorded(pianos)]}, parts)


def mfcc(sound: np.ndarray) -> np.ndarray:
    """Of the first second."""
    bands = band_spectrogram(sound[:RATE].astype(np.float32), RATE).mean(axis=0)
    return dct(np.log(bands + 1e-4 * bands.max() + 1e-20), norm="ortho")[1:14]


def by_mfcc(mix: np.ndarray, notes: Notes, library: dict[str, list[np.ndarray]]) -> Notes:
    """The same notes, each named by the nearest MFCCs to those of its own share of the mix."""
    names, known = zip(*((name, mfcc(sound)) for name, own in library.items() for sound in own), strict=True)
    found = []
    for i, (onset, offset) in enumerate(zip(notes.onset, notes.offset, strict=True)):
        labels = tuple("note" if j == i else "others" for j in range(len(notes.onset)))
        moved = replace(notes, onset=notes.onset - onset, offset=notes.offset - onset, instrument=labels)
        own = split_instruments(mix[int(onset * RATE) : int(min(offset, onset + 1) * RATE) + 1], RATE, moved)[
            "note"
        ]
        found.append(names[np.linalg.norm(np.array(known) - mfcc(own), axis=1).argmin()])
    return replace(notes, instrument=tuple(found))


def score(piece: Piece, mix: np.ndarray, notes: Notes) -> tuple[list[bool], list[float]]:
    """Whether each note that was played is named rightly, and each part's gain in SDR."""
    right = []
    for onset, hz, name in zip(notes.onset, notes.frequency, notes.instrument, strict=True):
        players = [
            player
            for player, (_, rows) in piece.parts.items()
            if np.any(
                (abs(rows[:, 0] - onset) < SAME_ONSET_SECONDS) & (abs(np.log2(rows[:, 1] / hz)) < 1 / 24)
            )
        ]
        right += [name in players] * bool(players)
    stems = split_instruments(mix, RATE, notes)
    gains = [
        10 * np.log10(np.sum((mix - sound) ** 2) / np.sum((stems.get(name, 0) - sound) ** 2))
        for name, (sound, _) in piece.parts.items()
    ]
    return right, gains


def rows_of(title: str, pieces: Iterator[Piece]) -> Iterator[list[object]]:
    scores, models, fitted = {"rtdecomp": [], "Nearest MFCC": []}, {}, None
    for piece in pieces:
        if piece.library is not fitted:
            models, fitted = {name: [] for name in piece.library}, piece.library
            for name, own in piece.library.items():
                for sound in own:
                    with contextlib.suppress(RtdecompError):  # too short, or no pitch
                        models[name].append(fit_timbre(sound, RATE, peaks=1))
        mix = sum(sound for sound, _ in piece.parts.values())
        notes = transcribe_notes(mix, RATE, library=models)
        scores["rtdecomp"].append(score(piece, mix, notes))
        scores["Nearest MFCC"].append(score(piece, mix, by_mfcc(mix, notes, piece.library)))
    for method, own in scores.items():
        right, gains = (np.concatenate(column) for column in zip(*own, strict=True))
        yield [title, method, len(right), float(right.mean()), float(gains.mean())]


def run(data: Path | None) -> None:
    if not data or not (data / "notes").is_dir():
        skipped("who played what", "no --data folder with recorded notes was given")
        return
    rows = [*rows_of("Duets", duets(data / "notes"))]
    for folder in data.rglob("ensemble_notes/"):
        rows += rows_of("Trios", trios(folder, data / "notes/piano"))
    table("Who played what", ["Pieces", "Method", "Notes found", "Named rightly", "SDR gained, dB"], rows)
