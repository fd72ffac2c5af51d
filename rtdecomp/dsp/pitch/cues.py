"""What tells a soloist from the room, and one note from the next: how the chosen pitch and its level move.

A band, a crowd and a room's tail are pitched too. The soloist stands out by level, against their own recent
level and the floor between phrases, and by how much of the sound one harmonic series explains. Levels are
in bels of power and pitches in semitones. Each cue is scaled to a size of about 1.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables
from rtdecomp.dsp.partials.history import KEPT, RATE
from rtdecomp.dsp.pitch.features import EXPLAINED, FIRST_SLOT, MATCH, PER_VIEW, SUMMARY
from rtdecomp.dsp.pitch.scorer import CONTEXT, EARLY, SETTLED, Scorer
from rtdecomp.dsp.pitch.views import FRESH, HOP, MAIN, whole_periods
from rtdecomp.dsp.vectors import copy

# The newest sound: all of it, its bass, middle and treble, and what does not repeat after one period.
# Then the power in the harmonics of the early and the settled pitch.
_WHOLE, _BASS, _MIDDLE, _TREBLE, _APERIODIC, _EARLY_HARMONICS, _SETTLED_HARMONICS = range(_LEVELS := 7)
# Running means over these times show a value's movement: a hop, a consonant, and a cycle of vibrato.
_MEAN_RATES = 1 / np.array([1.0, 4.0, 18.0])
_CONSONANT, _MEANS = 1, len(_MEAN_RATES)

# Where each group of cues begins.
_MOVEMENT = 0
_CONTOUR = _MOVEMENT + _LEVELS * _MEANS
_VERDICTS = _CONTOUR + 2 * _MEANS + 3
_STANDING = _VERDICTS + 10
_COLOUR = _STANDING + 10
_CONTEXT = _COLOUR + 6
CUES = _CONTEXT + CONTEXT
CONFIDENCE = _VERDICTS  # the scorer's log odds of voicing at each instant, over LOG_ODDS_UNIT
LOG_ODDS_UNIT = 4.0

_SILENCE_BELS, _FAINTEST_BELS = -9.0, -8.5
_NEAR_BELS = 0.6  # a pitch this close to the soloist's level is probably theirs
_CLEAN_BELS = 2.5  # what does not repeat lies this far down
_FAINTEST_BASS_BELS = -5.0
_HIGHEST_BASS_HZ = 95.0  # under the second harmonic of the mains
_MAINS_HZ = 0.5  # the tracker's error on hum, which still leaves G1 at 49 Hz clear of it
_WIDEST_BELS = 3.0  # a larger difference says nothing more
_LEAP_SEMITONES = 4.0  # in one hop: the means start afresh
_FINE_SEMITONES = 0.03  # a voice moves more than this in a hop, and a room's tail less
_MIDDLE_C_SEMITONES = 12 * math.log2(261.6)
_HOPS_A_SECOND = RATE / HOP
# A phrase's peak is forgotten within a second or two, and the soloist's only after tens of seconds.
_PHRASE_FALL_BELS, _SOLOIST_FALL_BELS = 1.2 / _HOPS_A_SECOND, 0.05 / _HOPS_A_SECOND
_SYLLABLE_RATE = 1 / (0.08 * _HOPS_A_SECOND)  # too slow for a knock to pass for the soloist
_HABIT_RATE = 1 / (1.5 * _HOPS_A_SECOND)  # for the floor and the background
_REGISTER_RATE = 1 / (0.4 * _HOPS_A_SECOND)


class Cues(NamedTuple):
    values: Array
    levels: Array
    level_means: Array  # level, rate
    pitch_means: Array
    spectrum_mean: Array  # slot
    scalars: Variables


def make_cues() -> Cues:
    scalars = variables(
        settled=0.0,
        unrest=0.0,
        register=_MIDDLE_C_SEMITONES,
        syllable=0.0,
        phrase=_SILENCE_BELS,
        soloist=_SILENCE_BELS,
        floor=0.0,
        background=0.0,
        heard=0.0,
    )
    means = np.full((_LEVELS, _MEANS), _SILENCE_BELS)
    return Cues(
        aligned_zeros(CUES), np.zeros(_LEVELS), means, np.zeros(_MEANS), np.zeros(FIRST_SLOT[-1]), scalars
    )


@inlined
def gather_cues(cues: Cues, samples: Array, rows: Array, loudest: Array, scorer: Scorer) -> None:
    """Fill `cues.values` from this hop's verdicts."""
    verdicts = scorer.verdicts
    early, settled = rows[verdicts[EARLY].candidate], rows[verdicts[SETTLED].candidate]
    _measure_newest(samples, 2 ** verdicts[EARLY].pitch, cues.levels)
    cues.levels[_EARLY_HARMONICS] = _harmonic_level(early, loudest, FRESH)
    cues.levels[_SETTLED_HARMONICS] = _harmonic_level(settled, loudest, MAIN)
    _describe_movement(cues)
    _describe_contour(cues, 12 * verdicts[EARLY].pitch, 12 * verdicts[SETTLED].pitch)
    _describe_verdicts(cues, verdicts, early, settled)
    _describe_standing(cues, verdicts[SETTLED], settled[SUMMARY + MAIN * PER_VIEW + EXPLAINED])
    _describe_colour(cues, early)
    copy(scorer.context, cues.values[_CONTEXT:])


@kernel
def is_clean_bass(cues: Cues, pitch: float) -> bool:
    """Whether the sound is one low tone and nothing else, at a pitch that mains hum does not have.

    The networks see pitch too coarsely to tell such a tone from hum, and so doubt it when it is faint.
    """
    hz, level = 2**pitch, cues.level_means[_WHOLE, _CONSONANT]
    is_clean = max(cues.levels[_APERIODIC], cues.level_means[_APERIODIC, _CONSONANT]) < level - _CLEAN_BELS
    is_mains = abs(hz - 50) < _MAINS_HZ or abs(hz - 60) < _MAINS_HZ
    return hz < _HIGHEST_BASS_HZ and level > _FAINTEST_BASS_BELS and is_clean and not is_mains


@kernel
def _bels(power: float | np.float32) -> np.float32:
    return np.float32(1 / math.log(10)) * math.log(np.float32(power + 10**_SILENCE_BELS))


@kernel
def _limited(value: float, widest: float) -> float:
    return min(max(value, -widest), widest)


@kernel
def _compressed(value: float) -> float:
    """Linear near zero, and like a square root beyond 1."""
    return value / math.sqrt(1 + abs(value))


@kernel(reorder=True)
def _measure_newest(samples: Array, hz: float, levels: Array) -> None:
    length, period = whole_periods(hz), RATE / hz
    x, before = samples[KEPT - length - 3 :], samples[KEPT - length - int(period) - 1 :]
    fraction = np.float32(period - int(period))
    whole = bass = middle = treble = aperiodic = np.float32(0)
    for i in range(length):
        a, b, c, now = x[i], x[i + 1], x[i + 2], x[i + 3]
        whole += now**2
        bass += (a + b + c + now) ** 2
        middle += (now + c - b - a) ** 2
        treble += (now - c - c + b) ** 2
        aperiodic += (now - before[i + 1] - fraction * (before[i] - before[i + 1])) ** 2
    for kind, energy in enumerate((whole, bass, middle, treble, aperiodic)):
        levels[kind] = _bels(energy / length)


@kernel
def _harmonic_level(row: Array, loudest: Array, view: int) -> float:
    total = np.float32(0)
    for slot in range(FIRST_SLOT[view], FIRST_SLOT[view + 1]):
        total += row[MATCH + slot] ** 4  # a match is the square root of an amplitude
    return _bels(0.5 * total * loudest[view] ** 2)  # type: ignore[return-value]


@kernel
def _describe_movement(cues: Cues) -> None:
    for kind in range(_LEVELS):
        for rate in range(_MEANS):
            change = cues.levels[kind] - cues.level_means[kind, rate]
            cues.values[_MOVEMENT + kind * _MEANS + rate] = _compressed(4 * _limited(change, _WIDEST_BELS))
            cues.level_means[kind, rate] += _MEAN_RATES[rate] * change


@kernel
def _describe_contour(cues: Cues, early: float, settled: float) -> None:
    values, means, scalars = cues.values[_CONTOUR:], cues.pitch_means, cues.scalars
    step = early - means[0]
    for rate in range(_MEANS):
        change = early - means[rate]
        values[rate] = _limited(change, _LEAP_SEMITONES) / 2
        values[_MEANS + rate] = _limited(_compressed(6 * change), 2.0)
        means[rate] += change * (1.0 if abs(step) > _LEAP_SEMITONES else _MEAN_RATES[rate])
    motion = math.log1p(min(abs(settled - scalars.settled), 1.0) / _FINE_SEMITONES)
    scalars.settled = settled
    scalars.unrest += _SYLLABLE_RATE * (motion - scalars.unrest)
    rest = values[2 * _MEANS :]
    rest[0], rest[1], rest[2] = (
        motion - 1,
        scalars.unrest - 1,
        _limited(_compressed(2 * (early - settled)), 3.0),
    )


@kernel
def _describe_verdicts(cues: Cues, verdicts: Array, early: Array, settled: Array) -> None:
    values = cues.values[_VERDICTS:]
    for instant in (SETTLED, EARLY):
        chance = min(max(verdicts[instant].confidence, 1e-3), 1 - 1e-3)
        values[instant] = math.log(chance / (1 - chance)) / LOG_ODDS_UNIT
        values[2 + instant] = 3 * (1 - verdicts[instant].share)
    values[4] = 2 * verdicts[EARLY].steadiness - 1
    values[5] = (12 * verdicts[EARLY].pitch - _MIDDLE_C_SEMITONES) / 18
    values[6] = 2 * early[SUMMARY + FRESH * PER_VIEW + EXPLAINED] - 1
    values[7] = 2 * settled[SUMMARY + MAIN * PER_VIEW + EXPLAINED] - 1
    values[8] = cues.levels[_WHOLE] / 2 + 2
    values[9] = _limited(cues.levels[_APERIODIC] - cues.levels[_WHOLE], _WIDEST_BELS) + 1


@kernel
def _describe_standing(cues: Cues, verdict: Variables, explained: float) -> None:
    """How this pitch stands against what has been heard over the last seconds."""
    values, scalars = cues.values[_STANDING:], cues.scalars
    whole, harmonics = cues.levels[_WHOLE], cues.levels[_SETTLED_HARMONICS]
    sureness = verdict.confidence * verdict.share
    scalars.syllable += _SYLLABLE_RATE * (sureness * 10**harmonics - scalars.syllable)
    scalars.phrase = max(harmonics, scalars.phrase - _PHRASE_FALL_BELS)
    scalars.soloist = max(_bels(scalars.syllable), scalars.soloist - _SOLOIST_FALL_BELS)
    # Digital silence says nothing about the room.
    if whole > _FAINTEST_BELS:
        scalars.heard += 1
        # Until a habit has had time to form, it is the plain mean so far.
        rate, smooth = max(_HABIT_RATE, 1 / scalars.heard), max(whole, cues.level_means[_WHOLE, _CONSONANT])
        scalars.floor = min(smooth, scalars.floor + rate / 2 * (smooth - scalars.floor))
        scalars.background += rate * (whole + _bels(max(1 - explained, 1e-3)) - scalars.background)
    if harmonics > scalars.soloist - _NEAR_BELS:
        scalars.register += _REGISTER_RATE * sureness * (12 * verdict.pitch - scalars.register)
    values[0] = _limited(harmonics - scalars.phrase, _WIDEST_BELS) + 0.5
    values[1] = _limited(harmonics - scalars.soloist, _WIDEST_BELS) + 0.5
    values[2] = _limited(cues.levels[_EARLY_HARMONICS] - scalars.soloist, _WIDEST_BELS) + 0.5
    values[3] = _limited(whole - scalars.soloist, _WIDEST_BELS) + 0.5
    values[4] = _limited(harmonics - scalars.floor, _WIDEST_BELS) - 1
    values[5] = _limited(whole - scalars.floor, _WIDEST_BELS) - 1
    values[6] = _limited(scalars.soloist - scalars.floor, _WIDEST_BELS) - 1
    values[7] = _limited(harmonics - scalars.background, _WIDEST_BELS) - 1
    values[8] = _limited(scalars.soloist - scalars.background, _WIDEST_BELS) - 1
    values[9] = _limited((12 * verdict.pitch - scalars.register) / 8, 3.0)


@kernel
def _describe_colour(cues: Cues, early: Array) -> None:
    """The balance of bass and treble, and how much the harmonics have changed, as at a new vowel."""
    values, levels, mean = cues.values[_COLOUR:], cues.levels, cues.spectrum_mean
    values[0] = _limited(levels[_MIDDLE] - levels[_BASS], _WIDEST_BELS) + 1
    values[1] = (_limited(levels[_TREBLE] - levels[_WHOLE], _WIDEST_BELS) + 1.5) / 2
    for place, view in ((2, MAIN), (4, FRESH)):
        risen = fallen = 0.0
        for slot in range(FIRST_SLOT[view], FIRST_SLOT[view + 1]):
            change = early[MATCH + slot] - mean[slot]
            mean[slot] += _MEAN_RATES[_CONSONANT] * change
            risen, fallen = risen + max(change, 0.0), fallen + max(-change, 0.0)
        values[place], values[place + 1] = _compressed(3 * risen) - 0.5, _compressed(3 * fallen) - 0.5
