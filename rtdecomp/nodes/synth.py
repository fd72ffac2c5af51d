import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.builtin.timbres import BUILT_IN, load_timbre
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables
from rtdecomp.dsp.additive import CELLS, Note, Timbres, make_timbres, tune_bank
from rtdecomp.dsp.chord_gain import aim_chord_gain, make_chord_gain, next_chord_gain
from rtdecomp.dsp.expression import aim_expression, express, make_expressions
from rtdecomp.dsp.music import hz_to_key, key_to_hz
from rtdecomp.dsp.oscillators import make_banks, play
from rtdecomp.dsp.wavetable import make_wavetables, read_wave, table_level
from rtdecomp.engine.events import due
from rtdecomp.engine.meaning import Meaning, Usage, short_name, unused, unused_without_keys
from rtdecomp.engine.node import TICK, Control, In, Mono, NodeType, Notes, Out, Prepared, Span
from rtdecomp.engine.parameters import GAIN, Files, Parameter, count, level, toggle
from rtdecomp.engine.shared_ports import PressureDepth, TimbreDepth
from rtdecomp.engine.voice_allocator import NO_VOICE, VoiceAllocator, make_voice_allocator, take_event

_LONGEST_RELEASE_SECONDS = 5.0
_SILENT = 1e-5  # -100 dBFS
# One key at full velocity: -12 dBFS, which leaves headroom for a voice beside it.
_KEY_AMPLITUDE = 0.25
# Amplitude goes as this power of velocity: half the velocity is 9 dB softer.
_VELOCITY_CURVE = 1.5
# A chord is held to the power of one key at about velocity 110, or of its loudest key.
_CHORD_AMPLITUDE = 0.2
# Time constants in the time that a parameter names: to within 1%, to -60 dB, and to within 5%.
_ATTACK_SPANS, _RELEASE_SPANS, _GLIDE_SPANS = math.log(100), math.log(1000), math.log(20)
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
    release: Annotated[
        Control, Parameter("Time to fall by 60 dB", 0.02, _LONGEST_RELEASE_SECONDS, 0.15, "s", "log")
    ]
    level: Annotated[Control, level("Output level")]
    morph: Annotated[Control, Parameter("From the first of the `models` to the last", 0, 1, 0)]
    hold: Annotated[
        Control, Parameter("How far into a model's note a held one stops; 1 lets it end", 0, 1, 1)
    ]
    speed: Annotated[Control, Parameter("How fast a model's note unfolds", 0.125, 8, 1, "", "log")]
    formants: Annotated[
        Control, Parameter("1 keeps a model's resonances in place, so that low notes stay bright", 0, 1, 0)
    ]
    keys_follow: Annotated[Control, toggle("Held keys take their level from `key_level`, not from velocity")]
    key_level: Annotated[Control, Parameter("Level of keys that follow", 0, 2, 0.25, GAIN, "square", 0.01)]
    pressure_depth: PressureDepth
    timbre_depth: TimbreDepth


class Settings(NamedTuple):
    voices: Annotated[int, count("How many keys sound at once", 1, 128, 8)]
    models: Annotated[
        tuple[str, ...],
        Files(
            "Timbre models to play in place of `shape`",
            builtins=tuple(BUILT_IN),
            most=8,
            suffixes=(".json",),
            check=load_timbre,
        ),
    ]


class State(NamedTuple):
    tables: Array
    timbres: Timbres
    allocator: VoiceAllocator
    voices: Array  # one for each of its slots, and last the one that follows `frequency`
    expressions: Array
    banks: Array
    wave: Array
    chord: Variables
    chord_gains: Array  # for each sample of the tick
    scalars: Variables


def prepare(settings: Settings, rate: int) -> Prepared:
    tables = make_wavetables()
    models = [load_timbre(source) for source in settings.models]
    timbres = make_timbres(
        [model.envelopes(CELLS) for model in models],
        [model.ratio for model in models],
        [model.pitch / rate for model in models],
        [model.seconds for model in models],
    )
    voices = np.zeros(1 + settings.voices, _VOICE)
    ease = 1 - math.exp(-1 / (_EASE_SECONDS * rate))
    ramp = max(round(_EASE_SECONDS * rate), TICK)
    scalars = variables(rate=float(rate), ease=ease, ramp=ramp, rise=0.0, fall=0.0)
    state = State(
        tables,
        timbres,
        make_voice_allocator(settings.voices),
        voices,
        make_expressions(len(voices), rate),
        make_banks(len(voices), len(timbres.amplitudes)),
        aligned_zeros(TICK),
        make_chord_gain(_CHORD_AMPLITUDE, rate),
        np.ones(TICK),
        scalars,
    )
    tail = _LONGEST_RELEASE_SECONDS * -math.log(_SILENT / _KEY_AMPLITUDE) / _RELEASE_SPANS
    return Prepared(state, tail=tail, no_reset=(tables, *timbres))


@kernel
def _play_keys(events: Array, allocator: VoiceAllocator, voices: Array) -> None:
    for event in events:
        index = take_event(allocator, event)
        if index != NO_VOICE:
            # A stolen voice keeps its phase and level, so it moves to the new note without a click.
            voice, slot = voices[index], allocator.slots[index]
            voice.pitch, voice.position = slot.key, 0.0
            voice.amplitude = _KEY_AMPLITUDE * slot.velocity**_VELOCITY_CURVE
    for index in range(len(allocator.slots) if len(events) else 0):
        voices[index].held = allocator.slots[index].held


@kernel
def _tune(voice: Any, shift: float, brightness: float, rate: float) -> None:
    voice.step = key_to_hz(voice.pitch + shift) / rate
    voice.table = table_level(voice.step)
    voice.wanted_cutoff = 1 - math.exp(-2 * math.pi * voice.step * brightness)
    if voice.envelope == 0:
        voice.cutoff = voice.wanted_cutoff


@kernel
def _follow(voice: Any, io: Ports, rate: float) -> None:
    """Once a tick, move the following voice to `frequency` and `gate`."""
    pitch = hz_to_key(io.frequency[0])
    # A new phrase starts on its pitch; only a held one glides.
    glides = voice.held and io.glide[0] > 0
    share = 1 - math.exp(-_GLIDE_SPANS * TICK / (io.glide[0] * rate)) if glides else 1.0
    if io.gate[0] > 0.5 and not voice.held:
        voice.position = 0.0
    voice.held = io.gate[0] > 0.5
    if voice.held:
        voice.pitch += share * (pitch - voice.pitch)


@inlined
def _held_level(voice: Any, io: Ports, is_key: bool, i: int) -> float:
    if not is_key:
        return np.float64(io.amplitude[i])
    return np.float64(io.key_level[i]) if io.keys_follow[i] > 0.5 else voice.amplitude


@kernel
def _update(state: State, io: Ports, i: int) -> None:
    voices, slots, scalars = state.voices, state.allocator.slots, state.scalars
    scalars.rise = 1 - math.exp(-_ATTACK_SPANS / (io.attack[i] * scalars.rate))
    scalars.fall = 1 - math.exp(-_RELEASE_SPANS / (io.release[i] * scalars.rate))
    if i == 0:
        _follow(voices[len(slots)], io, scalars.rate)
    power = loudest = 0.0
    for index in range(len(voices)):
        voice, is_key = voices[index], index < len(slots)
        if not (voice.held or voice.envelope > 0):
            continue
        _tune(voice, io.transpose[i] + (slots[index].bend if is_key else 0.0), io.brightness[i], scalars.rate)
        # A held key counts in full from its press, so that the chord's gain is down in time.
        level = _held_level(voice, io, is_key, i) if voice.held else voice.envelope
        if len(state.timbres.seconds):
            note = Note(np.float64(io.morph[i]), np.float64(io.formants[i]), voice.position, voice.step)
            seconds, model_level = tune_bank(state.banks[index], state.timbres, note, scalars.ramp)
            level *= model_level
            if i == 0:
                end = max(io.hold[0], voice.position) if voice.held else 1.0
                voice.position = min(voice.position + io.speed[0] * TICK / (seconds * scalars.rate), end)
        if is_key:
            # Pressure is left out of the chord's power, or leaning on one key would turn the others down.
            power, loudest = power + level * level, max(loudest, level)
            gain = io.pressure_depth[i] * slots[index].pressure
            shelf = io.timbre_depth[i] * slots[index].timbre
            aim_expression(state.expressions[index], gain, shelf, voice.step, voice.envelope == 0)
    aim_chord_gain(state.chord, power, loudest)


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
        io.out[i], state.chord_gains[i] = 0, next_chord_gain(state.chord)
    for index in range(len(state.voices)):
        voice, wave, is_key = state.voices[index], state.wave, index < len(slots)
        if not (voice.held or voice.envelope > 0):
            continue
        if len(state.timbres.seconds):
            play(state.banks[index], wave[span.start : span.stop])
        else:
            _oscillate(voice, state.tables, io.shape[span.start :], wave[span.start : span.stop])
        express(state.expressions[index], wave[span.start : span.stop])
        for i in range(span.start, span.stop):
            if voice.held:
                voice.envelope += scalars.rise * (_held_level(voice, io, is_key, i) - voice.envelope)
            else:
                voice.envelope -= scalars.fall * voice.envelope
            voice.cutoff += scalars.ease * (voice.wanted_cutoff - voice.cutoff)
            voice.low += voice.cutoff * (wave[i] * voice.envelope - voice.low)
            voice.lower += voice.cutoff * (voice.low - voice.lower)
            io.out[i] += voice.lower * io.level[i] * (state.chord_gains[i] if is_key else 1.0)
        # Only at the end of a tick, so that the phase it stops at does not depend on the block size.
        if span.stop == TICK and not voice.held and voice.envelope < _SILENT:
            voice.envelope = voice.low = voice.lower = 0
        if is_key:
            slots[index].level = voice.envelope


def describe(usage: Usage) -> dict[str, Meaning]:
    models = tuple(map(short_name, usage.settings["models"]))
    return {
        **dict.fromkeys(("frequency", "amplitude", "glide"), Meaning(needs="gate")),
        "key_level": Meaning(needs="keys_follow"),
        "shape": Meaning(marks=("sine", "triangle", "saw", "square")),
        "morph": Meaning(marks=models),
        **unused("timbre models play in its place", ["shape"], bool(models)),
        **unused("there is only one timbre model", ["morph"], len(models) == 1),
        **unused("there are no timbre models", ("morph", "hold", "speed", "formants"), not models),
        **unused_without_keys(usage, "keys_follow", "key_level"),
    }


NODE = NodeType(
    "Plays band-limited waveforms or timbre models. One voice follows `frequency`, `gate` and `amplitude`; "
    "others play keys.",
    Ports,
    prepare,
    process,
    Settings,
    describe=describe,
)
