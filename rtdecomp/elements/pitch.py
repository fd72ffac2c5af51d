"""The key of an element: what is heard in it, and what its file's name says."""

import re
from collections.abc import Sequence

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import hz_to_key, key_to_hz, note_key
from rtdecomp.dsp.collage.bank import UNPITCHED
from rtdecomp.dsp.fft import hann
from rtdecomp.dsp.spectral_pitch import pitch_of_note
from rtdecomp.dsp.stft import stft

# Just after the attack, since a collage seldom plays more of an element, and a glissando moves on.
_ATTACK_SECONDS, _BODY_SECONDS = 0.03, 0.2
_NOTE_IN_NAME = re.compile(r"(?<![A-Za-z\d])[A-G][#sb]?\d(?!\d)")
_SAME_NOTE_SEMITONES = 0.6  # a sample may be a quarter tone out and still be the note that it is named for
_OCTAVE = 12
# A clear note has this share of its power within this many harmonics of one.
_CLEAR_SHARE, _NEAR_HARMONIC = 0.98, 0.15


def _body(note: Array, rate: int) -> Array:
    return note[min(round(_ATTACK_SECONDS * rate), len(note) // 4) :][: round(_BODY_SECONDS * rate)]


def detect_key(note: Array, rate: int) -> float:
    """A fractional MIDI key, or UNPITCHED."""
    return hz_to_key(hz) if (hz := pitch_of_note(_body(note, rate), rate)) else UNPITCHED


def is_clearly_pitched(note: Array, rate: int, key: float) -> bool:
    """Whether nearly all of its power lies on the harmonics of `key`, as a bell's does not."""
    if key == UNPITCHED:
        return False
    body = _body(note, rate)
    power = np.abs(stft(body, hann(len(body)), np.zeros(1, int))[0]) ** 2
    harmonic = np.fft.rfftfreq(len(body), 1 / rate) / key_to_hz(key)
    near = (np.abs(harmonic - np.rint(harmonic)) < _NEAR_HARMONIC) & (harmonic > 0.5)
    return bool(power[near].sum() > _CLEAR_SHARE * power.sum())


def keys_in_names(stems: Sequence[str]) -> list[int | None]:
    """The note that each file of one folder is named for, if it is.

    What stands in every name is the instrument's, as the B3 of `Organ B3 01` and `Organ B3 02` is.
    """
    names = [set(_NOTE_IN_NAME.findall(stem)) for stem in stems]
    shared = set.intersection(*names) if len(names) > 1 else set()
    return [note_key(own.pop()) if len(own := found - shared) == 1 else None for found in names]


def agrees(heard: float, named: int) -> bool:
    """Libraries number octaves differently, so a name that is one octave out still agrees."""
    return min(abs(heard - named - shift) for shift in (-_OCTAVE, 0, _OCTAVE)) < _SAME_NOTE_SEMITONES
