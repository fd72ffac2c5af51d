"""A few fundamentals worth judging, from harmonic salience over the partials."""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import inlined, kernel
from rtdecomp.dsp.pitch.bands import BASS, FRESH, MOST_PARTIALS, SLOW, VIEWS, Partials

CANDIDATES = 8
BINS_PER_OCTAVE = 48
GRID_BOTTOM = math.log2(30.0)
BINS = 352  # up to the highest partial

_HARMONICS = 10
_HARMONIC_BINS = (BINS_PER_OCTAVE * np.log2(np.arange(1, _HARMONICS + 1))).astype(np.float32)
_HARMONIC_WEIGHTS = (0.84 ** np.arange(_HARMONICS)).astype(np.float32)
_SETTLED, _NEWEST, _HELD = range(3)
_HOLD = 0.7
_APART = 2.5  # bins


class Candidates(NamedTuple):
    """Pitches here and in the scorer are in octaves: log2 of Hz."""

    pitch: Array
    salience: Array
    partial_pitch: Array  # view, partial
    strength: Array  # view, partial: compressed amplitude, 1 for the view's loudest
    loudest: Array  # view
    votes: Array  # kind, bin
    curves: Array  # kind, bin
    peaks: Array


def make_candidates() -> Candidates:
    shapes = (CANDIDATES, CANDIDATES, *[(VIEWS, MOST_PARTIALS)] * 2, VIEWS, (2, BINS), (3, BINS))
    pitch, salience, partial_pitch, strength, loudest, votes, curves = (
        np.zeros(s, np.float32) for s in shapes
    )
    return Candidates(
        pitch, salience, partial_pitch, strength, loudest, votes, curves, np.zeros(BINS, np.int64)
    )


@inlined
def propose(partials: Partials, candidates: Candidates, lowest: float, highest: float) -> None:
    """Choose the candidates between two pitches: the best lately, the newest, and the best now."""
    _weigh(partials, candidates)
    _vote(partials.found, candidates)
    first = max(2, int((lowest - GRID_BOTTOM) * BINS_PER_OCTAVE) - 2)
    last = min(BINS - 3, int((highest - GRID_BOTTOM) * BINS_PER_OCTAVE) + 3)
    _pick(candidates, _SETTLED, first, last, 0, CANDIDATES - 3)
    _pick(candidates, _NEWEST, first, last, CANDIDATES - 3, CANDIDATES - 1)
    _pick(candidates, _HELD, first, last, CANDIDATES - 1, CANDIDATES)


@kernel(reorder=True)
def _weigh(partials: Partials, candidates: Candidates) -> None:
    loudest = candidates.loudest
    for view in range(VIEWS):
        loudest[view] = 1e-7
        for i in range(partials.found[view]):
            loudest[view] = max(loudest[view], partials.amplitude[view, i])
    for view in range(VIEWS):
        # The bass view is too narrow to judge what is loud.
        scale = 1 / (max(loudest[BASS], loudest[SLOW]) if view == BASS else loudest[view])
        for i in range(partials.found[view]):
            candidates.partial_pitch[view, i] = math.log2(partials.frequency[view, i])
            candidates.strength[view, i] = math.sqrt(partials.amplitude[view, i] * scale)


@kernel(reorder=True)
def _vote(count: Array, candidates: Candidates) -> None:
    votes, curves = candidates.votes, candidates.curves
    for i in range(BINS):
        votes[_SETTLED, i] = votes[_NEWEST, i] = 0
    overall = max(candidates.loudest[SLOW], candidates.loudest[SLOW + 1])
    for view in range(VIEWS):
        tally = votes[_NEWEST if view == FRESH else _SETTLED]
        share = math.sqrt(candidates.loudest[SLOW] / overall) if view <= SLOW else 1.0
        for i in range(count[view]):
            weight = share * candidates.strength[view, i]
            position = (candidates.partial_pitch[view, i] - GRID_BOTTOM) * BINS_PER_OCTAVE
            for harmonic in range(_HARMONICS):
                place = position - _HARMONIC_BINS[harmonic]
                if place < 0:
                    break
                below, vote = int(place), weight * _HARMONIC_WEIGHTS[harmonic]
                tally[below] += vote * (1 + below - place)
                tally[below + 1] += vote * (place - below)
    for kind in (_SETTLED, _NEWEST):
        v, curve = votes[kind], curves[kind, 2:]
        for i in range(BINS - 4):
            curve[i] = (
                v[i + 2] + np.float32(0.75) * (v[i + 1] + v[i + 3]) + np.float32(0.3) * (v[i] + v[i + 4])
            )
    for i in range(BINS):
        curves[_HELD, i] = _HOLD * curves[_HELD, i] + overall * curves[_SETTLED, i] + 1e-20


@kernel
def _pick(candidates: Candidates, kind: int, first: int, last: int, start: int, stop: int) -> None:
    """Fill places `start:stop` with the highest peaks of one curve that are not taken yet."""
    curve, peaks, count = candidates.curves[kind], candidates.peaks, 0
    for i in range(first, last + 1):
        peaks[count] = i
        count += (curve[i] > curve[i - 1]) & (curve[i] >= curve[i + 1])
    while start < stop:
        # With no peak left, spare places are parked at the bottom of the range.
        peak, place = first, float(first)
        if count:
            best = 0
            for i in range(count):
                if curve[peaks[i]] > curve[peaks[best]]:
                    best = i
            peak, count = peaks[best], count - 1
            peaks[best] = peaks[count]
            rise, fall = curve[peak] - curve[peak - 1], curve[peak] - curve[peak + 1]
            place = peak + 0.5 * (rise - fall) / (rise + fall)
        pitch, taken = GRID_BOTTOM + place / BINS_PER_OCTAVE, False
        for i in range(start):
            taken |= abs(candidates.pitch[i] - pitch) < _APART / BINS_PER_OCTAVE
        if not (taken and count):
            candidates.pitch[start], candidates.salience[start] = pitch, candidates.curves[_SETTLED, peak]
            start += 1
