"""A small recurrent network that judges the candidates. training/pitch.py is its twin, and trains it.

It never invents a frequency: it chooses a candidate, says whether it is voiced, and weighs the DMD
partials whose mean gives the pitch. It answers for two instants, one settled and one early.
"""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecomp.arrays import Array
from rtdecomp.dsp.jit import aligned_zeros, inlined, kernel
from rtdecomp.dsp.lanes import WIDTH, lanes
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
_SCORES = INSTANTS * SLOTS  # in the last layer the blends come first, then the scores, then the voicing
_SAME_PITCH = 0.04  # octaves
_CHANCE, _PITCH = range(2)


class Scorer(NamedTuple):
    """`pitch` and `confidence` are the result, with one value for each instant."""

    weights: Array  # for each layer and each WIDTH of its outputs: the bias, then a row for each input
    layers: Array  # first row of weights, inputs, groups of WIDTH outputs
    each: Array  # two scratch rows for each candidate
    shared: Array  # three scratch rows for all
    context: Array
    memory: Array
    last_pitches: Array
    pitch: Array
    confidence: Array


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
        shared=aligned_zeros((3, 1, FEATURES)),
        context=aligned_zeros((1, CONTEXT)),
        memory=aligned_zeros((CANDIDATES, MEMORY)),
        last_pitches=np.zeros(CANDIDATES, np.float32),
        pitch=np.zeros(INSTANTS),
        confidence=np.zeros(INSTANTS),
    )


@kernel
def judge(scorer: Scorer, rows: Array, scene: Array, pitches: Array) -> None:
    """Advance by one hop, given the candidates' features and pitches."""
    weights, layers, each, shared, context, memory, last_pitches, pitch, confidence = scorer
    seen, thought, overview, common, spare = each[0], each[1], shared[0], shared[1], shared[2]
    _dense(weights, layers[_LOOK], rows, seen)
    for i in range(HIDDEN):
        common[0, i] = 0
    _rectify(seen, common, overview)
    for i in range(SCENE):
        overview[0, HIDDEN + i] = scene[i]

    _dense(weights, layers[_GATES_IN], overview, common)
    _dense(weights, layers[_GATES_BACK], context, spare)
    _update_context(common[0], spare[0], context[0], overview[0, HIDDEN + SCENE :])
    _dense(weights, layers[_SURROUND], overview, common)

    _recall(memory, last_pitches, pitches, seen)
    _dense(weights, layers[_THINK], seen, thought)
    _rectify(thought, common, overview)
    _dense(weights, layers[_REMEMBER], thought, memory)

    _dense(weights, layers[_RIVALS], overview, common)
    _dense(weights, layers[_COMPARE], thought, seen)
    _rectify(seen, common, overview)
    _dense(weights, layers[_VERDICT], seen, thought)
    for instant in range(INSTANTS):
        pitch[instant], confidence[instant] = _conclude(thought, rows, pitches, instant, seen)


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
def _rectify(hidden: Array, shift: Array, strongest: Array) -> None:
    """Add `shift` to every candidate, cut off at zero, and note the largest value of each unit."""
    for i in range(HIDDEN):
        strongest[0, i] = 0
    for row in range(CANDIDATES):
        for i in range(HIDDEN):
            value = hidden[row, i] + shift[0, i]
            hidden[row, i] = value = value if value > 0 else np.float32(0)
            strongest[0, i] = value if value > strongest[0, i] else strongest[0, i]


@inlined
def _sigmoid(value: float) -> float:
    return 1 / (1 + math.exp(-value))


@kernel
def _update_context(new: Array, old: Array, context: Array, copy: Array) -> None:
    """A gated recurrent unit. `new` and `old` hold its reset, keep and value inputs."""
    for i in range(CONTEXT):
        reset = _sigmoid(new[i] + old[i])
        keep = _sigmoid(new[CONTEXT + i] + old[CONTEXT + i])
        value = 2 * _sigmoid(2 * (new[2 * CONTEXT + i] + reset * old[2 * CONTEXT + i])) - 1
        copy[i] = context[i] = value + keep * (context[i] - value)


@kernel(reorder=True)
def _recall(memory: Array, last_pitches: Array, pitches: Array, seen: Array) -> None:
    """Each candidate inherits the memory of last hop's candidates near it."""
    one = np.float32(1)
    for row in range(CANDIDATES):
        recalled, total = seen[row, HIDDEN:], np.float32(0)
        for i in range(MEMORY):
            recalled[i] = 0
        for old in range(CANDIDATES):
            kinship = np.float32(1 / (1 + ((pitches[row] - last_pitches[old]) / REACH) ** 2) ** 2)
            total += kinship
            for i in range(MEMORY):
                recalled[i] += kinship * min(max(memory[old, i], -one), one)
        for i in range(MEMORY):
            recalled[i] /= max(total, one)
    for row in range(CANDIDATES):
        last_pitches[row] = pitches[row]


@kernel(reorder=True)
def _conclude(
    verdicts: Array, rows: Array, pitches: Array, instant: int, table: Array
) -> tuple[float, float]:
    """The likeliest pitch, pooling candidates that agree, and the chance that there is one."""
    total, voiced = 1e-300, 0.0
    for row in range(CANDIDATES):
        total += math.exp(np.float64(verdicts[row, _SCORES + instant]))
    for row in range(CANDIDATES):
        blend, detuning, trusted = verdicts[row, instant * SLOTS :], np.float32(0), np.float32(1e-4)
        for slot in range(SLOTS):
            trust = (max(blend[slot] + np.float32(1), np.float32(0)) * rows[row, MATCH + slot]) ** 2
            detuning += trust * rows[row, DETUNING + slot]
            trusted += trust
        table[row, _PITCH] = pitches[row] + detuning / trusted / 12
        table[row, _CHANCE] = math.exp(np.float64(verdicts[row, _SCORES + instant])) / total
        voiced += table[row, _CHANCE] * _sigmoid(verdicts[row, _SCORES + INSTANTS + instant])
    best_chance, best_pitch = 0.0, np.float64(pitches[0])
    for row in range(CANDIDATES):
        chance = moment = 0.0
        for other in range(CANDIDATES):
            if abs(table[other, _PITCH] - table[row, _PITCH]) < _SAME_PITCH:
                chance += table[other, _CHANCE]
                moment += np.float64(table[other, _CHANCE]) * table[other, _PITCH]
        if chance > best_chance:
            best_chance, best_pitch = chance, moment / chance
    return best_pitch, min(voiced, 1.0)
