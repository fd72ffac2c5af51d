"""A safety limiter. It does not look ahead, since a performer hears every millisecond of delay."""

import math

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables

# Longer than a period of the lowest bass, so that the gain does not ripple with the waveform.
_HOLD_SECONDS = 0.05
_RELEASE_SECONDS = 0.15


def make_limiter(ceiling: float, rate: int) -> Variables:
    recovery = math.exp(-1 / (_RELEASE_SECONDS * rate))
    return variables(
        ceiling=ceiling, gain=1.0, holding=0, hold=round(_HOLD_SECONDS * rate), recovery=recovery
    )


@kernel
def limit(limiter: Variables, stereo: Array, start: int, stop: int) -> None:
    """Keep both sides within the ceiling, in place, by one gain. Below it, samples are left as they are."""
    for i in range(start, stop):
        peak = max(abs(stereo[0, i]), abs(stereo[1, i]))
        if limiter.gain == 1 and peak <= limiter.ceiling:
            continue
        if limiter.holding > 0:
            limiter.holding -= 1
        else:
            # Aiming a little above 1 gets there in finite time.
            limiter.gain = min(1.001 - (1.001 - limiter.gain) * limiter.recovery, 1.0)
        if peak * limiter.gain > 0.99 * limiter.ceiling:
            limiter.gain, limiter.holding = min(limiter.gain, limiter.ceiling / peak), limiter.hold
        stereo[0, i] *= limiter.gain
        stereo[1, i] *= limiter.gain
