"""Follows DMD's partials from one table to the next, harmonic or not, each on its own oscillator."""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.partials.oscillators import GOAL, MOST_PARTIALS, aim
from rtdecomp.dsp.partials.voice import OWN_SHARE, Change, parity_gain

MOST_ROWS = 48
# A partial continues a track that is within this many Hz, plus this share of its frequency.
_REACH_HZ, _REACH = 20.0, 0.03
# Tables come every 8 ms. With none for this long, the sound has ended.
_STALE_SECONDS = 0.02


class FreePartials(NamedTuple):
    """Rows 0 and 1 are frequency and amplitude."""

    table: Array  # the latest, in ascending frequency
    tracks: Array  # one for each oscillator, and a row of scratch space
    envelope: Array  # the table that the tracks were last matched with
    scalars: Variables


def make_free_partials() -> FreePartials:
    scalars = variables(rows=0, matched=0, age=0.0)
    return FreePartials(
        np.zeros((2, MOST_ROWS)), np.zeros((3, MOST_PARTIALS)), np.zeros((2, MOST_ROWS)), scalars
    )


@kernel
def receive(free: FreePartials, index: int, frequency: float, amplitude: float) -> None:
    if 0 <= index < MOST_ROWS:
        free.table[0, index], free.table[1, index] = frequency, amplitude
        free.scalars.rows, free.scalars.age = index + 1, 0.0


@kernel
def follow(free: FreePartials, bank: Array, seconds: float) -> None:
    """Give each partial, strongest first, the nearest sounding track or else a silent one."""
    table, tracks, envelope, scalars = free
    scalars.age += seconds
    scalars.matched = scalars.rows if scalars.age < _STALE_SECONDS else 0
    waiting = tracks[2]
    for k in range(MOST_PARTIALS):
        tracks[1, k] = 0
    for row in range(scalars.matched):
        envelope[0, row], envelope[1, row], waiting[row] = table[0, row], table[1, row], table[1, row]
    for _ in range(scalars.matched):
        row = 0
        for other in range(scalars.matched):
            if waiting[other] > waiting[row]:
                row = other
        waiting[row] = -1
        reach = _REACH_HZ + _REACH * table[0, row]
        best, least = -1, 2 * reach
        for k in range(MOST_PARTIALS):
            distance = abs(tracks[0, k] - table[0, row]) if bank[GOAL, k] else reach
            if not tracks[1, k] and distance <= reach and distance < least:
                best, least = k, distance
        if best >= 0:
            tracks[0, best], tracks[1, best] = table[0, row], table[1, row]


@kernel
def _envelope_at(envelope: Array, rows: int, frequency: float, width: float) -> float:
    """The highest of the triangles, `width` Hz to each side, that stand on the partials."""
    height = 0.0
    for row in range(rows):
        height = max(height, envelope[1, row] * (1 - abs(envelope[0, row] - frequency) / width))
    return height


@kernel
def sing_free(
    free: FreePartials, change: Change, gain: float, heard: Variables, bank: Array, work: Array
) -> None:
    """`voice.sing` for the tracks. Stretch and balance count from the pitch in `heard`."""
    pitch, rate, hop = heard.pitch, heard.rate, heard.hop
    cycles, level = work[0], work[1]
    before = after = 1e-30
    for k in range(MOST_PARTIALS):
        frequency, amplitude = free.tracks[0, k], free.tracks[1, k]
        cycles[k] = level[k] = 0
        if amplitude and gain:
            moved = change.ratio * (frequency / pitch) ** (change.stretch - 1)
            place = frequency * moved**change.formants / change.throat
            # Only the envelope's rise or fall applies, so a weak partial beside a strong one stays weak.
            here = _envelope_at(free.envelope, free.scalars.matched, frequency, 1.5 * pitch)
            there = _envelope_at(free.envelope, free.scalars.matched, place, 1.5 * pitch)
            cycles[k], level[k] = frequency * moved / rate, amplitude * max(there / here, OWN_SHARE)
            before += amplitude**2
            after += level[k] ** 2
            level[k] *= parity_gain(max(round(frequency / pitch), 1), change.balance)
    for k in range(MOST_PARTIALS):
        aim(bank, k, cycles[k], gain * math.sqrt(before / after) * level[k], hop)
