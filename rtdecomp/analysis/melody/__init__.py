"""The melody and the notes of a mix, from DMD features. docs/melody.md describes the stages."""

from rtdecomp.analysis.melody.lead import Melody, extract_melody, extract_melody_blocks
from rtdecomp.analysis.melody.notes import Notes, transcribe_notes, transcribe_notes_blocks
from rtdecomp.analysis.melody.score import write_notes
from rtdecomp.analysis.melody.stems import split_instruments

__all__ = [
    "Melody",
    "Notes",
    "extract_melody",
    "extract_melody_blocks",
    "split_instruments",
    "transcribe_notes",
    "transcribe_notes_blocks",
    "write_notes",
]
