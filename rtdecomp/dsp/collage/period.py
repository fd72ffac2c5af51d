"""The pitch of an element, from its autocorrelation (McLeod and Wyvill's choice among the peaks)."""

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel
from rtdecomp.dsp.collage.bank import UNPITCHED

# A peak this close to the highest is the period, and the highest is one of its multiples.
_NEARLY_AS_HIGH = 0.95


@kernel
def key_from_correlation(correlation: Array, rate: float, least_clarity: float) -> float:
    """A fractional MIDI key, or UNPITCHED. `correlation` is by lag, and 1 where the sound repeats exactly."""
    first = 1
    while first < len(correlation) and correlation[first] > 0:
        first += 1
    highest = 0.0
    for lag in range(first, len(correlation) - 1):
        highest = max(highest, correlation[lag])
    if highest < least_clarity:
        return UNPITCHED
    for lag in range(first, len(correlation) - 1):
        before, here, after = correlation[lag - 1], correlation[lag], correlation[lag + 1]
        if before < here >= after:
            shift = 0.5 * (before - after) / (before - 2 * here + after)
            if here - 0.25 * (before - after) * shift >= _NEARLY_AS_HIGH * highest:
                return max(0.0, 69 + 12 * np.log2(rate / (lag + shift) / 440))
    return UNPITCHED
