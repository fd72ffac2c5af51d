"""A small recurrent network that judges the candidates. training/pitch_network.py is its twin.

It never invents a frequency: it chooses a candidate, says whether it is voiced, and weighs the DMD
partials whose mean gives the pitch. It answers for two instants, one settled and one early.
"""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, inlined, kernel
from rtdecomp.compiler.lanes import WIDTH, everywhere, lanes
from rtdecomp.dsp.layers import affine, dense, dense_vector, pack, read_weights, sigmoid, update_gru
from rtdecomp.dsp.pitch.candidates import CANDIDATES
from rtdecomp.dsp.pitch.features import DETUNING, FEATURES, FIRST_SLOT, MATCH, SCENE, SLOTS
from rtdecomp.dsp.pitch.views import HOP, LOOK_AHEAD, VIEWS
from rtdecomp.dsp.vectors import copy

SETTLED, EARLY = range(INSTANTS := 2)
LAGS = (LOOK_AHEAD, LOOK_AHEAD - 2 * HOP)  # how many samples back each instant lies
HIDDEN = 64
MEMORY = 32
CONTEXT = 32
REACH = 0.07  # octaves: how far a candidate can move in a hop and keep its memory
WEIGHTS_FILE, WEIGHTS_VERSION = Path(__file__).with_name("scorer.npz"), 2

# In the output layer these follow the partials' weights.
_SCORES, _VOICING, _STEADINESS = (INSTANTS * (SLOTS + i) for i in range(3))
_SAME_PITCH_OCTAVES = 0.04  # about a quarter tone: candidates this close pool their chances
# A pitch outside the range has to be this much likelier to win. If it could never win, it would be heard at
# an octave that lies inside.
_OUTSIDE_LOG_ODDS = 2.0
# A pitch with no fundamental needs its next two harmonics. Otherwise it is only a chance ratio between the
# modes of a glass, or between two ringing notes. A microphone can lose more of a low note, so there any
# two neighbours up to the fifth will do.
_CHANCE_RATIO_LOG_ODDS, _ROLL_OFF_OCTAVES = 20.0, math.log2(130)
_FAINTEST_MATCH = 0.1  # 40 dB below the loudest partial
_LEAST_WEIGHT = np.float32(1e-4)  # keeps the mean defined when no partial matches
_OUTLIER_DEVIATIONS = np.float32(3)  # mean deviations: a partial this far from the others counts half
_VERDICT = np.dtype(
    [
        ("pitch", "f8"),
        ("share", "f8"),  # the chance that it is this pitch and no other
        ("confidence", "f8"),  # the chance that there is a pitch
        ("steadiness", "f8"),  # for the early instant: the chance that the pitch will stay for 60 ms
        ("candidate", "i8"),
    ]
)


class Layers(NamedTuple):
    embedding: Array  # of each candidate's features
    context_input: Array  # this and the next are the gates of the GRU that follows the whole scene
    context_state: Array
    conditioning: Array  # what the scene adds to each candidate
    hidden: Array  # of a candidate's embedding and its memory
    memory: Array
    pooling: Array  # of each hidden unit's greatest value among the candidates
    comparison: Array  # of each candidate, to be added to that
    output: Array


class Scorer(NamedTuple):
    """`verdicts` is the result, with a record for each instant."""

    layers: Layers
    each: Array  # two scratch rows for each candidate
    shared: Array  # three scratch rows for all, and one of zeros
    context: Array
    memory: Array
    last_pitches: Array
    verdicts: Array


@functools.cache
def _layers(path: Path) -> Layers:
    stored = read_weights(path, WEIGHTS_VERSION)
    layer = functools.partial(affine, stored)
    matrices = (
        layer("embedding"),
        layer("context", "_ih_l0"),
        layer("context", "_hh_l0"),
        layer("conditioning"),
        np.c_[layer("hidden"), stored["recurrent.weight"]],
        layer("memory"),
        layer("pooling"),
        layer("comparison"),
        np.r_[layer("partial_weights"), layer("output")],
    )
    return Layers(*map(pack, matrices))


def make_scorer(weights: Path = WEIGHTS_FILE) -> Scorer:
    return Scorer(
        _layers(weights),
        each=aligned_zeros((2, CANDIDATES, FEATURES)),
        shared=aligned_zeros((4, FEATURES)),
        context=aligned_zeros(CONTEXT),
        memory=aligned_zeros((CANDIDATES, MEMORY)),
        last_pitches=np.zeros(CANDIDATES, np.float32),
        verdicts=np.zeros(INSTANTS, _VERDICT),
    )


@inlined
def judge(scorer: Scorer, rows: Array, scene: Array, pitches: Array, lowest: float, highest: float) -> None:
    """Advance by one hop, given the candidates' features and pitches, and the range that is expected."""
    layers, each, shared, context, memory, last_pitches, verdicts = scorer
    one, other, overview, common, spare = each[0], each[1], shared[0], shared[1], shared[2]
    dense(layers.embedding, rows, one)
    _rectify_and_pool(one, shared[3], overview)
    copy(scene, overview[HIDDEN:])

    dense_vector(layers.context_input, overview, common)
    dense_vector(layers.context_state, context, spare)
    update_gru(common, spare, context)
    copy(context, overview[HIDDEN + SCENE :])
    dense_vector(layers.conditioning, overview, common)

    _inherit_memory(memory, last_pitches, pitches, one)
    copy(pitches, last_pitches)
    dense(layers.hidden, one, other)
    _rectify_and_pool(other, common, overview)
    dense(layers.memory, other, memory)

    dense_vector(layers.pooling, overview, common)
    dense(layers.comparison, other, one)
    _rectify_and_pool(one, common, overview)
    dense(layers.output, one, other)
    _conclude(other, rows, pitches, lowest, highest, one, verdicts)


@kernel
def _rectify_and_pool(hidden: Array, shift: Array, strongest: Array) -> None:
    """Add `shift` to every candidate, cut off at zero, and note the largest value of each unit."""
    strongest[:HIDDEN] = 0
    for row in range(len(hidden)):
        for i in range(HIDDEN):
            value = hidden[row, i] + shift[i]
            hidden[row, i] = value = value if value > 0 else np.float32(0)
            strongest[i] = value if value > strongest[i] else strongest[i]


@kernel(reorder=True)
def _inherit_memory(memory: Array, last_pitches: Array, pitches: Array, embedded: Array) -> None:
    """After each candidate's embedding, put the memory of last hop's candidates near it."""
    one, remembered, result = np.float32(1), lanes(memory), lanes(embedded)
    for old in range(len(memory)):
        for i in range(MEMORY):
            memory[old, i] = min(max(memory[old, i], -one), one)
    for row in range(len(pitches)):
        inherited, total = everywhere(0.0), np.float32(0)
        for old in range(len(memory)):
            moved = (pitches[row] - last_pitches[old]) * np.float32(1 / REACH)
            nearness = one / ((one + moved * moved) * (one + moved * moved))
            total += nearness
            inherited += remembered[old, 0] * nearness
        result[row, HIDDEN // WIDTH] = inherited * (one / max(total, one))


@kernel(reorder=True)
def _conclude(
    outputs: Array, rows: Array, pitches: Array, lowest: float, highest: float, table: Array, verdicts: Array
) -> None:
    """For each instant, the likeliest pitch, pooling the candidates that agree."""
    chances, tuned = table[0], table[1]
    for instant in range(len(verdicts)):
        total, voiced, top = 0.0, 0.0, np.float32(-np.inf)
        for row in range(len(pitches)):
            tuned[row] = pitches[row] + _detuning(outputs[row, instant * SLOTS :], rows[row], table[2]) / 12
            chances[row] = outputs[row, _SCORES + instant] + _prior(rows[row], tuned[row], lowest, highest)
            top = max(top, chances[row])
        for row in range(len(pitches)):
            chances[row] = math.exp(chances[row] - top)
            total += chances[row]
            voiced += chances[row] * sigmoid(outputs[row, _VOICING + instant])
        verdict, best = verdicts[instant], 0.0
        verdict.confidence = min(voiced / total, 1.0)
        for row in range(len(pitches)):
            chance = moment = 0.0
            for other in range(len(pitches)):
                if abs(tuned[other] - tuned[row]) < _SAME_PITCH_OCTAVES:
                    chance += chances[other]
                    moment += np.float64(chances[other]) * tuned[other]
            if chance > best or (chance == best and chances[row] > 0.5 * chance):
                best, verdict.pitch, verdict.candidate = chance, moment / chance, row
        verdict.share = best / total
        verdict.steadiness = verdict.share * sigmoid(outputs[verdict.candidate, _STEADINESS])


@kernel(reorder=True)
def _detuning(outputs: Array, row: Array, weights: Array) -> float:
    """How many semitones a candidate's partials lie above its harmonics, as a robust weighted mean."""
    one, detunings = np.float32(1), row[DETUNING:]
    moment, total = np.float32(0), _LEAST_WEIGHT
    for slot in range(SLOTS):
        root = max(outputs[slot] + one, np.float32(0)) * row[MATCH + slot]
        weights[slot] = root * root
        moment += weights[slot] * detunings[slot]
        total += weights[slot]
    mean, scatter = moment / total, _LEAST_WEIGHT * _LEAST_WEIGHT
    for slot in range(SLOTS):
        scatter += weights[slot] * abs(detunings[slot] - mean)
    scale, moment, total = total / (_OUTLIER_DEVIATIONS * scatter), np.float32(0), _LEAST_WEIGHT
    for slot in range(SLOTS):
        deviation = scale * (detunings[slot] - mean)
        weight = weights[slot] / (one + deviation * deviation)
        moment += weight * (detunings[slot] - mean)
        total += weight
    return mean + moment / total  # type: ignore[return-value]


@kernel
def _has_harmonic(row: Array, number: int) -> bool:
    strongest = np.float32(0)
    for view in range(VIEWS):
        strongest = max(strongest, row[MATCH + FIRST_SLOT[view] + number - 1])
    return strongest > _FAINTEST_MATCH  # type: ignore[return-value]


@kernel
def _prior(row: Array, pitch: float, lowest: float, highest: float) -> float:
    """The log odds that are added to the network's score."""
    is_implied = _has_harmonic(row, 1)
    for number in range(2, 5 if pitch < _ROLL_OFF_OCTAVES else 3):
        is_implied = is_implied or (_has_harmonic(row, number) and _has_harmonic(row, number + 1))
    return -_OUTSIDE_LOG_ODDS * (not lowest <= pitch <= highest) - _CHANCE_RATIO_LOG_ODDS * (not is_implied)
