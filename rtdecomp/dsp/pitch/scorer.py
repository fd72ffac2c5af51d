"""A small recurrent network that judges the candidates. training/pitch.py is its twin, and trains it.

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
from rtdecomp.compiler.lanes import WIDTH, lanes
from rtdecomp.dsp.pitch.bands import LOOK_AHEAD
from rtdecomp.dsp.pitch.candidates import CANDIDATES
from rtdecomp.dsp.pitch.features import DETUNING, FEATURES, MATCH, SCENE, SLOTS
from rtdecomp.dsp.pitch.history import HOP
from rtdecomp.errors import RtdecompError

SETTLED, EARLY = range(INSTANTS := 2)
LAGS = (LOOK_AHEAD, LOOK_AHEAD - 2 * HOP)  # how many samples back each instant lies
HIDDEN = 64
MEMORY = 32
CONTEXT = 32
REACH = 0.07  # octaves: how far a candidate can move in a hop and keep its memory
WEIGHTS_FILE = Path(__file__).with_name("scorer.npz")
WEIGHTS_VERSION = 1

_LOOK, _GATES_IN, _GATES_BACK, _SURROUND, _THINK, _REMEMBER, _RIVALS, _COMPARE, _VERDICT = range(9)
# In the last layer these follow the blends.
_SCORES, _VOICING, _STEADINESS = (INSTANTS * (SLOTS + i) for i in range(3))
_SAME_PITCH = 0.04  # octaves
# Steadiness, for the early instant, is the chance that the pitch is right and will stay for 60 ms.
_VERDICT_FIELDS = np.dtype([("pitch", "f8"), ("confidence", "f8"), ("steadiness", "f8")])


class Scorer(NamedTuple):
    """`verdicts` is the result, with a record for each instant."""

    weights: Array  # for each layer and each WIDTH of its outputs: the bias, then a row for each input
    layers: Array  # first row of weights, inputs, groups of WIDTH outputs
    each: Array  # two scratch rows for each candidate
    shared: Array  # three scratch rows for all, and one of zeros
    context: Array
    memory: Array
    last_pitches: Array
    verdicts: Array


@functools.cache
def _stacked_weights() -> tuple[Array, Array]:
    with np.load(WEIGHTS_FILE) as file:
        if file["version"] != WEIGHTS_VERSION:
            raise RtdecompError(f"{WEIGHTS_FILE} belongs to another version of rtdecomp; install it again")
        stored = dict(file)
    matrices = (
        (stored["look.weight"], stored["look.bias"]),
        (stored["context.weight_ih_l0"], stored["context.bias_ih_l0"]),
        (stored["context.weight_hh_l0"], stored["context.bias_hh_l0"]),
        (stored["surround.weight"], stored["surround.bias"]),
        (np.c_[stored["think.weight"], stored["recall.weight"]], np.zeros(HIDDEN)),
        (stored["remember.weight"], stored["remember.bias"]),
        (stored["rivals.weight"], stored["rivals.bias"]),
        (stored["compare.weight"], np.zeros(HIDDEN)),
        tuple(np.r_[stored[f"blend.{part}"], stored[f"verdict.{part}"]] for part in ("weight", "bias")),
    )
    blocks: list[Array] = []
    layers = []
    for matrix, bias in matrices:
        whole = np.pad(np.c_[bias, matrix], ((0, -len(bias) % WIDTH), (0, 0)))
        layers.append((sum(map(len, blocks)), matrix.shape[1], len(whole) // WIDTH))
        blocks += [group.T for group in np.split(whole, len(whole) // WIDTH)]
    weights = aligned_zeros((sum(map(len, blocks)), WIDTH))
    weights[:] = np.vstack(blocks)
    return weights, np.array(layers)


def make_scorer() -> Scorer:
    return Scorer(
        *_stacked_weights(),
        each=aligned_zeros((2, CANDIDATES, FEATURES)),
        shared=aligned_zeros((4, 1, FEATURES)),
        context=aligned_zeros((1, CONTEXT)),
        memory=aligned_zeros((CANDIDATES, MEMORY)),
        last_pitches=np.zeros(CANDIDATES, np.float32),
        verdicts=np.zeros(INSTANTS, _VERDICT_FIELDS),
    )


@inlined
def judge(scorer: Scorer, rows: Array, scene: Array, pitches: Array) -> None:
    """Advance by one hop, given the candidates' features and pitches."""
    weights, layers, each, shared, context, memory, last_pitches, verdicts = scorer
    seen, thought, overview, common, spare = each[0], each[1], shared[0], shared[1], shared[2]
    _dense(weights, layers[_LOOK], rows, seen)
    _rectify(seen, shared[3], overview)
    _copy(scene, overview[0, HIDDEN:])

    _dense(weights, layers[_GATES_IN], overview, common)
    _dense(weights, layers[_GATES_BACK], context, spare)
    _update_context(common[0], spare[0], context[0])
    _copy(context[0], overview[0, HIDDEN + SCENE :])
    _dense(weights, layers[_SURROUND], overview, common)

    _recall(memory, last_pitches, pitches, seen)
    _copy(pitches, last_pitches)
    _dense(weights, layers[_THINK], seen, thought)
    _rectify(thought, common, overview)
    _dense(weights, layers[_REMEMBER], thought, memory)

    _dense(weights, layers[_RIVALS], overview, common)
    _dense(weights, layers[_COMPARE], thought, seen)
    _rectify(seen, common, overview)
    _dense(weights, layers[_VERDICT], seen, thought)
    _conclude(thought, rows, pitches, seen, verdicts)


@kernel
def _dense(weights: Array, layer: Array, inputs: Array, outputs: Array) -> None:
    """One affine layer on each row. Rows go in pairs, so that two sums are in flight."""
    first, width, groups = layer[0], layer[1], layer[2]
    matrix, result = lanes(weights), lanes(outputs)
    for group in range(groups):
        bias = first + group * (width + 1)
        for row in range(0, len(inputs), 2):
            partner = min(row + 1, len(inputs) - 1)
            one = other = matrix[bias, 0]
            for i in range(width):
                weight = matrix[np.uint64(bias + 1 + i), 0]
                one += weight * inputs[row, i]
                other += weight * inputs[partner, i]
            result[row, group], result[partner, group] = one, other


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _rectify(hidden: Array, shift: Array, strongest: Array) -> None:
    """Add `shift` to every candidate, cut off at zero, and note the largest value of each unit."""
    for i in range(HIDDEN):
        strongest[0, i] = 0
    for row in range(len(hidden)):
        for i in range(HIDDEN):
            value = hidden[row, i] + shift[0, i]
            hidden[row, i] = value = value if value > 0 else np.float32(0)
            strongest[0, i] = value if value > strongest[0, i] else strongest[0, i]


@kernel
def _sigmoid(value: float) -> float:
    return 1 / (1 + math.exp(-value))


@kernel
def _update_context(new: Array, old: Array, context: Array) -> None:
    """A gated recurrent unit. `new` and `old` hold its reset, keep and value inputs."""
    for i in range(CONTEXT):
        reset = _sigmoid(new[i] + old[i])
        keep = _sigmoid(new[CONTEXT + i] + old[CONTEXT + i])
        value = 2 * _sigmoid(2 * (new[2 * CONTEXT + i] + reset * old[2 * CONTEXT + i])) - 1
        context[i] = value + keep * (context[i] - value)


@kernel(reorder=True)
def _recall(memory: Array, last_pitches: Array, pitches: Array, seen: Array) -> None:
    """Each candidate inherits the memory of last hop's candidates near it."""
    one = np.float32(1)
    for row in range(len(pitches)):
        recalled, total = seen[row, HIDDEN:], np.float32(0)
        for i in range(MEMORY):
            recalled[i] = 0
        for old in range(len(memory)):
            kinship = np.float32(1 / (1 + ((pitches[row] - last_pitches[old]) / REACH) ** 2) ** 2)
            total += kinship
            for i in range(MEMORY):
                recalled[i] += kinship * min(max(memory[old, i], -one), one)
        for i in range(MEMORY):
            recalled[i] /= max(total, one)


@kernel(reorder=True)
def _conclude(verdicts: Array, rows: Array, pitches: Array, table: Array, result: Array) -> None:
    """For each instant, the likeliest pitch, pooling the candidates that agree."""
    chances, tuned = table[0], table[1]
    for instant in range(len(result)):
        total, voiced, top = 0.0, 0.0, np.float32(-np.inf)
        for row in range(len(pitches)):
            top = max(top, verdicts[row, _SCORES + instant])
        for row in range(len(pitches)):
            blend, detuning, trusted = verdicts[row, instant * SLOTS :], np.float32(0), np.float32(1e-4)
            for slot in range(SLOTS):
                trust = max(blend[slot] + np.float32(1), np.float32(0)) * rows[row, MATCH + slot]
                detuning += trust * trust * rows[row, DETUNING + slot]
                trusted += trust * trust
            tuned[row] = pitches[row] + detuning / trusted / 12
            chances[row] = math.exp(verdicts[row, _SCORES + instant] - top)
            total += chances[row]
            voiced += chances[row] * _sigmoid(verdicts[row, _VOICING + instant])
        verdict, best = result[instant], 0.0
        verdict.confidence = min(voiced / total, 1.0)
        for row in range(len(pitches)):
            chance = moment = 0.0
            for other in range(len(pitches)):
                if abs(tuned[other] - tuned[row]) < _SAME_PITCH:
                    chance += chances[other]
                    moment += np.float64(chances[other]) * tuned[other]
            if chance > best or (chance == best and chances[row] > 0.5 * chance):
                best, verdict.pitch = chance, moment / chance
                verdict.steadiness = chance / total * _sigmoid(verdicts[row, _STEADINESS])
