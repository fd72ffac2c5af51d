"""The voices of a resonator: one bank each, tuned to a key and set going by one of three exciters.

Each of the allocator's slots has two voices, which take turns: one rings, while the other fades out the note
before it. A strike added to a bank that still rings would be louder or softer as their phases fell.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.base.music import A4_HZ, A4_KEY
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.chord_gain import aim_chord_gain, make_chord_gain, next_chord_gain
from rtdecomp.dsp.expression import aim_expression, express, make_expressions
from rtdecomp.dsp.modal.bank import BANK_SIZE, HIGHEST_ANGLE, make_banks, ring, set_pole
from rtdecomp.dsp.modal.decay_fit import LOG_1000
from rtdecomp.dsp.modal.instrument import LOUDNESS, start_mode

EXCITERS = ("attack", "mallet", "microphone")
ATTACK, MALLET, MICROPHONE = 0, 1, 2
IDLE, HELD, RELEASED, CHOKED = 0, 1, 2, 3
DRONE = 0  # the voice that the microphone rings with no key down
OWN_KEY = 60  # plays an object as it was, when the keys are not tuned

_CHOKING = LOG_1000 / 0.05  # a decay rate: quick, but too slow to click
_DROPPING = 4 * _CHOKING  # for a mode that a bend has pushed out of range
_SILENT_POWER = 1e-11
_NEGLIGIBLE_POWER = 1e-24  # a mode is zeroed here, well before it turns subnormal
_LEAST_DAMPING = 2e-7  # a sample; single precision rounds a radius by up to 1e-7, and it must stay below 1
_HARDEST_LOG_RATIO = 5.5  # the hardest strike reaches modes e^5.5, or 245, times the pitch: all of them
_SOFTEST_TOUCH = 0.4  # the share of `hardness` that is left at the lowest velocity
_LEAST_RETUNED, _RETUNING_TICKS = 2, 8  # retuning is heavy, so it is spread over up to this many ticks
_CHORD_AMPLITUDE = 0.5 * LOUDNESS  # a key at velocity 90; softer chords are left alone
# Keys struck together start in phase, so their first peaks add up. All but the first therefore fade in.
_TOGETHER_TICKS, _ENTRY_SECONDS = 2, 0.004
# A sound spread over this band comes out as loud as it went in. Its power is then limited to the input's.
_MICROPHONE_BAND_HZ = 8000.0

_VOICE = np.dtype(
    [(name, "i8") for name in ("state", "key", "exciter", "tuning")]
    + [(name, "f8") for name in ("velocity", "bend", "hardness", "power", "position", "speed", "entry")]
    + [(name, "f8") for name in ("cycles", "pressure", "timbre")]  # `cycles` is its pitch, a sample
    + [("knock", "f8"), ("knock_fall", "f8")]  # its gain, and the damper's factor on that each sample
)


class Voices(NamedTuple):
    voices: Array  # the drone, and then two for each slot
    newest: Array  # the voice that each slot struck last
    banks: Array
    expressions: Array
    drive: Array
    wave: Array
    chord: Variables
    scalars: Variables  # the settings that voices are tuned by; add 1 to `tuning` when one changes


def make_voices(count: int, rate: float, attack_rate: float, attack_length: int, tick: int) -> Voices:
    scalars = variables(
        rate=float(rate),
        attack_rate=float(attack_rate),
        attack_length=attack_length,
        tuning=0,
        turn=0,
        crowded=0,  # ticks for which another key counts as struck together with the last
        tuned=1,
        transpose=0.0,
        decay=1.0,
        release=1.0,
        pressure_depth=0.0,
        timbre_depth=0.0,
    )
    voices = np.zeros(1 + 2 * count, _VOICE)
    voices[DRONE]["key"], voices[DRONE]["exciter"] = -1, MICROPHONE
    drive, wave = np.zeros(tick, np.float32), np.zeros(tick, np.float32)
    newest = 1 + 2 * np.arange(count)
    return Voices(
        voices,
        newest,
        make_banks(len(voices)),
        make_expressions(len(voices), rate),
        drive,
        wave,
        make_chord_gain(_CHORD_AMPLITUDE, rate),
        scalars,
    )


@kernel
def tune(voice: Variables, bank: Variables, blend: Variables, scalars: Variables, strike: bool) -> None:
    """Set a voice's poles and gains. With `strike`, also set its modes going."""
    semitones = scalars.transpose + voice.bend
    pitch = blend.pitch
    if voice.key >= 0:
        semitones += voice.key - (A4_KEY if scalars.tuned else OWN_KEY)
        pitch = A4_HZ if scalars.tuned else pitch
    pitch *= math.exp(semitones * (math.log(2) / 12))
    voice.tuning, voice.speed = scalars.tuning, pitch / blend.pitch * scalars.attack_rate / scalars.rate
    voice.cycles = pitch / scalars.rate
    damper = _CHOKING if voice.state == CHOKED else LOG_1000 / scalars.release
    damping = 0.0 if voice.state == HELD else damper
    voice.knock_fall = math.exp(-damping / scalars.rate)
    # A soft touch stays in contact for longer, which spares the higher modes.
    touch = _SOFTEST_TOUCH + (1 - _SOFTEST_TOUCH) * voice.velocity
    cutoff = math.exp(_HARDEST_LOG_RATIO * voice.hardness * touch)
    for k in range(BANK_SIZE):
        angle, decay = 2 * math.pi * blend.ratio[k] * pitch / scalars.rate, blend.decay[k] / scalars.decay
        if not (0 < angle < HIGHEST_ANGLE and blend.amplitude[k] > 0):
            bank.gain[k] = 0
            set_pole(bank, k, math.exp(-_DROPPING / scalars.rate), min(angle, HIGHEST_ANGLE))
            continue
        set_pole(bank, k, math.exp(-max((decay + damping) / scalars.rate, _LEAST_DAMPING)), angle)
        amplitude = blend.amplitude[k]
        if voice.exciter == MICROPHONE:
            # A mode passes a band of decay / 2 Hz, with a gain of rate / (2 decay) at its middle.
            bank.gain[k] = amplitude / LOUDNESS * math.sqrt(8 * decay * _MICROPHONE_BAND_HZ) / scalars.rate
            continue
        amplitude /= 1 + max(0.0, blend.ratio[k] - 1) ** 2 / (cutoff * cutoff)
        bank.gain[k], amplitude = 0, amplitude * voice.velocity * voice.velocity
        if strike and voice.exciter == MALLET:
            start_mode(bank, k, amplitude, blend.mallet[k], angle)
        elif strike:
            start_mode(bank, k, amplitude * blend.attack_gain, blend.phase[k], angle)


@kernel
def _follow_finger(state: Voices, index: int, is_new: bool) -> None:
    voice, scalars = state.voices[index], state.scalars
    gain, shelf = scalars.pressure_depth * voice.pressure, scalars.timbre_depth * voice.timbre
    aim_expression(state.expressions[index], gain, shelf, voice.cycles, is_new)


@kernel
def follow_fingers(state: Voices) -> None:
    """Once a tick. Unlike a bend, pressure and timbre need no retuning, so no voice waits for its turn."""
    for index in range(len(state.voices)):
        if state.voices[index].state != IDLE:
            _follow_finger(state, index, False)


@kernel
def press(
    state: Voices, blend: Variables, index: int, slot: Variables, exciter: int, hardness: float
) -> None:
    """Strike the key that the allocator has put into `slot`, and choke what that slot played before."""
    before = state.newest[index]
    if state.voices[before].state != IDLE:
        state.voices[before].state = CHOKED
        tune(state.voices[before], state.banks[before], blend, state.scalars, False)
    state.newest[index] = before + 1 if before % 2 else before - 1
    voice = state.voices[state.newest[index]]
    is_new, voice.pressure, voice.timbre = voice.state == IDLE, slot.pressure, slot.timbre
    voice.state, voice.key, voice.velocity, voice.bend = HELD, slot.key, slot.velocity, slot.bend
    voice.exciter, voice.hardness, voice.position = exciter, hardness, 0.0
    voice.entry, state.scalars.crowded = 0.0 if state.scalars.crowded else 1.0, _TOGETHER_TICKS
    voice.knock = slot.velocity**2
    voice.power = slot.level = (LOUDNESS * voice.knock) ** 2
    tune(voice, state.banks[state.newest[index]], blend, state.scalars, True)
    _follow_finger(state, state.newest[index], is_new)


@kernel
def follow_slots(state: Voices, slots: Array) -> None:
    """Take releases and expression from the allocator's slots, and tell them how loud their voices are."""
    for index in range(len(slots)):
        slot, voice = slots[index], state.voices[state.newest[index]]
        if voice.state == HELD and not slot.held:
            voice.state, voice.tuning = RELEASED, -1
        if voice.bend != slot.bend:
            voice.bend, voice.tuning = slot.bend, -1
        voice.pressure, voice.timbre = slot.pressure, slot.timbre
        slot.level = 0.0 if voice.state == IDLE else voice.power


@kernel
def tend(state: Voices, blend: Variables) -> None:
    """Once a tick: retune a few voices in turn, and rest those that have died away."""
    scalars, visits = state.scalars, _LEAST_RETUNED + len(state.newest) // _RETUNING_TICKS
    scalars.crowded = max(scalars.crowded - 1, 0)
    for _ in range(len(state.voices)):
        scalars.turn = scalars.turn + 1 if scalars.turn + 1 < len(state.voices) else 0
        voice, bank = state.voices[scalars.turn], state.banks[scalars.turn]
        if voice.state == IDLE:
            continue
        power = 0.0
        for k in range(BANK_SIZE):
            own = bank.real[k] * bank.real[k] + bank.imag[k] * bank.imag[k]
            if own < _NEGLIGIBLE_POWER:
                bank.real[k] = bank.imag[k] = 0
            power += own
        if voice.exciter == ATTACK:
            left = 1 - voice.position / (scalars.attack_length - 1)
            power = max(power, (LOUDNESS * voice.knock) ** 2 * left)
        voice.power = power
        if voice.power < _SILENT_POWER and not (voice.exciter == MICROPHONE and voice.state == HELD):
            voice.state = IDLE
        elif voice.tuning != scalars.tuning:
            tune(voice, bank, blend, scalars, False)
            visits -= 1
            if visits == 0:
                break


@kernel
def balance_chord(state: Voices) -> None:
    """Aim the gain of the struck voices. Call once a tick, and after a key is pressed."""
    power = loudest = 0.0
    for voice in state.voices:
        if voice.state in (HELD, RELEASED) and voice.exciter != MICROPHONE:
            power, loudest = power + voice.power, max(loudest, voice.power)
    aim_chord_gain(state.chord, power, math.sqrt(loudest))


@kernel
def _add_knock(voice: Variables, knock: Array, output: Array) -> None:
    for n in range(len(output)):
        # A damaged project can give an object any pitch, and so the voice any speed.
        if not 0 <= voice.position < len(knock) - 1:
            break
        i = int(voice.position)
        sample = knock[i] + (knock[i + 1] - knock[i]) * (voice.position - i)
        output[n] += voice.knock * sample
        voice.position, voice.knock = voice.position + voice.speed, voice.knock * voice.knock_fall


@kernel
def play_struck(state: Voices, blend: Variables, output: Array) -> None:
    """Write the voices that an attack or a mallet has set going."""
    scalars, drive, wave = state.scalars, state.drive[: len(output)], state.wave[: len(output)]
    entering = 1 / (_ENTRY_SECONDS * scalars.rate)
    for n in range(len(output)):
        output[n] = drive[n] = 0
    for index in range(len(state.voices)):
        voice = state.voices[index]
        if voice.state == IDLE or voice.exciter == MICROPHONE:
            continue
        wave[:] = 0
        if voice.exciter == ATTACK:
            _add_knock(voice, blend.knock[: scalars.attack_length], wave)
        ring(state.banks[index], drive, wave)
        express(state.expressions[index], wave)
        for n in range(len(output) if voice.entry < 1 else 0):
            wave[n] *= voice.entry
            voice.entry = min(voice.entry + entering, 1.0)
        for n in range(len(output)):
            output[n] += wave[n]
    for n in range(len(output)):
        output[n] *= next_chord_gain(state.chord)


@kernel
def play_fed(state: Voices, microphone: Array, drone: Array, output: Array) -> None:
    """Add the voices that the `microphone` rings. `drone` is its share for the voice with no key."""
    drive, wave = state.drive[: len(output)], state.wave[: len(output)]
    for index in range(len(state.voices)):
        voice = state.voices[index]
        if voice.state == IDLE or voice.exciter != MICROPHONE:
            continue
        strength = voice.velocity * voice.velocity if voice.state == HELD else 0.0
        for n in range(len(drive)):
            drive[n], wave[n] = microphone[n] * (drone[n] if index == DRONE else strength), 0
        ring(state.banks[index], drive, wave)
        express(state.expressions[index], wave)
        for n in range(len(output)):
            output[n] += wave[n]
