"""Transcribed notes on paper: as a CSV or MIDI file, and as a picture."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtdecomp.analysis.contours.evidence import plot_stages
from rtdecomp.analysis.melody.lead import Melody
from rtdecomp.analysis.notes.transcription import Notes
from rtdecomp.base.midi import KEY_DOWN, KEY_UP
from rtdecomp.base.music import hz_to_key, note_name
from rtdecomp.errors import RtdecompError, require_range
from rtdecomp.files.midi import TimedMessage, bend_messages, note_messages, write_midi, write_midi_parts
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.plots import COLOURS
from rtdecomp.files.suffixes import check_score_path
from rtdecomp.files.text import write_csv

BEND_SEMITONES = 2  # what a synthesiser assumes if it ignores the message that sets the range

Row = tuple[float, float, int, int]  # onset, offset, key and velocity


def write_notes(path: StrPath, notes: Notes, *, tuning: float | None = None, bend: bool = False) -> None:
    """Write CSV or MIDI, by the extension. Keys count from the A4 `tuning`, or else from `notes.tuning`.

    `bend` adds pitch bend to the MIDI file of a melody. Named instruments each get a track.
    """
    check_score_path(path := Path(path))
    is_csv = path.suffix.lower() == ".csv"
    if bend and (is_csv or not notes.melody):
        raise RtdecompError("pitch bend needs notes from melody mode, and a MIDI file")
    tuning = notes.tuning if tuning is None else tuning
    require_range("the tuning", tuning, 380, 500, "Hz")
    keys = [round(hz_to_key(frequency, tuning)) for frequency in notes.frequency]
    if is_csv:
        header = ["onset", "offset", "frequency", "velocity", "note"]
        columns = [notes.onset.round(4), notes.offset.round(4), notes.frequency.round(2), notes.velocity]
        table = [*(column.tolist() for column in columns), [*map(note_name, keys)]]
        if notes.instrument is not None:
            header, table = [*header, "instrument"], [*table, notes.instrument]
        write_csv(path, header, zip(*table, strict=True))
        return

    def messages(part: list[Row]) -> list[TimedMessage]:
        if not (bend and notes.melody):
            return note_messages(part)
        # At one instant the old note ends, then the wheel moves, and then the new note starts.
        both = bend_messages(_bends(part, notes.melody, tuning), BEND_SEMITONES) + note_messages(part)
        return sorted(both, key=lambda timed: (timed[0], {KEY_UP: 0, KEY_DOWN: 2}.get(timed[1][0], 1)))

    rows = list(zip(notes.onset.tolist(), notes.offset.tolist(), keys, notes.velocity.tolist(), strict=True))
    if notes.instrument is None:
        write_midi(path, messages(rows))
        return
    parts: dict[str, list[Row]] = {}
    for name, row in zip(notes.instrument, rows, strict=True):
        parts.setdefault(name, []).append(row)
    write_midi_parts(path, {name: messages(parts[name]) for name in sorted(parts)})


def _bends(rows: list[Row], melody: Melody, tuning: float) -> Iterator[tuple[float, float]]:
    """Seconds and semitones from the key. The wheel returns to the middle after the last note."""
    for onset, offset, key, _ in rows:
        first, stop = np.searchsorted(melody.time, np.array([onset, offset]) - 1e-6)
        for frame in range(first, stop):
            if melody.frequency[frame] > 0:
                seconds = onset if frame == first else float(melody.time[frame])
                yield seconds, hz_to_key(melody.frequency[frame], tuning) - key
    if rows:
        yield rows[-1][1], 0.0


def plot_notes(notes: Notes, path: StrPath) -> None:
    low, high = notes.frequency.min(initial=130) / 1.3, notes.frequency.max(initial=800) * 1.3
    with plot_stages(notes.evidence, path, "Notes", low, high) as axes:
        axes.hlines(notes.frequency, notes.onset, notes.offset, color=COLOURS[1], linewidth=3)
        axes.plot(notes.onset, notes.frequency, "|", color=COLOURS[5], markersize=7)
