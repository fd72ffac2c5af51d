"""The tempo map of a standard MIDI file."""

import io

import mido

from rtdecomp.files.midi import _LARGEST_FILE, _standard_chunks, _timed
from rtdecomp.files.outputs import StrPath
from rtdecomp.files.text import read_bytes


def read_tempos(path: StrPath) -> list[tuple[float, float]]:
    """(seconds, BPM) for each tempo that a file states, once `read_midi` has accepted it."""
    file = mido.MidiFile(file=io.BytesIO(_standard_chunks(read_bytes(path, _LARGEST_FILE))), clip=True)
    tempos, now = [], 0.0
    for tracks in [[track] for track in file.tracks] if file.type == 2 else [file.tracks]:
        start = now
        for now, message in _timed(tracks, file.ticks_per_beat, start):
            if message.type == "set_tempo" and message.tempo:
                tempos.append((now, mido.tempo2bpm(message.tempo)))
    return tempos
