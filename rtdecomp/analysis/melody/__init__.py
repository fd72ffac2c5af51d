"""The melody and the notes of a mix, from DMD features. docs/melody.md describes the stages."""

from rtdecomp.analysis.melody.lead import Melody, extract_melody, extract_melody_blocks
from rtdecomp.analysis.melody.notes import Notes, transcribe_notes, transcribe_notes_blocks

__all__ = [
    "Melody",
    "Notes",
    "extract_melody",
    "extract_melody_blocks",
    "transcribe_notes",
    "transcribe_notes_blocks",
]
