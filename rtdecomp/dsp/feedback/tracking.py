"""How well the expected echo fits: whether it is a little early or late, and whether it is wrong altogether.

Both come from the cross-spectrum of the cleaned sound and the expected echo. A voice is strong in few bins,
at unrelated phases, and so averages out; a wrong path shows in all the bins alike.
"""

import math
from typing import NamedTuple

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.feedback.reference import Reference
from rtdecomp.dsp.fft import SlidingSpectrum, analyse, hann, make_sliding_spectrum, push

# What any loudspeaker plays.
_LOWEST_HZ, _HIGHEST_HZ = 150, 8000
# Bins this far under the strongest hold only the window's leakage.
_LEAKAGE = 1e-7
# An echo with less than this share of a bin's power says little, and counts for less.
_FAINT_SHARE = 0.1
# The last of a dying echo is mostly error, and can do no harm. It counts little once it is 15 dB under its
# recent peak, which falls by 10 dB a second.
_DYING_SHARE, _PEAK_FALL = 0.03, 0.975
# Three or four blocks, since a howl can reach full scale in ten.
_MISMATCH_SMOOTHING = 0.3
# A third of a second, which is long enough to show a singer who moves.
_SLOW_SMOOTHING = 0.03
# A block's timing counts in full only if it is surer than this.
_TIMING_SPREAD_SAMPLES = 0.4
# A held note counts as this many times more noise.
_HELD_TIMING_WEIGHT = 20.0
# The shares of a block's timing error that go into the delay, and into the drift: a critically damped loop.
_DELAY_GAIN = 0.025
_DRIFT_GAIN = _DELAY_GAIN**2 / 4


class Tracking(NamedTuple):
    cleaned: SlidingSpectrum
    echo: SlidingSpectrum
    echo_peaks: Array
    scalars: Variables


def make_tracking(rate: int, block: int) -> Tracking:
    first, last = (min(round(2 * block * hz / rate), block) for hz in (_LOWEST_HZ, _HIGHEST_HZ))
    scalars = variables(first=first, last=last, mismatch=0.0, slow_mismatch=0.0, lateness=0.0)
    cleaned, echo = (make_sliding_spectrum(hann(2 * block)) for _ in range(2))
    return Tracking(cleaned, echo, aligned_zeros(block + 1), scalars)


@kernel
def compare(tracking: Tracking, cleaned: Array, echo: Array, voice: Array, held: Array) -> None:
    """Set `mismatch`, which is 0 for a true path and nears -1 for a wrong one, and `lateness` in samples.

    `voice` is the power in each bin, of which the share `held` repeats. A held note says the same wrong thing
    in every block.
    """
    push(tracking.cleaned, cleaned)
    push(tracking.echo, echo)
    analyse(tracking.cleaned)
    analyse(tracking.echo)
    scalars, left, expected = tracking.scalars, tracking.cleaned.spectrum, tracking.echo.spectrum
    floor = 1e-20
    for k in range(scalars.last):
        floor = max(floor, _LEAKAGE * (left[0, k] ** 2 + left[1, k] ** 2))
    in_phase, echo_share, turned, sureness = 0.0, 1e-20, 0.0, _TIMING_SPREAD_SAMPLES**-2
    for k in range(scalars.first, scalars.last):
        echo_power, radians = expected[0, k] ** 2 + expected[1, k] ** 2, k * (math.pi / len(echo))
        peak = tracking.echo_peaks[k] = max(echo_power, _PEAK_FALL * tracking.echo_peaks[k])
        weight = 1 / (left[0, k] ** 2 + left[1, k] ** 2 + echo_power + _DYING_SHARE * peak + floor)
        in_phase += weight * (1 - held[k]) ** 2 * (left[0, k] * expected[0, k] + left[1, k] * expected[1, k])
        echo_share += weight * echo_power + _FAINT_SHARE
        trust = (1 - held[k]) ** 2 / (2 * voice[k] * (1 + _HELD_TIMING_WEIGHT * held[k]) + floor)
        turned += trust * radians * (left[0, k] * expected[1, k] - left[1, k] * expected[0, k])
        sureness += trust * radians * radians * echo_power
    scalars.mismatch += _MISMATCH_SMOOTHING * (in_phase / echo_share - scalars.mismatch)
    scalars.slow_mismatch += _SLOW_SMOOTHING * (scalars.mismatch - scalars.slow_mismatch)
    scalars.lateness = turned / sureness


@kernel
def follow_drift(tracking: Tracking, reference: Reference, block: int) -> None:
    reference.scalars.delay += _DELAY_GAIN * tracking.scalars.lateness
    reference.scalars.drift += _DRIFT_GAIN * tracking.scalars.lateness / block
