"""Cuts a pitch track into notes. Vibrato stays one note, and a fresh attack on the same key is another.

Pitches here are in MIDI keys, and times in hops.
"""

from typing import NamedTuple

import numpy as np

from rtdecomp.arrays import Array
from rtdecomp.dsp.jit import Variables, kernel, variables

NO_NOTE = -1
_KEPT = 32
_VIBRATO = 22  # about one cycle
_AWAY = 0.65  # semitones from the key, beyond which a settled pitch is another note
_LEAP = 1.6  # wider than any vibrato
_SILENCE = 3
_SHORTEST = 10
_ATTACK = 6
_RISE, _DIP = 2.5, 0.55  # the ratios of level that make a repeated note


class NoteFollower(NamedTuple):
    """`now.key` is the nearest key to the note being played, or NO_NOTE."""

    pitches: Array  # newest first
    levels: Array
    now: Variables


def make_note_follower() -> NoteFollower:
    now = variables(key=NO_NOTE, voiced=0, unvoiced=0, age=0, attacked=0)
    return NoteFollower(np.zeros(_KEPT), np.zeros(_KEPT), now)


@kernel
def follow(follower: NoteFollower, pitch: float, voiced: bool, level: float) -> bool:
    """Take one hop. Returns whether a note starts, which ends the one before."""
    pitches, levels, now = follower
    for i in range(_KEPT - 1, 0, -1):
        pitches[i], levels[i] = pitches[i - 1], levels[i - 1]
    pitches[0], levels[0] = pitch, level
    now.voiced, now.unvoiced = (now.voiced + 1, 0) if voiced else (0, now.unvoiced + 1)
    now.age += 1
    if now.unvoiced >= _SILENCE:
        now.key = NO_NOTE
    valley = _extremes(levels, 0, _ATTACK)[0]
    if (
        now.age > _SHORTEST
        and level > _RISE * valley
        and valley < _DIP * _extremes(levels, _ATTACK, min(now.age, _KEPT))[1]
    ):
        now.attacked = _ATTACK
    else:
        now.attacked = max(0, now.attacked - 1)

    fresh = now.key == NO_NOTE or now.attacked
    heard = _first_pitch(pitches, now.voiced) if fresh else _next_pitch(pitches, now.voiced, now.key, now.age)
    if heard == NO_NOTE:
        return False
    now.key, now.age, now.attacked = int(heard + 0.5), 0, 0
    return True


@kernel
def _extremes(values: Array, start: int, stop: int) -> tuple[float, float, float]:
    """The least, the greatest and the mean."""
    low, high, total = np.inf, -np.inf, 0.0
    for i in range(start, stop):
        low, high, total = min(low, values[i]), max(high, values[i]), total + values[i]
    return low, high, total / (stop - start)


@kernel
def _first_pitch(pitches: Array, voiced: int) -> float:
    """The pitch of a new sound once it holds still. A scoop is waited out, but not for ever."""
    # Low notes take longer to show a few periods.
    hops = 2 + int(max(0.0, 48 - pitches[0]) / 4)
    low, high, mean = _extremes(pitches, 0, hops)
    return mean if voiced >= hops and high - low < 0.12 * hops * (1 + voiced // 8) else NO_NOTE


@kernel
def _next_pitch(pitches: Array, voiced: int, key: int, age: int) -> float:
    """The pitch that a sounding note has moved to, if it has."""
    low, high, mean = _extremes(pitches, 0, 4)
    if voiced >= 4 and high - low < 0.45 and _LEAP < abs(mean - key) < 11:
        return mean
    low, high, mean = _extremes(pitches, 0, 7)
    # An octave may be a slip of the tracker, so it has to last.
    if voiced >= 7 and (
        (high - low < 0.2 and abs(mean - key) > _AWAY) or (high - low < 0.8 and abs(mean - key) >= 11)
    ):
        return mean
    centre, earlier = _extremes(pitches, 0, _VIBRATO)[2], _extremes(pitches, _KEPT - _VIBRATO, _KEPT)[2]
    if min(voiced, age) >= _KEPT and abs(centre - earlier) < 0.3 and abs(centre - key) > _AWAY:
        return centre
    return NO_NOTE
