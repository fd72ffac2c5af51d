"""A bank of complex one-pole resonators: z <- p (z + g x), heard as Re z.

Unlike a biquad, this form keeps its amplitude and phase when its pole moves, so it can be retuned freely.
"""

import math

import numpy as np

from rtdecomp.arrays import Array
from rtdecomp.dsp.jit import Variables, aligned_zeros, kernel

BANK_SIZE = 64
HIGHEST_ANGLE = 0.97 * math.pi  # radians a sample; a mode above it is dropped
# One record, so that the compiler knows the lanes' length and that they do not overlap.
_BANK = np.dtype([(name, "f4", BANK_SIZE) for name in ("real", "imag", "cos", "sin", "gain")], align=True)


def make_banks(count: int) -> Array:
    return aligned_zeros(count, _BANK)


@kernel
def set_pole(bank: Variables, k: int, radius: float, angle: float) -> None:
    bank.cos[k], bank.sin[k] = radius * math.cos(angle), radius * math.sin(angle)


@kernel(reorder=True)
def ring(bank: Variables, drive: Array, output: Array) -> None:
    """Add the bank's response to `drive` into `output`. Sums run over modes, so spans do not change them."""
    for n in range(len(output)):
        push, total = drive[n], np.float32(0)
        for k in range(BANK_SIZE):
            real, imag = bank.real[k] + bank.gain[k] * push, bank.imag[k]
            total += real
            bank.real[k] = real * bank.cos[k] - imag * bank.sin[k]
            bank.imag[k] = real * bank.sin[k] + imag * bank.cos[k]
        output[n] += total
