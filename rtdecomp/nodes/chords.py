import math
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import A4_HZ
from rtdecomp.compiler.jit import inlined, kernel
from rtdecomp.dsp.chords.image import FIRST_KEY, HOP, Imager, draw_image, make_imager
from rtdecomp.dsp.chords.keys import SILENT, STARTS, follow_key, make_keys, onset_level
from rtdecomp.dsp.chords.network import (
    KEYS,
    LOGITS_PER_SENSITIVITY,
    Network,
    make_network,
    next_image,
    rate_keys,
)
from rtdecomp.dsp.music import NO_NOTE, hz_to_key, key_to_hz, velocity_of
from rtdecomp.dsp.partials.history import History, conversion_delay, listen, make_history, recent
from rtdecomp.engine.events import NOTE_OFF, NOTE_ON, emit
from rtdecomp.engine.meaning import Meaning, Usage, unused
from rtdecomp.engine.node import Control, In, Mono, NodeType, Notes, Out, Prepared, Span
from rtdecomp.engine.parameters import GAIN, Parameter, count

# Notes are sent as soon as they are sure. This is the usual wait, by which files are lined up.
_LATENCY_SECONDS = 0.04
_RANGE_MARGIN_SEMITONES = 0.5


class Ports(NamedTuple):
    input: Annotated[Mono, In("A guitar, a piano, or several instruments")]
    notes: Annotated[Notes, Out("Every note that is played, with its velocity")]
    level: Annotated[Control, Out("The input's amplitude", GAIN, (0.0, 1.0), "square")]
    sensitivity: Annotated[
        Control, Parameter("Higher finds softer notes sooner, and more wrong ones", 0, 1, 0.5, main=True)
    ]
    lowest: Annotated[
        Control, Parameter("The lowest note, such as E2 for a guitar", 27, 4200, 41.2, "Hz", "log")
    ]
    highest: Annotated[Control, Parameter("The highest note", 27, 4200, 2093, "Hz", "log")]
    floor: Annotated[Control, Parameter("A quieter note is ignored", -96, 0, -60, "dB", main=True)]
    tuning: Annotated[Control, Parameter("The frequency of A4", 380, 480, 440, "Hz", smoothing=0)]
    transpose: Annotated[Control, count("Shifts the notes", -36, 36, 0, "semitones")]
    full_velocity: Annotated[
        Control, Parameter("The level of one note that gives velocity 127", -48, 0, -12, "dB", main=True)
    ]


class State(NamedTuple):
    history: History
    imager: Imager
    network: Network
    keys: Array
    sent: Array  # for each key, the MIDI key that it holds on
    rate: int


def prepare(_: object, rate: int) -> Prepared:
    state = State(
        make_history(rate, HOP), make_imager(), make_network(), make_keys(), np.full(KEYS, NO_NOTE), rate
    )
    constants = state.history.taps, state.imager.fast_bands, state.imager.slow_bands, state.network.layers
    return Prepared(state, conversion_delay(rate) + round(_LATENCY_SECONDS * rate), no_reset=constants)


@inlined
def process(state: State, io: Ports, span: Span) -> None:
    start = span.start
    while start < span.stop:
        stop, hop_ended = listen(state.history, io.input, start, span.stop)
        for i in range(start, stop):
            io.level[i] = math.sqrt(2) * state.imager.scalars.newest
        if hop_ended:
            at = stop - 1
            draw_image(state.imager, recent(state.history), next_image(state.network))
            rate_keys(state.network)
            _send_notes(state.keys, state.network.ratings, recent(state.history), state.sent, io, at)
            # The network knows A440 alone, so another tuning is heard at another speed.
            state.history.scalars.rate = round(state.rate * A4_HZ / io.tuning[at])
        start = stop


@kernel
def _send_notes(keys: Array, ratings: Array, samples: Array, sent: Array, io: Ports, at: int) -> None:
    lowest = hz_to_key(io.lowest[at], io.tuning[at]) - _RANGE_MARGIN_SEMITONES
    highest = hz_to_key(io.highest[at], io.tuning[at]) + _RANGE_MARGIN_SEMITONES
    bias = LOGITS_PER_SENSITIVITY * (io.sensitivity[at] - 0.5)
    for index in range(KEYS):
        key, change = FIRST_KEY + index, follow_key(keys[index], ratings[index], bias)
        level = -math.inf
        if change == STARTS and lowest <= key <= highest:
            level = onset_level(samples, key_to_hz(key), round(keys[index].since_onset))
        starts = level > io.floor[at]
        if sent[index] != NO_NOTE and (starts or change == SILENT):
            emit(io.notes, at, NOTE_OFF, sent[index], 0.0)
            sent[index] = NO_NOTE
        if starts and 0 <= key + io.transpose[at] <= 127:
            sent[index] = key + int(io.transpose[at])
            emit(io.notes, at, NOTE_ON, sent[index], velocity_of(level - io.full_velocity[at]))


def describe(usage: Usage) -> dict[str, Meaning]:
    return unused("its notes go nowhere", NODE.parameters, "notes" not in usage.outputs)


NODE = NodeType(
    "Turns chords into notes as they are played, from the partials of dynamic mode decomposition.",
    Ports,
    prepare,
    process,
    describe=describe,
)
