"""What every voice of a resonator plays: two objects morphed into one, reshaped and levelled.

A strike is an object's modes, started with their own phases, plus its knock: the recorded attack less those
modes, faded out. So a key starts as the recording did, and hands over to the modes with no seam.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.modal.bank import BANK_SIZE, HIGHEST_ANGLE, LONGEST_SPAN, make_banks, ring, set_pole
from rtdecomp.dsp.music import key_to_hz
from rtdecomp.dsp.note_pitch import pitch_of_partials
from rtdecomp.dsp.vectors import argmax

LOUDNESS = 0.3  # the root of the summed squares of the amplitudes, however hard the object was struck
ATTACK_SAMPLES = 5000  # 100 ms at the highest rate at which strikes are analysed
# A mode with no amplitude is an empty place. A `recorded` object's phases were measured with its attack.
OBJECT = np.dtype(
    [(name, "f8", BANK_SIZE) for name in ("frequency", "decay", "amplitude", "phase")]
    + [("attack", "f4", ATTACK_SAMPLES), ("pitch", "f8"), ("recorded", "i8")]
)

# Where the phases are only estimated from the attack, they hold for no longer than this.
BRIEF_ATTACK_SECONDS = 0.005
_ATTACK_PEAK = 3 * LOUDNESS
# An attack this far below its modes is no recording of them, and levelling by it would make them blare.
_FAINTEST_ATTACK = 1 / 30
_PAIR_HZ = 16.0  # modes this near are one partial, and a mallet keeps the phases between them
_NAMED_OCTAVES = 0.06  # 70 cents: a mode this near to a key is what the player means by it
# The cost of pairing two modes is how far their ratios are apart, plus this much of their amplitudes' gap.
_LEVEL_COST = 0.3
_EMPTY_COST = 0.2  # as far apart as a fifth: beyond it, a mode fades out instead of gliding

# `mallet` is the phase that a mallet gives. `attack_gain` lowers the modes under a loud knock.
_STRIKE = [(name, "f8", BANK_SIZE) for name in ("amplitude", "phase", "mallet")] + [
    ("knock", "f4", ATTACK_SAMPLES),
    ("attack_gain", "f8"),
]
_BLEND = [("ratio", "f8", BANK_SIZE), ("decay", "f8", BANK_SIZE), *_STRIKE, ("pitch", "f8")]


class Instrument(NamedTuple):
    objects: Array  # two
    strikes: Array  # of each object, levelled
    partners: Array  # for each mode of the first object, one of the second
    blend: Array  # one record; `ratio` is a frequency over `pitch`
    fades: Array  # of the knock: for an object that is not `recorded`, and for one that is
    probe: Array
    scalars: Variables


def make_instrument(objects: Array, attack_rate: float, attack_seconds: float) -> Instrument:
    time = np.arange(round(attack_seconds * attack_rate)) / attack_rate
    second_half = np.cos(np.pi * (time / attack_seconds - 0.5).clip(0)) ** 2
    return Instrument(
        objects,
        np.zeros(2, _STRIKE),
        np.arange(BANK_SIZE),
        np.zeros(1, _BLEND),
        np.array([np.exp(-time / BRIEF_ATTACK_SECONDS), second_half], np.float32),
        make_banks(1),
        variables(attack_rate=float(attack_rate)),
    )


@kernel
def heard_pitch(frequency: Array, amplitude: Array) -> float:
    """Keys need some pitch, so for an object that has none the strongest partial serves."""
    pitch = pitch_of_partials(frequency, amplitude, 0.0)
    return pitch if pitch > 0 else frequency[argmax(amplitude)]


@kernel
def named_pitch(thing: Variables, key: int) -> float:
    """The pitch of an object that the player calls `key`. A mode there or an octave up gives the cents."""
    pitch = note = key_to_hz(key)
    most = 0.0
    for k in range(BANK_SIZE):
        for harmonic in (1, 2):
            near = abs(math.log2(thing.frequency[k] / harmonic / note + 1e-30)) < _NAMED_OCTAVES
            if near and thing.amplitude[k] > most:
                pitch, most = thing.frequency[k] / harmonic, thing.amplitude[k]
    return pitch


@kernel
def start_mode(bank: Variables, k: int, amplitude: float, phase: float, angle: float) -> None:
    """Add to a mode, so that it has `phase` at the next sample."""
    bank.real[k] += amplitude * math.cos(phase - angle)
    bank.imag[k] += amplitude * math.sin(phase - angle)


@kernel
def _mallet_phase(thing: Variables, k: int) -> float:
    """The phase with which mode `k`'s partial starts as a sine, and so without a click."""
    partial = 0j
    for j in range(BANK_SIZE):
        if thing.amplitude[j] > 0 and abs(thing.frequency[j] - thing.frequency[k]) < _PAIR_HZ:
            partial += cmath.rect(thing.amplitude[j], thing.phase[j])
    return (thing.phase[k] - cmath.phase(partial) if thing.recorded else 0.0) - math.pi / 2


@kernel
def prepare_strike(instrument: Instrument, which: int) -> None:
    """Call when an object changes, and then `pair_modes`."""
    thing, strike, probe = instrument.objects[which], instrument.strikes[which], instrument.probe[0]
    # A DAW restores the object from a project file, so no field of it is trusted as an index.
    fade, rate = instrument.fades[int(thing.recorded != 0)], instrument.scalars.attack_rate
    power, peak, early, late = 1e-30, 0.0, 0.0, 0.0
    for k in range(BANK_SIZE):
        power += thing.amplitude[k] * thing.amplitude[k]
    half = len(fade) // 2
    for i in range(half):
        peak = max(peak, abs(thing.attack[i]) * fade[i], abs(thing.attack[half + i]) * fade[half + i])
        early, late = early + thing.attack[i] ** 2, late + thing.attack[half + i] ** 2
    levelling = gain = LOUDNESS / math.sqrt(power)
    if thing.recorded and peak > 0:
        gain = min(LOUDNESS / math.sqrt(2 * max(early, late) / half), _ATTACK_PEAK / peak)
        if gain * _FAINTEST_ATTACK > levelling:
            gain = levelling
    strike.attack_gain = gain / levelling

    for k in range(BANK_SIZE):
        strike.amplitude[k], strike.phase[k] = levelling * thing.amplitude[k], thing.phase[k]
        strike.mallet[k] = _mallet_phase(thing, k)
        angle, probe.real[k], probe.imag[k] = 2 * math.pi * thing.frequency[k] / rate, 0, 0
        set_pole(probe, k, math.exp(-thing.decay[k] / rate), angle)
        if peak > 0 and angle < HIGHEST_ANGLE:
            start_mode(probe, k, -gain * thing.amplitude[k], thing.phase[k], angle)
    knock, gain = strike.knock[: len(fade)], min(gain, _ATTACK_PEAK / peak)
    for i in range(len(knock)):
        knock[i] = gain * thing.attack[i]
    for start in range(0, len(knock) if peak > 0 else 0, LONGEST_SPAN):
        piece = knock[start : start + LONGEST_SPAN]
        ring(probe, piece, piece)  # the probe has no gains, so its drive is not heard
    for i in range(len(knock)):
        knock[i] *= fade[i]


@kernel
def pair_modes(instrument: Instrument) -> None:
    """Loudest first, each mode of the first object takes the nearest free one in ratio and level."""
    first, second, partners = instrument.objects[0], instrument.objects[1], instrument.partners
    first_levels, second_levels = instrument.strikes[0].amplitude, instrument.strikes[1].amplitude
    partners[:] = -1
    taken = 0
    for _ in range(BANK_SIZE):
        k, loudest = 0, -1.0
        for j in range(BANK_SIZE):
            if partners[j] < 0 and first_levels[j] > loudest:
                k, loudest = j, first_levels[j]
        ratio, least = first.frequency[k] / first.pitch, math.inf
        for j in range(BANK_SIZE):
            other = second.frequency[j] / second.pitch
            apart = abs(ratio - other) / (ratio + other) if other > 0 else _EMPTY_COST
            cost = apart + _LEVEL_COST * abs(loudest - second_levels[j])
            if cost < least and not taken >> j & 1:
                partners[k], least = j, cost
        taken |= 1 << partners[k]


@kernel
def _between(start: float, end: float, share: float) -> float:
    """Geometric interpolation, in which a missing end takes the other's value."""
    return start * (end / start) ** share if start > 0 and end > 0 else max(start, end)


@kernel
def _turned(start: float, end: float, share: float) -> float:
    """Interpolation between two phases, the short way round."""
    return start + share * ((end - start + math.pi) % (2 * math.pi) - math.pi)


@kernel
def blend_objects(
    instrument: Instrument, pitch: float, morph: float, inharmonicity: float, brightness: float
) -> None:
    """`pitch` stands in for the first object's own."""
    first, second, blend = instrument.objects[0], instrument.objects[1], instrument.blend[0]
    start, end = instrument.strikes[0], instrument.strikes[1]
    blend.pitch = _between(pitch, second.pitch, morph)
    blend.attack_gain = _between(start.attack_gain, end.attack_gain, morph)
    power = 1e-30
    for k in range(BANK_SIZE):
        j = instrument.partners[k]
        ratio = _between(first.frequency[k] / pitch, second.frequency[j] / second.pitch, morph)
        amplitude = (1 - morph) * start.amplitude[k] + morph * end.amplitude[j]
        share = morph * end.amplitude[j] / (amplitude + 1e-30)
        blend.ratio[k] = ratio ** (1 + inharmonicity)
        blend.decay[k] = _between(first.decay[k], second.decay[j], morph)
        blend.amplitude[k] = amplitude * ratio**brightness if ratio > 0 else 0.0
        blend.phase[k] = _turned(start.phase[k], end.phase[j], share)
        blend.mallet[k] = _turned(start.mallet[k], end.mallet[j], share)
        power += blend.amplitude[k] * blend.amplitude[k]
    for k in range(BANK_SIZE):
        blend.amplitude[k] *= LOUDNESS / math.sqrt(power)
    for i in range(ATTACK_SAMPLES):
        blend.knock[i] = start.knock[i] + np.float32(morph) * (end.knock[i] - start.knock[i])
