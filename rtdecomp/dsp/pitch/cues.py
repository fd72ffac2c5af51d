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
from rtdecomp.dsp.pitch.scorer import CONTEXT, EARLY, INSTANTS, SETTLED, Scorer
from rtdecomp.dsp.pitch.views import FRESH, HOP, MAIN, whole_periods
from rtdecomp.dsp.vectors import copy

# The newest sound: all of it, its bass, middle and treble, and what does not repeat after one period.
# Then the power in the harmonics of the early and the settled pitch.
_WHOLE, _BASS, _MIDDLE, _TREBLE, _APERIODIC, _EARLY_HARMONICS, _SETTLED_HARMONICS = range(_LEVELS := 7)
# Running means over these times show a value's movement: a hop, a consonant, and a cycle of vibrato.
_MEAN_RATES = 1 / np.array([1.0, 4.0, 18.0])
_CONSONANT, _MEANS = 1, len(_MEAN_RATES)

# The voicing network's input, in the order that it was trained on.
_CUE = np.dtype(
    [("level_change", "f4", (_LEVELS, _MEANS)), ("pitch_change", "f4", _MEANS), ("fine_change", "f4", _MEANS)]
    + [(name, "f4") for name in ("motion", "unrest", "early_over_settled")]
    + [("log_odds", "f4", INSTANTS), ("doubt", "f4", INSTANTS), ("steadiness", "f4"), ("height", "f4")]
    + [(name, "f4") for name in ("early_explained", "settled_explained", "level", "aperiodicity")]
    + [(name, "f4") for name in ("over_phrase", "over_soloist", "early_over_soloist", "whole_over_soloist")]
    + [(name, "f4") for name in ("over_floor", "whole_over_floor", "soloist_over_floor")]
    + [(name, "f4") for name in ("over_background", "soloist_over_background", "over_register")]
    + [(name, "f4") for name in ("middle", "treble", "main_rise", "main_fall", "fresh_rise", "fresh_fall")]
    + [("context", "f4", CONTEXT)]
)
CUES = _CUE.itemsize // 4
CONFIDENCE = _CUE.fields["log_odds"][1] // 4  # type: ignore[index]
LOG_ODDS_UNIT = 4.0  # of the scorer's log odds of voicing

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
    values: Array  # one `_CUE`, as plain numbers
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
    cue, verdicts = cues.values.view(_CUE)[0], scorer.verdicts
    early, settled = rows[verdicts[EARLY].candidate], rows[verdicts[SETTLED].candidate]
    _measure_newest(samples, 2 ** verdicts[EARLY].pitch, cues.levels)
    cues.levels[_EARLY_HARMONICS] = _harmonic_level(early, loudest, FRESH)
    cues.levels[_SETTLED_HARMONICS] = _harmonic_level(settled, loudest, MAIN)
    _describe_movement(cue, cues)
    _describe_contour(cue, cues, 12 * verdicts[EARLY].pitch, 12 * verdicts[SETTLED].pitch)
    _describe_verdicts(cue, cues, verdicts, early, settled)
    _describe_standing(cue, cues, verdicts[SETTLED], settled[SUMMARY + MAIN * PER_VIEW + EXPLAINED])
    _describe_colour(cue, cues, early)
    copy(scorer.context, cue.context)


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
def _describe_movement(cue: Variables, cues: Cues) -> None:
    for kind in range(_LEVELS):
        for rate in range(_MEANS):
            change = cues.levels[kind] - cues.level_means[kind, rate]
            cue.level_change[kind, rate] = _compressed(4 * _limited(change, _WIDEST_BELS))
            cues.level_means[kind, rate] += _MEAN_RATES[rate] * change


@kernel
def _describe_contour(cue: Variables, cues: Cues, early: float, settled: float) -> None:
    means, scalars = cues.pitch_means, cues.scalars
    step = early - means[0]
    for rate in range(_MEANS):
        change = early - means[rate]
        cue.pitch_change[rate] = _limited(change, _LEAP_SEMITONES) / 2
        cue.fine_change[rate] = _limited(_compressed(6 * change), 2.0)
        means[rate] += change * (1.0 if abs(step) > _LEAP_SEMITONES else _MEAN_RATES[rate])
    motion = math.log1p(min(abs(settled - scalars.settled), 1.0) / _FINE_SEMITONES)
    scalars.settled = settled
    scalars.unrest += _SYLLABLE_RATE * (motion - scalars.unrest)
    cue.motion, cue.unrest = motion - 1, scalars.unrest - 1
    cue.early_over_settled = _limited(_compressed(2 * (early - settled)), 3.0)


@kernel
def _describe_verdicts(cue: Variables, cues: Cues, verdicts: Array, early: Array, settled: Array) -> None:
    for instant in (SETTLED, EARLY):
        chance = min(max(verdicts[instant].confidence, 1e-3), 1 - 1e-3)
        cue.log_odds[instant] = math.log(chance / (1 - chance)) / LOG_ODDS_UNIT
        cue.doubt[instant] = 3 * (1 - verdicts[instant].share)
    cue.steadiness = 2 * verdicts[EARLY].steadiness - 1
    cue.height = (12 * verdicts[EARLY].pitch - _MIDDLE_C_SEMITONES) / 18
    cue.early_explained = 2 * early[SUMMARY + FRESH * PER_VIEW + EXPLAINED] - 1
    cue.settled_explained = 2 * settled[SUMMARY + MAIN * PER_VIEW + EXPLAINED] - 1
    cue.level = cues.levels[_WHOLE] / 2 + 2
    cue.aperiodicity = _limited(cues.levels[_APERIODIC] - cues.levels[_WHOLE], _WIDEST_BELS) + 1


@kernel
def _describe_standing(cue: Variables, cues: Cues, verdict: Variables, explained: float) -> None:
    """How this pitch stands against the last seconds. `over_floor` and the like are of its harmonics."""
    scalars, whole, harmonics = cues.scalars, cues.levels[_WHOLE], cues.levels[_SETTLED_HARMONICS]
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
    cue.over_phrase = _limited(harmonics - scalars.phrase, _WIDEST_BELS) + 0.5
    cue.over_soloist = _limited(harmonics - scalars.soloist, _WIDEST_BELS) + 0.5
    cue.early_over_soloist = _limited(cues.levels[_EARLY_HARMONICS] - scalars.soloist, _WIDEST_BELS) + 0.5
    cue.whole_over_soloist = _limited(whole - scalars.soloist, _WIDEST_BELS) + 0.5
    cue.over_floor = _limited(harmonics - scalars.floor, _WIDEST_BELS) - 1
    cue.whole_over_floor = _limited(whole - scalars.floor, _WIDEST_BELS) - 1
    cue.soloist_over_floor = _limited(scalars.soloist - scalars.floor, _WIDEST_BELS) - 1
    cue.over_background = _limited(harmonics - scalars.background, _WIDEST_BELS) - 1
    cue.soloist_over_background = _limited(scalars.soloist - scalars.background, _WIDEST_BELS) - 1
    cue.over_register = _limited((12 * verdict.pitch - scalars.register) / 8, 3.0)


@kernel
def _describe_colour(cue: Variables, cues: Cues, early: Array) -> None:
    """The balance of bass and treble, and how much the harmonics have changed, as at a new vowel."""
    levels, mean = cues.levels, cues.spectrum_mean
    cue.middle = _limited(levels[_MIDDLE] - levels[_BASS], _WIDEST_BELS) + 1
    cue.treble = (_limited(levels[_TREBLE] - levels[_WHOLE], _WIDEST_BELS) + 1.5) / 2
    cue.main_rise, cue.main_fall = _harmonic_change(early, mean, MAIN)
    cue.fresh_rise, cue.fresh_fall = _harmonic_change(early, mean, FRESH)


@kernel
def _harmonic_change(row: Array, mean: Array, view: int) -> tuple[float, float]:
    risen = fallen = 0.0
    for slot in range(FIRST_SLOT[view], FIRST_SLOT[view + 1]):
        change = row[MATCH + slot] - mean[slot]
        mean[slot] += _MEAN_RATES[_CONSONANT] * change
        risen, fallen = risen + max(change, 0.0), fallen + max(-change, 0.0)
    return _compressed(3 * risen) - 0.5, _compressed(3 * fallen) - 0.5
