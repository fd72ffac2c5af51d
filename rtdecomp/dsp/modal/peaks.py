"""Finds candidate modes: spectral peaks that stand clear of their surroundings.

A short window answers soon after a strike, and longer ones then resolve what it could not.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, kernel, variables
from rtdecomp.dsp.fft import SlidingSpectrum, hann, make_sliding_spectrum, push

WINDOW_SECONDS = tuple(size / 48000 for size in (1024, 2048, 4096, 8192))
MOST_PEAKS = 96
HIGHEST_HZ = 18_000.0

_HIGHEST_RATE = 50_000  # Hz, after thinning
_PROMINENCE = 16.0  # power over the surroundings
_SURROUNDINGS = 8  # bins on each side
_LOWEST_TWO_SIDED = 6  # a peak in a lower bin has too few bins under it to judge by
_LOUDER_SIDE = 1.5  # the most, in log power (6.5 dB), that the louder side adds to the quieter
_DEPTH = 1e-6  # power below the loudest bin, where peaks are only the window's own
_QUIETEST_POWER = 1e-11
MEAN_OVER_GEOMETRIC_MEAN = 1.78  # of the power in bins of noise
_HANN_BANDWIDTH = 1.5  # bins
# Read as an integer, a float32 is its own logarithm to within 0.3 dB, at no cost.
_LOG_PER_BIT = math.log(2) / 2**23
_BITS_OF_ONE = 127 << 23

PEAK = np.dtype(
    [
        ("speed", "f8"),  # radians a second
        ("phasor", "c16"),  # at the next sample
        ("noise", "f8"),  # the variance of a phasor measured here for one second
    ],
    align=True,
)


class PeakFinder(NamedTuple):
    views: tuple[SlidingSpectrum, ...]
    thinned: Array
    power: Array
    running_log: Array
    peaks: Array
    scalars: Variables


def thinning(rate: float) -> int:
    """How many samples are averaged into one, so that high rates cost no more than 48 kHz."""
    return 1 << max(0, math.ceil(math.log2(rate / _HIGHEST_RATE)))


def make_peak_finder(rate: float, longest_span: int) -> PeakFinder:
    own_rate = rate / thinning(rate)
    lengths = [2 * int(seconds * min(own_rate, 48000) / 2 + 0.01) for seconds in WINDOW_SECONDS]
    views = tuple(make_sliding_spectrum(hann(length) * 4 / length) for length in lengths)
    bins = views[-1].spectrum.shape[1]
    return PeakFinder(
        views,
        np.zeros(longest_span, np.float32),
        np.zeros(bins, np.float32),
        np.zeros(bins + 1, np.int64),
        np.zeros(MOST_PEAKS, PEAK),
        variables(rate=float(own_rate), thinning=thinning(rate)),
    )


@kernel
def push_samples(finder: PeakFinder, samples: Array) -> None:
    """Take in samples, whose count is a multiple of the thinning."""
    step = finder.scalars.thinning
    thinned = finder.thinned[: len(samples) // step]
    for i in range(len(thinned)):
        total = 0.0
        for j in range(step):
            total += samples[i * step + j]
        thinned[i] = total / step
    for which in range(len(finder.views)):
        push(finder.views[which], thinned)


@kernel
def _surrounding_power(running_log: Array, peak: int, bins: int) -> float:
    """The mean power of the noise beside a peak. A much louder side is another mode, and counts less."""
    low, high = max(0, peak - _SURROUNDINGS) + 1, min(bins, peak + _SURROUNDINGS + 1)
    above = ((running_log[high] - running_log[peak + 2]) / (high - peak - 2) - _BITS_OF_ONE) * _LOG_PER_BIT
    below = math.inf
    if peak >= _LOWEST_TWO_SIDED:
        below = ((running_log[peak - 1] - running_log[low]) / (peak - 1 - low) - _BITS_OF_ONE) * _LOG_PER_BIT
    return MEAN_OVER_GEOMETRIC_MEAN * math.exp(min(below, above) + min(abs(below - above) / 2, _LOUDER_SIDE))


@kernel
def find_peaks(finder: PeakFinder, which: int) -> int:
    """Fill `finder.peaks` from a view that has been analysed, and return their count."""
    view, power, running_log, scalars = finder.views[which], finder.power, finder.running_log, finder.scalars
    real, imag, bits = view.spectrum[0], view.spectrum[1], power.view(np.int32)
    size, length = len(view.frame), len(view.window)
    bins = min(size // 2, int(HIGHEST_HZ / scalars.rate * size))
    for i in range(bins):
        power[i] = real[i] * real[i] + imag[i] * imag[i] + np.float32(1e-20)
    total = loudest = 0
    for i in range(bins):
        total += bits[i]
        running_log[i + 1] = total
        loudest = max(loudest, bits[i])
    top = math.exp((loudest - _BITS_OF_ONE) * _LOG_PER_BIT)
    quietest = max(_QUIETEST_POWER, _DEPTH * top)

    count = 0
    for i in range(2, bins - 3):
        if not ((power[i] > quietest) & (power[i] > power[i - 1]) & (power[i] >= power[i + 1])):
            continue
        floor = _surrounding_power(running_log, i, bins)
        if power[i] < _PROMINENCE * floor or count == MOST_PEAKS:
            continue
        rise, fall = math.log(power[i] / power[i - 1]), math.log(power[i] / power[i + 1])
        place = i + 0.5 * (rise - fall) / (rise + fall + 1e-9)
        # The bin's phase holds at the window's middle; the mode's own frequency carries it to the end.
        # An average of thinned samples stands for their middle, which is a little after the first.
        lead = (scalars.thinning - 1) / scalars.thinning
        turn = math.pi * (length * (i + place) - lead * place) / size
        peak = finder.peaks[count]
        peak.speed = 2 * math.pi * place / size * scalars.rate
        peak.phasor = complex(real[i], imag[i]) * cmath.rect(1.0, turn)
        peak.noise = floor * length / scalars.rate / _HANN_BANDWIDTH
        count += 1
    return count
