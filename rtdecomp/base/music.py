"""Notes, keys and scales."""

import math
import re
from numbers import Real
from typing import Any

from rtdecomp.errors import RtdecompError

A4_KEY, A4_HZ = 69, 440.0
PITCH_CLASSES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")

SCALES = {
    "chromatic": tuple(range(12)),
    "major": (0, 2, 4, 5, 7, 9, 11),
    "minor": (0, 2, 3, 5, 7, 8, 10),
    "harmonic-minor": (0, 2, 3, 5, 7, 8, 11),
    "dorian": (0, 2, 3, 5, 7, 9, 10),
    "mixolydian": (0, 2, 4, 5, 7, 9, 10),
    "major-pentatonic": (0, 2, 4, 7, 9),
    "minor-pentatonic": (0, 3, 5, 7, 10),
    "blues": (0, 3, 5, 6, 7, 10),
    "whole-tone": (0, 2, 4, 6, 8, 10),
}
# For kernels: bit n of a scale's mask is set if it holds the note n semitones above the root.
SCALE_MASKS = tuple(sum(1 << step for step in steps) for steps in SCALES.values())

_NOTE = re.compile(r"([A-Ga-g])([#s♯b♭]?)(-?\d)")


def log2(value: Any) -> Any:
    """Of a number or an array. NumPy is imported late, or `--help` would wait for it."""
    if isinstance(value, Real):
        return math.log2(value)
    import numpy as np

    return np.log2(value)


def key_to_hz(key: Any, tuning: float = A4_HZ) -> Any:
    """Of a number or an array, as is `hz_to_key`. Kernels take both from `dsp.music`."""
    return tuning * 2.0 ** ((key - A4_KEY) / 12)


def hz_to_key(frequency: Any, tuning: float = A4_HZ) -> Any:
    return A4_KEY + 12 * log2(frequency / tuning)


def note_name(key: float) -> str:
    """The nearest note to a MIDI key: 61 is `C#4`."""
    octave, pitch_class = divmod(round(key), 12)
    return f"{PITCH_CLASSES[pitch_class]}{octave - 1}"


def is_note_name(text: str) -> bool:
    return _NOTE.fullmatch(text) is not None


def note_key(name: str) -> int:
    """The MIDI key of a note written like `C#4`, `Cs4` or `Db4`."""
    if not (match := _NOTE.fullmatch(name)):
        raise RtdecompError(f"'{name}' is not a note name like A3 or C#4")
    letter, accidental, octave = match.groups()
    shift = 0 if not accidental else -1 if accidental in "b♭" else 1
    return PITCH_CLASSES.index(letter.upper()) + shift + 12 * (int(octave) + 1)
