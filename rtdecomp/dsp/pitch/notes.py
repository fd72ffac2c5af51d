"""Cuts a pitch track into notes. Vibrato stays one note, and a fresh attack on the same key is another.

Pitches here are in MIDI keys, levels in dB and times in hops.
"""

from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables

NO_NOTE = -1
_KEPT = 32
_VIBRATO = 22  # about one cycle
_AWAY = 0.65  # semitones from the key, beyond which a settled pitch is another note
_LEAP = 1.6  # wider than any vibrato
_SILENCE, _LINGER = 3, 16
_FADED = 20.0
_BETWEEN = 0.8
_SHORTEST = 10
_ATTACK = 6
_STEADY, _LEAST_STEADY = 0.5, 0.25
_PATIENCE = 20
_SWELLING = 0.02  # doubt for each dB that the level rose in the last hop
_STILL = 0.4
_PLUCK = 6.0
_DIP = 7.0  # within 32 ms, which is steeper than tremolo
_SHAKEN = 0.35  # the tongue or the bow unsettles the pitch too, which beating strings do not


class NoteFollower(NamedTuple):
    """`scalars.key` is the nearest key to the note being played, or NO_NOTE."""

    pitches: Array  # newest first
    levels: Array
    scalars: Variables


def make_note_follower() -> NoteFollower:
    scalars = variables(key=NO_NOTE, voiced=0, unvoiced=0, age=0, dipped=0, attacked=0)
    return NoteFollower(np.zeros(_KEPT), np.zeros(_KEPT), scalars)


@kernel
def follow(follower: NoteFollower, pitch: float, voiced: bool, steadiness: float, level: float) -> bool:
    """Take one hop. Returns whether a note starts, which ends the one before."""
    pitches, levels, scalars = follower
    for i in range(len(pitches) - 1, 0, -1):
        pitches[i], levels[i] = pitches[i - 1], levels[i - 1]
    pitches[0], levels[0] = pitch, level
    scalars.voiced, scalars.unvoiced = (scalars.voiced + 1, 0) if voiced else (0, scalars.unvoiced + 1)
    scalars.age += 1
    # A tone that only sags, as in tremolo, is given time to come back.
    lingers = abs(pitch - scalars.key) < _LEAP and level > _summary(levels)[1] - _FADED
    if scalars.unvoiced >= (_LINGER if lingers else _SILENCE):
        scalars.key = NO_NOTE
    dips = level < _summary(levels[1:5])[1] - _DIP and steadiness < _SHAKEN
    scalars.dipped = _SHORTEST if dips else max(0, scalars.dipped - 1)
    attack = scalars.age > _SHORTEST and _is_attack(levels, scalars.dipped > 0)
    scalars.attacked = _ATTACK if attack else max(0, scalars.attacked - 1)

    if scalars.key == NO_NOTE or scalars.attacked:
        heard = _first_pitch(pitches, scalars.voiced, steadiness, level - levels[1])
    else:
        heard = _next_pitch(pitches, scalars.voiced, scalars.key, scalars.age)
    if heard == NO_NOTE:
        return False
    scalars.key = int(heard + 0.5)
    scalars.age = scalars.dipped = scalars.attacked = 0
    return True


@kernel
def _summary(values: Array) -> tuple[float, float, float]:
    """The least, the greatest and the mean."""
    low, high, total = np.inf, -np.inf, 0.0
    for value in values:
        low, high, total = min(low, value), max(high, value), total + value
    return low, high, total / len(values)


@kernel
def _is_attack(levels: Array, dipped: bool) -> bool:
    """A sudden step up, as of a pluck, or the return from a dip."""
    before = _summary(levels[3:_SHORTEST])[1]
    plucked = levels[0] > before + _PLUCK and levels[2] < before
    return plucked or (dipped and levels[0] > _summary(levels[:_SHORTEST])[0] + _DIP)


@kernel
def _first_pitch(pitches: Array, voiced: int, steadiness: float, rise: float) -> float:
    """The pitch of a new sound once it looks set to stay. The longer the wait, the less is asked."""
    # Low notes take longer to show a few periods.
    hops = 1 + int(max(0.0, 48 - pitches[0]) / 4)
    low, high, mean = _summary(pitches[: hops + 1])
    # A pitch between two keys is probably on its way to one of them.
    doubt = _STEADY + _BETWEEN * abs(mean - np.rint(mean))
    # A pipe or a string that is still building up may yet change its octave.
    doubt += _SWELLING * min(max(rise, 0.0), 12.0)
    wanted = max(doubt * (1 - (voiced - 1) / _PATIENCE), _LEAST_STEADY)
    return mean if voiced >= hops and high - low < _STILL and steadiness > wanted else NO_NOTE


@kernel
def _next_pitch(pitches: Array, voiced: int, key: int, age: int) -> float:
    """The pitch that a sounding note has moved to, if it has."""
    low, high, mean = _summary(pitches[:4])
    if voiced >= 4 and high - low < 0.45 and _LEAP < abs(mean - key) < 11:
        return mean
    low, high, mean = _summary(pitches[:7])
    # An octave may be a slip of the tracker, so it has to last.
    if voiced >= 7 and (
        (high - low < 0.2 and abs(mean - key) > _AWAY) or (high - low < 0.8 and abs(mean - key) >= 11)
    ):
        return mean
    centre, earlier = _summary(pitches[:_VIBRATO])[2], _summary(pitches[-_VIBRATO:])[2]
    low, high, _ = _summary(pitches)
    # One slip of an octave would drag the mean.
    is_vibrato = min(voiced, age) >= _KEPT and abs(centre - earlier) < 0.3 and high - low < 4
    return centre if is_vibrato and abs(centre - key) > _AWAY else NO_NOTE
