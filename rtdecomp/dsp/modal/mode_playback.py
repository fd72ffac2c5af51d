"""Plays tracked modes as they never sounded: moved, stretched, held or frozen.

Each tracked mode leads an oscillator, which can outlive it. Once a hop, an oscillator's pole is set so
that it arrives at the wanted amplitude by the next, which keeps its waveform continuous whatever changes.
While it plays at its mode's own pitch it also keeps that mode's phase, or it would cancel the live sound.
"""

import cmath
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
_LOCKING = 0.7  # the share of its phase error that an oscillator makes up in a hop
_LOCKED_SHARE = 0.4  # of an oscillator's level: a mode that is weaker holds its phase more loosely
_UNISON = 0.003  # a change in log frequency, 5 cents, over which an oscillator is meant to sound apart
# An oscillator that outlives its mode falls at least this fast (a t60 of 10 s), and by 17 dB in as long as
# the mode was heard, since a brief one cannot have had a long decay.
_SLOWEST_FALL, _FALL_PER_LIFE = 0.7, 2.0
_MOST_PILE_UP = 1.5  # the power to which oscillators may pile up, over that of the modes
_STRONG = 0.03  # the share of the loudest mode's power at which a lower one counts as the fundamental

_OSCILLATOR = np.dtype(
    [("leader", "i8"), ("log_frequency", "f8"), ("log_ratio", "f8"), ("seconds", "f8")]
    + [("mode", "i8"), ("share", "f8")]  # the leader's index, and its level over the oscillator's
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
def _oscillator_for(oscillators: Array, log_frequency: float, lingers: bool) -> int:
    """One that lingers on this note, and would otherwise beat with it, or else the quietest, made new."""
    quietest, same, least, loudest = 0, -1, math.inf, _SILENT
    for j in range(_OSCILLATORS):
        oscillator = oscillators[j]
        if oscillator.leader == 0 and oscillator.level < least:
            quietest, least = j, oscillator.level
        near = abs(oscillator.log_frequency - log_frequency) < _NEW_NOTE / 2
        if lingers and near and oscillator.leader == 0 and oscillator.level > loudest:
            same, loudest = j, oscillator.level
    if same >= 0:
        return same
    oscillator = oscillators[quietest]
    oscillator.seconds = oscillator.fall = 0.0
    oscillator.stretched = oscillator.sustained = oscillator.level = 0.0
    return quietest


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
            fall = max(
                oscillator.fall, _FALL_PER_LIFE / (oscillator.seconds + _CHARGE_SECONDS), _SLOWEST_FALL
            )
            oscillator.stretched *= math.exp(-fall * step / shape.decay)
        # Only a mode that is still there turns this positive again.
        oscillator.leader = -max(oscillator.leader, 0)

    for k in range(MOST_MODES):
        mode = modes[k]
        if mode.state != RINGING or mode.trust == 0:
            continue
        oscillator = oscillators[state.of_mode[k]]
        amplitude, log_frequency = math.sqrt(mode.power), math.log(mode.pole.imag / (2 * math.pi))
        has_moved = lingers and abs(log_frequency - oscillator.log_frequency) > _NEW_NOTE
        if oscillator.leader != -mode.serial or has_moved:
            if oscillator.leader == -mode.serial:
                oscillator.stretched = min(oscillator.stretched, oscillator.sustained)
            state.of_mode[k] = _oscillator_for(oscillators, log_frequency, lingers)
            oscillator = oscillators[state.of_mode[k]]
            oscillator.followed, oscillator.damping = amplitude, 1.0
        oscillator.leader, oscillator.mode = mode.serial, k
        oscillator.seconds += step

        # A shorter decay damps the mode further, and a longer one repeats only a part of each change.
        extra_decay = max(0.0, 1 / shape.decay - 1) * mode.decay
        is_new = time - mode.struck <= step
        oscillator.damping = 1.0 if is_new else oscillator.damping * math.exp(-extra_decay * step)
        change = math.log(amplitude / oscillator.followed)
        oscillator.fall += (
            (-change / step - oscillator.fall) * step / min(oscillator.seconds, _STEADY_SECONDS)
        )
        level = amplitude * mode.trust * oscillator.damping
        slowed = oscillator.stretched * math.exp(change / shape.decay) if shape.decay > 1 else 0.0
        oscillator.followed, oscillator.stretched = amplitude, max(level, slowed)
        if shape.sustain > 0 and level > oscillator.sustained:
            oscillator.sustained += (level - oscillator.sustained) * step / _CHARGE_SECONDS

        weight, oscillator.share = 1.0, level / (max(oscillator.stretched, oscillator.sustained) + _SILENT)
        if lingers and oscillator.seconds > step:
            # A mode that has sunk far below its oscillator is mostly noise by now.
            weight = oscillator.share**2 * step / min(0.5 * (oscillator.seconds + step), _STEADY_SECONDS)
        oscillator.log_frequency += weight * (log_frequency - oscillator.log_frequency)
        if oscillator.seconds < _STEADY_SECONDS / 2:
            # Its place among the overtones is then fixed, so that it stays put when the fundamental dies.
            oscillator.log_ratio = oscillator.log_frequency - scalars.log_fundamental

    power = 1e-30
    for j in range(_OSCILLATORS):
        power += max(oscillators[j].stretched, oscillators[j].sustained) ** 2
    scalars.power = min(power, max(scalars.power, _MOST_PILE_UP * heard))
    scale = math.sqrt(scalars.power / power)
    for j in range(_OSCILLATORS):
        oscillator = oscillators[j]
        oscillator.stretched *= scale
        oscillator.sustained *= scale
        oscillator.level = max(oscillator.stretched, oscillator.sustained)


@kernel
def steer(
    state: ModePlayback, modes: Array, tracked: Variables, clock: Variables, shape: Shape, heard: bool
) -> None:
    """Follow the tracker's modes, bank and clock. If our banks will be `heard`, set them for a hop."""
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
        shift = shape.inharmonicity * oscillator.log_ratio + shape.transpose * (math.log(2) / 12)
        angle = 2 * math.pi * math.exp(oscillator.log_frequency + shift) / clock.rate
        wanted = oscillator.tilted * same_loudness if angle < HIGHEST_ANGLE else 0.0
        if wanted > _STEEPEST * amplitude:
            # Only the real part is heard, so the imaginary part can jump.
            amplitude = wanted / _STEEPEST
            bank.imag[k] = math.copysign(math.sqrt(max(0.0, amplitude * amplitude - real * real)), imag)
        if oscillator.leader > 0 and abs(shift) < _UNISON and not shape.frozen:
            # The tracker holds its next sample, and the oscillator its last. A faint mode has less to cancel.
            leader = complex(tracked.real[oscillator.mode], tracked.imag[oscillator.mode])
            error = cmath.phase(leader * complex(bank.real[k], -bank.imag[k]) * cmath.rect(1.0, -angle))
            lead = modes[oscillator.mode].pole.imag / clock.rate - angle
            angle += min(1.0, oscillator.share / _LOCKED_SHARE) ** 2 * (lead + _LOCKING * error / clock.hop)
        growth = max(wanted / (amplitude + 1e-30), 1 / _STEEPEST)
        set_pole(bank, k, growth ** (1 / clock.hop), min(angle, HIGHEST_ANGLE))
