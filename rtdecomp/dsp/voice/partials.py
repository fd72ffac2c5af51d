"""Sings a voice's harmonics on oscillators, for what a splice cannot do: spacing them apart, and freezing."""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.oscillators import aim, make_banks, set_phase
from rtdecomp.dsp.voice.analysis import Voice
from rtdecomp.dsp.voice.harmonics import formant_log_gain

_OSCILLATORS = 128  # up to 14 kHz from a man's A2

# `drift` is in cycles a sample, away from a whole multiple of the pitch: it carries breath and stiffness.
_PARTIAL = np.dtype([(name, "f8") for name in ("phase", "drift", "cycles", "level")])


class Change(NamedTuple):
    ratio: float  # of the new pitch to the old
    formants: float  # 1 leaves them where they are, and 0 moves them with the partials
    throat: float  # a further ratio for the formants alone
    stretch: float  # partial n goes to n ** stretch times the pitch
    balance: float  # from -1, odd harmonics only, to 1, even ones only


class Partials(NamedTuple):
    """Index k is harmonic k + 1."""

    partials: Array
    bank: Array
    scalars: Variables


def make_partials() -> Partials:
    scalars = variables(gain=0.0, count=0, age=0)
    return Partials(np.zeros(_OSCILLATORS, _PARTIAL), make_banks(1, _OSCILLATORS)[0], scalars)


@kernel
def parity_gain(number: int, balance: float) -> float:
    return min(1.0, 1 - balance if number % 2 else 1 + balance)


@kernel
def follow_phases(state: Partials, voice: Voice, is_still: bool) -> None:
    """Find each harmonic's drift since the last hop. If `is_still`, there is none."""
    harmonics, scalars, period = voice.harmonics, state.scalars, voice.period.scalars.samples
    elapsed = voice.scalars.hop + scalars.age - harmonics.scalars.age
    known = scalars.count if scalars.gain and elapsed > 0 and not is_still else 0
    scalars.count, scalars.age = min(harmonics.scalars.count, _OSCILLATORS), harmonics.scalars.age
    for k in range(scalars.count):
        partial, peak = state.partials[k], round(min((k + 1) / period, 0.5) * len(harmonics.frame))
        phase = np.float64(math.atan2(harmonics.spectrum[1, peak], harmonics.spectrum[0, peak]))
        turns = (phase - partial.phase) / (2 * math.pi) - (k + 1) * elapsed / period
        partial.phase, partial.drift = phase, (turns - round(turns)) / elapsed if k < known else 0.0


@kernel
def aim_partials(state: Partials, voice: Voice, change: Change, gain: float, delay: float) -> None:
    """Aim at the changed harmonics, `gain` times as loud as the measured ones.

    From silence they start in phase with the input of `delay` samples ago, so as to take over without a dip.
    """
    harmonics, scalars, period = voice.harmonics, state.scalars, voice.period.scalars.samples
    count, transposed = scalars.count if gain else 0, change.ratio**change.formants / change.throat
    before = after = 1e-30
    for k in range(count):
        partial, number = state.partials[k], k + 1.0
        spread = np.float32(number) ** np.float32(change.stretch - 1)
        target = number * transposed * spread ** np.float32(change.formants)
        partial.cycles = number * spread * change.ratio / period + partial.drift
        log_gain = formant_log_gain(harmonics.envelope, harmonics.scalars.count, number, target)
        partial.level = math.sqrt(harmonics.power[k]) * math.exp(np.float32(log_gain))
        before += harmonics.power[k]
        after += partial.level**2
    scale = gain * math.sqrt(before / after)
    for k in range(_OSCILLATORS):
        partial = state.partials[k]
        level = scale * partial.level * parity_gain(k + 1, change.balance) if k < count else 0.0
        aim(state.bank, k, partial.cycles, level, voice.scalars.hop)
        if level and not scalars.gain:
            # An oscillator turns once before its first sample.
            set_phase(
                state.bank, k, partial.phase + 2 * math.pi * (k + 1) * (scalars.age - delay - 1) / period
            )
    scalars.gain = gain
