"""Banks of sinusoids whose phase never jumps: `aim` gives them new frequencies and levels, and `play` sounds.

`modal.bank` differs on purpose. Its resonators take a drive, so their level is their state and can only grow
or decay by a ratio. These keep the level apart, so that it can ramp from silence and back.
"""

import math

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, kernel

# The rows of a bank.
_REAL, _IMAG, _COS, _SIN, _CYCLES, _LEVEL, _SLOPE, _GOAL = range(8)
_LANES = 8  # floats in a vector; a bank plays whole vectors
_SILENT = 1e-7  # -140 dBFS
# Oscillator k starts at this many radians times k squared (Schroeder's rule for about eight strong
# harmonics), so that harmonics that start together do not pile up into a spike.
_PHASE_SPREAD = 0.38


def make_banks(count: int, oscillators: int) -> Array:
    return aligned_zeros((count, _GOAL + 1, whole_vectors(oscillators)))


def whole_vectors(oscillators: int) -> int:
    return -(-oscillators // _LANES) * _LANES


@kernel
def is_sounding(bank: Array, k: int) -> bool:
    return bank[_GOAL, k] > 0


@kernel
def set_phase(bank: Array, k: int, phase: float) -> None:
    """This clicks, unless the oscillator is not being heard."""
    bank[_REAL, k], bank[_IMAG, k] = math.cos(phase), math.sin(phase)


@kernel
def aim(bank: Array, k: int, cycles: float, amplitude: float, samples: int) -> None:
    """Ramp one oscillator to `amplitude` in `samples`, at `cycles` a sample. Call it again by then."""
    if amplitude < _SILENT or not 0 < cycles < 0.5:
        amplitude = 0.0  # It fades at the frequency that it had.
    elif np.float32(cycles) != bank[_CYCLES, k]:
        angle = np.float32(2 * math.pi * cycles)
        bank[_CYCLES, k], bank[_COS, k], bank[_SIN, k] = cycles, math.cos(angle), math.sin(angle)
    if abs(bank[_LEVEL, k]) < _SILENT:
        bank[_LEVEL, k] = 0
        if amplitude:
            set_phase(bank, k, _PHASE_SPREAD * k * k)
    else:
        # One step of Newton's method undoes the rounding that the rotations have gathered.
        scale = 1.5 - 0.5 * (bank[_REAL, k] ** 2 + bank[_IMAG, k] ** 2)
        bank[_REAL, k] *= scale
        bank[_IMAG, k] *= scale
    bank[_SLOPE, k], bank[_GOAL, k] = (amplitude - bank[_LEVEL, k]) / samples, amplitude


@kernel(reorder=True)
def play(bank: Array, out: Array) -> None:
    """Write the bank's next samples to `out`."""
    real, imag, cos, sin = bank[_REAL], bank[_IMAG], bank[_COS], bank[_SIN]
    level, slope, goal = bank[_LEVEL], bank[_SLOPE], bank[_GOAL]
    count = 0
    for k in range(len(goal)):
        if goal[k] != 0 or slope[k] != 0:
            count = (k | (_LANES - 1)) + 1
    for i in range(len(out)):
        total = np.float32(0)
        for k in range(count):
            turned = real[k] * cos[k] - imag[k] * sin[k]
            imag[k] = real[k] * sin[k] + imag[k] * cos[k]
            real[k] = turned
            level[k] += slope[k]
            total += level[k] * turned
        out[i] = total
