from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import PITCH_CLASSES, SCALE_MASKS, SCALES
from rtdecomp.builtin.instruments import INSTRUMENTS
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables
from rtdecomp.dsp.collage.bank import Bank, Index
from rtdecomp.dsp.collage.capture import CAPTURE_SLOTS, Capture, confine, make_capture, record
from rtdecomp.dsp.collage.captured_elements import read_slots, slot_parts, slot_peaks, write_slots
from rtdecomp.dsp.collage.controls import make_controls, set_character
from rtdecomp.dsp.collage.leveller import make_leveller, match_level, match_peaks
from rtdecomp.dsp.collage.note_selection import start_voice
from rtdecomp.dsp.collage.online_cnmf import OnlineCnmf, age_voices, make_online_cnmf, refit, take_target
from rtdecomp.dsp.collage.sampler import MOST_POLYPHONY, SLOTS, follow_fingers, play
from rtdecomp.dsp.collage.tuner import (
    NEAREST,
    TOLERABLE,
    Tuner,
    follow_pitch,
    keys_in_tune,
    make_tuner,
    steady_key,
)
from rtdecomp.dsp.expression import make_expressions
from rtdecomp.dsp.fft import push
from rtdecomp.dsp.history import past
from rtdecomp.dsp.mel_bands import MelAnalyser, grid_at, make_mel_analyser, measure_bands
from rtdecomp.elements.loading import DEFAULT_REACH, FURTHEST_REACH, load_elements
from rtdecomp.engine import node
from rtdecomp.engine.events import ALL_OFF, NOTE_OFF, NOTE_ON, due, emit_row
from rtdecomp.engine.meaning import Meaning, Usage, unused_without_keys
from rtdecomp.engine.node import (
    TICK,
    Control,
    In,
    NodeType,
    Notes,
    Out,
    Prepared,
    Progress,
    Rows,
    Span,
    Stereo,
)
from rtdecomp.engine.parameters import Files, Parameter, choice, count, toggle, trigger
from rtdecomp.engine.shared_ports import PressureDepth, TimbreDepth
from rtdecomp.engine.voice_allocator import VoiceAllocator, make_voice_allocator, take_event
from rtdecomp.errors import RtdecompError
from rtdecomp.files.audio_out import write_audio

_ANY_OCTAVE, _EXACT, _IGNORED = range(3)
_MOST_STARTS_A_HOP = 2  # bounds the work; a six-note chord is still complete within 16 ms
# An element lasts up to 4 s, and four times as long when it is two octaves down.
_TAIL_SECONDS = 16.0
_MOST_FINGERS = 16  # MPE has no more channels


class Settings(NamedTuple):
    elements: Annotated[
        tuple[str, ...],
        Files(
            "Folders of notes, recordings to cut, or built-in instruments",
            ("builtin:marimba",),
            tuple(INSTRUMENTS),
        ),
    ]
    reach: Annotated[
        int,
        count(
            "How far transposition extends each instrument's range",
            0,
            FURTHEST_REACH,
            DEFAULT_REACH,
            "semitones",
        ),
    ]


class Ports(NamedTuple):
    input: Annotated[Stereo, In("The sound to imitate")]
    keys: Annotated[Notes, In("While keys are held, only their pitches sound", optional=True)]
    out: Annotated[Stereo, Out("The collage")]
    events: Annotated[
        Rows, Out("A row for each element started", columns=("element", "semitones", "gain", "key"))
    ]
    instrumentality: Annotated[
        Control, Parameter("From grains that nearly speak to sparse whole notes", 0, 1, 0.5, main=True)
    ]
    polyphony: Annotated[Control, count("The most elements at once", 1, MOST_POLYPHONY, 12)]
    length: Annotated[
        Control, Parameter("The longest note at instrumentality 1; 1/8 of it at 0.5", 0.1, 4, 4, "s", "log")
    ]
    release: Annotated[
        Control,
        Parameter("Time for a note to fade once it is not wanted", 0.02, 4, 0.15, "s", "log", main=True),
    ]
    transpose: Annotated[Control, Parameter("Shifts all that is played", -24, 24, 0, "semitones", main=True)]
    spread: Annotated[Control, Parameter("How widely notes are scattered in stereo", 0, 1, 0.4)]
    mix: Annotated[Control, Parameter("From the input, delayed to match, to the collage", 0, 1, 1, main=True)]
    threshold: Annotated[Control, Parameter("Input below this level counts as silence", -96, 0, -70, "dB")]
    ignore_room: Annotated[
        Control, toggle("Learn the room's noise, up to -45 dBFS, and play nothing for it", True)
    ]
    scale: Annotated[Control, choice("The pitches that may sound while no key is held", SCALES)]
    root: Annotated[Control, choice("The scale's first note", PITCH_CLASSES)]
    key_mode: Annotated[Control, choice("What a held key allows", ("any-octave", "exact", "ignored"))]
    capture: Annotated[
        Control, toggle("While on, the input is cut into new elements", main=True, saved=False)
    ]
    captured_only: Annotated[Control, toggle("Once there are captured elements, play no others")]
    forget: Annotated[Control, trigger("Drop the captured elements")]
    pressure_depth: PressureDepth
    timbre_depth: TimbreDepth


class State(NamedTuple):
    mel: MelAnalyser
    tuner: Tuner
    cnmf: OnlineCnmf
    bank: Bank
    groups: Index
    capture: Capture
    controls: Variables
    leveller: Variables
    held: Array  # a flag for each key
    allocator: VoiceAllocator
    fingers: Variables  # what `follow_fingers` needs to know
    expressions: Array
    wave: Array
    wet: Array
    dry: Array  # a ring as long as the latency
    scalars: Variables


def prepare(settings: Settings, rate: int) -> Prepared:
    elements = load_elements(settings.elements, rate, reach=settings.reach)
    grid, mel = grid_at(rate), make_mel_analyser(rate)
    capture, bank = make_capture(elements.bank, rate)
    # A frame is heard in one tick and answered in the next, unless a hop is a single tick.
    answer = min(TICK, grid.hop - TICK)
    latency = grid.window // 2 + answer
    state = State(
        mel,
        make_tuner(elements.bank.table, rate),
        make_online_cnmf(elements.index, grid.step, grid.hop / rate),
        bank,
        elements.index,
        capture,
        make_controls(grid.hop / rate, TICK / rate),
        make_leveller(),
        np.zeros(128, np.bool_),
        make_voice_allocator(_MOST_FINGERS),
        variables(rate=float(rate), transpose=0.0, any_octave=1, pressure_depth=0.0, timbre_depth=0.0),
        make_expressions(SLOTS, rate),
        aligned_zeros(TICK),
        aligned_zeros((2, TICK)),
        aligned_zeros((2, latency)),
        variables(
            phase=0,
            hop=grid.hop,
            answer=answer,
            oldest=0,
            rate=float(rate),
            is_confined=0,
            is_capturing=0,
            caught_nothing=0,
        ),
    )
    read, write = partial(read_slots, capture, bank), partial(write_slots, capture, bank)
    captures = {"elements": node.Capture(slot_parts(capture, bank), read, write, partial(_progress, state))}
    labels = {"events": (*elements.names, *(f"captured {slot + 1}" for slot in range(CAPTURE_SLOTS)))}
    constants = elements.index.signatures, elements.index.centres
    return Prepared(state, latency, _TAIL_SECONDS, labels=labels, captures=captures, no_reset=constants)


def _progress(state: State) -> Progress:
    pieces = slot_peaks(state.capture, state.bank)
    drawn = partial(Progress, is_held=bool(pieces), pieces=pieces)
    held = f"{len(pieces)} {'element' if len(pieces) == 1 else 'elements'}"
    if state.scalars.is_capturing:
        return (
            drawn("listening", held) if state.capture.scalars.hops else drawn("waiting", "Sing or play now")
        )
    if state.scalars.caught_nothing:
        return drawn("failed", "Nothing was heard. Sing or play while Capture is on")
    return drawn("captured", held) if pieces else drawn("", "Nothing is captured yet")


@kernel
def _allow(allowed: Array, held: Array, mode: int, scale: int, root: int, shift: int) -> None:
    """Flag the keys whose elements, moved by `shift`, sound a held key or else a note of the scale."""
    held_classes = 0
    for key in range(len(held)):
        if held[key] and mode != _IGNORED:
            held_classes |= 1 << key % 12
    scale_classes = (SCALE_MASKS[scale] << root) | (SCALE_MASKS[scale] >> 12 - root)
    classes = held_classes if held_classes else scale_classes
    for key in range(len(allowed)):
        sounding = key + shift
        if held_classes and mode == _EXACT:
            allowed[key] = 0 <= sounding < len(held) and held[sounding]
        else:
            allowed[key] = classes >> sounding % 12 & 1


@inlined
def _analyse(state: State, io: Ports) -> None:
    cnmf, controls = state.cnmf, state.controls
    set_character(controls, float(io.instrumentality[0]), float(io.length[0]), float(io.release[0]))
    controls.silence = 10 ** (io.threshold[0] / 10)
    controls.ignores_room = io.ignore_room[0] > 0.5
    measure_bands(state.mel, cnmf.bands)
    take_target(cnmf, controls)
    scalars, is_capturing, slot = state.scalars, io.capture[0] > 0.5, state.capture.scalars.slot
    scalars.caught_nothing |= is_capturing and not scalars.is_capturing
    scalars.is_capturing, power = is_capturing, cnmf.scalars.power if is_capturing else 0.0
    window = past(state.mel.sliding.history)
    follow_pitch(state.tuner, window[-scalars.hop :])
    heard, key = window[len(window) // 2 :], steady_key(state.tuner)
    record(state.capture, state.bank, heard, cnmf.bands, power, key, cnmf.scalars.is_onset != 0)
    scalars.caught_nothing &= state.capture.scalars.slot == slot


@inlined
def _choose_notes(state: State, io: Ports) -> None:
    cnmf, controls, shift = state.cnmf, state.controls, round(io.transpose[0])
    controls.polyphony, controls.captured_only = round(io.polyphony[0]), io.captured_only[0] > 0.5
    _allow(cnmf.allowed, state.held, round(io.key_mode[0]), round(io.scale[0]), round(io.root[0]), shift)
    tuner = state.tuner
    keys_in_tune(tuner.scalars.key, NEAREST, cnmf.allowed, tuner.playable, cnmf.may_start)
    keys_in_tune(steady_key(tuner), TOLERABLE, cnmf.allowed, tuner.playable, cnmf.may_ring)
    age_voices(cnmf, state.bank, state.capture, controls)
    refit(cnmf, controls)
    for _ in range(_MOST_STARTS_A_HOP):
        slot = start_voice(cnmf, state.bank, state.groups, state.capture, controls)
        if slot < 0:
            break
        voice = cnmf.voices[slot]
        entry = state.bank.table[voice.element]
        key = entry.pitch + io.transpose[0] if entry.pitch >= 0 else entry.pitch
        gain = np.sqrt(voice.gain) * state.leveller.makeup
        emit_row(io.events, 0, entry.source, entry.semitones + io.transpose[0], gain, key)


@inlined
def _follow_fingers(state: State, io: Ports) -> None:
    fingers, slots, mode = state.fingers, state.allocator.slots, round(io.key_mode[0])
    fingers.transpose, fingers.any_octave = io.transpose[0], mode == _ANY_OCTAVE
    fingers.pressure_depth, fingers.timbre_depth = io.pressure_depth[0], io.timbre_depth[0]
    heeded = slots[: 0 if mode == _IGNORED else len(slots)]
    follow_fingers(state.cnmf.voices, state.expressions, state.bank, heeded, fingers)


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    scalars, wet, dry = state.scalars, state.wet, state.dry
    if not scalars.is_confined:
        confine(state.capture, state.bank)
        scalars.is_confined = 1
    for event in due(io.keys):
        take_event(state.allocator, event)
        if event.kind in (NOTE_ON, NOTE_OFF):
            state.held[event.number & 127] = event.kind == NOTE_ON
        elif event.kind == ALL_OFF:
            for key in range(len(state.held)):
                state.held[key] = False
    if span.start == 0:
        if io.forget[0] > 0.5:
            for slot in range(CAPTURE_SLOTS):
                state.capture.ready[slot] = False
        if scalars.phase == 0:
            _analyse(state, io)
        if scalars.phase == scalars.answer:
            _choose_notes(state, io)
        scalars.phase = (scalars.phase + TICK) % scalars.hop
        state.controls.speed, state.controls.spread = 2 ** (io.transpose[0] / 12), io.spread[0]
        if state.allocator.scalars.presses:
            _follow_fingers(state, io)
        voices, makeup = state.cnmf.voices, state.leveller.makeup
        played = play(voices, state.expressions, state.bank, state.controls, makeup, state.wave, wet)
        if not state.cnmf.scalars.is_rising:
            match_level(state.leveller, state.cnmf.scalars.power, played, TICK / scalars.rate)
        latest = past(state.mel.sliding.history)[-TICK:]
        match_peaks(state.leveller, latest, wet, state.cnmf.scalars.power > 0, scalars.rate)
    oldest = scalars.oldest
    for i in range(span.start, span.stop):
        # The two are unrelated waveforms, so the fade keeps their power, not their sum, near 1.
        mix = io.mix[i]
        wet_level, dry_level = mix * (np.float32(2) - mix), np.float32(1) - mix * mix
        for side in range(2):
            io.out[side, i] = wet_level * wet[side, i] + dry_level * dry[side, oldest]
            dry[side, oldest] = io.input[side, i]
        oldest = oldest + 1 if oldest + 1 < dry.shape[1] else 0
    scalars.oldest = oldest
    if span.stop == TICK:
        for i in range(TICK):
            state.wave[i] = np.float32(0.5) * (io.input[0, i] + io.input[1, i])
        push(state.mel.sliding, state.wave)


def save(state: State, path: Path) -> None:
    """The captured elements with silence between, so that loading the file cuts it into them again."""
    capture, bank = state.capture, state.bank
    entries = bank.table[capture.first :][capture.ready]
    if not len(entries):
        raise RtdecompError("nothing has been captured yet")
    rate = round(capture.rate)
    pieces = [bank.samples[entry["start"] :][: entry["length"]] * entry["scale"] for entry in entries]
    write_audio(
        path, np.concatenate([np.pad(0.5 * p / max(1, np.abs(p).max()), rate // 10) for p in pieces]), rate
    )


def describe(usage: Usage) -> dict[str, Meaning]:
    return {
        "root": Meaning(needs="scale"),
        "forget": Meaning(question="Drop all the captured elements?"),
        **unused_without_keys(usage, "key_mode"),
    }


NODE = NodeType(
    "Imitates its input with the notes of an instrument, or with pieces of any recording.",
    Ports,
    prepare,
    process,
    Settings,
    save,
    ".wav",
    describe=describe,
)
