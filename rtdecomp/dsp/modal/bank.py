"""A bank of complex one-pole resonators: z <- p z + g x, heard as Re z.

Unlike a biquad, this form keeps its amplitude and phase when its pole moves, so it can be retuned freely.
"""

import math

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel

BANK_SIZE = 64
HIGHEST_ANGLE = 0.97 * math.pi  # radians a sample; a mode above it is dropped
LONGEST_SPAN = 64
# One record, so that the compiler knows the lanes' length and that they do not overlap.
_LANES = [(name, "f4", BANK_SIZE) for name in ("real", "imag", "cos", "sin", "gain")]
_BANK = np.dtype([*_LANES, ("signal", "f4", LONGEST_SPAN)], align=True)


def make_banks(count: int) -> Array:
    return aligned_zeros(count, _BANK)


@kernel
def set_pole(bank: Variables, k: int, radius: float, angle: float) -> None:
    bank.cos[k], bank.sin[k] = radius * math.cos(angle), radius * math.sin(angle)


@kernel(reorder=True)
def ring(bank: Variables, drive: Array, output: Array) -> None:
    """Add the response to up to `LONGEST_SPAN` samples of `drive` into `output`.

    The sum runs over modes, so its rounding does not depend on the span. The signal passes through the
    record, at a masked index: the compiler can then prove that nothing else touches the modes, and keeps
    them in registers, which doubles the speed.
    """
    for n in range(len(output)):
        bank.signal[n] = drive[n]
    for n in range(len(output)):
        push, total = bank.signal[n & (LONGEST_SPAN - 1)], np.float32(0)
        for k in range(BANK_SIZE):
            real, imag = bank.real[k], bank.imag[k]
            bank.imag[k] = real * bank.sin[k] + imag * bank.cos[k]
            bank.real[k] = bank.gain[k] * push - imag * bank.sin[k] + real * bank.cos[k]
            total += bank.real[k]
        bank.signal[n & (LONGEST_SPAN - 1)] = total
    for n in range(len(output)):
        output[n] += bank.signal[n]
