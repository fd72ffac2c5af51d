"""A bank of sinusoids whose phase never jumps: each hop gives them new frequencies and levels to reach."""

import math

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, kernel

MOST_PARTIALS = 128
# The rows of a bank.
_X, _Y, _COS, _SIN, _LEVEL, _SLOPE, GOAL = range(7)
_HIGHEST = 0.48  # cycles a sample
_SILENT = 1e-7


def make_banks(count: int) -> Array:
    return aligned_zeros((count, GOAL + 1, MOST_PARTIALS))


@kernel
def aim(bank: Array, index: int, cycles: float, amplitude: float, hop: int) -> None:
    """Send one oscillator to `amplitude` in `hop` samples, at `cycles` a sample. Call it every hop."""
    level = bank[GOAL, index]
    if amplitude < _SILENT or not 0 < cycles < _HIGHEST:
        amplitude = 0.0  # It fades at the frequency that it had.
    else:
        bank[_COS, index], bank[_SIN, index] = math.cos(2 * math.pi * cycles), math.sin(2 * math.pi * cycles)
    if level == 0:
        # Schroeder's phases: harmonics that start together do not pile up into a spike.
        phase = 0.1 * index * index if amplitude else 0.0
        bank[_X, index], bank[_Y, index] = math.cos(phase), math.sin(phase)
    else:
        # Undo the rounding that the rotations have gathered.
        scale = 1.5 - 0.5 * (bank[_X, index] ** 2 + bank[_Y, index] ** 2)
        bank[_X, index] *= scale
        bank[_Y, index] *= scale
    bank[_LEVEL, index], bank[_SLOPE, index], bank[GOAL, index] = level, (amplitude - level) / hop, amplitude


@kernel(reorder=True)
def play(bank: Array, out: Array) -> None:
    """Add the bank's next samples to `out`."""
    x, y, cos, sin, level, slope = bank[_X], bank[_Y], bank[_COS], bank[_SIN], bank[_LEVEL], bank[_SLOPE]
    count = 0
    for k in range(MOST_PARTIALS):
        if level[k] != 0 or slope[k] != 0:
            count = (k | 31) + 1  # whole vectors
    for i in range(len(out) if count else 0):
        total = np.float32(0)
        for k in range(count):
            turned = x[k] * cos[k] - y[k] * sin[k]
            y[k] = x[k] * sin[k] + y[k] * cos[k]
            x[k] = turned
            level[k] += slope[k]
            total += level[k] * turned
        out[i] += total
