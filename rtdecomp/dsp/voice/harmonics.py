"""Measures each harmonic of a voice, and the smooth envelope over them that holds its formants."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.fft import Fft, make_fft, real_fft
from rtdecomp.dsp.vectors import interpolate

# Under a Hann window of three periods, a harmonic's power does not ripple with the pitch cycle.
WINDOW_PERIODS = 3
_SHORTEST_WINDOW_SECONDS = 0.008
_FRAME_SECONDS = 0.04  # holds the window from 75 Hz up; a longer one is wrapped round
_FLOOR = 1e-7  # of the strongest harmonic's power: what lies 70 dB down shapes no formant
# A formant gain stays within 20 dB, so that a pure tone survives leaving its only formant.
WIDEST_LOG_GAIN = math.log(10)


class Harmonics(NamedTuple):
    """Index k is harmonic k + 1. There are `scalars.count`, measured `scalars.age` samples ago."""

    fft: Fft
    frame: Array
    spectrum: Array  # with phases as they are at the window's centre
    cumulative: Array  # the power below each bin's lower edge
    power: Array  # the squared amplitude, with the breath around the harmonic
    levels: Array  # log amplitude
    envelope: Array  # the levels, smoothed
    scalars: Variables


def make_harmonics(rate: int, longest_period: int) -> Harmonics:
    size = 2 ** round(math.log2(_FRAME_SECONDS * rate))
    power, levels, envelope = np.zeros((3, longest_period // 2 + 2))
    scalars = variables(shortest=_SHORTEST_WINDOW_SECONDS * rate, count=1, age=0)
    frame, spectrum = aligned_zeros(size), aligned_zeros((2, size // 2 + 1))
    return Harmonics(
        make_fft(size), frame, spectrum, np.zeros(size // 2 + 2), power, levels, envelope, scalars
    )


@kernel
def _transform(harmonics: Harmonics, samples: Array, width: float, age: int) -> None:
    frame, half = harmonics.frame, int(width / 2)
    harmonics.scalars.age = max(age, half + 1)
    centre, wrap = len(samples) - harmonics.scalars.age, len(frame) - 1
    frame[:] = 0
    frame[0] = samples[centre]
    turn, phasor = cmath.exp(2j * math.pi / width), 1 + 0j
    for i in range(1, half + 1):
        phasor *= turn
        hann = 0.5 + 0.5 * phasor.real
        frame[np.uint64(i & wrap)] += hann * samples[np.uint64(centre + i)]
        frame[np.uint64(-i & wrap)] += hann * samples[np.uint64(centre - i)]
    real_fft(harmonics.fft, frame, harmonics.spectrum)


@kernel
def measure(harmonics: Harmonics, samples: Array, period: float, age: int) -> None:
    """Around the instant `age` samples before the end of `samples`, or as near to it as the window fits."""
    _, frame, spectrum, cumulative, power, levels, envelope, scalars = harmonics
    width = max(WINDOW_PERIODS * period, scalars.shortest)
    _transform(harmonics, samples, width, age)
    total = 0.0
    for b in range(spectrum.shape[1]):
        total += spectrum[0, b] ** 2 + spectrum[1, b] ** 2
        cumulative[b + 1] = total
    count = scalars.count = max(int(period / 2 - 0.5), 1)
    # Parseval: a sine puts a quarter of its squared amplitude here, and the window keeps 3/8 of that.
    bins, scale, strongest = len(frame) / period, 4 / (3 / 8 * width * len(frame)), 1e-30
    lower = 0.0  # Whatever lies below the fundamental counts with it.
    for k in range(count):
        upper = interpolate(cumulative, len(cumulative), (k + 1.5) * bins + 0.5)
        power[k], lower = max(upper - lower, 0.0) * scale, upper
        strongest = max(strongest, power[k])
    for k in range(count):
        levels[k] = 0.5 * math.log(np.float32(power[k] + _FLOOR * strongest))
    # Three harmonics are averaged, so that one weak or strong harmonic is not taken for a formant.
    for k in range(count):
        total, weight = 2 * levels[k], 2
        if k > 0:
            total, weight = total + levels[k - 1], weight + 1
        if k + 1 < count:
            total, weight = total + levels[k + 1], weight + 1
        envelope[k] = total / weight


@kernel
def formant_log_gain(envelope: Array, count: int, source: float, target: float) -> float:
    """What gives the sound at harmonic number `source` the level of the envelope at `target`."""
    change = interpolate(envelope, count, target - 1) - interpolate(envelope, count, source - 1)
    return min(max(change, -WIDEST_LOG_GAIN), WIDEST_LOG_GAIN)
