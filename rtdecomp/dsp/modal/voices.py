"""The voices of a resonator: one bank each, tuned to a key and set going by one of three exciters.

Each of the allocator's slots has two voices, which take turns: one rings, while the other fades out the note
before it. A strike added to a bank that still rings would be louder or softer as their phases fell.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.modal.bank import BANK_SIZE, HIGHEST_ANGLE, make_banks, ring, set_pole
from rtdecomp.dsp.modal.decay_fit import LOG_1000
from rtdecomp.dsp.modal.instrument import LOUDNESS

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
# A sound spread over this band comes out as loud as it went in. Its power is then limited to the input's.
_MICROPHONE_BAND_HZ = 8000.0

_VOICE = np.dtype(
    [(name, "i8") for name in ("state", "key", "exciter", "tuning")]
    + [(name, "f8") for name in ("velocity", "bend", "hardness", "power", "position", "speed")]
)


class Voices(NamedTuple):
    voices: Array  # the drone, and then two for each slot
    newest: Array  # the voice that each slot struck last
    banks: Array
    drive: Array
    scalars: Variables  # the settings that voices are tuned by; add 1 to `tuning` when one changes


def make_voices(count: int, rate: float, attack_rate: float, attack_length: int, tick: int) -> Voices:
    scalars = variables(
        rate=float(rate),
        attack_rate=float(attack_rate),
        attack_length=attack_length,
        tuning=0,
        turn=0,
        tuned=1,
        transpose=0.0,
        decay=1.0,
        release=1.0,
    )
    voices = np.zeros(1 + 2 * count, _VOICE)
    voices[DRONE]["key"], voices[DRONE]["exciter"] = -1, MICROPHONE
    newest = 1 + 2 * np.arange(count)
    return Voices(voices, newest, make_banks(len(voices)), np.zeros(tick, np.float32), scalars)


@kernel
def tune(voice: Variables, bank: Variables, blend: Variables, scalars: Variables, strike: bool) -> None:
    """Set a voice's poles and gains. With `strike`, a mallet also hits it."""
    semitones = scalars.transpose + voice.bend
    pitch = blend.pitch
    if voice.key >= 0:
        semitones += voice.key - (69 if scalars.tuned else OWN_KEY)
        pitch = 440.0 if scalars.tuned else pitch
    pitch *= math.exp(semitones * (math.log(2) / 12))
    voice.tuning, voice.speed = scalars.tuning, pitch / blend.pitch * scalars.attack_rate / scalars.rate
    damping = (
        0.0 if voice.state == HELD else _CHOKING if voice.state == CHOKED else LOG_1000 / scalars.release
    )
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
        bank.gain[k] = amplitude * blend.per_attack[k] * voice.speed
        if strike and voice.exciter == MALLET:
            # In the unheard part, so that each mode starts as a sine.
            bank.imag[k] -= amplitude * voice.velocity * voice.velocity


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
    voice.state, voice.key, voice.velocity, voice.bend = HELD, slot.key, slot.velocity, slot.bend
    voice.exciter, voice.hardness, voice.position = exciter, hardness, 0.0
    voice.power = slot.level = 1.0
    tune(voice, state.banks[state.newest[index]], blend, state.scalars, True)


@kernel
def follow_slots(state: Voices, slots: Array) -> None:
    """Take releases and bends from the allocator's slots, and tell them how loud their voices are."""
    for index in range(len(slots)):
        slot, voice = slots[index], state.voices[state.newest[index]]
        if voice.state == HELD and not slot.held:
            voice.state, voice.tuning = RELEASED, -1
        if voice.bend != slot.bend:
            voice.bend, voice.tuning = slot.bend, -1
        slot.level = 0.0 if voice.state == IDLE else voice.power


@kernel
def tend(state: Voices, blend: Variables) -> None:
    """Once a tick: retune a few voices in turn, and rest those that have died away."""
    scalars, visits = state.scalars, _LEAST_RETUNED + len(state.newest) // _RETUNING_TICKS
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
        # A voice that its attack is still charging keeps the power that it was given, so it is not stolen.
        if voice.exciter != ATTACK or voice.position >= scalars.attack_length - 1:
            voice.power = power
        if voice.power < _SILENT_POWER and not (voice.exciter == MICROPHONE and voice.state == HELD):
            voice.state = IDLE
        elif voice.tuning != scalars.tuning:
            tune(voice, bank, blend, scalars, False)
            visits -= 1
            if visits == 0:
                break


@kernel
def play(state: Voices, blend: Variables, microphone: Array, drone: Array, output: Array) -> None:
    """Add every voice into `output`. `drone` is the share of the `microphone` that rings voice 0."""
    drive, last = state.drive[: len(output)], state.scalars.attack_length - 1
    for index in range(len(state.voices)):
        voice = state.voices[index]
        if voice.state == IDLE:
            continue
        strength = voice.velocity * voice.velocity
        if index == DRONE:
            for n in range(len(drive)):
                drive[n] = microphone[n] * drone[n]
        elif voice.exciter == MICROPHONE and voice.state == HELD:
            for n in range(len(drive)):
                drive[n] = microphone[n] * strength
        else:
            for n in range(len(drive)):
                drive[n] = 0
            if voice.exciter == ATTACK and voice.position < last:
                for n in range(len(drive)):
                    i = int(voice.position)
                    if i < last:
                        slope = blend.attack[i + 1] - blend.attack[i]
                        drive[n] = strength * (blend.attack[i] + slope * (voice.position - i))
                        output[n] += drive[n]
                        voice.position += voice.speed
        ring(state.banks[index], drive, output)
