"""Plays tracked modes as they never sounded: moved, stretched, held or frozen.

Each tracked mode leads an oscillator, which can outlive it. Once a hop, an oscillator's pole is set so
that it arrives at the wanted amplitude by the next, which keeps its waveform continuous whatever changes.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.modal.bank import BANK_SIZE, HIGHEST_ANGLE, make_banks, set_pole
from rtdecomp.dsp.modal.decay_fit import LOG_1000
from rtdecomp.dsp.modal.tracker import MOST_MODES, RINGING

_OSCILLATORS = 2 * BANK_SIZE
_SILENT = 1e-6
_STEEPEST = 5.0  # the most that an amplitude grows or shrinks in one hop
_CHARGE_SECONDS = 0.06  # how long a mode must last to be sustained in full, so that glides leave little
_STEADY_SECONDS = 0.25  # over which a lingering oscillator averages its mode's frequency
_NEW_NOTE = 0.04  # the change in log frequency, 70 cents, at which a mode leaves its oscillator behind
_HEADROOM = 1.5  # the power to which oscillators may pile up, over that of the modes
_STRONG = 0.03  # the share of the loudest mode's power at which a lower one counts as the fundamental

_OSCILLATOR = np.dtype(
    [("leader", "i8"), ("log_frequency", "f8"), ("log_ratio", "f8"), ("seconds", "f8")]
    + [(name, "f8") for name in ("followed", "fall", "damping", "stretched", "sustained", "level", "tilted")]
)


class Shape(NamedTuple):
    transpose: float
    decay: float
    sustain: float
    inharmonicity: float
    brightness: float
    frozen: bool


class ModePlayback(NamedTuple):
    banks: Array
    oscillators: Array
    of_mode: Array  # the oscillator that each tracked mode leads, if that oscillator's `leader` agrees
    scalars: Variables


def make_mode_playback() -> ModePlayback:
    scalars = variables(log_fundamental=math.log(220), power=0.0)
    return ModePlayback(
        make_banks(_OSCILLATORS // BANK_SIZE),
        np.zeros(_OSCILLATORS, _OSCILLATOR),
        np.zeros(MOST_MODES, int),
        scalars,
    )


@kernel
def _follow(state: ModePlayback, modes: Array, shape: Shape, time: float, step: float) -> None:
    """Let every tracked mode lead an oscillator, and let the other oscillators die away."""
    oscillators, scalars = state.oscillators, state.scalars
    lingers = shape.sustain > 0 or shape.decay > 1
    heard, loudest, lowest = 0.0, 0.0, math.inf
    for k in range(MOST_MODES):
        if modes[k].state == RINGING:
            heard += modes[k].power * modes[k].trust ** 2
            loudest = max(loudest, modes[k].power * modes[k].trust)
    for k in range(MOST_MODES):
        if modes[k].state == RINGING and modes[k].power * modes[k].trust > _STRONG * loudest:
            lowest = min(lowest, modes[k].pole.imag / (2 * math.pi))
    if lowest < math.inf:
        scalars.log_fundamental = math.log(lowest)

    sustaining = math.exp(-LOG_1000 * step / shape.sustain) if shape.sustain > 0 else 0.0
    for j in range(_OSCILLATORS):
        oscillator = oscillators[j]
        oscillator.sustained *= sustaining
        if not lingers or oscillator.level < _SILENT:
            oscillator.stretched = oscillator.sustained = 0.0
        elif oscillator.leader <= 0:
            # A mode that was heard only briefly cannot have had a long decay.
            fall = max(oscillator.fall, 2 / (oscillator.seconds + _CHARGE_SECONDS), 0.7)
            oscillator.stretched *= math.exp(-fall * step / shape.decay)
        # Only a mode that is still there turns this positive again.
        oscillator.leader = -max(oscillator.leader, 0)

    for k in range(MOST_MODES):
        mode = modes[k]
        if mode.state != RINGING or mode.trust == 0:
            continue
        oscillator = oscillators[state.of_mode[k]]
        amplitude, log_frequency = math.sqrt(mode.power), math.log(mode.pole.imag / (2 * math.pi))
        if oscillator.leader != -mode.serial or (
            lingers and abs(log_frequency - oscillator.log_frequency) > _NEW_NOTE
        ):
            if oscillator.leader == -mode.serial:
                oscillator.stretched = min(oscillator.stretched, oscillator.sustained)
            quietest = math.inf
            for j in range(_OSCILLATORS):
                if oscillators[j].leader == 0 and oscillators[j].level < quietest:
                    state.of_mode[k], quietest = j, oscillators[j].level
            oscillator = oscillators[state.of_mode[k]]
            oscillator.seconds = oscillator.stretched = oscillator.sustained = oscillator.level = (
                oscillator.fall
            ) = 0.0
            oscillator.followed, oscillator.damping = amplitude, 1.0
        oscillator.leader = mode.serial
        oscillator.seconds += step

        # A shorter decay damps the mode further, and a longer one repeats only a part of each change.
        hurry = max(0.0, 1 / shape.decay - 1) * mode.decay
        oscillator.damping = (
            1.0 if time - mode.struck <= step else oscillator.damping * math.exp(-hurry * step)
        )
        change = math.log(amplitude / oscillator.followed)
        oscillator.fall += (
            (-change / step - oscillator.fall) * step / min(oscillator.seconds, _STEADY_SECONDS)
        )
        level = amplitude * mode.trust * oscillator.damping
        slowed = oscillator.stretched * math.exp(change / shape.decay) if shape.decay > 1 else 0.0
        oscillator.followed, oscillator.stretched = amplitude, max(level, slowed)
        if shape.sustain > 0 and level > oscillator.sustained:
            oscillator.sustained += (level - oscillator.sustained) * step / _CHARGE_SECONDS

        pull = 1.0
        if lingers and oscillator.seconds > step:
            # A mode that has sunk far below its oscillator is mostly noise by now.
            share = level / (max(oscillator.stretched, oscillator.sustained) + _SILENT)
            pull = share * share * step / min(0.5 * (oscillator.seconds + step), _STEADY_SECONDS)
        oscillator.log_frequency += pull * (log_frequency - oscillator.log_frequency)
        if oscillator.seconds < _STEADY_SECONDS / 2:
            # Its place among the overtones is then fixed, so that it stays put when the fundamental dies.
            oscillator.log_ratio = oscillator.log_frequency - scalars.log_fundamental

    power = 1e-30
    for j in range(_OSCILLATORS):
        power += max(oscillators[j].stretched, oscillators[j].sustained) ** 2
    scalars.power = min(power, max(scalars.power, _HEADROOM * heard))
    scale = math.sqrt(scalars.power / power)
    for j in range(_OSCILLATORS):
        oscillator = oscillators[j]
        oscillator.stretched *= scale
        oscillator.sustained *= scale
        oscillator.level = max(oscillator.stretched, oscillator.sustained)


@kernel
def steer(state: ModePlayback, modes: Array, clock: Variables, shape: Shape, heard: bool) -> None:
    """Follow the tracker's `modes` and `clock`. If the banks will be `heard`, set them for the next hop."""
    oscillators, scalars = state.oscillators, state.scalars
    if not shape.frozen:
        _follow(state, modes, shape, clock.time, clock.step)
    if not heard:
        return

    tilted_power = 1e-30
    for j in range(_OSCILLATORS):
        oscillator = oscillators[j]
        oscillator.tilted = oscillator.level if oscillator.level > _SILENT else 0.0
        if oscillator.tilted and shape.brightness:
            oscillator.tilted *= math.exp(shape.brightness * oscillator.log_ratio)
        tilted_power += oscillator.tilted * oscillator.tilted
    same_loudness = math.sqrt(scalars.power / tilted_power) if shape.brightness else 1.0

    for j in range(_OSCILLATORS):
        oscillator, bank, k = oscillators[j], state.banks[j // BANK_SIZE], j % BANK_SIZE
        real, imag = np.float64(bank.real[k]), np.float64(bank.imag[k])
        amplitude = math.sqrt(real * real + imag * imag)
        if oscillator.tilted == 0 and amplitude < _SILENT:
            bank.real[k] = bank.imag[k] = 0
            continue
        stretch = shape.inharmonicity * oscillator.log_ratio
        frequency = math.exp(oscillator.log_frequency + stretch + shape.transpose * (math.log(2) / 12))
        angle = 2 * math.pi * frequency / clock.rate
        wanted = oscillator.tilted * same_loudness if angle < HIGHEST_ANGLE else 0.0
        if wanted > _STEEPEST * amplitude:
            # Only the real part is heard, so the imaginary part can jump.
            amplitude = wanted / _STEEPEST
            bank.imag[k] = math.copysign(math.sqrt(max(0.0, amplitude * amplitude - real * real)), imag)
        growth = max(wanted / (amplitude + 1e-30), 1 / _STEEPEST)
        set_pole(bank, k, growth ** (1 / clock.hop), min(angle, HIGHEST_ANGLE))
