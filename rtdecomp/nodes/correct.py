import math
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import PITCH_CLASSES, SCALE_MASKS, SCALES
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.partials.harmonics import LOWEST_PITCH, Harmonics, blend, hear, make_harmonics, measure
from rtdecomp.dsp.partials.oscillators import MOST_PARTIALS, make_banks, play
from rtdecomp.dsp.partials.voice import Change, sing
from rtdecomp.engine.node import TICK, Control, In, Mono, NodeType, NoSettings, Out, Prepared, Span
from rtdecomp.engine.parameters import Parameter, choice, toggle

# In semitones: the present note's head start, so that a pitch between two notes does not warble.
_LOYALTY = 0.3
# The note is chosen from the pitch averaged over at most this many seconds, which evens out vibrato.
_STEADYING = 0.08
# A pitch this many semitones from that average has left for another note.
_LEAP = 1.2


class Ports(NamedTuple):
    input: Annotated[Mono, In("The sound that the pitch node hears")]
    out: Annotated[Mono, Out("The sound, in tune")]
    frequency: Annotated[Control, Parameter("The input's pitch", LOWEST_PITCH, 2100, 220, "Hz", "log", 0)]
    gate: Annotated[Control, toggle("Whether the input has a pitch")]
    retune: Annotated[
        Control,
        Parameter(
            "Time to reach the note: 0 snaps, and 0.1 keeps vibrato", 0, 1, 0.04, "s", "square", main=True
        ),
    ]
    amount: Annotated[Control, Parameter("How much of the way to the note it goes", 0, 1, 1, main=True)]
    scale: Annotated[Control, choice("The notes that are allowed", SCALES, main=True)]
    root: Annotated[Control, choice("The scale's first note", PITCH_CLASSES, main=True)]
    tuning: Annotated[Control, Parameter("The frequency of A4", 380, 480, 440, "Hz")]
    formant_shift: Annotated[Control, Parameter("Shift of the formants alone", -12, 12, 0, "semitones")]
    mix: Annotated[Control, Parameter("From the input to the corrected sound", 0, 1, 1)]


class State(NamedTuple):
    harmonics: Harmonics
    bank: Array
    work: Array
    wet: Array
    scalars: Variables


def prepare(settings: NoSettings, rate: int) -> Prepared:
    harmonics, scalars = make_harmonics(rate, TICK), variables(centre=0.0, note=0, shift=0.0)
    state = State(harmonics, make_banks(1)[0], np.zeros((2, MOST_PARTIALS)), aligned_zeros(TICK), scalars)
    return Prepared(state, int(harmonics.scalars.latency), tail=0.1)


@kernel
def _choose_note(key: float, present: int, mask: int, root: int) -> int:
    best, least = present, math.inf
    for note in range(round(key) - 6, round(key) + 7):
        distance = abs(note - key) - _LOYALTY * (note == present)
        if mask >> (note - root) % 12 & 1 and distance < least:
            best, least = note, distance
    return best


@kernel
def _hop(state: State, io: Ports, i: int) -> None:
    harmonics, bank, work, _, scalars = state
    measure(harmonics, np.float64(io.frequency[i]), io.gate[i] > 0.5)
    key = 69 + 12 * math.log2(harmonics.scalars.pitch / io.tuning[i])
    seconds, retune = harmonics.scalars.hop / harmonics.scalars.rate, io.retune[i] + 1e-9
    if not harmonics.scalars.was_voiced:
        scalars.centre, scalars.note, scalars.shift = key, 0, 0.0
    elif abs(key - scalars.centre) > _LEAP:
        scalars.centre = key
    scalars.centre += (key - scalars.centre) * (1 - math.exp(-seconds / min(retune, _STEADYING)))
    scalars.note = _choose_note(scalars.centre, scalars.note, SCALE_MASKS[int(io.scale[i])], int(io.root[i]))
    scalars.shift += (scalars.note - key - scalars.shift) * (1 - math.exp(-seconds / retune))
    ratio, throat = 2.0 ** (io.amount[i] * scalars.shift / 12), 2.0 ** (io.formant_shift[i] / 12)
    sing(harmonics, Change(ratio, 1.0, throat, 1.0, 0.0), 1.0, bank, work)


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    start, stop = span.start, span.stop
    if start == 0:
        for i in range(TICK):
            state.wet[i] = 0
        play(state.bank, state.wet)
    hop_ends = hear(state.harmonics, io.input[start:stop])
    blend(state.harmonics, state.wet[start:stop], io.mix[start:stop], io.out[start:stop])
    if hop_ends:
        _hop(state, io, stop - 1)


NODE = NodeType(
    "Pulls a voice to the nearest note of a scale, and keeps its formants.", Ports, prepare, process
)
