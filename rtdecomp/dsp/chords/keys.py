"""From the live network's ratings of each key to notes that start and end."""

import math
from typing import Any

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.chords.network import AGES, KEYS, SOUNDING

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
