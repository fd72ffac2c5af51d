import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.builtin.timbres import BUILT_IN, load_timbre
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.additive import CELLS, Timbres, make_banks, make_timbres, play_bank, tune_bank
from rtdecomp.dsp.wavetable import make_wavetables, read_wave, table_level
from rtdecomp.engine.events import due
from rtdecomp.engine.node import TICK, Control, In, Mono, NodeType, Notes, Out, Prepared, Span
from rtdecomp.engine.parameters import GAIN, Files, Parameter, count, level, toggle
from rtdecomp.engine.voice_allocator import NO_VOICE, VoiceAllocator, make_voice_allocator, take_event

_LONGEST_RELEASE = 5.0
_SILENT = 1e-5
# Full velocity on one key; a chord of four then just reaches the limiter.
_KEY_AMPLITUDE = 0.25
# The filter, and a model's partials, take this long to follow a change, so that neither clicks.
_EASE_SECONDS = 0.003

_VOICE = np.dtype(
    [("held", "i8")]
    + [(name, "f8") for name in ("pitch", "amplitude", "envelope", "step")]
    + [(name, "f8") for name in ("cutoff", "wanted_cutoff", "low", "lower")]
    + [(name, "f8") for name in ("phase", "table", "position")]  # in a waveform; in a model's note
)


class Ports(NamedTuple):
    keys: Annotated[Notes, In('Notes to play, such as "midi"', optional=True, plays=True)]
    out: Annotated[Mono, Out("The sound")]
    frequency: Annotated[Control, Parameter("Pitch of the following voice", 20, 5000, 220, "Hz", "log", 0)]
    gate: Annotated[Control, toggle("Whether the following voice sounds")]
    amplitude: Annotated[Control, Parameter("Level of the following voice", 0, 2, 0.25, GAIN, "square", 0.01)]
    glide: Annotated[Control, Parameter("Time that it takes to reach a new pitch", 0, 2, 0.01, "s", "square")]
    shape: Annotated[Control, Parameter("Sine (0), triangle (1), saw (2), square (3)", 0, 3, 2, main=True)]
    brightness: Annotated[
        Control, Parameter("The filter's cutoff, in harmonics", 1, 64, 8, "", "log", main=True)
    ]
    transpose: Annotated[Control, Parameter("Shift of every voice", -36, 36, 0, "semitones", main=True)]
    attack: Annotated[Control, Parameter("Time to reach full level", 0.002, 2, 0.01, "s", "log")]
    release: Annotated[Control, Parameter("Time to fall by 60 dB", 0.02, _LONGEST_RELEASE, 0.15, "s", "log")]
    level: Annotated[Control, level("Output level")]
    morph: Annotated[Control, Parameter("From the first of the `models` to the last", 0, 1, 0)]
    hold: Annotated[
        Control, Parameter("How far into a model's note a held one stops; 1 lets it end", 0, 1, 1)
    ]
    speed: Annotated[Control, Parameter("How fast a model's note unfolds", 0.125, 8, 1, "", "log")]


class Settings(NamedTuple):
    voices: Annotated[int, count("How many keys sound at once", 1, 128, 8)]
    models: Annotated[
        tuple[str, ...],
        Files(
            "Timbre models to play in place of `shape`", builtins=tuple(BUILT_IN), most=8, suffixes=(".json",)
        ),
    ]


class State(NamedTuple):
    tables: Array
    timbres: Timbres
    allocator: VoiceAllocator
    voices: Array  # one for each of its slots, and last the one that follows `frequency`
    banks: Array
    wave: Array
    scalars: Variables


def prepare(settings: Settings, rate: int) -> Prepared:
    tables = make_wavetables()
    models = [load_timbre(source) for source in settings.models]
    timbres = make_timbres(
        [model.envelopes(CELLS) for model in models],
        [model.ratio for model in models],
        [model.seconds for model in models],
    )
    voices = np.zeros(1 + settings.voices, _VOICE)
    ease = 1 - math.exp(-1 / (_EASE_SECONDS * rate))
    scalars = variables(rate=float(rate), ease=ease, rise=0.0, fall=0.0)
    state = State(
        tables,
        timbres,
        make_voice_allocator(settings.voices),
        voices,
        make_banks(len(voices), timbres),
        aligned_zeros(TICK),
        scalars,
    )
    return Prepared(state, tail=1.5 * _LONGEST_RELEASE, keep=(tables, *timbres))


@kernel
def _play_keys(events: Array, allocator: VoiceAllocator, voices: Array) -> None:
    for event in events:
        index = take_event(allocator, event)
        if index != NO_VOICE:
            # A stolen voice keeps its phase and level, so it moves to the new note without a click.
            voice, slot = voices[index], allocator.slots[index]
            voice.pitch, voice.amplitude, voice.position = slot.key, _KEY_AMPLITUDE * slot.velocity**1.5, 0.0
    for index in range(len(allocator.slots) if len(events) else 0):
        voices[index].held = allocator.slots[index].held


@kernel
def _tune(voice: Any, shift: float, brightness: float, rate: float) -> None:
    voice.step = 440 * 2 ** ((voice.pitch + shift - 69) / 12) / rate
    voice.table = table_level(voice.step)
    voice.wanted_cutoff = 1 - math.exp(-2 * math.pi * voice.step * brightness)
    if voice.envelope == 0:
        voice.cutoff = voice.wanted_cutoff


@kernel
def _update(state: State, io: Ports, i: int) -> None:
    voices, slots, scalars = state.voices, state.allocator.slots, state.scalars
    scalars.rise = 1 - math.exp(-4.6 / (io.attack[i] * scalars.rate))
    scalars.fall = 1 - math.exp(-6.9 / (io.release[i] * scalars.rate))
    if i == 0:
        follower, pitch = voices[len(voices) - 1], 69 + 12 * math.log2(io.frequency[0] / 440)
        # A new phrase starts on its pitch; only a held one glides.
        speed = 1 - math.exp(-3 * TICK / (io.glide[0] * scalars.rate + 1e-9)) if follower.held else 1.0
        if io.gate[0] > 0.5 and not follower.held:
            follower.position = 0.0
        follower.held = io.gate[0] > 0.5
        if follower.held:
            follower.pitch += speed * (pitch - follower.pitch)
    for index in range(len(voices)):
        voice = voices[index]
        if voice.held or voice.envelope > 0:
            bend = slots[index].bend if index < len(slots) else 0.0
            _tune(voice, io.transpose[i] + bend, io.brightness[i], scalars.rate)
            if len(state.timbres.seconds):
                seconds = tune_bank(
                    state.banks[index], state.timbres, io.morph[i], voice.position, voice.step
                )
                if i == 0:
                    end = max(io.hold[0], voice.position) if voice.held else 1.0
                    voice.position = min(voice.position + io.speed[0] * TICK / (seconds * scalars.rate), end)


@kernel
def _oscillate(voice: Any, tables: Array, shape: Array, wave: Array) -> None:
    for i in range(len(wave)):
        voice.phase += voice.step
        voice.phase -= int(voice.phase)
        wave[i] = read_wave(tables, voice.phase, voice.table, shape[i]) if voice.step < 0.5 else 0.0


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    scalars, slots, events = state.scalars, state.allocator.slots, due(io.keys)
    _play_keys(events, state.allocator, state.voices)
    if span.start == 0 or len(events):
        _update(state, io, span.start)
    for i in range(span.start, span.stop):
        io.out[i] = 0
    for index in range(len(state.voices)):
        voice, wave = state.voices[index], state.wave
        if not (voice.held or voice.envelope > 0):
            continue
        if len(state.timbres.seconds):
            play_bank(state.banks[index], scalars.ease, wave[span.start : span.stop])
        else:
            _oscillate(voice, state.tables, io.shape[span.start :], wave[span.start : span.stop])
        for i in range(span.start, span.stop):
            if voice.held:
                goal = io.amplitude[i] if index == len(slots) else voice.amplitude
                voice.envelope += scalars.rise * (goal - voice.envelope)
            else:
                voice.envelope -= scalars.fall * voice.envelope
            voice.cutoff += scalars.ease * (voice.wanted_cutoff - voice.cutoff)
            voice.low += voice.cutoff * (wave[i] * voice.envelope - voice.low)
            voice.lower += voice.cutoff * (voice.low - voice.lower)
            io.out[i] += voice.lower * io.level[i]
        # Only at the end of a tick, so that the phase it stops at does not depend on the block size.
        if span.stop == TICK and not voice.held and voice.envelope < _SILENT:
            voice.envelope = voice.low = voice.lower = 0
        if index < len(slots):
            slots[index].level = voice.envelope


NODE = NodeType(
    "Plays band-limited waveforms or timbre models. One voice follows `frequency`, `gate` and `amplitude`; "
    "others play keys.",
    Ports,
    prepare,
    process,
    Settings,
)
