from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array, check_rate
from rtdecomp.base.music import hz_to_key, note_name
from rtdecomp.builtin.objects import OBJECTS
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.modal.bank import BANK_SIZE
from rtdecomp.dsp.modal.capture import Capture, make_capture, notice_strike, refine
from rtdecomp.dsp.modal.decay_fit import LOG_1000
from rtdecomp.dsp.modal.instrument import (
    ATTACK_SAMPLES,
    BRIEF_ATTACK_SECONDS,
    OBJECT,
    Instrument,
    blend_objects,
    heard_pitch,
    make_instrument,
    named_pitch,
    pair_modes,
    prepare_strike,
)
from rtdecomp.dsp.modal.microphone_feed import adjust_feed, make_microphone_feed
from rtdecomp.dsp.modal.partial_envelopes import record
from rtdecomp.dsp.modal.strike_gate import LATEST_RING_SECONDS
from rtdecomp.dsp.modal.tracker import MOST_MODES, Tracker, end_tick, make_tracker, split
from rtdecomp.dsp.modal.voices import (
    DRONE,
    EXCITERS,
    HELD,
    RELEASED,
    Voices,
    balance_chord,
    follow_fingers,
    follow_slots,
    make_voices,
    play_fed,
    play_struck,
    press,
    tend,
)
from rtdecomp.engine import node
from rtdecomp.engine.events import due
from rtdecomp.engine.meaning import Meaning, Usage, short_name, unused, unused_without_keys
from rtdecomp.engine.node import TICK, Control, In, Mono, NodeType, Notes, Out, Prepared, Progress, Span
from rtdecomp.engine.parameters import Files, Parameter, choice, count, level, toggle, trigger
from rtdecomp.engine.shared_ports import PressureDepth, TimbreDepth
from rtdecomp.engine.voice_allocator import NO_VOICE, VoiceAllocator, make_voice_allocator, take_event
from rtdecomp.errors import RtdecompError, unknown
from rtdecomp.files.mode_set import ATTACK_SECONDS, ModeSet
from rtdecomp.files.preset import BUILTIN

_LONGEST_RELEASE = 30
_RECENT_SECONDS = 3.0  # the button takes a strike up to this old, and otherwise waits for the next
_LOWEST_PITCH_HZ = 20.0  # a `pitch` under this is not set
_PITCH_SECONDS = 0.3  # a pitch is heard in about this much of a note


class Ports(NamedTuple):
    input: Annotated[Mono, In("The microphone, to capture from or to ring the modes", optional=True)]
    keys: Annotated[Notes, In('Notes to play, such as "midi"', optional=True, plays=True)]
    out: Annotated[Mono, Out("The sound")]
    capture: Annotated[Control, trigger("Takes the strike just heard, or else the next one", main=True)]
    auto_capture: Annotated[Control, toggle("Takes every strike")]
    exciter: Annotated[Control, choice("What sets a key ringing", EXCITERS, main=True)]
    hardness: Annotated[Control, Parameter("How well a strike reaches the high modes", 0, 1, 0.8, main=True)]
    drone: Annotated[Control, level("How much the microphone rings the object with no key down", 0, high=1)]
    morph: Annotated[Control, Parameter("From `modes` to `morph_to`", 0, 1, 0, main=True)]
    decay: Annotated[Control, Parameter("Multiplies every decay time", 0.05, 20, 1, "", "log", main=True)]
    release: Annotated[
        Control, Parameter("The t60 of the damper on a released key", 0.02, _LONGEST_RELEASE, 1, "s", "log")
    ]
    transpose: Annotated[Control, Parameter("Moves every voice", -36, 36, 0, "semitones")]
    tuned: Annotated[Control, toggle("On: keys sound their own notes. Off: C4 is the object as it was", True)]
    inharmonicity: Annotated[Control, Parameter("Squeezes or stretches the overtones", -0.5, 0.5, 0)]
    brightness: Annotated[Control, Parameter("Tilts the modes, by 6 dB an octave at 1", -2, 2, 0)]
    level: Annotated[Control, level("Output level")]
    name_pitch: Annotated[Control, trigger("The next key says which note the object is")]
    pitch: Annotated[
        Control, Parameter("The object's own pitch, such as A3; 0 finds it", 0, 5000, 0, "Hz", "square", 0)
    ]
    pressure_depth: PressureDepth
    timbre_depth: TimbreDepth


class Settings(NamedTuple):
    modes: Annotated[
        tuple[str, ...],
        Files(
            "The mode set, until one is captured",
            (f"{BUILTIN}bell",),
            tuple(OBJECTS),
            most=1,
            suffixes=(".json",),
            check=ModeSet.load,
        ),
    ]
    morph_to: Annotated[
        tuple[str, ...],
        Files(
            "A second mode set",
            (f"{BUILTIN}glass",),
            tuple(OBJECTS),
            most=1,
            suffixes=(".json",),
            check=ModeSet.load,
        ),
    ]
    voices: Annotated[int, count("How many keys sound at once", 1, 128, 16)]


class State(NamedTuple):
    tracker: Tracker
    capture: Capture
    instrument: Instrument
    allocator: VoiceAllocator
    voices: Voices
    feed: Variables
    scratch: Array
    scalars: Variables


def _load(name: str, sources: tuple[str, ...]) -> ModeSet:
    if not sources:
        raise RtdecompError(f"{name} must name a mode set")
    if not sources[0].startswith(BUILTIN):
        return ModeSet.load(sources[0])
    if (shape := sources[0].removeprefix(BUILTIN)) not in OBJECTS:
        raise unknown("built-in object", shape, OBJECTS)
    pitch, frequency, t60, amplitude = OBJECTS[shape]()
    return ModeSet(frequency, t60, amplitude, pitch=pitch)


def _store_attack(attack: Array, rate: int, thing: Variables, attack_rate: float) -> Array:
    if attack.any() and rate != attack_rate:
        import soxr

        attack = soxr.resample(attack, rate, attack_rate)
    attack = attack[:ATTACK_SAMPLES]
    thing["attack"][: len(attack)] = attack
    return attack


def _store(modes: ModeSet, thing: Variables, attack_rate: float) -> None:
    """Fill an object with a set's strongest modes."""
    strongest = np.sort(
        np.argsort(-(modes.amplitude**2) * np.minimum(modes.t60, 1), kind="stable")[:BANK_SIZE]
    )
    frequency, amplitude = modes.frequency[strongest], modes.amplitude[strongest]
    decay = LOG_1000 / modes.t60[strongest]
    for field, values in (("frequency", frequency), ("decay", decay), ("amplitude", amplitude)):
        thing[field][: len(values)] = values
    heard = amplitude * -np.expm1(-decay * _PITCH_SECONDS) / decay
    thing["pitch"] = modes.pitch or heard_pitch(frequency, heard)
    attack = _store_attack(modes.attack, modes.attack_rate, thing, attack_rate)
    thing["recorded"] = modes.phase is not None
    phase = np.full(len(frequency), -np.pi / 2)
    if modes.phase is not None:
        phase = modes.phase[strongest]
    elif attack.any():
        time = np.arange(len(attack))[:, None] / attack_rate
        phase = np.angle(attack @ np.exp(-(2j * np.pi * frequency + 1 / BRIEF_ATTACK_SECONDS) * time))
    thing["phase"][: len(phase)] = phase


def prepare(settings: Settings, rate: int) -> Prepared:
    tracker = make_tracker(rate, TICK)
    attack_rate, objects = tracker.finder.scalars.rate, np.zeros(2, OBJECT)
    _store(_load("modes", settings.modes), objects[0], attack_rate)
    _store(_load("morph_to", settings.morph_to), objects[1], attack_rate)
    instrument = make_instrument(objects, attack_rate, ATTACK_SECONDS)
    voices = make_voices(settings.voices, rate, attack_rate, instrument.fades.shape[1], TICK)
    allocator = make_voice_allocator(settings.voices)
    scalars = variables(
        waiting=0,  # for a strike to capture
        pressed=0.0,  # when it began to
        taken=-1e9,  # the time of the last strike captured
        fitted=-1e9,  # and of the last that gave any modes
        naming=0,  # whether the next key gives the pitch
        named=0,  # whether one has, since that strike
        changed=2,  # how many of the objects are new, counted from the first
        pitch=0.0,
        morph=0.0,
        inharmonicity=0.0,
        brightness=0.0,
    )
    capture, feed, scratch = make_capture(attack_rate), make_microphone_feed(), np.zeros(TICK, np.float32)
    state = State(tracker, capture, instrument, allocator, voices, feed, scratch, scalars)
    read, write = partial(_read_object, objects, attack_rate), partial(_write_object, objects, attack_rate)
    progress = partial(_progress, state, objects["frequency"][0].copy())
    captures = {"object": node.Capture({"object": objects[:1]}, read, write, progress)}
    return Prepared(state, tail=_LONGEST_RELEASE, captures=captures)


def _progress(state: State, loaded_frequencies: Array) -> Progress:
    scalars, thing, measured = state.scalars, state.instrument.objects[0], state.capture.envelopes.scalars
    sounds = (thing["amplitude"] > 0) & (thing["decay"] > 0)
    modes = np.c_[thing["frequency"][sounds], LOG_1000 / thing["decay"][sounds], thing["amplitude"][sounds]]
    modes[:, 2] /= modes[:, 2].max(initial=1e-9)
    is_held = not np.array_equal(thing["frequency"], loaded_frequencies)
    drawn = partial(Progress, is_held=is_held, modes=modes.round(4).tolist())
    is_measuring = measured.surveying or measured.ringing or state.capture.scalars.band >= 0
    gate, now = state.capture.gate, state.tracker.scalars.time
    if scalars.waiting and max(scalars.pressed, gate.struck) < gate.candidate < now - LATEST_RING_SECONDS:
        return drawn("failed", "That did not ring. Strike something that does; it is still waiting")
    if scalars.waiting:
        return drawn("waiting", "Strike the object now")
    if scalars.taken == gate.struck > 0 and is_measuring:
        return drawn("listening", "You can play it now, and it gets better as it rings")
    if scalars.fitted != scalars.taken:
        return drawn("failed", "Nothing rang. Capture again, and strike it closer to the microphone")
    if not is_held:
        return drawn("", "Nothing is captured yet")
    note = f", near {note_name(hz_to_key(thing['pitch']))}" if thing["pitch"] >= _LOWEST_PITCH_HZ else ""
    return drawn("captured", f"{len(modes)} {'mode' if len(modes) == 1 else 'modes'}{note}")


def _read_object(objects: Array, attack_rate: float) -> dict[str, Any]:
    return {"attack_rate": attack_rate, **{name: objects[name][0] for name in OBJECT.names or ()}}


def _write_object(objects: Array, attack_rate: float, stored: Mapping[str, Array], rate: int) -> None:
    thing, decays = np.zeros(1, OBJECT), stored["decay"][stored["amplitude"] > 0]
    if np.any(decays <= 0) or not all(np.isfinite(array).all() for array in stored.values()):
        raise ValueError("a mode is impossible")
    for name in ("frequency", "decay", "amplitude", "phase"):
        thing[name][0, : len(stored[name])] = stored[name]
    _store_attack(stored["attack"], check_rate(float(stored["attack_rate"])), thing[0], attack_rate)
    thing["pitch"], thing["recorded"] = stored["pitch"], bool(stored["recorded"])
    objects[:1] = thing


def save(state: State, path: Path) -> None:
    # The audio thread may be writing a capture, so read until two readings agree.
    live = state.instrument.objects[:1]
    while (copy := live.copy()).tobytes() != live.tobytes():
        pass
    thing = copy[0]
    order = [k for k in np.argsort(thing["frequency"], kind="stable") if thing["amplitude"][k] > 0]
    columns = thing["frequency"][order], LOG_1000 / thing["decay"][order], thing["amplitude"][order]
    attack_rate = round(state.instrument.scalars.attack_rate)
    pitch = state.scalars.pitch if state.scalars.pitch >= _LOWEST_PITCH_HZ else thing["pitch"]
    phase = thing["phase"][order] if thing["recorded"] else None
    attack = np.trim_zeros(thing["attack"], "b")
    ModeSet(*columns, attack, attack_rate, pitch, phase).save(path)


@kernel
def _take_strike(
    capture: Capture, thing: Variables, time: float, automatic: bool, scalars: Variables
) -> None:
    struck, latest = capture.gate.struck, capture.latest[0]
    if (scalars.waiting or automatic) and struck > scalars.taken and time - struck < _RECENT_SECONDS:
        scalars.waiting, scalars.taken, scalars.named = 0, struck, 0
    if not refine(capture, struck == scalars.taken):
        return
    for k in range(BANK_SIZE):
        thing.frequency[k], thing.decay[k] = latest.frequency[k], latest.decay[k]
        thing.amplitude[k], thing.phase[k] = latest.amplitude[k], latest.phase[k]
    for i in range(ATTACK_SAMPLES):
        thing.attack[i] = latest.attack[i]
    thing.pitch, thing.recorded = thing.pitch if scalars.named else latest.pitch, 1
    scalars.changed, scalars.fitted = max(scalars.changed, 1), scalars.taken


@kernel
def _reshape(instrument: Instrument, setting: Variables, scalars: Variables) -> None:
    for which in range(scalars.changed):
        prepare_strike(instrument, which)
    if scalars.changed:
        pair_modes(instrument)
    pitch = scalars.pitch if scalars.pitch >= _LOWEST_PITCH_HZ else instrument.objects[0].pitch
    blend_objects(instrument, pitch, scalars.morph, scalars.inharmonicity, scalars.brightness)
    scalars.changed = 0
    setting.tuning += 1


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    start, stop, scalars, tracker, voices = span.start, span.stop, state.scalars, state.tracker, state.voices
    setting, blend, thing = voices.scalars, state.instrument.blend[0], state.instrument.objects[0]
    if start == 0:
        if io.capture[0] > 0.5:
            scalars.waiting, scalars.pressed = 1, tracker.scalars.time
        scalars.naming |= io.name_pitch[0] > 0.5
        moved = abs(scalars.pitch - io.pitch[0]) + abs(scalars.morph - io.morph[0])
        moved += abs(scalars.inharmonicity - io.inharmonicity[0]) + abs(scalars.brightness - io.brightness[0])
        # Blending is heavy, so it keeps to once a hop, away from the tracker's own tick.
        if scalars.changed or (moved > 0 and tracker.scalars.filled == TICK % tracker.scalars.hop):
            scalars.pitch, scalars.morph = io.pitch[0], io.morph[0]
            scalars.inharmonicity, scalars.brightness = io.inharmonicity[0], io.brightness[0]
            _reshape(state.instrument, setting, scalars)
        change = abs(setting.transpose - io.transpose[0]) + abs(setting.decay - io.decay[0])
        change += abs(setting.release - io.release[0]) + abs(setting.tuned - io.tuned[0])
        setting.tuning += change > 0
        setting.transpose, setting.decay = io.transpose[0], io.decay[0]
        setting.release, setting.tuned = io.release[0], io.tuned[0] > 0.5
        drone = voices.voices[DRONE]
        if (io.drone[0] > 0) != (drone.state == HELD):
            drone.state, drone.tuning = HELD if io.drone[0] > 0 else RELEASED, -1
        setting.pressure_depth, setting.timbre_depth = io.pressure_depth[0], io.timbre_depth[0]
        tend(voices, blend)
        follow_fingers(voices)
        balance_chord(voices)

    for event in due(io.keys):
        slots = state.allocator.slots
        follow_slots(voices, slots)
        index = take_event(state.allocator, event)
        if index != NO_VOICE:
            if scalars.naming:
                thing.pitch, scalars.naming, scalars.named = named_pitch(thing, slots[index].key), 0, 1
                scalars.changed = 1
                _reshape(state.instrument, setting, scalars)
            press(voices, blend, index, slots[index], int(io.exciter[start]), np.float64(io.hardness[start]))
            balance_chord(voices)
        follow_slots(voices, slots)

    split(tracker.bank, tracker.scalars, io.input[start:stop], state.scratch[start:stop])
    for i in range(start, stop):
        state.scratch[i] = io.input[i] * state.feed.gain
    play_struck(voices, blend, io.out[start:stop])
    play_fed(voices, state.scratch[start:stop], io.drone[start:stop], io.out[start:stop])
    for i in range(start, stop):
        state.feed.output_energy += io.out[i] * io.out[i]
        io.out[i] *= io.level[i]

    if stop == TICK:
        adjust_feed(state.feed, io.input, setting.rate)
        hop_ended, finder = end_tick(tracker, io.input, MOST_MODES), tracker.finder
        record(state.capture.envelopes, finder.thinned[: TICK // finder.scalars.thinning])
        if hop_ended:
            notice_strike(state.capture, tracker.modes, tracker.scalars)
        # The capture keeps clear of the tracker's own tick, unless a hop has no other.
        if not hop_ended or tracker.scalars.hop == TICK:
            _take_strike(state.capture, thing, tracker.scalars.time, io.auto_capture[-1] > 0.5, scalars)


def describe(usage: Usage) -> dict[str, Meaning]:
    ends = (*usage.settings["modes"], *usage.settings["morph_to"])
    return {
        "morph": Meaning(marks=tuple(map(short_name, ends))),
        **unused("it has no input", ("capture", "auto_capture", "drone"), not usage.inputs["input"]),
        **unused_without_keys(usage, "exciter", "hardness", "name_pitch"),
    }


NODE = NodeType(
    "Plays a struck object from keys: one captured from the microphone, loaded from a file, or built in.",
    Ports,
    prepare,
    process,
    Settings,
    save=save,
    save_suffix=".json",
    save_setting="modes",
    describe=describe,
)
