"""What every voice of a resonator plays: two objects morphed into one, reshaped and levelled."""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.modal.bank import BANK_SIZE, LONGEST_SPAN, make_banks, ring, set_pole
from rtdecomp.dsp.modal.capture import ATTACK_SAMPLES

LOUDNESS = 0.3  # the root of the summed squares of the amplitudes, however hard the object was struck

# An attack that fades exponentially hands over exactly to the resonators that it charges.
_ATTACK_FADE_SECONDS = 0.005
_ATTACK_PEAK = 3 * LOUDNESS
_WEAKEST_EXCITATION = 0.02  # of the attack's mean spectrum; a mode in a deeper notch is left too soft
_STRONG, _PRESENT = 0.05, 0.002  # shares of the strongest mode's energy

_BLEND = np.dtype(
    [(name, "f8", BANK_SIZE) for name in ("ratio", "decay", "amplitude", "per_attack")]
    + [("attack", "f4", ATTACK_SAMPLES), ("pitch", "f8")]
)


class Instrument(NamedTuple):
    objects: Array  # two
    partners: Array  # for each mode of the first object, one of the second
    blend: Array  # one record; `ratio` is a frequency over `pitch`
    fade: Array
    probe: Array
    unheard: Array
    scalars: Variables


def make_instrument(objects: Array, attack_rate: float, attack_seconds: float) -> Instrument:
    time = np.arange(round(attack_seconds * attack_rate)) / attack_rate
    fade = np.exp(-time / _ATTACK_FADE_SECONDS) * np.linspace(3, 0, len(time)).clip(0, 1)
    probe = make_banks(1)
    probe["gain"] = 1
    scalars = variables(
        attack_rate=float(attack_rate), first_pitch=0.0, second_pitch=0.0, first_gain=0.0, second_gain=0.0
    )
    return Instrument(
        objects,
        np.arange(BANK_SIZE),
        np.zeros(1, _BLEND),
        fade,
        probe,
        np.zeros(LONGEST_SPAN, np.float32),
        scalars,
    )


@kernel
def _energy(thing: Variables, k: int) -> float:
    """About that of the first 300 ms, over which a pitch is heard."""
    return thing.amplitude[k] * thing.amplitude[k] / (thing.decay[k] + 1.6)


@kernel
def fundamental(thing: Variables) -> float:
    """The lowest strong mode, or a weaker one of which that is the second or third harmonic."""
    if thing.pitch > 0:
        return thing.pitch
    most, lowest = 0.0, math.inf
    for k in range(BANK_SIZE):
        most = max(most, _energy(thing, k))
    for k in range(BANK_SIZE):
        if _energy(thing, k) > _STRONG * most:
            lowest = min(lowest, thing.frequency[k])
    pitch = lowest
    for k in range(BANK_SIZE):
        if _energy(thing, k) > _PRESENT * most:
            ratio = lowest / thing.frequency[k]
            if abs(ratio - 2) < 0.02 or abs(ratio - 3) < 0.03:
                pitch = min(pitch, thing.frequency[k])
    return pitch if most > 0 else 440.0


@kernel
def _levelling(thing: Variables) -> float:
    power = 1e-30
    for k in range(BANK_SIZE):
        power += thing.amplitude[k] * thing.amplitude[k]
    return LOUDNESS / math.sqrt(power)


@kernel
def pair_modes(instrument: Instrument) -> None:
    """Call when an object changes. Loudest first, each mode takes the nearest free one in ratio and level."""
    first, second, partners, scalars = (
        instrument.objects[0],
        instrument.objects[1],
        instrument.partners,
        instrument.scalars,
    )
    scalars.first_pitch, scalars.second_pitch = fundamental(first), fundamental(second)
    scalars.first_gain, scalars.second_gain = _levelling(first), _levelling(second)
    for k in range(BANK_SIZE):
        partners[k] = -1
    taken = 0
    for _ in range(BANK_SIZE):
        k, loudest = 0, -1.0
        for j in range(BANK_SIZE):
            if partners[j] < 0 and first.amplitude[j] > loudest:
                k, loudest = j, first.amplitude[j]
        ratio, least = first.frequency[k] / scalars.first_pitch + 1e-9, math.inf
        for j in range(BANK_SIZE):
            other = second.frequency[j] / scalars.second_pitch
            apart = abs(ratio - other) / (ratio + other) if other > 0 else 0.2
            cost = apart + 0.3 * abs(loudest * scalars.first_gain - second.amplitude[j] * scalars.second_gain)
            if cost < least and not taken >> j & 1:
                partners[k], least = j, cost
        taken |= 1 << partners[k]


@kernel
def _between(start: float, end: float, share: float) -> float:
    """Geometric interpolation, in which a missing end takes the other's value."""
    return start * (end / start) ** share if start > 0 and end > 0 else max(start, end)


@kernel
def blend_objects(instrument: Instrument, morph: float, inharmonicity: float, brightness: float) -> None:
    first, second, blend, scalars = (
        instrument.objects[0],
        instrument.objects[1],
        instrument.blend[0],
        instrument.scalars,
    )
    first_share, second_share = (1 - morph) * scalars.first_gain, morph * scalars.second_gain
    blend.pitch = _between(scalars.first_pitch, scalars.second_pitch, morph)
    power = 1e-30
    for k in range(BANK_SIZE):
        j = instrument.partners[k]
        ratio = _between(
            first.frequency[k] / scalars.first_pitch, second.frequency[j] / scalars.second_pitch, morph
        )
        amplitude = first_share * first.amplitude[k] + second_share * second.amplitude[j]
        blend.ratio[k] = ratio ** (1 + inharmonicity)
        blend.decay[k] = _between(first.decay[k], second.decay[j], morph)
        blend.amplitude[k] = amplitude * ratio**brightness if ratio > 0 else 0.0
        power += blend.amplitude[k] * blend.amplitude[k]

    attack, peak, energy = blend.attack[: len(instrument.fade)], _ATTACK_PEAK, 0.0
    for i in range(len(attack)):
        attack[i] = (first_share * first.attack[i] + second_share * second.attack[i]) * instrument.fade[i]
        peak = max(peak, abs(attack[i]))
    for i in range(len(attack)):
        attack[i] *= _ATTACK_PEAK / peak
        energy += attack[i] * attack[i]

    # Ring undamped resonators with the attack, to learn the gain that leaves each mode at its amplitude.
    probe = instrument.probe[0]
    for k in range(BANK_SIZE):
        probe.real[k] = probe.imag[k] = 0
        set_pole(probe, k, 1.0, 2 * math.pi * blend.ratio[k] * blend.pitch / scalars.attack_rate)
    for start in range(0, len(attack), LONGEST_SPAN):
        piece = attack[start : start + LONGEST_SPAN]
        ring(probe, piece, instrument.unheard[: len(piece)])
    for k in range(BANK_SIZE):
        blend.amplitude[k] *= LOUDNESS / math.sqrt(power)
        reached = probe.real[k] * probe.real[k] + probe.imag[k] * probe.imag[k]
        blend.per_attack[k] = 1 / math.sqrt(max(reached, _WEAKEST_EXCITATION**2 * energy, 1e-12))
