"""The recent past of a signal, which can be read between its samples."""

import functools
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, inlined, kernel, variables

# A read uses this many samples on each side. At 48 kHz it is then flat to about 18 kHz.
REACH = 8
# Reads land on the nearest of this many places a sample, which leaves errors near -70 dB at 1 kHz.
_PHASES = 256
_KAISER_BETA = 6.0  # side lobes near -60 dB
# Each band ends half an octave below the one before, for reads up to four times as fast.
BANDS = 5


class History(NamedTuple):
    samples: Array  # twice over, so that the past is contiguous wherever it starts
    scalars: Variables


def make_history(length: int) -> History:
    return History(aligned_zeros(2 * length), variables(oldest=0))


@kernel
def append(history: History, samples: Array) -> None:
    length, oldest = len(history.samples) // 2, history.scalars.oldest
    for i in range(len(samples)):
        history.samples[oldest] = history.samples[oldest + length] = samples[i]
        oldest = oldest + 1 if oldest + 1 < length else 0
    history.scalars.oldest = oldest


@inlined
def past(history: History) -> Array:
    """All of it, with the newest sample last."""
    return history.samples[history.scalars.oldest : history.scalars.oldest + len(history.samples) // 2]


@functools.cache
def make_interpolator() -> Array:
    """Windowed sincs, as (bands, phases, taps). At a whole sample, band 0 returns that sample."""
    distance = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    cutoff = 2 ** (-np.arange(BANDS)[:, None, None] / 2)
    taps = np.sinc(cutoff * distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / REACH) ** 2))
    table = aligned_zeros(taps.shape)
    table[:] = taps / taps.sum(axis=2, keepdims=True)
    return table


@kernel(reorder=True)
def read(samples: Array, place: float, interpolator: Array, band: int) -> float:
    whole = int(place)
    first, phase = np.uint64(whole + 1 - REACH), np.uint64(int((place - whole) * _PHASES + 0.5))
    total = np.float32(0)
    # Given a constant count, the compiler would unroll this loop and not vectorise it.
    for k in range(interpolator.shape[2]):
        total += interpolator[np.uint64(band), phase, k] * samples[first + np.uint64(k)]
    return np.float64(total)
