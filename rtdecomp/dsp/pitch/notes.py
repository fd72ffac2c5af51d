"""Cuts a pitch track into the notes that were meant.

The voicing network says when a note seems to begin, and where its pitch will settle. These rules decide when
to believe it, and catch the changes of pitch that have no attack. Pitches here are in MIDI keys, levels in dB
and times in hops of 8 ms.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.music import NO_NOTE

_SUNG_CHANCE = 0.3  # under a half, since hurrying a singer costs more than delaying a violin

# The end of a note. One that only sags, as in tremolo, is given time to come back.
_SILENCE_HOPS, _SAGGING_HOPS = 3, 16
_SAG_SEMITONES, _SAG_DB = 1.6, 20.0
_PEAK_FALL_DB = 0.3  # a hop: slower than a sag, and faster than a note decays

# The chances, from the network, that count as an onset. Each pair is for a played and for a sung note.
_ATTACK_CHANCES, _YOUNG_CHANCES = (0.4, 0.6), (0.5, 0.65)
_REPEAT_CHANCES = (0.95, 0.9)  # more is asked when the pitch stays the same
_OVER_CHANCE = 0.3  # an onset has to fall below this before the next can count
_SHORTEST_HOPS = 11  # about eleven notes a second
_SAME_SEMITONES = 0.7

# When to name the key. The sureness that is asked for falls to nothing over the longest wait.
_PLAYED_SURENESS, _SUNG_SURENESS, _LEAST_SURENESS = 0.7, 0.9, 0.15
_PLAYED_PATIENCE_HOPS = 20  # a bow or a flute can take this long to speak
_SUNG_LEAST_WAIT = 0.5  # of the patience: a voice often rests for a moment on the wrong side of its note
_SLIDE_HOPS, _SCOOP_SEMITONES = 3, 0.15  # a voice that rises by this much in that time has not arrived
# For each dB in one hop: a pipe that is building up may change its octave.
_SWELL_DOUBT, _WIDEST_SWELL_DB = 0.01, 12.0
_LOW_KEY, _KEYS_A_HOP = 48, 4  # below C3, a note takes a hop longer for each few keys to show its period
_SUNG_SHARPNESS = 0.1  # semitones by which real voices start above the network's estimate
# A singer between two keys probably means the one that they have been singing. At most this much is
# given to it, so that a note that is nearly in tune with a new key still gets that key.
_HABIT_SEMITONES = 0.3
_HABIT_RATE, _HABIT_KEPT = 0.01, 0.9995  # a hop: learnt in about a second, and forgotten in 16

# A new pitch that came with no onset has to be this far from the note's centre, and still, for this long.
_MOVED_SEMITONES, _MOVED_HOPS = (0.7, 1.1), 6
_STILL_SEMITONES, _MOVED_SURENESS = 0.15, 0.3
_NEW_KEY_SEMITONES = 0.6
_CENTRE_RATE = 0.1  # a hop: the centre follows drift, and the network's estimate has no vibrato
# A slow slide takes the centre along. Its distance from the key beyond the first of these adds up to the
# second, so that it is a new note after 0.6 s on the next key, and after 0.13 s on the one beyond.
_DRIFT_SEMITONES, _MOST_DRIFT_SEMITONE_HOPS = 0.75, 20.0


class Heard(NamedTuple):
    """One hop of the early verdict."""

    pitch: float
    is_voiced: bool
    level: float
    steadiness: float


class NoteSegmenter(NamedTuple):
    """`scalars.key` is the key of the note that sounds, or NO_NOTE, and `scalars.centre` is its pitch."""

    pitches: Array  # newest first
    habits: Array  # for each pitch class, how much it has been sung lately, from 0 to 1
    scalars: Variables


def make_note_segmenter() -> NoteSegmenter:
    counts = dict.fromkeys(("voiced", "unvoiced", "age", "waited", "moved", "is_sung"), 0)
    measures = dict.fromkeys(("centre", "target", "level", "onset", "drifted"), 0.0)
    scalars = variables(key=NO_NOTE, is_armed=1, peak=-np.inf, **counts, **measures)
    return NoteSegmenter(np.zeros(_SLIDE_HOPS + 1), np.zeros(12), scalars)


@kernel
def segment(segmenter: NoteSegmenter, heard: Heard, note: Variables, patience: float) -> bool:
    """Take one hop, with the voicing network's `note`. Returns whether a note starts, which ends the last."""
    pitches, habits, scalars = segmenter
    for i in range(_SLIDE_HOPS, 0, -1):
        pitches[i] = pitches[i - 1]
    pitches[0] = heard.pitch
    if heard.is_voiced:
        scalars.is_sung = note.sung > _SUNG_CHANCE
    target = heard.pitch + note.offset - _SUNG_SHARPNESS * scalars.is_sung
    _watch_for_silence(scalars, heard)
    _watch_for_onset(scalars, note)

    starts = False
    if scalars.waited and _is_settled(segmenter, heard, note, target, patience):
        is_same = scalars.key != NO_NOTE and abs(target - scalars.centre) < _SAME_SEMITONES
        starts = not is_same or scalars.onset > _REPEAT_CHANCES[scalars.is_sung]
        if note.young < _OVER_CHANCE:
            scalars.waited = 0
    if scalars.key != NO_NOTE and heard.is_voiced:
        starts |= _has_moved(scalars, target, note.sure)
        _learn_habits(habits, heard.pitch, scalars.age)
    scalars.target, scalars.level = target, heard.level
    if starts:
        below = math.floor(target)
        lean = _HABIT_SEMITONES * scalars.is_sung * (habits[(below + 1) % 12] - habits[below % 12])
        scalars.key, scalars.centre = below + (target - below + lean > 0.5), target
        scalars.age = scalars.waited = scalars.moved = scalars.drifted = 0
        scalars.is_armed = note.young < _OVER_CHANCE
    return starts


@kernel
def _watch_for_silence(scalars: Variables, heard: Heard) -> None:
    scalars.voiced = scalars.voiced + 1 if heard.is_voiced else 0
    scalars.unvoiced = 0 if heard.is_voiced else scalars.unvoiced + 1
    scalars.age += 1
    scalars.peak = max(heard.level, scalars.peak - _PEAK_FALL_DB)
    sags = abs(heard.pitch - scalars.key) < _SAG_SEMITONES and heard.level > scalars.peak - _SAG_DB
    if scalars.unvoiced >= (_SAGGING_HOPS if sags else _SILENCE_HOPS):
        scalars.key = NO_NOTE
    if scalars.unvoiced >= _SILENCE_HOPS:
        scalars.waited = 0


@kernel
def _watch_for_onset(scalars: Variables, note: Variables) -> None:
    """`scalars.waited` counts the hops since an onset that has no note yet, and `onset` is its chance."""
    scalars.is_armed |= note.young < _OVER_CHANCE
    is_onset = note.attack > _ATTACK_CHANCES[scalars.is_sung] or note.young > _YOUNG_CHANCES[scalars.is_sung]
    is_silent = scalars.key == NO_NOTE
    if scalars.waited:
        scalars.waited, scalars.onset = scalars.waited + 1, max(scalars.onset, note.young)
    elif is_onset and scalars.is_armed and (is_silent or scalars.age > _SHORTEST_HOPS):
        scalars.waited, scalars.onset, scalars.is_armed = 1, note.young, 0
    elif is_silent and scalars.voiced:
        scalars.waited = 1


@kernel
def _is_settled(
    segmenter: NoteSegmenter, heard: Heard, note: Variables, target: float, patience: float
) -> bool:
    """Whether the pitch of a new note looks set to stay. The longer the wait, the less is asked."""
    pitches, _, scalars = segmenter
    if scalars.voiced < 1 + max(0.0, _LOW_KEY - heard.pitch) / _KEYS_A_HOP or note.sure < _LEAST_SURENESS:
        return False
    if scalars.is_sung:
        spent = min(scalars.waited / max(patience, 1.0), 1.0)
        slide = pitches[0] - pitches[_SLIDE_HOPS]
        is_sure = slide < _SCOOP_SEMITONES and note.sure - abs(slide) > _SUNG_SURENESS * (1 - spent**2)
        return spent == 1 or (spent > _SUNG_LEAST_WAIT and is_sure)
    spent = (scalars.waited - 1) / _PLAYED_PATIENCE_HOPS
    swell = min(max(heard.level - scalars.level, 0.0), _WIDEST_SWELL_DB)
    sureness = (note.sure + heard.steadiness) / 2 - _SWELL_DOUBT * swell
    # An instrument between two keys is probably on its way to one of them.
    wanted = _PLAYED_SURENESS + abs(target - np.rint(target))
    return sureness > max(wanted * (1 - spent**2), _LEAST_SURENESS)


@kernel
def _has_moved(scalars: Variables, target: float, sure: float) -> bool:
    """Whether the sounding note has gone to another pitch with no onset."""
    is_far = abs(target - scalars.centre) > _MOVED_SEMITONES[scalars.is_sung]
    if not is_far:
        scalars.centre += _CENTRE_RATE * (target - scalars.centre)
    is_still = abs(target - scalars.target) < _STILL_SEMITONES and sure > _MOVED_SURENESS
    has_arrived = is_far and is_still and abs(target - scalars.key) > _NEW_KEY_SEMITONES
    scalars.moved = scalars.moved + 1 if has_arrived and not scalars.waited else 0
    scalars.drifted = max(0.0, scalars.drifted + abs(scalars.centre - scalars.key) - _DRIFT_SEMITONES)
    return scalars.moved >= _MOVED_HOPS or (scalars.drifted > _MOST_DRIFT_SEMITONE_HOPS and not is_far)


@kernel
def _learn_habits(habits: Array, pitch: float, age: int) -> None:
    if age > _SHORTEST_HOPS:
        for pitch_class in range(12):
            habits[pitch_class] *= _HABIT_KEPT
        nearest = int(pitch + 0.5) % 12
        habits[nearest] += _HABIT_RATE * (1 - habits[nearest])
