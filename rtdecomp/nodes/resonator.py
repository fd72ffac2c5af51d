import math
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.builtin.objects import OBJECTS
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.modal.bank import BANK_SIZE
from rtdecomp.dsp.modal.capture import ATTACK_SAMPLES, OBJECT, Capture, follow_strikes, make_capture
from rtdecomp.dsp.modal.decay_fit import LOG_1000
from rtdecomp.dsp.modal.instrument import Instrument, blend_objects, make_instrument, pair_modes
from rtdecomp.dsp.modal.tracker import MOST_MODES, Tracker, end_tick, make_tracker, split
from rtdecomp.dsp.modal.voices import (
    DRONE,
    EXCITERS,
    HELD,
    RELEASED,
    Voices,
    follow_slots,
    make_voices,
    play,
    press,
    tend,
)
from rtdecomp.engine.events import due
from rtdecomp.engine.node import TICK, Control, In, Mono, NodeType, Notes, Out, Prepared, Span
from rtdecomp.engine.parameters import Files, Parameter, choice, count, level, toggle, trigger
from rtdecomp.engine.voice_allocator import NO_VOICE, VoiceAllocator, make_voice_allocator, take_event
from rtdecomp.errors import RtdecompError, unknown
from rtdecomp.files.mode_set import ATTACK_SECONDS, ModeSet
from rtdecomp.files.preset import BUILTIN

_LONGEST_RELEASE = 30
_RECENT_SECONDS = 3.0  # the button takes a strike up to this old, and otherwise waits for the next
_PLAYABLE_SECONDS, _FINISHED_SECONDS = 0.15, 0.5  # a captured strike is refined between these ages
_INPUT_FALL_SECONDS, _OUTPUT_SECONDS = 0.15, 0.01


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


class Settings(NamedTuple):
    modes: Annotated[
        tuple[str, ...],
        Files(
            "The mode set, until one is captured",
            (f"{BUILTIN}bell",),
            tuple(OBJECTS),
            most=1,
            suffixes=(".json",),
        ),
    ]
    morph_to: Annotated[
        tuple[str, ...],
        Files("A second mode set", (f"{BUILTIN}glass",), tuple(OBJECTS), most=1, suffixes=(".json",)),
    ]
    voices: Annotated[int, count("How many keys sound at once", 1, 128, 16)]


class State(NamedTuple):
    tracker: Tracker
    capture: Capture
    instrument: Instrument
    allocator: VoiceAllocator
    voices: Voices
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


def _store(modes: ModeSet, thing: Variables, attack_rate: float) -> None:
    """Fill an object with a set's strongest modes."""
    strongest = np.sort(
        np.argsort(-(modes.amplitude**2) * np.minimum(modes.t60, 1), kind="stable")[:BANK_SIZE]
    )
    frequency, decay, amplitude = (
        modes.frequency[strongest],
        LOG_1000 / modes.t60[strongest],
        modes.amplitude[strongest],
    )
    for field, values in (("frequency", frequency), ("decay", decay), ("amplitude", amplitude)):
        thing[field][: len(values)] = values
    thing["pitch"] = modes.pitch or 0
    attack = modes.attack
    if not attack.any():
        time = np.arange(ATTACK_SAMPLES)[:, None] / attack_rate
        attack = np.exp((2j * np.pi * frequency - decay) * time).imag @ (
            amplitude * (frequency < attack_rate / 2)
        )
    elif modes.attack_rate != attack_rate:
        import soxr

        attack = soxr.resample(attack, modes.attack_rate, attack_rate)[:ATTACK_SAMPLES]
    thing["attack"][: len(attack)] = attack


def prepare(settings: Settings, rate: int) -> Prepared:
    tracker = make_tracker(rate, TICK)
    attack_rate, objects = tracker.finder.scalars.rate, np.zeros(2, OBJECT)
    _store(_load("modes", settings.modes), objects[0], attack_rate)
    _store(_load("morph_to", settings.morph_to), objects[1], attack_rate)
    instrument = make_instrument(objects, attack_rate, ATTACK_SECONDS)
    voices = make_voices(settings.voices, rate, attack_rate, len(instrument.fade), TICK)
    allocator = make_voice_allocator(settings.voices)
    scalars = variables(
        waiting=0,  # for a strike to capture
        taken=-1e9,  # the time of the last strike captured
        copy_at=math.inf,
        paired=0,
        morph=-1.0,
        inharmonicity=0.0,
        brightness=0.0,
        input_power=0.0,
        output_power=0.0,
        output_energy=0.0,
        feed=1.0,
    )
    state = State(tracker, make_capture(), instrument, allocator, voices, np.zeros(TICK, np.float32), scalars)
    return Prepared(state, tail=_LONGEST_RELEASE, keep=(objects,))


def save(state: State, path: Path) -> None:
    # The audio thread may be writing a capture, so read until two readings agree.
    live = state.instrument.objects[:1]
    while (copy := live.copy()).tobytes() != live.tobytes():
        pass
    thing = copy[0]
    order = [k for k in np.argsort(thing["frequency"], kind="stable") if thing["amplitude"][k] > 0]
    columns = thing["frequency"][order], LOG_1000 / thing["decay"][order], thing["amplitude"][order]
    attack_rate = round(state.instrument.scalars.attack_rate)
    ModeSet(*columns, thing["attack"], attack_rate, thing["pitch"] or None).save(path)


@kernel
def _take_strike(
    capture: Capture, thing: Variables, time: float, automatic: bool, scalars: Variables
) -> None:
    struck, latest = capture.scalars.struck, capture.latest[0]
    if (scalars.waiting or automatic) and struck > scalars.taken and time - struck < _RECENT_SECONDS:
        scalars.waiting, scalars.taken, scalars.copy_at = 0, struck, struck + _PLAYABLE_SECONDS
    if time < scalars.copy_at or struck != scalars.taken:
        return
    scalars.copy_at = (
        math.inf if time - struck >= _FINISHED_SECONDS else min(time + 0.1, struck + _FINISHED_SECONDS)
    )
    loudest = 0.0
    for k in range(BANK_SIZE):
        loudest = max(loudest, latest.amplitude[k])
    if loudest > 0:
        for k in range(BANK_SIZE):
            thing.frequency[k], thing.decay[k] = latest.frequency[k], latest.decay[k]
            thing.amplitude[k] = latest.amplitude[k]
        for i in range(ATTACK_SAMPLES):
            thing.attack[i] = latest.attack[i]
        thing.pitch = scalars.paired = 0


@kernel
def _limit_feed(microphone: Array, rate: float, scalars: Variables) -> None:
    """A held note can pump a resonance 30 dB up, so the microphone is turned down as the output passes it."""
    energy, step = 0.0, TICK / rate
    for i in range(TICK):
        energy += microphone[i] * microphone[i]
    quickly = step / (step + _OUTPUT_SECONDS)
    rising = energy / TICK > scalars.input_power
    scalars.input_power += (energy / TICK - scalars.input_power) * (
        quickly / 4 if rising else step / _INPUT_FALL_SECONDS
    )
    scalars.output_power += (scalars.output_energy / TICK - scalars.output_power) * quickly
    scalars.output_energy = 0.0
    excess = scalars.output_power / (scalars.input_power + 1e-20)
    scalars.feed += (1 / (1 + 8 * excess * excess) - scalars.feed) * quickly


@kernel
def process(state: State, io: Ports, span: Span) -> None:
    start, stop, scalars, tracker, voices = span.start, span.stop, state.scalars, state.tracker, state.voices
    setting, blend = voices.scalars, state.instrument.blend[0]
    if start == 0:
        scalars.waiting |= io.capture[0] > 0.5
        shape = np.float64(io.morph[0]), np.float64(io.inharmonicity[0]), np.float64(io.brightness[0])
        moved = shape != (scalars.morph, scalars.inharmonicity, scalars.brightness)
        # Blending is heavy, so it keeps to once a hop, away from the tracker's own tick.
        if not scalars.paired or (moved and tracker.scalars.filled == TICK % tracker.scalars.hop):
            if not scalars.paired:
                pair_modes(state.instrument)
            blend_objects(state.instrument, shape[0], shape[1], shape[2])
            scalars.morph, scalars.inharmonicity, scalars.brightness = shape
            scalars.paired = 1
            setting.tuning += 1
        change = abs(setting.transpose - io.transpose[0]) + abs(setting.decay - io.decay[0])
        change += abs(setting.release - io.release[0]) + abs(setting.tuned - io.tuned[0])
        setting.tuning += change > 0
        setting.transpose, setting.decay = io.transpose[0], io.decay[0]
        setting.release, setting.tuned = io.release[0], io.tuned[0] > 0.5
        drone = voices.voices[DRONE]
        if (io.drone[0] > 0) != (drone.state == HELD):
            drone.state, drone.tuning = HELD if io.drone[0] > 0 else RELEASED, -1
        tend(voices, blend)

    for event in due(io.keys):
        slots = state.allocator.slots
        follow_slots(voices, slots)
        index = take_event(state.allocator, event)
        if index != NO_VOICE:
            press(voices, blend, index, slots[index], int(io.exciter[start]), np.float64(io.hardness[start]))
        follow_slots(voices, slots)

    split(tracker.bank, tracker.scalars, io.input[start:stop], state.scratch[start:stop])
    for i in range(start, stop):
        state.scratch[i], io.out[i] = io.input[i] * scalars.feed, 0
    play(voices, blend, state.scratch[start:stop], io.drone[start:stop], io.out[start:stop])
    for i in range(start, stop):
        scalars.output_energy += io.out[i] * io.out[i]
        io.out[i] *= io.level[i]

    if stop == TICK:
        _limit_feed(io.input, setting.rate, scalars)
        if end_tick(tracker, io.input, MOST_MODES):
            follow_strikes(state.capture, tracker)
            _take_strike(
                state.capture,
                state.instrument.objects[0],
                tracker.scalars.time,
                io.auto_capture[-1] > 0.5,
                scalars,
            )


NODE = NodeType(
    "Plays a struck object from keys: one captured from the microphone, loaded from a file, or built in.",
    Ports,
    prepare,
    process,
    Settings,
    save=save,
    save_suffix=".json",
    save_setting="modes",
)
