from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, kernel
from rtdecomp.dsp.partials.free import FreePartials, follow, make_free_partials, receive, sing_free
from rtdecomp.dsp.partials.harmonics import (
    LOWEST_PITCH,
    Harmonics,
    blend,
    hear,
    hold,
    make_harmonics,
    measure,
)
from rtdecomp.dsp.partials.oscillators import MOST_PARTIALS, make_banks, play
from rtdecomp.dsp.partials.voice import Change, sing
from rtdecomp.engine.events import due
from rtdecomp.engine.node import TICK, Control, In, Mono, NodeType, NoSettings, Out, Prepared, Rows, Span
from rtdecomp.engine.parameters import Parameter, choice, toggle

_HARMONIC, _FREE = 0, 1
# How long a render goes on when it ends frozen.
_TAIL = 2.0


class Ports(NamedTuple):
    input: Annotated[Mono, In("The sound that the pitch node hears")]
    partials: Annotated[
        Rows,
        In("Its partials, for `source = free`", optional=True, columns=("index", "frequency", "amplitude")),
    ]
    out: Annotated[Mono, Out("The changed sound")]
    frequency: Annotated[Control, Parameter("The input's pitch", LOWEST_PITCH, 2100, 220, "Hz", "log", 0)]
    gate: Annotated[Control, toggle("Whether the input has a pitch")]
    source: Annotated[
        Control,
        choice("The harmonics of one pitch, or free partials for bells and chords", ("harmonic", "free")),
    ]
    transpose: Annotated[Control, Parameter("Shift of the pitch", -24, 24, 0, "semitones", main=True)]
    formants: Annotated[
        Control, Parameter("1 keeps them in place; 0 moves them with the pitch", 0, 1, 1, main=True)
    ]
    formant_shift: Annotated[Control, Parameter("Shift of the formants alone", -12, 12, 0, "semitones")]
    stretch: Annotated[
        Control, Parameter("Partial n sounds at n ** stretch times the pitch", 0.5, 1.5, 1, main=True)
    ]
    balance: Annotated[Control, Parameter("From odd harmonics only to even ones only", -1, 1, 0, main=True)]
    freeze: Annotated[Control, toggle("Hold the sound as it is", main=True)]
    mix: Annotated[Control, Parameter("From the input to the changed sound", 0, 1, 1)]


class State(NamedTuple):
    harmonics: Harmonics
    free: FreePartials
    banks: Array
    work: Array
    wet: Array


def prepare(settings: NoSettings, rate: int) -> Prepared:
    harmonics = make_harmonics(rate, TICK)
    state = State(
        harmonics, make_free_partials(), make_banks(2), np.zeros((2, MOST_PARTIALS)), aligned_zeros(TICK)
    )
    return Prepared(state, int(harmonics.scalars.latency), _TAIL)


@kernel
def _hop(state: State, io: Ports, i: int) -> None:
    harmonics, free, banks, work, _ = state
    scalars, is_free = harmonics.scalars, io.source[i] == _FREE
    # Pressed between two notes, freeze waits for the next.
    if io.freeze[i] and (free.scalars.matched > 0 if is_free else scalars.voiced == 1):
        hold(harmonics)
    else:
        measure(harmonics, np.float64(io.frequency[i]), is_free or io.gate[i] > 0.5)
        follow(free, banks[_FREE], scalars.hop / scalars.rate)
    ratio, throat = 2.0 ** (io.transpose[i] / 12), 2.0 ** (io.formant_shift[i] / 12)
    formants, stretch, balance = (
        np.float64(io.formants[i]),
        np.float64(io.stretch[i]),
        np.float64(io.balance[i]),
    )
    change = Change(ratio, formants, throat, stretch, balance)
    sing(harmonics, change, 1.0 - is_free, banks[_HARMONIC], work)
    sing_free(free, change, 1.0 * is_free, scalars, banks[_FREE], work)


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    start, stop = span.start, span.stop
    for row in due(io.partials):
        receive(state.free, row.index, row.frequency, row.amplitude)
    if start == 0:
        for i in range(TICK):
            state.wet[i] = 0
        play(state.banks[_HARMONIC], state.wet)
        play(state.banks[_FREE], state.wet)
    hop_ends = hear(state.harmonics, io.input[start:stop])
    blend(state.harmonics, state.wet[start:stop], io.mix[start:stop], io.out[start:stop])
    if hop_ends:
        _hop(state, io, stop - 1)


NODE = NodeType(
    "Rebuilds a sound from its partials, to transpose, stretch, hollow or freeze it.", Ports, prepare, process
)
