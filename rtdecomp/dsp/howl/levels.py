"""The three levels that the guard goes by, now and over the last second.

HEARD is the input after the trim. WANTED is what the preset would play, and PLAYED what the guard lets
through. Both are taken before the master volume, so that moving it changes nothing here.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, inlined, kernel, variables
from rtdecomp.dsp.vectors import copy

HEARD, WANTED, PLAYED = range(3)
SILENT_DB = -200.0
# Quick enough to stop a howl that grows by a decibel each millisecond, and smooth over a low voice's period.
_SMOOTHING_SECONDS = 0.025
# Loudness is judged over this long.
_LOUDNESS_SECONDS = 0.1
# The longest trial, with a round trip of 300 ms.
_PAST_SECONDS = 1.7


class Levels(NamedTuple):
    past: Array  # (3, hops), in dB, with the newest last
    scalars: Variables


def make_levels(rate: int, step: int, hop: int) -> Levels:
    scalars = variables(
        smoothing=1 - math.exp(-step / (_SMOOTHING_SECONDS * rate)),
        slow_smoothing=1 - math.exp(-step / (_LOUDNESS_SECONDS * rate)),
        step_share=step / hop,
        hop_seconds=hop / rate,
        seconds=0.0,  # since the start
        duck_db=0.0,  # by which WANTED has been turned down already, which the caller keeps up to date
        heard=0.0,
        wanted=0.0,
        loudness=0.0,  # the power of WANTED over a longer time
        heard_db=SILENT_DB,
        wanted_db=SILENT_DB,
        step_db=SILENT_DB,  # HEARD in the last step alone
        # Of the present hop.
        filled=0.0,
        played=0.0,
        clipped=0.0,  # the share of its input that is at full scale
    )
    return Levels(np.full((3, math.ceil(_PAST_SECONDS * rate / hop)), SILENT_DB), scalars)


@kernel
def decibels(power: float) -> float:
    return 10 * math.log10(power + 1e-20)


@kernel
def follow(levels: Levels, heard: float, wanted: float, played: float, clipped: float) -> bool:
    """Take in a step's mean powers and its clipped share. True if that ends a hop."""
    scalars, past = levels.scalars, levels.past
    if scalars.filled >= 1:
        scalars.filled = scalars.played = scalars.clipped = 0.0
    scalars.heard += scalars.smoothing * (heard - scalars.heard)
    scalars.wanted += scalars.smoothing * (wanted - scalars.wanted)
    scalars.loudness += scalars.slow_smoothing * (wanted - scalars.loudness)
    scalars.heard_db, scalars.wanted_db = decibels(scalars.heard), decibels(scalars.wanted)
    scalars.step_db = decibels(heard)
    scalars.played += scalars.step_share * played
    scalars.clipped += scalars.step_share * clipped
    scalars.filled += scalars.step_share
    if scalars.filled >= 1:
        scalars.seconds += scalars.hop_seconds
        for row, level_db in enumerate((scalars.heard_db, scalars.wanted_db, decibels(scalars.played))):
            copy(past[row, 1:], past[row])
            past[row, -1] = level_db
    return scalars.filled >= 1


@inlined
def between(levels: Levels, row: int, earliest: float, latest: float) -> Array:
    """The hops from `earliest` to `latest` seconds ago, and at least one."""
    last = levels.past.shape[1] - 1
    first = max(last - round(earliest / levels.scalars.hop_seconds), 0)
    return levels.past[row, first : max(last - round(latest / levels.scalars.hop_seconds), first) + 1]


@kernel
def peak(levels: Levels, row: int, earliest: float, latest: float) -> float:
    most = SILENT_DB
    for level_db in between(levels, row, earliest, latest):
        most = max(most, level_db)
    return most


@kernel
def level(levels: Levels, row: int, ago: float) -> float:
    """The mean of the few hops that ended `ago` seconds ago."""
    hops = between(levels, row, ago + 3 * levels.scalars.hop_seconds, ago)
    return hops.sum() / len(hops)
