from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.oscillators import play
from rtdecomp.dsp.voice.analysis import Voice, analyse, hear, make_voice, play_dry
from rtdecomp.dsp.voice.free import FreePartials, aim_free, follow, make_free_partials, receive
from rtdecomp.dsp.voice.parity import ParityComb, aim_comb, filter_parity, make_parity_comb
from rtdecomp.dsp.voice.partials import Change, Partials, aim_partials, follow_phases, make_partials
from rtdecomp.dsp.voice.shifter import Shifters, aim_shifter, make_shifters, play_shifter
from rtdecomp.engine.events import due
from rtdecomp.engine.node import TICK, Control, In, Mono, NodeType, Out, Prepared, Rows, Span
from rtdecomp.engine.parameters import Parameter, choice, toggle
from rtdecomp.engine.shared_ports import PARTIAL_COLUMNS
from rtdecomp.engine.voice_ports import Settings, Sung, SungPitch, Voiced

_FREE = 1  # the second choice of `source`
_LOWEST_RATIO = 0.25  # two octaves down
# How long a render goes on when it ends frozen.
_TAIL_SECONDS = 2.0
# A stretch this near to 1 counts as none, since a MIDI knob's middle is 1.004.
_NO_STRETCH = 0.005
# Freeze waits this long into a note, so that it holds the vowel and not the attack.
_SETTLING_SECONDS = 0.04
# The oscillators take over from the shifter, or hand back, by this share a hop.
_HANDOVER_STEP = 0.25


class Ports(NamedTuple):
    input: Sung
    partials: Annotated[Rows, In("Its partials, for `source = free`", optional=True, columns=PARTIAL_COLUMNS)]
    out: Annotated[Mono, Out("The changed sound")]
    frequency: SungPitch
    gate: Voiced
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
    voice: Voice
    shifters: Shifters
    comb: ParityComb
    partials: Partials
    free: FreePartials
    dry: Array  # the tick being played
    wet: Array
    sung: Array  # scratch space
    scalars: Variables


def prepare(settings: Settings, rate: int) -> Prepared:
    voice = make_voice(rate, TICK, settings.lookahead)
    state = State(
        voice,
        make_shifters(1, voice, TICK),
        make_parity_comb(int(voice.scalars.longest / _LOWEST_RATIO), TICK),
        make_partials(),
        make_free_partials(),
        aligned_zeros(TICK),
        aligned_zeros(TICK),
        aligned_zeros(TICK),
        # `shifted` is the shifter's share of the sound. The two banks of oscillators have the rest.
        variables(shifted=1.0, was_shifted=1.0, free=0.0, frozen=0, pitch=220.0),
    )
    return Prepared(state, int(voice.scalars.latency), _TAIL_SECONDS, no_reset=(voice.interpolator,))


@kernel
def _towards(share: float, is_wanted: bool) -> float:
    return min(max(share + (_HANDOVER_STEP if is_wanted else -_HANDOVER_STEP), 0.0), 1.0)


@kernel
def _hop(state: State, io: Ports) -> None:
    voice, shifters, comb, partials, free, _, _, _, scalars = state
    period, hop, rate = voice.period.scalars, voice.scalars.hop, voice.scalars.rate
    is_free, is_stretched = io.source[-1] == _FREE, abs(io.stretch[-1] - 1) > _NO_STRETCH
    freezes = io.freeze[-1] > 0.5
    if not (freezes and scalars.frozen):
        scalars.pitch = io.frequency[-1]
        analyse(voice, scalars.pitch, io.gate[-1] > 0.5 and not is_free, is_stretched or freezes)
        if is_free or scalars.free:
            follow(free, hop / rate)
        else:
            free.scalars.matched = 0
    # Pressed between two notes, freeze waits for the next.
    scalars.frozen = freezes and (free.scalars.matched > 0 if is_free else period.voiced > _SETTLING_SECONDS)

    change = Change(
        2.0 ** (io.transpose[-1] / 12),
        np.float64(io.formants[-1]),
        2.0 ** (io.formant_shift[-1] / 12),
        np.float64(io.stretch[-1]) if is_stretched else 1.0,
        np.float64(io.balance[-1]),
    )
    is_sung = period.voiced > 0 and not is_free and (is_stretched or scalars.frozen > 0)
    sung, scalars.free = _towards(partials.scalars.gain, is_sung), _towards(scalars.free, is_free)
    scalars.was_shifted, scalars.shifted = scalars.shifted, max(1 - sung - scalars.free, 0.0)
    if sung:
        follow_phases(partials, voice, scalars.frozen > 0 or not (is_stretched and period.voiced))
    aim_partials(partials, voice, change, sung, shifters.splicers[0].delay)
    aim_free(free, change, scalars.free, scalars.pitch, rate, hop)

    is_shifting = period.voiced > 0 and scalars.was_shifted + scalars.shifted > 0
    formant_ratio = change.ratio ** (1 - change.formants) * change.throat
    aim_shifter(shifters, 0, voice, is_shifting, change.ratio, formant_ratio)
    aim_comb(comb, period.samples / change.ratio, change.balance if is_shifting else 0.0, hop)


@kernel
def _play_next_tick(state: State) -> None:
    voice, wet, sung, scalars = state.voice, state.wet, state.sung, state.scalars
    play_dry(voice, state.dry)
    play_shifter(state.shifters, 0, voice, wet)
    filter_parity(state.comb, voice.interpolator, wet)
    step = (scalars.shifted - scalars.was_shifted) / voice.scalars.hop
    for i in range(TICK):
        wet[i] *= scalars.was_shifted + step * (voice.scalars.elapsed + i + 1)
    for bank in (state.partials.bank, state.free.bank):
        play(bank, sung)
        for i in range(TICK):
            wet[i] += sung[i]


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    for row in due(io.partials):
        receive(state.free, row.index, row.frequency, row.amplitude)
    for i in range(span.start, span.stop):
        io.out[i] = state.dry[i] + io.mix[i] * (state.wet[i] - state.dry[i])
    if span.stop == TICK:
        if hear(state.voice, io.input):
            _hop(state, io)
        _play_next_tick(state)


NODE = NodeType(
    "Transposes a voice with or without its formants, and stretches, hollows or freezes its partials.",
    Ports,
    prepare,
    process,
    Settings,
)
