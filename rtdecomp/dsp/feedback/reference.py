"""What the loudspeakers played, as mid and side, on the microphone's clock.

Two devices never run at quite the same rate, so the sound is read back at a delay that can glide.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.fir import add_filtered

MID, SIDE = 0, 1
# A windowed sinc this long is flat to 20 kHz at 48 kHz.
_TAPS = 32
# The delay may shrink by this many samples before the echo path has to be moved.
_SLACK = 8
# Four hours of drift at 50 parts in a million. Past that, the canceller has to learn again.
_HISTORY = 1 << 16


class Reference(NamedTuple):
    history: Array  # (2, 2 * _HISTORY): twice over, so that any stretch is contiguous
    taps: Array
    scalars: Variables


def make_reference(step: int) -> Reference:
    """`step` samples are read at a time, before any of the same step are written."""
    shortest = step + _TAPS // 2
    scalars = variables(
        written=0,
        delay=float(shortest + _SLACK),
        shortest=float(shortest),
        drift=0.0,  # samples of delay gained each sample
    )
    return Reference(aligned_zeros((2, 2 * _HISTORY)), aligned_zeros(_TAPS), scalars)


@kernel
def write(reference: Reference, stereo: Array, start: int, stop: int) -> None:
    history, half = reference.history, np.float32(0.5)
    for i in range(start, stop):
        slot = (reference.scalars.written + i - start) & (_HISTORY - 1)
        history[MID, slot] = history[MID, slot + _HISTORY] = half * (stereo[0, i] + stereo[1, i])
        history[SIDE, slot] = history[SIDE, slot + _HISTORY] = half * (stereo[0, i] - stereo[1, i])
    reference.scalars.written += stop - start


@kernel
def rewind(reference: Reference) -> None:
    reference.scalars.delay, reference.scalars.drift = reference.scalars.shortest + _SLACK, 0.0


@kernel
def read(reference: Reference, frames: Array, at: int, count: int, ago: int) -> None:
    """`count` delayed samples, from `ago` before the next one, into `frames` (2, any) from `at` on."""
    scalars, taps = reference.scalars, reference.taps
    scalars.delay = min(max(scalars.delay + (count - ago) * scalars.drift, scalars.shortest), _HISTORY // 2)
    whole = math.floor(scalars.delay)
    fraction = scalars.delay - whole
    sine = math.sin(math.pi * fraction) / math.pi
    for tap in range(_TAPS):
        away = tap - _TAPS // 2 + fraction
        window = (1 - away * away * (2 / _TAPS) ** 2) ** 3
        taps[tap] = 1.0 if away == 0 else (-sine if tap & 1 else sine) / away * window
    first = (scalars.written - ago - whole - _TAPS // 2) & (_HISTORY - 1)
    for channel in range(2):
        delayed = frames[channel, at : at + count]
        delayed[:] = 0
        add_filtered(delayed, taps, reference.history[channel, first:])
