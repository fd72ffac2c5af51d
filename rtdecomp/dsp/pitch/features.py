"""What the scorer sees: how each candidate's harmonics match the partials, and the recent levels."""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables
from rtdecomp.dsp.partials.bands import Bands, Partials, find_partials, make_bands, make_partials
from rtdecomp.dsp.partials.dmd import Dmd, make_dmd
from rtdecomp.dsp.partials.history import KEPT
from rtdecomp.dsp.pitch.candidates import (
    BINS,
    BINS_PER_OCTAVE,
    CANDIDATES,
    FIRST_NEWEST,
    GRID_BOTTOM,
    Candidates,
    make_candidates,
    propose,
)
from rtdecomp.dsp.pitch.views import BANDS, HOP, MOST_PARTIALS, SLOW, VIEWS

# A slot is one harmonic in one view. The last slot stands for the candidate itself.
SLOTS = 32
FIRST_SLOT = np.array([0, 5, 14, 25, 31])
# Blocks of a candidate's features: per slot, the best partial's strength and its detuning in
# semitones, and the strength that lies between harmonics; then a summary.
MATCH, DETUNING, STRAY, SUMMARY, FEATURES = range(0, 5 * SLOTS, SLOTS)
# The summary has, for each view: the strongest partial below the fundamental, the share of the power that the
# harmonics explain, what lies on and between the harmonics beyond the slots, and that share again in nepers.
BELOW, EXPLAINED, HIGH_MATCH, HIGH_STRAY, PURITY = range(PER_VIEW := 5)
# Then the share of the harmonics that is not background, the salience, and the register from its first knot.
_NOVELTY, _RELATIVE_SALIENCE, _SALIENCE, _IS_NEWEST, _REGISTER = range(5)
SCENE = 32
STEPS = 7  # hops of level that the scene shows
_LEVEL, _OVER_PEAK, _OVER_FLOOR = range(VIEWS, VIEWS + 3)  # they follow those, and each view's loudest

_PEAK_FALL, _FLOOR_RISE = 0.002, 0.002  # bels a hop: 2.5 dB a second
_WIDEST_BELS = 6.0  # from the floor to the peak, so that digital silence is soon forgotten
_BACKGROUND_RATE = 0.004  # a hop: what lasts two seconds is background
# How far a partial may lie from a harmonic, in fundamentals. Stiff strings stretch the higher ones.
_TOLERANCE, _TOLERANCE_A_HARMONIC = np.float32(0.12), np.float32(0.006)
_SEMITONES_A_HALF_NEPER, _WIDEST_DETUNING = np.float32(24 / math.log(2)), np.float32(3)
# A candidate's register is shown as its nearness to each of these pitches, an octave apart from 37 Hz.
_LOWEST_KNOT, _KNOTS = 5.2, 8


class Features(NamedTuple):
    """`candidate` and `scene` are for the scorer, and come from the `partials` and `candidates`."""

    bands: Bands
    dmd: Dmd
    partials: Partials
    candidates: Candidates
    candidate: Array
    scene: Array
    levels: Array  # bels of power, newest first: whole, smoothed and differenced signal
    background: Array  # bin: the amplitude that has been there for seconds, such as hum
    novelty: Array  # partial of the slow view: the share that is not background
    scalars: Variables


def make_features() -> Features:
    return Features(
        make_bands(BANDS),
        make_dmd(),
        make_partials(VIEWS, MOST_PARTIALS),
        make_candidates(),
        aligned_zeros((CANDIDATES, FEATURES)),
        aligned_zeros(SCENE),
        np.full((3, STEPS), -10, np.float32),
        np.zeros(BINS, np.float32),
        np.zeros(BINS, np.float32),
        variables(peak=-10.0, floor=-4.0),
    )


@inlined
def find_features(features: Features, samples: Array) -> None:
    """Look for fundamentals in the last KEPT samples."""
    partials, candidates = features.partials, features.candidates
    find_partials(features.bands, features.dmd, samples, partials)
    propose(partials, candidates)
    _measure_levels(samples, features.levels)
    _describe_scene(candidates.loudest, features)
    _follow_background(partials, candidates, features)
    for index in range(CANDIDATES):
        _describe_candidate(partials, candidates, features, index)


@kernel(reorder=True)
def _measure_levels(samples: Array, levels: Array) -> None:
    x = samples[KEPT - HOP - 8 :]
    whole = voice = hiss = np.float32(1e-10 * HOP)
    for i in range(HOP):
        whole += x[i + 8] ** 2
        # Peaks near 500 Hz, where voices are strong and neither rumble nor consonants are.
        voice += (x[i + 8] + x[i + 7] + x[i + 6] + x[i + 5] - x[i + 3] - x[i + 2] - x[i + 1] - x[i]) ** 2
        hiss += (x[i + 8] - x[i + 7] - x[i + 7] + x[i + 6]) ** 2
    for kind, energy in enumerate((whole, voice, hiss)):
        for step in range(STEPS - 1, 0, -1):
            levels[kind, step] = levels[kind, step - 1]
        levels[kind, 0] = math.log10(energy / HOP)


@kernel
def _describe_scene(loudest: Array, features: Features) -> None:
    """Levels against the recent loudest. Each is clipped, scaled and shifted to lie near -1 to 1."""
    scene, levels, scalars = features.scene, features.levels, features.scalars
    level = max(levels[0, 0], levels[0, 1], levels[0, 2])
    scalars.peak = max(level, scalars.peak - _PEAK_FALL)
    scalars.floor = min(max(level, scalars.peak - _WIDEST_BELS), scalars.floor + _FLOOR_RISE)
    local = level
    for step in range(STEPS):
        local = max(local, levels[0, step])
    for kind in range(3):
        for step in range(STEPS):
            scene[kind * STEPS + step] = max(levels[kind, step] - local, -4.0) * 0.7 + 0.5
    rest = scene[3 * STEPS :]
    for view in range(VIEWS):
        rest[view] = min(max(2 * math.log10(loudest[view]) - local, -4.0), 2.0) * 0.7
    rest[_LEVEL] = max(local, -8.0) * 0.4 + 1.2
    rest[_OVER_PEAK] = max(local - scalars.peak, -5.0) * 0.6 + 0.5
    rest[_OVER_FLOOR] = min(max(local - scalars.floor, 0.0), 5.0) * 0.5 - 0.7


@kernel
def _follow_background(partials: Partials, candidates: Candidates, features: Features) -> None:
    background = features.background
    for i in range(BINS):
        background[i] = background[i] * np.float32(1 - _BACKGROUND_RATE) + np.float32(1e-20)
    for i in range(partials.found[SLOW]):
        place = max(1, int((candidates.partial_pitch[SLOW, i] - GRID_BOTTOM) * BINS_PER_OCTAVE))
        amplitude = partials.amplitude[SLOW, i]
        usual = background[place - 1] + background[place] + background[place + 1]
        features.novelty[i] = amplitude / (amplitude + 2 * usual)
        background[place] += _BACKGROUND_RATE * amplitude


@kernel(reorder=True)
def _describe_candidate(partials: Partials, candidates: Candidates, features: Features, index: int) -> None:
    row, pitch = features.candidate[index], candidates.pitch[index]
    row[:] = 0
    summary, period = row[SUMMARY:], np.float32(2.0**-pitch)
    one, novel, matched = np.float32(1), 0.0, 1e-3
    for view in range(VIEWS):
        first, slots = FIRST_SLOT[view], FIRST_SLOT[view + 1] - FIRST_SLOT[view]
        below = high_match = high_stray = explained = np.float32(0)
        total = np.float32(1e-3)
        for i in range(partials.found[view]):
            strength, multiple = candidates.strength[view, i], partials.frequency[view, i] * period
            harmonic, power = np.rint(multiple), (strength * strength) * (strength * strength)
            miss = (multiple - harmonic) / (_TOLERANCE + _TOLERANCE_A_HARMONIC * harmonic)
            fit = one / (one + (miss * miss) * (miss * miss))
            total += power
            if harmonic < 1:
                below = max(below, strength)
                continue
            explained += fit * power
            match, stray = fit * strength, (one - fit) * strength
            if harmonic > slots:
                high_match += match * match
                high_stray += stray * stray
                continue
            slot = first + int(harmonic) - 1
            row[STRAY + slot] += stray
            if match > row[MATCH + slot]:
                row[MATCH + slot] = match
                # 12 log2(multiple / harmonic), to a fraction of a cent.
                semitones = _SEMITONES_A_HALF_NEPER * (multiple - harmonic) / (multiple + harmonic)
                row[DETUNING + slot] = min(max(semitones, -_WIDEST_DETUNING), _WIDEST_DETUNING)
            if view == SLOW:
                novel += match * match * features.novelty[i]
                matched += match * match
        place = view * PER_VIEW
        summary[place + BELOW], summary[place + EXPLAINED] = below, explained / total
        summary[place + HIGH_MATCH] = math.sqrt(high_match)
        summary[place + HIGH_STRAY] = math.sqrt(high_stray)
        summary[place + PURITY] = min(-0.2 * math.log(1.001 - explained / total), 1.5)
    rest = summary[VIEWS * PER_VIEW :]
    rest[_NOVELTY] = 2 * novel / matched - 1
    rest[_RELATIVE_SALIENCE] = candidates.salience[index] / (candidates.salience[0] + 1e-3)
    rest[_SALIENCE] = 0.2 * candidates.salience[index]
    rest[_IS_NEWEST] = index == FIRST_NEWEST
    for knot in range(_KNOTS):
        rest[_REGISTER + knot] = max(0.0, 1 - abs(pitch - _LOWEST_KNOT - knot))
    row[MATCH + SLOTS - 1] = 1
