"""Follows DMD's partials from one table to the next, harmonic or not, each on its own oscillator."""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.oscillators import aim, is_sounding, make_banks
from rtdecomp.dsp.vectors import argmax
from rtdecomp.dsp.voice.partials import Change, parity_gain

MOST_ROWS = 48
# Twice that, so that a whole table can fade out while the next fades in.
_OSCILLATORS = 2 * MOST_ROWS
# A partial continues a track that is within this many Hz, plus this share of its frequency.
_REACH_HZ, _REACH_SHARE = 20.0, 0.03
# Tables come every 8 ms. With none for this long, the sound has ended.
_STALE_SECONDS = 0.02
# The envelope stands on each partial this many pitches to either side, which bridges one missing harmonic.
_ENVELOPE_PITCHES = 1.5
# A partial keeps this much of its own level, so that a pure tone survives leaving its only formant.
_OWN_SHARE = 0.05

_PARTIAL = np.dtype([(name, "f8") for name in ("frequency", "amplitude", "moved", "level")])


class FreePartials(NamedTuple):
    table: Array  # the latest rows, in ascending frequency
    matched: Array  # the table that the tracks were last matched with
    waiting: Array  # the amplitudes of its rows that have no track yet
    tracks: Array  # one for each oscillator
    bank: Array
    scalars: Variables


def make_free_partials() -> FreePartials:
    return FreePartials(
        np.zeros(MOST_ROWS, _PARTIAL),
        np.zeros(MOST_ROWS, _PARTIAL),
        np.zeros(MOST_ROWS),
        np.zeros(_OSCILLATORS, _PARTIAL),
        make_banks(1, _OSCILLATORS)[0],
        variables(rows=0, matched=0, age=0.0),
    )


@kernel
def receive(free: FreePartials, index: int, frequency: float, amplitude: float) -> None:
    if 0 <= index < MOST_ROWS:
        free.table[index].frequency, free.table[index].amplitude = frequency, amplitude
        free.scalars.rows, free.scalars.age = index + 1, 0.0


@kernel
def follow(free: FreePartials, seconds: float) -> None:
    """Give each partial, strongest first, the nearest sounding track or else a silent one."""
    table, matched, waiting, tracks, bank, scalars = free
    scalars.age += seconds
    scalars.matched = scalars.rows if scalars.age < _STALE_SECONDS else 0
    for k in range(_OSCILLATORS):
        tracks[k].amplitude = 0
    for row in range(scalars.matched):
        matched[row].frequency = table[row].frequency
        matched[row].amplitude = waiting[row] = table[row].amplitude
    for _ in range(scalars.matched):
        row = argmax(waiting[: scalars.matched])
        waiting[row], partial = -1, table[row]
        reach = _REACH_HZ + _REACH_SHARE * partial.frequency
        best, least = -1, math.inf
        for k in range(_OSCILLATORS):
            distance = abs(tracks[k].frequency - partial.frequency) if is_sounding(bank, k) else reach
            if not tracks[k].amplitude and distance <= reach and distance < least:
                best, least = k, distance
        if best >= 0:
            tracks[best].frequency, tracks[best].amplitude = partial.frequency, partial.amplitude


@kernel
def _envelope_at(partials: Array, frequency: float, width: float) -> float:
    """The highest of the triangles, `width` Hz to each side, that stand on the partials."""
    height = 0.0
    for partial in partials:
        height = max(height, partial.amplitude * (1 - abs(partial.frequency - frequency) / width))
    return height


@kernel
def aim_free(free: FreePartials, change: Change, gain: float, pitch: float, rate: float, hop: int) -> None:
    """`partials.aim_partials` for the tracks. Stretch and balance count from `pitch`."""
    partials, width = free.matched[: free.scalars.matched], _ENVELOPE_PITCHES * pitch
    before = after = 1e-30
    for track in free.tracks:
        track.level = 0
        if track.amplitude and gain and len(partials):
            ratio = change.ratio * (track.frequency / pitch) ** (change.stretch - 1)
            place = track.frequency * ratio**change.formants / change.throat
            # Only the envelope's rise or fall applies, so a weak partial beside a strong one stays weak.
            rise = _envelope_at(partials, place, width) / _envelope_at(partials, track.frequency, width)
            track.moved, track.level = track.frequency * ratio, track.amplitude * max(rise, _OWN_SHARE)
            before += track.amplitude**2
            after += track.level**2
            track.level *= parity_gain(max(round(track.frequency / pitch), 1), change.balance)
    gain *= math.sqrt(before / after)
    for k in range(_OSCILLATORS):
        aim(free.bank, k, free.tracks[k].moved / rate, gain * free.tracks[k].level, hop)
