"""A safety limiter, transparent below its ceiling.

The gain drops at once to what each sample needs, is held, and recovers. On its own that flattens the first
crest of an overload. With a look-ahead the sound is delayed, and the gain slides down before the crest comes.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables

# Longer than a period of the lowest bass, so that the gain does not ripple with the waveform.
_HOLD_SECONDS = 0.05
_RELEASE_SECONDS = 0.15
# The release aims a little above 1, to get there in finite time.
_RELEASE_GOAL = 1.001
# A crest this near the ceiling renews the hold, so that a steady overload gets a steady gain.
_NEAR_CEILING = 0.99


class Limiter(NamedTuple):
    waiting: Array  # (look-ahead + 1, 3): left, right, and the gain that the frame needs
    scalars: Variables


def make_limiter(ceiling: float, rate: int, lookahead: int = 0) -> Limiter:
    """`lookahead` is in samples, and is the limiter's latency."""
    waiting = np.zeros((lookahead + 1, 3))
    waiting[:, 2] = 1
    scalars = variables(
        ceiling=float(ceiling),
        gain=1.0,
        holding=0,
        hold=round(_HOLD_SECONDS * rate),
        recovery=math.exp(-1 / (_RELEASE_SECONDS * rate)),
        slot=0,
        reduced=0,  # how many waiting frames have a gain below 1
        reduction=0.0,  # the sum of 1 - gain over them
    )
    return Limiter(waiting, scalars)


@kernel
def _needed_gain(scalars: Variables, peak: float) -> float:
    if scalars.gain == 1 and peak <= scalars.ceiling:
        return 1.0
    if scalars.holding > 0:
        scalars.holding -= 1
    else:
        scalars.gain = min(_RELEASE_GOAL - (_RELEASE_GOAL - scalars.gain) * scalars.recovery, 1.0)
    if peak * scalars.gain > _NEAR_CEILING * scalars.ceiling:
        scalars.gain, scalars.holding = min(scalars.gain, scalars.ceiling / peak), scalars.hold
    return scalars.gain


@kernel
def limit(limiter: Limiter, stereo: Array, start: int, stop: int) -> None:
    """Keep both sides within the ceiling, in place, by one gain. Below it, samples are only delayed."""
    waiting, scalars = limiter
    for i in range(start, stop):
        slot, needed = scalars.slot, _needed_gain(scalars, max(abs(stereo[0, i]), abs(stereo[1, i])))
        scalars.reduced += int(needed < 1) - int(waiting[slot, 2] < 1)
        scalars.reduction = scalars.reduction + waiting[slot, 2] - needed if scalars.reduced else 0.0
        waiting[slot, 0], waiting[slot, 1], waiting[slot, 2] = stereo[0, i], stereo[1, i], needed
        oldest = scalars.slot = slot + 1 if slot + 1 < len(waiting) else 0
        # The mean over the look-ahead is a ramp that reaches each frame's own gain in time.
        gain = min(1 - scalars.reduction / len(waiting), waiting[oldest, 2])
        stereo[0, i], stereo[1, i] = gain * waiting[oldest, 0], gain * waiting[oldest, 1]
