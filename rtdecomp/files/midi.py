"""Standard MIDI files, as lists of (seconds, message bytes)."""

import io
from collections.abc import Iterable, Iterator, Mapping
from itertools import cycle

import mido

from rtdecomp.base import midi
from rtdecomp.errors import RtdecompError
from rtdecomp.files.outputs import StrPath, staged
from rtdecomp.files.text import read_bytes

TimedMessage = tuple[float, bytes]

_LARGEST_FILE = 16 << 20
_DEFAULT_TEMPO = 500_000
_TICKS_PER_BEAT = 960
_PITCHED_CHANNELS = (*range(9), *range(10, 16))  # General MIDI keeps the tenth for drums


def _standard_chunks(data: bytes) -> bytes:
    """The header and tracks alone: mido refuses a RIFF wrapper, or a chunk that the standard says to skip."""
    start = data.find(b"MThd", 0, 256)
    chunks, position = [], start
    while start >= 0 and position + 8 <= len(data):
        end = position + 8 + int.from_bytes(data[position + 4 : position + 8])
        if position == start or data[position : position + 4] == b"MTrk":
            chunks.append(data[position:end])
        position = end
    if not chunks:
        raise ValueError("it has no MIDI header")
    return chunks[0][:10] + (len(chunks) - 1).to_bytes(2) + chunks[0][12:] + b"".join(chunks[1:])


def _timed(data: bytes) -> Iterator[tuple[float, mido.Message]]:
    """Every message of a file, with its time in seconds."""
    file = mido.MidiFile(file=io.BytesIO(_standard_chunks(data)), clip=True)
    division, now = file.ticks_per_beat, 0.0
    for tracks in [[track] for track in file.tracks] if file.type == 2 else [file.tracks]:
        if division < 0:  # SMPTE time: frames a second, and ticks a frame
            frames = -(division >> 8)
            tick = 1 / ((30000 / 1001 if frames == 29 else frames) * (division & 0xFF))
        else:
            tick = _DEFAULT_TEMPO / 1e6 / division
        for message in mido.merge_tracks(tracks, skip_checks=True):
            now += message.time * tick
            if message.type == "set_tempo" and division > 0:
                tick = message.tempo / 1e6 / division
            yield now, message


def read_midi(path: StrPath) -> list[TimedMessage]:
    """The channel messages of a file of type 0, 1 or 2. The tracks of type 2 play one after another."""
    timed = _timed(read_bytes(path, _LARGEST_FILE))
    try:
        return [
            (now, bytes(one.bytes())) for now, one in timed if not one.is_meta and hasattr(one, "channel")
        ]
    except Exception as error:  # mido raises many kinds, some of them its own
        reason = str(error) or "it ends too soon"
        raise RtdecompError(f"{path} is not a MIDI file, or is damaged: {reason}") from None


def read_tempos(path: StrPath) -> list[tuple[float, float]]:
    """(seconds, BPM) for each tempo that a file states, once `read_midi` has accepted it."""
    timed = _timed(read_bytes(path, _LARGEST_FILE))
    return [(now, mido.tempo2bpm(one.tempo)) for now, one in timed if one.type == "set_tempo" and one.tempo]


def _track(head: mido.MetaMessage, messages: Iterable[TimedMessage]) -> mido.MidiTrack:
    track, previous = mido.MidiTrack([head]), 0
    for seconds, data in sorted(messages, key=lambda timed: timed[0]):
        tick = max(0, round(seconds * 1e6 / _DEFAULT_TEMPO * _TICKS_PER_BEAT))
        track.append(mido.Message.from_bytes(data, time=tick - previous))
        previous = tick
    return track


def write_midi(path: StrPath, messages: Iterable[TimedMessage]) -> None:
    """A type 0 file at 120 beats a minute. Messages at the same time keep their order."""
    track = _track(mido.MetaMessage("set_tempo", tempo=_DEFAULT_TEMPO), messages)
    with staged(path) as draft:
        mido.MidiFile(type=0, ticks_per_beat=_TICKS_PER_BEAT, tracks=[track]).save(draft)


def write_midi_parts(path: StrPath, parts: Mapping[str, Iterable[TimedMessage]]) -> None:
    """A type 1 file with a named track for each part. Each gets a channel of its own while they last."""
    tracks = [_track(mido.MetaMessage("set_tempo", tempo=_DEFAULT_TEMPO), [])]
    for (name, messages), channel in zip(parts.items(), cycle(_PITCHED_CHANNELS)):
        moved = ((seconds, bytes([data[0] & 0xF0 | channel]) + data[1:]) for seconds, data in messages)
        # mido writes text as Latin-1, which passes the bytes of UTF-8 through.
        text = name.encode(errors="replace").decode("latin-1")
        tracks.append(_track(mido.MetaMessage("track_name", name=text), moved))
    with staged(path) as draft:
        mido.MidiFile(type=1, ticks_per_beat=_TICKS_PER_BEAT, tracks=tracks).save(draft)


def bend_messages(bends: Iterable[tuple[float, float]], reach: int) -> list[TimedMessage]:
    """Messages that set the wheel's `reach` in semitones, and then follow (seconds, semitones) rows."""
    selecting = [(midi.RPN, midi.BEND_RANGE_RPN), (midi.RPN_FINE, midi.BEND_RANGE_RPN)]
    leaving = [(midi.RPN, midi.NULL_RPN), (midi.RPN_FINE, midi.NULL_RPN)]
    controls = (*selecting, (midi.DATA_ENTRY, reach), (midi.DATA_ENTRY_FINE, 0), *leaving)
    messages, last = [(0.0, bytes([midi.CONTROL_CHANGE, *control])) for control in controls], None
    for seconds, semitones in bends:
        value = min(max(round(midi.BEND_CENTRE * (1 + semitones / reach)), 0), 2 * midi.BEND_CENTRE - 1)
        if value != last:
            messages.append((seconds, bytes([midi.BEND_WHEEL, value & 0x7F, value >> 7])))
        last = value
    return messages


def note_messages(notes: Iterable[tuple[float, float, int, int]]) -> list[TimedMessage]:
    """Messages for (onset, offset, key, velocity) rows. A key that is struck again ends its earlier note."""
    messages: list[TimedMessage] = []
    next_onset: dict[int, float] = {}
    for onset, offset, key, velocity in sorted(notes, reverse=True):
        key = min(max(int(key), 0), 127)
        messages.append((max(onset, min(offset, next_onset.get(key, offset))), bytes([midi.KEY_UP, key, 0])))
        messages.append((onset, bytes([midi.KEY_DOWN, key, min(max(int(velocity), 1), 127)])))
        next_onset[key] = onset
    return sorted(reversed(messages), key=lambda timed: timed[0])
