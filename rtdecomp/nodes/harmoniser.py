import math
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.chord_gain import aim_chord_gain, make_chord_gain, next_chord_gain
from rtdecomp.dsp.expression import aim_expression, express, make_expressions
from rtdecomp.dsp.music import key_to_hz
from rtdecomp.dsp.voice.analysis import Voice, analyse, hear, make_voice, sung_key
from rtdecomp.dsp.voice.shifter import Shifters, aim_shifter, make_shifters, play_shifter
from rtdecomp.engine.events import due
from rtdecomp.engine.meaning import Meaning, Usage, unused
from rtdecomp.engine.node import TICK, Control, In, NodeType, Notes, Out, Prepared, Span, Stereo
from rtdecomp.engine.parameters import Parameter, count, level, toggle
from rtdecomp.engine.shared_ports import PressureDepth, TimbreDepth, Tuning
from rtdecomp.engine.voice_allocator import VoiceAllocator, make_voice_allocator, take_event
from rtdecomp.engine.voice_ports import Lookahead, Sung, SungPitch, Voiced

_SILENT = 1e-4  # -80 dB
_TAIL_SECONDS = 0.1  # covers the longest delay of a splice, and the formant filter
# Time constants in the time that a parameter names: to within 1%, and to -60 dB.
_ATTACK_SPANS, _RELEASE_SPANS = math.log(100), math.log(1000)
# The singer's inflection is the pitch less its average over about a cycle of vibrato. More is a new note.
_AVERAGE_SECONDS, _WIDEST_INFLECTION_SEMITONES = 0.15, 1.0
# Each voice sways slowly, at a rate that is no multiple of another's, so that they sound like several people.
_SWAY_HZ, _SWAY_SPACING_HZ = 0.31, 0.13
# Left is negative. The first voices stand nearest to the middle.
_PLACES = (-0.4, 0.4, -0.7, 0.7, -1.0, 1.0)
# A chord is held to the power of one voice at this level, so that six keys and the lead stay under 0 dBFS.
_CHORD_LEVEL = 1.3
# Copies start a note in phase, and take about this long to drift apart.
_DIVERGING_SECONDS = 0.02
# Formant filters a third shorter than a solo voice's cost about a third less, and blur a vowel very little.
_FILTER_SECONDS = 0.0027
# A folded key keeps its octave until the singer is this far from it, so that it does not jump to and fro.
_FOLD_REACH_SEMITONES = 9

_SINGER = np.dtype([(name, "f8") for name in ("envelope", "sway", "gain", "last_gain", "octaves")])


class Ports(NamedTuple):
    input: Sung
    keys: Annotated[Notes, In('The notes to sing, such as "midi"', optional=True, plays=True)]
    out: Annotated[Stereo, Out("The added voices, without the input")]
    frequency: SungPitch
    gate: Voiced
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
    tuning: Tuning
    pressure_depth: PressureDepth
    timbre_depth: TimbreDepth
    fold: Annotated[Control, toggle("Sing each note of the chord once, in the octave nearest to the singer")]


class Settings(NamedTuple):
    voices: Annotated[int, count("How many keys are sung at once", 1, 16, 6)]
    lookahead: Lookahead


class State(NamedTuple):
    voice: Voice
    shifters: Shifters
    allocator: VoiceAllocator
    singers: Array  # one for each of its slots
    expressions: Array
    chord: Variables
    sung: Array  # scratch space
    middle: Array  # the tick being played: the sum of the voices
    side: Array  # and their sum weighted by place, to the left and to the right
    scalars: Variables


def prepare(settings: Settings, rate: int) -> Prepared:
    voice = make_voice(rate, TICK, settings.lookahead)
    state = State(
        voice,
        make_shifters(settings.voices, voice, TICK, _FILTER_SECONDS),
        make_voice_allocator(settings.voices),
        np.zeros(settings.voices, _SINGER),
        make_expressions(settings.voices, rate),
        make_chord_gain(_CHORD_LEVEL, rate / voice.scalars.hop),
        aligned_zeros(TICK),
        aligned_zeros(TICK),
        aligned_zeros((2, TICK)),
        variables(centre=0.0, rate=float(rate)),
    )
    return Prepared(state, int(voice.scalars.latency), _TAIL_SECONDS, no_reset=(voice.interpolator,))


@kernel
def _is_doubled(state: State, index: int) -> bool:
    """Whether another held key of the same name is louder already, or is as loud and comes first."""
    slots = state.allocator.slots
    for other in range(len(slots)):
        is_ahead = (slots[other].level, index) > (slots[index].level, other)
        if is_ahead and slots[other].held and (slots[other].key - slots[index].key) % 12 == 0:
            return True
    return False


@kernel
def _move_envelopes(state: State, io: Ports) -> None:
    slots, period = state.allocator.slots, state.voice.period.scalars
    total = power = loudest = 0.0
    for index in range(len(slots)):
        singer, slot = state.singers[index], slots[index]
        sings = slot.held and not (io.fold[-1] > 0.5 and _is_doubled(state, index))
        goal = math.sqrt(slot.velocity) if sings else 0.0
        pace = _ATTACK_SPANS / io.attack[-1] if sings else _RELEASE_SPANS / io.release[-1]
        singer.envelope += (goal - singer.envelope) * (1 - math.exp(-pace * period.step))
        if not sings and singer.envelope < _SILENT:
            singer.envelope = 0
        slot.level = singer.envelope
        total, power, loudest = total + slot.level, power + slot.level**2, max(loudest, slot.level)
    aim_chord_gain(state.chord, power, loudest)
    # Unshifted, as in a consonant, the copies are the same and add in phase: together they count as one.
    apart, alike = next_chord_gain(state.chord), loudest / total if total else 1.0
    gain = min(alike + (apart - alike) * min(period.voiced / _DIVERGING_SECONDS, 1.0), apart)
    for singer in state.singers:
        singer.last_gain, singer.gain = singer.gain, gain * singer.envelope


@kernel
def _hop(state: State, io: Ports) -> None:
    voice, scalars, period = state.voice, state.scalars, state.voice.period.scalars
    was_voiced = period.voiced > 0
    analyse(voice, np.float64(io.frequency[-1]), io.gate[-1] > 0.5, False)
    _move_envelopes(state, io)
    sung = sung_key(voice, np.float64(io.tuning[-1]))
    scalars.centre += (sung - scalars.centre) * (period.step / _AVERAGE_SECONDS if was_voiced else 1.0)
    inflection = min(max(sung - scalars.centre, -_WIDEST_INFLECTION_SEMITONES), _WIDEST_INFLECTION_SEMITONES)
    scalars.centre = sung - inflection
    throat = 2.0 ** (io.formant_shift[-1] / 12)
    for index in range(len(state.singers)):
        singer, slot = state.singers[index], state.allocator.slots[index]
        singer.sway += 2 * math.pi * period.step * (_SWAY_HZ + _SWAY_SPACING_HZ * index)
        distance = scalars.centre - slot.key
        is_new = not was_voiced or singer.last_gain == 0
        if is_new or abs(distance - 12 * singer.octaves) > _FOLD_REACH_SEMITONES:
            singer.octaves = round(distance / 12)
        key = (
            slot.key
            + 12 * singer.octaves * (io.fold[-1] > 0.5)
            + slot.bend
            + io.inflection[-1] * inflection
            + io.detune[-1] / 100 * math.sin(singer.sway)
        )
        is_shifting = period.voiced > 0 and singer.gain + singer.last_gain > 0
        aim_shifter(state.shifters, index, voice, is_shifting, 2.0 ** ((key - sung) / 12), throat)
        gain, shelf = io.pressure_depth[-1] * slot.pressure, io.timbre_depth[-1] * slot.timbre
        cycles = key_to_hz(key, io.tuning[-1]) / scalars.rate
        aim_expression(state.expressions[index], gain, shelf, cycles, singer.last_gain == 0)


@kernel
def _play_next_tick(state: State) -> None:
    voice, sung, middle, side = state.voice, state.sung, state.middle, state.side
    for i in range(TICK):
        middle[i] = side[0, i] = side[1, i] = 0
    for index in range(len(state.singers)):
        singer, place = state.singers[index], _PLACES[index % len(_PLACES)]
        if singer.gain or singer.last_gain:
            play_shifter(state.shifters, index, voice, sung)
            express(state.expressions[index], sung)
            step, own_side = (singer.gain - singer.last_gain) / voice.scalars.hop, side[int(place > 0)]
            for i in range(TICK):
                sample = sung[i] * (singer.last_gain + step * (voice.scalars.elapsed + i + 1))
                middle[i] += sample
                own_side[i] += abs(place) * sample


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    for event in due(io.keys):
        take_event(state.allocator, event)
    for channel in range(2):
        for i in range(span.start, span.stop):
            # A voice is placed by taking it out of the other channel.
            io.out[channel, i] = io.level[i] * (state.middle[i] - io.width[i] * state.side[1 - channel, i])
    if span.stop == TICK:
        if hear(state.voice, io.input):
            _hop(state, io)
        _play_next_tick(state)


def describe(usage: Usage) -> dict[str, Meaning]:
    return unused("nothing is connected to its keys", NODE.parameters, not usage.inputs["keys"])


NODE = NodeType(
    "Sings the keys that are held, in the voice of the input.",
    Ports,
    prepare,
    process,
    Settings,
    describe=describe,
)
