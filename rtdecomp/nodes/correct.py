import math
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import PITCH_CLASSES, SCALE_MASKS, SCALES
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.voice.analysis import Voice, analyse, hear, make_voice, play_dry, sung_key
from rtdecomp.dsp.voice.shifter import Shifters, aim_shifter, make_shifters, play_shifter
from rtdecomp.engine.meaning import Meaning
from rtdecomp.engine.node import TICK, Control, Mono, NodeType, Out, Prepared, Span
from rtdecomp.engine.parameters import Parameter, choice
from rtdecomp.engine.shared_ports import Tuning
from rtdecomp.engine.voice_ports import Settings, Sung, SungPitch, Voiced

# The present note's head start, so that a pitch between two notes does not warble.
_HYSTERESIS_SEMITONES = 0.3
# The note is chosen from the pitch averaged over at most this long, which evens out vibrato.
_AVERAGE_SECONDS = 0.08
# A pitch this far from that average has left for another note.
_LEAP_SEMITONES = 1.2
_TAIL_SECONDS = 0.1  # covers the longest delay of a splice, and the formant filter


class Ports(NamedTuple):
    input: Sung
    out: Annotated[Mono, Out("The sound, in tune")]
    frequency: SungPitch
    gate: Voiced
    retune: Annotated[
        Control,
        Parameter(
            "Time to reach the note: 0 snaps, and 0.1 keeps vibrato", 0, 1, 0.04, "s", "square", main=True
        ),
    ]
    amount: Annotated[Control, Parameter("How much of the way to the note it goes", 0, 1, 1, main=True)]
    scale: Annotated[Control, choice("The notes that are allowed", SCALES, main=True)]
    root: Annotated[Control, choice("The scale's first note", PITCH_CLASSES, main=True)]
    tuning: Tuning
    formant_shift: Annotated[Control, Parameter("Shift of the formants alone", -12, 12, 0, "semitones")]
    mix: Annotated[Control, Parameter("From the input to the corrected sound", 0, 1, 1)]


class State(NamedTuple):
    voice: Voice
    shifters: Shifters
    dry: Array  # the tick being played
    wet: Array
    scalars: Variables


def prepare(settings: Settings, rate: int) -> Prepared:
    voice, scalars = make_voice(rate, TICK, settings.lookahead), variables(centre=0.0, note=0, shift=0.0)
    state = State(voice, make_shifters(1, voice, TICK), aligned_zeros(TICK), aligned_zeros(TICK), scalars)
    return Prepared(state, int(voice.scalars.latency), _TAIL_SECONDS, no_reset=(voice.interpolator,))


@kernel
def _choose_note(key: float, present: int, mask: int, root: int) -> int:
    best, least = present, math.inf
    for note in range(round(key) - 6, round(key) + 7):
        distance = abs(note - key) - _HYSTERESIS_SEMITONES * (note == present)
        if mask >> (note - root) % 12 & 1 and distance < least:
            best, least = note, distance
    return best


@kernel
def _approach(seconds: float, time_constant: float) -> float:
    """The share of the way that a one-pole filter goes in this time."""
    return 1 - math.exp(-seconds / time_constant) if time_constant > 0 else 1.0


@kernel
def _hop(state: State, io: Ports) -> None:
    voice, scalars, period = state.voice, state.scalars, state.voice.period.scalars
    was_voiced = period.voiced > 0
    analyse(voice, np.float64(io.frequency[-1]), io.gate[-1] > 0.5, False)
    key, retune = sung_key(voice, np.float64(io.tuning[-1])), np.float64(io.retune[-1])
    if not was_voiced:
        scalars.centre, scalars.note, scalars.shift = key, 0, 0.0
    elif abs(key - scalars.centre) > _LEAP_SEMITONES:
        scalars.centre = key
    scalars.centre += (key - scalars.centre) * _approach(period.step, min(retune, _AVERAGE_SECONDS))
    scalars.note = _choose_note(
        scalars.centre, scalars.note, SCALE_MASKS[int(io.scale[-1])], int(io.root[-1])
    )
    scalars.shift += (scalars.note - key - scalars.shift) * _approach(period.step, retune)
    ratio, throat = 2.0 ** (io.amount[-1] * scalars.shift / 12), 2.0 ** (io.formant_shift[-1] / 12)
    aim_shifter(state.shifters, 0, voice, period.voiced > 0, ratio, throat)


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    for i in range(span.start, span.stop):
        io.out[i] = state.dry[i] + io.mix[i] * (state.wet[i] - state.dry[i])
    if span.stop == TICK:
        if hear(state.voice, io.input):
            _hop(state, io)
        play_dry(state.voice, state.dry)
        play_shifter(state.shifters, 0, state.voice, state.wet)


NODE = NodeType(
    "Pulls a voice to the nearest note of a scale, and keeps its formants.",
    Ports,
    prepare,
    process,
    Settings,
    describe=lambda usage: {"root": Meaning(needs="scale")},
)
