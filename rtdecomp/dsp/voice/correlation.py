"""How well a stretch of waveform repeats at a lag, and the nearest lag at which it repeats best."""

import math

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel

SHORTEST_LAG = 3  # samples
SHORTEST_WINDOW_SECONDS = 0.005  # several periods of a high voice, which steadies its estimate


@kernel(reorder=True)
def correlate(samples: Array, end: int, width: int, lag: int) -> float:
    """The normalised correlation of the window that stops at `end` with the one `lag` earlier."""
    newer, older = samples[end - width : end], samples[end - width - lag : end - lag]
    both = newer_power = older_power = np.float32(0)
    for i in range(width):
        both += newer[i] * older[i]
        newer_power += newer[i] * newer[i]
        older_power += older[i] * older[i]
    return both / math.sqrt(np.float64(newer_power) * older_power + 1e-40)  # type: ignore[return-value]


@kernel
def nearest_peak(samples: Array, end: int, width: int, lag: int, steps: int) -> tuple[float, float]:
    """Climb from `lag`. Returns the fractional lag, or 0 if `steps` reach no peak, and the correlation."""
    before, here = correlate(samples, end, width, lag - 1), correlate(samples, end, width, lag)
    after = correlate(samples, end, width, lag + 1)
    for _ in range(steps + 1):
        if here > max(before, after):
            return lag + _peak_offset(before, here, after), here
        if after > before:
            lag, before, here, after = lag + 1, here, after, correlate(samples, end, width, lag + 2)
        elif lag > SHORTEST_LAG:
            lag, before, here, after = lag - 1, correlate(samples, end, width, lag - 2), before, here
    return 0.0, here


@kernel
def _peak_offset(before: float, here: float, after: float) -> float:
    """The top of a cosine through three points. A parabola's would be off for a sound with much treble."""
    cosine = (before + after) / (2 * here) if here > 0 else 1.0
    if not -1 < cosine < 1:
        return 0.0
    angle = math.acos(cosine)
    return math.atan((after - before) / (2 * here * math.sin(angle))) / angle
