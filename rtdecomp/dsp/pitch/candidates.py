"""A few fundamentals worth judging, from harmonic salience over the partials."""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import inlined, kernel
from rtdecomp.dsp.partials.bands import Partials
from rtdecomp.dsp.pitch.views import BASS, FRESH, MAIN, MOST_PARTIALS, SLOW, VIEWS
from rtdecomp.dsp.vectors import greatest

CANDIDATES = 8
FIRST_NEWEST, _FIRST_HELD = 5, 7  # where the candidates from each salience curve begin
BINS_PER_OCTAVE = 48
GRID_BOTTOM = math.log2(30.0)
BINS = 352  # up to the highest partial

_HARMONICS = 10
_HARMONIC_BINS = (BINS_PER_OCTAVE * np.log2(np.arange(1, _HARMONICS + 1))).astype(np.float32)
_HARMONIC_WEIGHTS = (0.84 ** np.arange(_HARMONICS)).astype(np.float32)  # so that subharmonics lose
_SETTLED, _NEWEST, _HELD = range(3)
_HOLD = 0.7  # the share of the held curve that is left after a hop: it bridges about 25 ms
_APART_BINS = 2.5  # closer candidates would be tuned to the same pitch
# A vote is spread over two bins each way, a quarter tone, because real harmonics are a little out of tune.
_MARGIN_BINS, _NEAR_SHARE, _FAR_SHARE = 2, np.float32(0.75), np.float32(0.3)
_SILENT_AMPLITUDE = 1e-7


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
    return Candidates._make([*(np.zeros(shape, np.float32) for shape in shapes), np.zeros(BINS, np.int64)])


@inlined
def propose(partials: Partials, candidates: Candidates) -> None:
    """Choose the candidates: the best now, the newest, and the best lately.

    They come from the whole grid, whatever range the performer has set. A pitch outside that range has to be
    among them to be known for what it is.
    """
    _weigh(partials, candidates)
    _vote(partials.found, candidates)
    _pick(candidates, _SETTLED, 0, FIRST_NEWEST)
    _pick(candidates, _NEWEST, FIRST_NEWEST, _FIRST_HELD)
    _pick(candidates, _HELD, _FIRST_HELD, CANDIDATES)


@kernel(reorder=True)
def _weigh(partials: Partials, candidates: Candidates) -> None:
    loudest = candidates.loudest
    for view in range(VIEWS):
        loudest[view] = max(greatest(partials.amplitude[view, : partials.found[view]]), _SILENT_AMPLITUDE)
    for view in range(VIEWS):
        # The bass view is too narrow to judge what is loud.
        scale = 1 / (max(loudest[BASS], loudest[SLOW]) if view == BASS else loudest[view])
        for i in range(partials.found[view]):
            candidates.partial_pitch[view, i] = math.log2(partials.frequency[view, i])
            candidates.strength[view, i] = math.sqrt(partials.amplitude[view, i] * scale)


@kernel(reorder=True)
def _vote(count: Array, candidates: Candidates) -> None:
    votes, curves = candidates.votes, candidates.curves
    votes[:] = 0
    overall = max(candidates.loudest[SLOW], candidates.loudest[MAIN])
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
        v, curve = votes[kind], curves[kind, _MARGIN_BINS:]
        for i in range(BINS - 2 * _MARGIN_BINS):
            curve[i] = v[i + 2] + _NEAR_SHARE * (v[i + 1] + v[i + 3]) + _FAR_SHARE * (v[i] + v[i + 4])
    for i in range(BINS):
        curves[_HELD, i] = _HOLD * curves[_HELD, i] + overall * curves[_SETTLED, i] + 1e-20


@kernel
def _pick(candidates: Candidates, kind: int, start: int, stop: int) -> None:
    """Fill places `start:stop` with the highest peaks of one curve that are not taken yet."""
    curve, peaks, count = candidates.curves[kind], candidates.peaks, 0
    for i in range(_MARGIN_BINS, BINS - _MARGIN_BINS):
        peaks[count] = i
        count += (curve[i] > curve[i - 1]) & (curve[i] >= curve[i + 1])
    while start < stop:
        # With no peak left, spare places are parked at the bottom of the grid.
        peak, place = _MARGIN_BINS, float(_MARGIN_BINS)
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
            taken |= abs(candidates.pitch[i] - pitch) < _APART_BINS / BINS_PER_OCTAVE
        if not (taken and count):
            candidates.pitch[start], candidates.salience[start] = pitch, candidates.curves[_SETTLED, peak]
            start += 1
