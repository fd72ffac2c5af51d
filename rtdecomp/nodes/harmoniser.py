import math
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.partials.harmonics import LOWEST_PITCH, Harmonics, hear, make_harmonics, measure
from rtdecomp.dsp.partials.oscillators import MOST_PARTIALS, make_banks, play
from rtdecomp.dsp.partials.voice import Change, sing
from rtdecomp.engine.events import ALL_OFF, BEND, NOTE_OFF, NOTE_ON, due
from rtdecomp.engine.node import TICK, Control, In, Mono, NodeType, Notes, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import Parameter, count, level, toggle

_SILENT = 1e-4
# The singer's inflection is the pitch less its average over this many seconds, up to this many semitones.
_CENTRING, _WIDEST_INFLECTION = 0.15, 1.0

_SINGER = np.dtype([("key", "i8"), ("held", "i8"), ("velocity", "f8"), ("envelope", "f8"), ("sway", "f8")])


class Ports(NamedTuple):
    input: Annotated[Mono, In("The sound that the pitch node hears")]
    keys: Annotated[Notes, In('The notes to sing, such as "midi"', optional=True, plays=True)]
    out: Annotated[Stereo, Out("The added voices, without the input")]
    frequency: Annotated[Control, Parameter("The input's pitch", LOWEST_PITCH, 2100, 220, "Hz", "log", 0)]
    gate: Annotated[Control, toggle("Whether the input has a pitch")]
    level: Annotated[Control, level("Level of each voice, against the input", 0.6, main=True)]
    inflection: Annotated[
        Control, Parameter("How much of the singer's vibrato they copy", 0, 1, 0.5, main=True)
    ]
    detune: Annotated[Control, Parameter("How far each voice sways by itself", 0, 50, 5, "cents", main=True)]
    formant_shift: Annotated[
        Control, Parameter("Shift of their formants", -12, 12, 0, "semitones", main=True)
    ]
    width: Annotated[Control, Parameter("Their spread from left to right", 0, 1, 0.7)]
    attack: Annotated[Control, Parameter("Time to reach full level", 0.005, 2, 0.03, "s", "log")]
    release: Annotated[Control, Parameter("Time to fall by 60 dB", 0.02, 5, 0.2, "s", "log")]
    tuning: Annotated[Control, Parameter("The frequency of A4", 380, 480, 440, "Hz")]


class Settings(NamedTuple):
    voices: Annotated[int, count("How many keys are sung at once", 1, 16, 6)]


class State(NamedTuple):
    harmonics: Harmonics
    singers: Array
    banks: Array
    work: Array
    sung: Array  # (voices, TICK)
    scalars: Variables


def prepare(settings: Settings, rate: int) -> Prepared:
    state = State(
        make_harmonics(rate, TICK),
        np.zeros(settings.voices, _SINGER),
        make_banks(settings.voices),
        np.zeros((2, MOST_PARTIALS)),
        aligned_zeros((settings.voices, TICK)),
        variables(bend=0.0, centre=0.0, presses=0),
    )
    return Prepared(state, tail=0.1)


@kernel
def _take_keys(events: Array, singers: Array, scalars: Variables) -> None:
    """`held` is 0, or the number of the key press: the lowest is the first to be taken for a new key."""
    for event in events:
        if event.kind == BEND:
            scalars.bend = event.value
        chosen, least = 0, math.inf
        for index in range(len(singers)):
            singer = singers[index]
            same = singer.key == event.number
            if event.kind == ALL_OFF or (event.kind == NOTE_OFF and same):
                singer.held = 0
            claim = -1.0 if same else singer.held + singer.envelope
            if claim < least:
                chosen, least = index, claim
        if event.kind == NOTE_ON:
            scalars.presses += 2
            singer = singers[chosen]
            singer.key, singer.held, singer.velocity = event.number, scalars.presses, event.value


@kernel
def _hop(state: State, io: Ports, i: int) -> None:
    harmonics, singers, banks, work, _, scalars = state
    measure(harmonics, np.float64(io.frequency[i]), io.gate[i] > 0.5)
    seconds = harmonics.scalars.hop / harmonics.scalars.rate
    sung = 69 + 12 * math.log2(harmonics.scalars.pitch / io.tuning[i])
    scalars.centre += (sung - scalars.centre) * (seconds / _CENTRING if harmonics.scalars.was_voiced else 1.0)
    scalars.centre = min(max(scalars.centre, sung - _WIDEST_INFLECTION), sung + _WIDEST_INFLECTION)
    shared = scalars.bend + io.inflection[i] * (sung - scalars.centre)
    throat = 2.0 ** (io.formant_shift[i] / 12)
    for index in range(len(singers)):
        singer = singers[index]
        goal, pace = (
            (math.sqrt(singer.velocity), 4.6 / io.attack[i]) if singer.held else (0.0, 6.9 / io.release[i])
        )
        singer.envelope += (goal - singer.envelope) * (1 - math.exp(-pace * seconds))
        if not singer.held and singer.envelope < _SILENT:
            singer.envelope = 0
        # Each sways at its own slow rate, so that they sound like several people.
        singer.sway += 2 * math.pi * seconds * (0.31 + 0.13 * index)
        key = singer.key + shared + io.detune[i] / 100 * math.sin(singer.sway)
        change = Change(2.0 ** ((key - sung) / 12), 1.0, throat, 1.0, 0.0)
        sing(harmonics, change, singer.envelope, banks[index], work)


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    _take_keys(due(io.keys), state.singers, state.scalars)
    for i in range(span.start, span.stop):
        io.out[0, i] = io.out[1, i] = 0
    for index in range(len(state.singers)):
        sung = state.sung[index]
        if span.start == 0:
            for i in range(TICK):
                sung[i] = 0
            play(state.banks[index], sung)
        side = (1 if index % 2 else -1) * (0.4 + 0.3 * (index // 2 % 3))
        for i in range(span.start, span.stop):
            io.out[0, i] += sung[i] * io.level[i] * min(1 - side * io.width[i], 1.0)
            io.out[1, i] += sung[i] * io.level[i] * min(1 + side * io.width[i], 1.0)
    if hear(state.harmonics, io.input[span.start : span.stop]):
        _hop(state, io, span.stop - 1)


NODE = NodeType("Sings the keys that are held, in the voice of the input.", Ports, prepare, process, Settings)
