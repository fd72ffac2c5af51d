"""Saving a port while a preset renders: audio as audio, notes as MIDI or CSV, and the rest as CSV."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.control.messages import NoteWriter
from rtdecomp.engine import events
from rtdecomp.engine.graph import Tap
from rtdecomp.engine.mpe import EXPRESSIONS
from rtdecomp.engine.node import TICK, Kind
from rtdecomp.errors import RtdecompError
from rtdecomp.files.audio_out import AudioWriter
from rtdecomp.files.midi import TimedMessage, write_midi
from rtdecomp.files.outputs import staged
from rtdecomp.files.suffixes import MIDI_SUFFIXES
from rtdecomp.files.text import csv_writer

# Takes what a tap has given since the last call, and how many frames long the output is so far.
TapWriter = Callable[[Array, int], None]

_KEYED = (events.NOTE_ON, events.NOTE_OFF, events.CHANNEL_NOTE_OFF, *EXPRESSIONS)
_NOTE_EVENTS = {
    events.NOTE_ON: "on",
    events.NOTE_OFF: "off",
    events.CHANNEL_NOTE_OFF: "channel-off",
    events.ALL_OFF: "all-off",
    events.BEND: "bend",
    events.BEND_RANGE: "bend-range",
    events.PRESSURE: "pressure",
    events.NOTE_BEND: "note-bend",
    events.NOTE_PRESSURE: "note-pressure",
    events.NOTE_TIMBRE: "note-timbre",
    events.ZONE_BEND: "zone-bend",
}


def _in_step(latency: int, write: Callable[[Array, int], None]) -> TapWriter:
    """Removes a signal's latency, and keeps it from running past the end of the output."""
    held, position = np.zeros((0, 1), np.float32), -latency

    def take(frames: Array, end: int) -> None:
        nonlocal held, position
        held = np.concatenate([held, frames]) if len(held) else frames
        early = min(max(-position, 0), len(held))
        ready = held[early:][: max(end - max(position, 0), 0)]
        write(ready, position + early)
        held, position = held[early + len(ready) :], position + early + len(ready)

    return take


def table_rows(tap: Tap, rows: Array) -> Iterator[tuple[object, ...]]:
    """The cells of each row, with the label in place of a first column that has one."""
    for _, _, number, *cells in rows.tolist():
        first = tap.labels[number] if 0 <= number < len(tap.labels) else number
        yield (first, *map(np.float32, cells))[: len(tap.columns)]


@contextmanager
def _midi_file(tap: Tap, path: Path, rate: int) -> Iterator[TapWriter]:
    notes, messages, last = NoteWriter(), list[TimedMessage](), 0.0

    def write(given: Array, end: int) -> None:
        nonlocal last
        for event in given:
            seconds = max(int(event["time"]) - tap.latency, 0) / rate
            messages.extend((seconds, message) for message in notes.write(event))
            last = max(last, seconds)
        last = max(last, end / rate)

    with staged(path) as draft:
        yield write
        write_midi(draft, [*messages, *((last, message) for message in notes.finish())])


@contextmanager
def tap_file(tap: Tap, path: Path, rate: int, frames: int, depth: str | int | None) -> Iterator[TapWriter]:
    """Times are those of the input: the port's latency is removed."""

    def seconds(given: Array) -> list[float]:
        return (np.maximum(given["time"] - tap.latency, 0) / rate).tolist()

    if path.suffix.lower() in MIDI_SUFFIXES:
        if tap.kind != Kind.NOTES:
            raise RtdecompError(f"cannot write {path}: {tap.name} gives {tap.kind.value}, not notes")
        with _midi_file(tap, path, rate) as write:
            yield write
    elif tap.kind.is_audio:
        channels = tap.ring.items.shape[1]
        with staged(path) as draft, AudioWriter(draft, rate, channels, depth=depth, frames=frames) as file:
            yield _in_step(tap.latency, lambda ready, position: file.write(ready))
    elif tap.kind == Kind.CONTROL:
        with csv_writer(path, ("time", *tap.columns)) as append:

            def each_tick(ready: Array, position: int) -> None:
                append(
                    ((position + i) / rate, ready[i, 0]) for i in range(-position % TICK, len(ready), TICK)
                )

            yield _in_step(tap.latency, each_tick)
    elif tap.kind == Kind.NOTES:
        with csv_writer(path, ("time", "event", "key", "value")) as append:
            yield lambda given, end: append(
                (time, _NOTE_EVENTS[kind], key if kind in _KEYED else "", np.float32(value))
                for time, (_, kind, key, value, *_) in zip(seconds(given), given.tolist(), strict=True)
            )
    else:
        with csv_writer(path, ("time", *tap.columns)) as append:
            yield lambda given, end: append(
                (time, *row) for time, row in zip(seconds(given), table_rows(tap, given), strict=True)
            )
