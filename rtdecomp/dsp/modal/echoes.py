"""Plays tracked modes as they never sounded: moved, stretched, held or frozen.

Each tracked mode leads an echo, an oscillator that can outlive it. Once a hop, an echo's pole is set so
that it arrives at the wanted amplitude by the next, which keeps its waveform continuous whatever changes.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.arrays import Array
from rtdecomp.dsp.jit import Variables, kernel, variables
from rtdecomp.dsp.modal.bank import BANK_SIZE, HIGHEST_ANGLE, make_banks, set_pole
from rtdecomp.dsp.modal.decay_fit import LOG_1000
from rtdecomp.dsp.modal.tracker import MOST_MODES, RINGING

_ECHOES = 2 * BANK_SIZE
_SILENT = 1e-6
_STEEPEST = 5.0  # the most that an amplitude grows or shrinks in one hop
_CHARGE_SECONDS = 0.06  # how long a mode must last to be sustained in full, so that glides leave little
_STEADY_SECONDS = 0.25  # over which a lingering echo averages its mode's frequency
_NEW_NOTE = 0.04  # the change in log frequency, 70 cents, at which a mode leaves its echo behind
_HEADROOM = 1.5  # the power to which echoes may pile up, over that of the modes
_STRONG = 0.03  # the share of the loudest mode's power at which a lower one counts as the fundamental

_ECHO = np.dtype(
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


class Echoes(NamedTuple):
    banks: Array
    echoes: Array
    of_mode: Array  # the echo that each tracked mode leads, if that echo's `leader` agrees
    now: Variables


def make_echoes() -> Echoes:
    now = variables(log_fundamental=math.log(220), power=0.0)
    return Echoes(make_banks(_ECHOES // BANK_SIZE), np.zeros(_ECHOES, _ECHO), np.zeros(MOST_MODES, int), now)


@kernel
def _follow(state: Echoes, modes: Array, shape: Shape, time: float, step: float) -> None:
    """Let every tracked mode lead an echo, and let the other echoes die away."""
    echoes, now = state.echoes, state.now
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
        now.log_fundamental = math.log(lowest)

    sustaining = math.exp(-LOG_1000 * step / shape.sustain) if shape.sustain > 0 else 0.0
    for j in range(_ECHOES):
        echo = echoes[j]
        echo.sustained *= sustaining
        if not lingers or echo.level < _SILENT:
            echo.stretched = echo.sustained = 0.0
        elif echo.leader <= 0:
            # A mode that was heard only briefly cannot have had a long decay.
            fall = max(echo.fall, 2 / (echo.seconds + _CHARGE_SECONDS), 0.7)
            echo.stretched *= math.exp(-fall * step / shape.decay)
        # Only a mode that is still there turns this positive again.
        echo.leader = -max(echo.leader, 0)

    for k in range(MOST_MODES):
        mode = modes[k]
        if mode.state != RINGING or mode.trust == 0:
            continue
        echo = echoes[state.of_mode[k]]
        amplitude, log_frequency = math.sqrt(mode.power), math.log(mode.pole.imag / (2 * math.pi))
        if echo.leader != -mode.serial or (lingers and abs(log_frequency - echo.log_frequency) > _NEW_NOTE):
            if echo.leader == -mode.serial:
                echo.stretched = min(echo.stretched, echo.sustained)
            quietest = math.inf
            for j in range(_ECHOES):
                if echoes[j].leader == 0 and echoes[j].level < quietest:
                    state.of_mode[k], quietest = j, echoes[j].level
            echo = echoes[state.of_mode[k]]
            echo.seconds = echo.stretched = echo.sustained = echo.level = echo.fall = 0.0
            echo.followed, echo.damping = amplitude, 1.0
        echo.leader = mode.serial
        echo.seconds += step

        # A shorter decay damps the mode further, and a longer one repeats only a part of each change.
        hurry = max(0.0, 1 / shape.decay - 1) * mode.decay
        echo.damping = 1.0 if time - mode.struck <= step else echo.damping * math.exp(-hurry * step)
        change = math.log(amplitude / echo.followed)
        echo.fall += (-change / step - echo.fall) * step / min(echo.seconds, _STEADY_SECONDS)
        level = amplitude * mode.trust * echo.damping
        slowed = echo.stretched * math.exp(change / shape.decay) if shape.decay > 1 else 0.0
        echo.followed, echo.stretched = amplitude, max(level, slowed)
        if shape.sustain > 0 and level > echo.sustained:
            echo.sustained += (level - echo.sustained) * step / _CHARGE_SECONDS

        pull = 1.0
        if lingers and echo.seconds > step:
            # A mode that has sunk far below its echo is mostly noise by now.
            share = level / (max(echo.stretched, echo.sustained) + _SILENT)
            pull = share * share * step / min(0.5 * (echo.seconds + step), _STEADY_SECONDS)
        echo.log_frequency += pull * (log_frequency - echo.log_frequency)
        if echo.seconds < _STEADY_SECONDS / 2:
            # Its place among the overtones is then fixed, so that it stays put when the fundamental dies.
            echo.log_ratio = echo.log_frequency - now.log_fundamental

    power = 1e-30
    for j in range(_ECHOES):
        power += max(echoes[j].stretched, echoes[j].sustained) ** 2
    now.power = min(power, max(now.power, _HEADROOM * heard))
    scale = math.sqrt(now.power / power)
    for j in range(_ECHOES):
        echo = echoes[j]
        echo.stretched *= scale
        echo.sustained *= scale
        echo.level = max(echo.stretched, echo.sustained)


@kernel
def steer(state: Echoes, modes: Array, clock: Variables, shape: Shape, heard: bool) -> None:
    """Follow the tracker's `modes` and `clock`. If the banks will be `heard`, set them for the next hop."""
    echoes, now = state.echoes, state.now
    if not shape.frozen:
        _follow(state, modes, shape, clock.time, clock.step)
    if not heard:
        return

    tilted_power = 1e-30
    for j in range(_ECHOES):
        echo = echoes[j]
        echo.tilted = echo.level if echo.level > _SILENT else 0.0
        if echo.tilted and shape.brightness:
            echo.tilted *= math.exp(shape.brightness * echo.log_ratio)
        tilted_power += echo.tilted * echo.tilted
    same_loudness = math.sqrt(now.power / tilted_power) if shape.brightness else 1.0

    for j in range(_ECHOES):
        echo, bank, k = echoes[j], state.banks[j // BANK_SIZE], j % BANK_SIZE
        real, imag = np.float64(bank.real[k]), np.float64(bank.imag[k])
        amplitude = math.sqrt(real * real + imag * imag)
        if echo.tilted == 0 and amplitude < _SILENT:
            bank.real[k] = bank.imag[k] = 0
            continue
        stretch = shape.inharmonicity * echo.log_ratio
        frequency = math.exp(echo.log_frequency + stretch + shape.transpose * (math.log(2) / 12))
        angle = 2 * math.pi * frequency / clock.rate
        wanted = echo.tilted * same_loudness if angle < HIGHEST_ANGLE else 0.0
        if wanted > _STEEPEST * amplitude:
            # Only the real part is heard, so the imaginary part can jump.
            amplitude = wanted / _STEEPEST
            bank.imag[k] = math.copysign(math.sqrt(max(0.0, amplitude * amplitude - real * real)), imag)
        growth = max(wanted / (amplitude + 1e-30), 1 / _STEEPEST)
        set_pole(bank, k, growth ** (1 / clock.hop), min(angle, HIGHEST_ANGLE))
