"""Every note of polyphonic music, or the notes of its lead line."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from rtdecomp.analysis.contours import paper
from rtdecomp.analysis.contours.evidence import Evidence, gather, join
from rtdecomp.analysis.contours.features import FINE, dmd_features
from rtdecomp.analysis.contours.paths import Contour
from rtdecomp.analysis.contours.sections import Section, sections
from rtdecomp.analysis.instruments.library import NoteLibrary, choose_instruments
from rtdecomp.analysis.melody import lead
from rtdecomp.analysis.melody.lead import Melody, Method
from rtdecomp.analysis.notes import keys
from rtdecomp.analysis.notes.syllables import split_line
from rtdecomp.base.arrays import Array
from rtdecomp.base.music import A4_HZ
from rtdecomp.errors import require_choice, require_range
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.timbre_model import TimbreModel

Mode = Literal["polyphonic", "melody"]

# Two onsets on one key that are closer than this are one: as two sections see it, and within one.
SAME_ONSET_SECONDS, SAME_ATTACK_SECONDS = 0.07, 0.04
# The salience of a note near full scale, which has velocity 127.
LOUDEST_SALIENCE = 0.5


@dataclass(frozen=True)
class Notes:
    """One value a note, in order of onset. Seconds, Hz as played, and MIDI velocity."""

    onset: Array
    offset: Array
    frequency: Array
    velocity: Array
    evidence: Evidence = field(repr=False)
    melody: Melody | None = field(default=None, repr=False)
    """In melody mode, the pitch curve that the notes were cut from."""
    instrument: tuple[str, ...] | None = None
    """With a library, the name of the instrument that played each note."""

    @property
    def tuning(self) -> float:
        """The A4, within a quarter tone of 440 Hz, that the notes were played to."""
        return A4_HZ * keys.mean_tuning(self.frequency, self.offset - self.onset)


@dataclass(order=True)
class _Note:
    onset: float
    offset: float
    frequency: float
    velocity: int
    distances: Array | None = field(default=None, compare=False)  # from each instrument of a library


def transcribe_notes(
    audio: ArrayLike,
    rate: float,
    *,
    sensitivity: float = 0.5,
    shortest: float = 0.07,
    mode: Mode = "polyphonic",
    method: Method = "network",
    library: StrPath | Mapping[str, Sequence[TimbreModel]] | None = None,
) -> Notes:
    """Find the notes from A0 to C8, or with `mode="melody"` those of one voice or of the lead of a mix.

    A higher `sensitivity` (0 to 1) keeps more doubtful notes. Notes under `shortest` seconds are dropped.
    A `library` names each note's instrument. It is a folder as for `TimbreLibrary.from_folder`, or the
    models of each instrument's notes.

    After L. Pogorelyuk and C. Rowley, "Melody extraction for MIREX 2016 using dynamic mode decomposition".
    `method="paper"` uses their rules in place of the trained network.

    >>> t = np.arange(16000) / 16000
    >>> third = sum(np.sin(2 * np.pi * hz * k * t) / k for hz in (262, 330) for k in range(1, 6))
    >>> sorted(transcribe_notes(third, 16000).frequency.round().tolist())
    [262.0, 330.0]
    """
    return transcribe_notes_blocks([audio], rate, sensitivity, shortest, mode, method, library)


def transcribe_notes_blocks(
    blocks: Iterable[ArrayLike],
    rate: float,
    sensitivity: float,
    shortest: float,
    mode: Mode,
    method: Method,
    library: StrPath | Mapping[str, Sequence[TimbreModel]] | None,
) -> Notes:
    """`transcribe_notes` for audio that comes in consecutive blocks. Only 40 s of it is held at once."""
    require_range("the sensitivity", sensitivity, 0, 1)
    require_range("the shortest note", shortest, 0, 2, "s")
    require_choice("mode", mode, get_args(Mode))
    require_choice("method", method, get_args(Method))
    known = None if library is None else NoteLibrary.load(library)
    frame_rate = lead.FRAME_RATE if mode == "melody" else keys.FRAME_RATE
    notes: list[_Note] = []
    ringing: list[_Note] = []
    evidence, melodies = [], []
    for section in sections(blocks, rate):
        if mode == "melody":
            line = lead.find_lead(section.audio, method)
            melodies.append(line.melody(section))
            parts = split_line(section.audio, line.features, line.line, line.voiced, sensitivity)
            heard = [(p.start / frame_rate, p) for p in parts if len(p.pitch) / frame_rate >= shortest]
        else:
            features = dmd_features(section.audio, FINE)
            if method == "paper":
                contours, accepted = paper.find_notes(features, sensitivity, shortest * frame_rate)
                heard = [(contour.start / frame_rate, contour) for contour in accepted]
            else:
                contours, heard = keys.find_notes(section.audio, features, sensitivity, shortest)
            evidence.append(gather(section, features, contours, frame_rate))
        found = _described(heard, frame_rate, section, known)
        found = [note for note in found if note.onset < section.stop and note.offset > section.start]
        notes += [note for note in found if not _continues(note, ringing, section.start)]
        ringing = [note for note in notes if note.offset > section.stop]
    notes = _without_overlaps(sorted(notes), one_line=mode == "melody")
    rows = [(note.onset, min(note.offset, section.stop), note.frequency, note.velocity) for note in notes]
    onset, offset, frequency, velocity = np.array(rows).reshape(-1, 4).T
    melody, names = lead.join_melodies(melodies) if melodies else None, None
    if known:
        distances = np.array([note.distances for note in notes]).reshape(-1, len(known.names))
        names = tuple(
            known.names[i] for i in choose_instruments(distances, onset, offset, frequency, known.sustained)
        )
    seen = melody.evidence if melody else join(evidence)
    return Notes(onset, offset, frequency, velocity.astype(int), seen, melody, names)


def _described(
    heard: list[tuple[float, Contour]], frame_rate: int, section: Section, library: NoteLibrary | None
) -> list[_Note]:
    """Each contour comes with its onset, in seconds from the section's origin."""
    notes, origin = [], section.origin
    for onset, contour in heard:
        pitch = np.quantile(contour.pitch, 0.5, weights=contour.salience, method="inverted_cdf")
        # General MIDI's curve: amplitude goes with the square of the velocity.
        velocity = np.clip(round(127 * np.sqrt(contour.salience.max() / LOUDEST_SALIENCE)), 1, 127)
        offset = max(contour.stop / frame_rate, onset + 1 / frame_rate)
        notes.append(_Note(origin + onset, origin + offset, float(pitch), int(velocity)))
    if library and notes:
        rows = np.array([(note.onset, note.offset, note.frequency, note.velocity) for note in notes])
        rows[:, :2] -= origin
        for note, distances in zip(notes, library.distances(section.audio, rows), strict=True):
            note.distances = distances
    return notes


def _same_key(one: _Note, other: _Note) -> bool:
    return abs(12 * math.log2(one.frequency / other.frequency)) < 0.5


def _without_overlaps(notes: list[_Note], *, one_line: bool) -> list[_Note]:
    """End each note where its key, or in one line any key, starts again. Two on one attack become one."""
    kept: list[_Note] = []
    sounding: list[_Note] = []
    for note in notes:
        sounding = [earlier for earlier in sounding if earlier.offset > note.onset]
        before = next((earlier for earlier in sounding if one_line or _same_key(earlier, note)), None)
        if before and note.onset - before.onset < SAME_ATTACK_SECONDS:
            before.offset = max(before.offset, note.offset)
            continue
        if before:
            before.offset = note.onset
        kept.append(note)
        sounding.append(note)
    return kept


def _continues(note: _Note, ringing: list[_Note], border: float) -> bool:
    """If the section before has this note too, lengthen that one."""
    for earlier in ringing:
        is_early = note.onset < border or note.onset - earlier.onset < SAME_ONSET_SECONDS
        if is_early and _same_key(note, earlier):
            earlier.offset = note.offset
            return True
    return False
