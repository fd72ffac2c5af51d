"""From the live network's ratings of each key to notes: when they start and end, and how hard."""

import math
from typing import Any

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.chords.image import HOP
from rtdecomp.dsp.chords.network import AGES, KEYS, SOUNDING
from rtdecomp.dsp.partials.history import KEPT, RATE

UNCHANGED, STARTS, SILENT = range(3)
# A young onset must be surer than an older one, since a few more hops of sound would settle it.
_YOUNG_HOPS, _YOUNG_CHANCE = 2.0, 0.95
_SETTLED_HOPS, _SETTLED_CHANCE = 4.0, 0.8
_EARLIEST_HOPS = 1.8  # a note needs a whole hop of sound, or its velocity would be a guess
_SAME_ONSET_HOPS = 2.5  # an onset this soon after a key's last is that one, seen again
# A note ends when the odds that it sounds have stayed low for some hops, so that a beat does not cut it.
_SILENT_LOGIT, _SILENT_HOPS = -1.0, 2
_SHORTEST_HOPS = 4

KEY = np.dtype([("since_onset", "f8"), ("silent_hops", "i8")])

_HARMONICS = 6  # they hold nearly all of a string's power, and higher ones mostly lie on other notes
_LEAST_NEW_SHARE = 0.25  # a string that is struck again at its old level adds no power, but is no soft note
_LONGEST_HOPS = 3  # enough to part the harmonics of the lowest notes


def make_keys() -> Array:
    keys = np.zeros(KEYS, KEY)
    keys["since_onset"] = math.inf
    return keys


@kernel
def follow_key(key: Any, rating: Array, bias: float) -> int:
    """Take one hop's rating, with `bias` added to the log odds of an onset. A held key may start again."""
    key.since_onset += 1
    chance, age = _new_onset(rating, key.since_onset - _SAME_ONSET_HOPS, bias)
    settled = min(max((age - _YOUNG_HOPS) / (_SETTLED_HOPS - _YOUNG_HOPS), 0.0), 1.0)
    if age > _EARLIEST_HOPS and chance > _YOUNG_CHANCE + settled * (_SETTLED_CHANCE - _YOUNG_CHANCE):
        key.since_onset, key.silent_hops = age, 0
        return STARTS
    key.silent_hops = key.silent_hops + 1 if rating[SOUNDING] < _SILENT_LOGIT else 0
    return SILENT if key.silent_hops >= _SILENT_HOPS and key.since_onset >= _SHORTEST_HOPS else UNCHANGED


@kernel
def _new_onset(rating: Array, oldest: float, bias: float) -> tuple[float, float]:
    """The chance of an onset under `oldest` hops ago, and its expected age."""
    top = -math.inf
    for i in range(AGES):
        top = max(top, rating[i] + bias)
    if top < -math.log(AGES):  # the chance is under a half, as for most keys
        return 0.0, 0.0
    total, new, aged = math.exp(-top), 0.0, 0.0
    for age in range(1, AGES + 1):
        odds = math.exp(rating[age - 1] + bias - top)
        total += odds
        if age < oldest:
            new, aged = new + odds, aged + age * odds
    return new / total, aged / max(new, 1e-30)


@kernel
def onset_level(samples: Array, hz: float, age: int) -> float:
    """In dB, what a note added at its harmonics. It began in the hop `age` back, where 1 is the newest."""
    length, onset = HOP * min(max(age - 1, 1), _LONGEST_HOPS), KEPT - age * HOP
    now = _harmonic_power(samples[KEPT - length :], hz)
    before = _harmonic_power(samples[onset - length : onset], hz)
    return 10 * math.log10(max(now - before, _LEAST_NEW_SHARE * now) + 1e-20)


@kernel
def _harmonic_power(samples: Array, hz: float) -> float:
    """The sum of the harmonics' squared amplitudes, by Goertzel's recursion under a parabolic window."""
    length, power = len(samples), 0.0
    for number in range(1, min(_HARMONICS, int(RATE / 2 / hz)) + 1):
        twice_cosine, last, before = 2 * math.cos(2 * math.pi * number * hz / RATE), 0.0, 0.0
        for i in range(length):
            last, before = samples[i] * i * (length - i) + twice_cosine * last - before, last
        power += last * last + before * before - twice_cosine * last * before
    return power * (12 / length**3) ** 2
