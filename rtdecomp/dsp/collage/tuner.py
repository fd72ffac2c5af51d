"""Keeps a collage in tune with a target that has one clear pitch.

A frame of 43 ms cannot tell neighbouring bass notes apart, and fitting loudness favours the lowest element,
whose dense harmonics touch every band. So while the target is periodic, only its harmonics may start.

This asks whether the whole sound repeats, by autocorrelation (McLeod and Wyvill). The `pitch` node would
name one note of a chord, cost more than the rest of the collage, and answer 8 ms too late.
"""

from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables
from rtdecomp.dsp.collage.bank import UNPITCHED
from rtdecomp.dsp.music import hz_to_key
from rtdecomp.dsp.vectors import copy, greatest

# The lowest harmonics carry the period, so the target is filtered and decimated.
_RATE, _CORNER_HZ, _LOWEST_HZ = 8000, 1200.0, 30.0
_COMPARED = 192  # samples: 24 ms, a period of the lowest bass string
_LEAST_CLARITY = 0.9  # the correlation of one voice; chords and breath stay under it
_NEARLY_AS_HIGH = 0.95  # a peak this close to the highest is the period, and the highest is a multiple of it
# Above the last of these, harmonics lie so close that any key is near one.
_HARMONICS = tuple(float(12 * np.log2(number)) for number in range(1, 11))
# How many semitones out of tune a note may be to start, and to ring on.
NEAREST, TOLERABLE = 0.5, 0.9
# A pitch that has stayed this close for this long is a note, not a glide.
_STEADY_SEMITONES, _STEADY_SECONDS = 0.4, 0.02


class Tuner(NamedTuple):
    recent: Array  # the target, decimated
    correlation: Array
    playable: Array  # a flag for each key that some element has
    scalars: Variables


def make_tuner(table: Array, rate: int) -> Tuner:
    factor = max(1, round(rate / _RATE))
    lags = round(rate / factor / _LOWEST_HZ)
    playable = np.isin(np.arange(128), np.floor(table["pitch"] + 0.5))
    scalars = variables(
        factor=factor,
        rate=rate / factor,
        smoothing=float(1 - np.exp(-2 * np.pi * _CORNER_HZ / rate)),
        count=0,
        first=0.0,
        second=0.0,
        key=UNPITCHED,
        anchor=UNPITCHED,
        steady_seconds=0.0,
    )
    return Tuner(aligned_zeros(_COMPARED + lags), aligned_zeros(lags), playable, scalars)


@kernel
def _key_from_correlation(correlation: Array, rate: float) -> float:
    """A fractional MIDI key, or UNPITCHED. `correlation` is by lag, and 1 where the sound repeats exactly."""
    first = 1
    while first < len(correlation) and correlation[first] > 0:
        first += 1
    highest = greatest(correlation[first:-1])
    if highest < _LEAST_CLARITY:
        return UNPITCHED
    for lag in range(first, len(correlation) - 1):
        before, here, after = correlation[lag - 1], correlation[lag], correlation[lag + 1]
        if before < here >= after:
            shift = 0.5 * (before - after) / (before - 2 * here + after)
            if here - 0.25 * (before - after) * shift >= _NEARLY_AS_HIGH * highest:
                return max(0.0, hz_to_key(rate / (lag + shift)))
    return UNPITCHED


@kernel(reorder=True)
def follow_pitch(tuner: Tuner, samples: Array) -> None:
    """Take the next hop, and update `scalars.key` and for how long it has been steady."""
    scalars, recent = tuner.scalars, tuner.recent
    arriving = (scalars.count + len(samples)) // scalars.factor
    filled = len(recent) - arriving
    copy(recent[arriving:], recent)
    first, second, count = scalars.first, scalars.second, scalars.count
    for sample in samples:
        first += scalars.smoothing * (sample + 1e-12 - first)
        second += scalars.smoothing * (first - second)
        count += 1
        if count == scalars.factor:
            recent[filled] = second
            filled, count = filled + 1, 0
    scalars.first, scalars.second, scalars.count = first, second, count
    latest, energy = recent[len(recent) - _COMPARED :], np.float32(0)
    for lag in range(len(tuner.correlation)):
        earlier = recent[len(recent) - _COMPARED - lag :]
        product = own = np.float32(1e-18)
        for i in range(_COMPARED):
            product += latest[i] * earlier[i]
            own += earlier[i] * earlier[i]
        energy = energy if lag else own
        tuner.correlation[lag] = product / np.sqrt(own * energy)
    scalars.key = _key_from_correlation(tuner.correlation, scalars.rate)
    if scalars.key == UNPITCHED or abs(scalars.key - scalars.anchor) > _STEADY_SEMITONES:
        scalars.anchor, scalars.steady_seconds = scalars.key, 0.0
    else:
        scalars.steady_seconds += arriving / scalars.rate


@inlined
def steady_key(tuner: Tuner) -> float:
    return tuner.scalars.key if tuner.scalars.steady_seconds >= _STEADY_SECONDS else UNPITCHED


@kernel
def keys_in_tune(key: float, tolerance: float, allowed: Array, playable: Array, out: Array) -> None:
    """Of the allowed keys, flag the playable one nearest to each harmonic, and all within `tolerance`."""
    for other in range(len(out)):
        out[other] = allowed[other] and (key == UNPITCHED or other > key + _HARMONICS[-1])
    if key == UNPITCHED:
        return
    for interval in _HARMONICS:
        nearest, least = -1, np.inf
        for other in range(len(out)):
            distance = abs(other - key - interval)
            if allowed[other] and distance <= tolerance:
                out[other] = True
            if allowed[other] and playable[other] and distance < least:
                nearest, least = other, distance
        if nearest >= 0 and (least < 1 or interval == 0):
            out[nearest] = True


@kernel
def keys_over_time(tuner: Tuner, audio: Array, step: int, allowed: Array, out: Array) -> None:
    """`keys_in_tune` for the sound that ends with each step."""
    for frame in range(len(out)):
        follow_pitch(tuner, audio[frame * step : (frame + 1) * step])
        keys_in_tune(tuner.scalars.key, NEAREST, allowed, tuner.playable, out[frame])
