"""A second small network, which decides whether the soloist is sounding, and where their notes begin.

It follows the cues of cues.py through time. training/pitch_voicing.py is its twin.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.compiler.lanes import WIDTH
from rtdecomp.dsp.layers import affine, dense_vector, pack, read_weights, rectify, sigmoid, update_gru
from rtdecomp.dsp.pitch.cues import CONFIDENCE, LOG_ODDS_UNIT
from rtdecomp.dsp.pitch.scorer import INSTANTS
from rtdecomp.dsp.vectors import copy

EMBEDDING, STATE = 64, 48
# After a correction to the scorer's confidence at each instant, the outputs are the fields of `note`.
ATTACK, YOUNG, SURE, OFFSET, SUNG, OUTPUTS = range(INSTANTS, INSTANTS + 6)
WEIGHTS_FILE, WEIGHTS_VERSION = Path(__file__).with_name("voicing.npz"), 2


class Layers(NamedTuple):
    embedding: Array
    gru_input: Array
    gru_state: Array
    hidden: Array  # of the embedding and the GRU's state
    output: Array


class Voicing(NamedTuple):
    """The results are `confidence`, the chance at each instant that the soloist is sounding, and `note`.

    `note.attack` and `note.young` are the chances that a note began within the last 50 and 110 ms.
    `note.offset` is how many semitones above the early pitch that note will settle, and `note.sure` the
    chance that this is right. `note.sung` is the chance that the soloist is a voice.
    """

    layers: Layers
    scratch: Array
    state: Array
    confidence: Array
    note: Variables


@functools.cache
def _layers(path: Path) -> Layers:
    layer = functools.partial(affine, read_weights(path, WEIGHTS_VERSION))
    gates = layer("gru", "_ih_l0"), layer("gru", "_hh_l0")
    return Layers(*map(pack, [layer("embedding"), *gates, layer("hidden"), layer("output")]))


def make_voicing(weights: Path = WEIGHTS_FILE) -> Voicing:
    scratch = aligned_zeros((3, 3 * STATE + -3 * STATE % WIDTH))
    note = variables(attack=0.0, young=0.0, sure=0.0, offset=0.0, sung=0.0)
    return Voicing(_layers(weights), scratch, aligned_zeros(STATE), np.zeros(INSTANTS), note)


@kernel
def decide_voicing(voicing: Voicing, cues: Array) -> None:
    """Advance by one hop."""
    layers, scratch, state, confidence, note = voicing
    embedded, one, other = scratch[0], scratch[1], scratch[2]
    dense_vector(layers.embedding, cues, embedded)
    rectify(embedded[:EMBEDDING])
    dense_vector(layers.gru_input, embedded, one)
    dense_vector(layers.gru_state, state, other)
    update_gru(one, other, state)
    copy(state, embedded[EMBEDDING:])
    dense_vector(layers.hidden, embedded, one)
    rectify(one[:EMBEDDING])
    dense_vector(layers.output, one, other)
    for instant in range(INSTANTS):
        confidence[instant] = _chance(other[instant] + LOG_ODDS_UNIT * cues[CONFIDENCE + instant])
    note.attack, note.young, note.sure = _chance(other[ATTACK]), _chance(other[YOUNG]), _chance(other[SURE])
    note.offset, note.sung = other[OFFSET], _chance(other[SUNG])


@kernel
def _chance(log_odds: float) -> float:
    return min(max(sigmoid(np.float32(log_odds)), 0.0), 1.0)
