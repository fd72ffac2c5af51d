"""Short filters with a finite response: designing one that adds no latency, and applying one."""

import math

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel


@kernel(reorder=True)
def minimum_phase(cepstrum: Array, response: Array) -> None:
    """The start of the impulse response with this real cepstrum, which is overwritten.

    Oppenheim and Schafer's recursion: n h[n] = sum over k of 2 k c[k] h[n - k].
    """
    first = math.exp(cepstrum[0])
    for k in range(len(response)):
        cepstrum[k] *= 2 * k
        response[k] = 0
    for n in range(len(response)):
        response[n] = response[n] / np.float32(n) if n else first
        known, later, weights = response[n], response[n + 1 :], cepstrum[1:]
        for k in range(len(later)):
            later[k] += known * weights[k]


@kernel(reorder=True)
def add_filtered(total: Array, taps: Array, played: Array) -> None:
    """total[i] += sum(taps * played[i:]), for a multiple of four taps."""
    for tap in range(0, len(taps), 4):
        a, b, c, d = taps[tap], taps[tap + 1], taps[tap + 2], taps[tap + 3]
        at_a, at_b, at_c, at_d = played[tap:], played[tap + 1 :], played[tap + 2 :], played[tap + 3 :]
        for i in range(len(total)):
            total[i] += a * at_a[i] + b * at_b[i] + c * at_c[i] + d * at_d[i]
