"""Partials from sixteen narrow bands, which form four views of the sound at different speeds.

Each band is filtered to a short complex series, and DMD finds the oscillations in it.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.arrays import Array
from rtdecomp.dsp.jit import aligned_zeros, kernel
from rtdecomp.dsp.lanes import LANES, WIDTH
from rtdecomp.dsp.pitch.dmd import RANK, SAMPLES, Dmd
from rtdecomp.dsp.pitch.history import KEPT, RATE

LOOK_AHEAD = 336  # 28 ms: the windows that fit are centred this far back
BASS, SLOW, MAIN, FRESH = range(VIEWS := 4)
MOST_PARTIALS = 7 * RANK

_FILTER_STEPS = 6
_CUTOFF = 0.45  # this and the next two are fractions of a band's own rate
_WIDTH = 0.6
_OVERLAP = 0.004
_LOWEST = 30.0
_QUIETEST = 1e-7

# View, decimation and number of bands. Bands of one view lie side by side, from _LOWEST up.
_LAYOUT = ((BASS, 52, 2), (SLOW, 24, 4), (MAIN, 15, 4), (MAIN, 8, 3), (FRESH, 10, 3))
_BAND = np.dtype([("owner", "i8"), ("step", "i8"), ("first", "i8"), ("centre", "f8")])


class Bands(NamedTuple):
    layout: Array
    taps: Array  # band, real or imaginary, tap
    boost: Array  # undoes the filter's droop, by hundredths of the band's rate from its centre


class Partials(NamedTuple):
    """For each view, `count` partials in ascending frequency."""

    frequency: Array
    amplitude: Array
    count: Array


def _low_pass(step: int) -> Array:
    length = _FILTER_STEPS * step
    taps = np.kaiser(length, 5.0) * np.sinc(2 * _CUTOFF * (np.arange(length) - (length - 1) / 2) / step)
    return taps / taps.sum()


def make_bands() -> Bands:
    layout, edges = [], [_LOWEST] * VIEWS
    taps = aligned_zeros((LANES, 2, _FILTER_STEPS * max(step for _, step, _ in _LAYOUT)))
    for view, step, count in _LAYOUT:
        span, width, shape = (SAMPLES - 1 + _FILTER_STEPS) * step, _WIDTH * RATE / step, _low_pass(step)
        gap = 0 if view == FRESH else max(0, LOOK_AHEAD - span // 2)
        for _ in range(count):
            centre = edges[view] + width / 2
            wave = 2 * shape * np.exp(-2j * np.pi * centre / RATE * np.arange(len(shape)))
            taps[len(layout), :, : len(shape)] = wave.real, wave.imag
            layout.append((view, step, KEPT - gap - span, centre))
            edges[view] += width
    response = np.abs(np.fft.rfft(_low_pass(16), 1600))[:51]
    return Bands(np.array(layout, _BAND), taps, 1 / response)


def make_partials() -> Partials:
    shape = (VIEWS, MOST_PARTIALS)
    return Partials(np.zeros(shape, np.float32), np.zeros(shape, np.float32), np.zeros(VIEWS, np.int64))


@kernel(reorder=True)
def split(bands: Bands, samples: Array, series: Array) -> None:
    """Filter and decimate the history into one series for each lane."""
    for lane in range(LANES):
        band = bands.layout[lane]
        cosine, sine = bands.taps[lane, 0], bands.taps[lane, 1]
        for n in range(SAMPLES):
            stretch = samples[band.first + n * band.step :]
            real = imaginary = np.float32(0)
            for i in range(_FILTER_STEPS * band.step):
                real += cosine[i] * stretch[i]
                imaginary += sine[i] * stretch[i]
            series[n * WIDTH + lane], series[n * WIDTH + LANES + lane] = real, imaginary


@kernel
def collect(bands: Bands, dmd: Dmd, partials: Partials) -> None:
    """Turn the poles that lie inside their own band into partials."""
    for view in range(VIEWS):
        partials.count[view] = 0
    for lane in range(LANES):
        band = bands.layout[lane]
        rate, count = RATE / band.step, partials.count[band.owner]
        frequency, amplitude = partials.frequency[band.owner], partials.amplitude[band.owner]
        for k in range(RANK):
            real, imaginary = k * WIDTH + lane, k * WIDTH + LANES + lane
            turns = math.atan2(dmd.poles[imaginary], dmd.poles[real]) / (2 * math.pi)
            offset = turns - band.centre / rate
            offset -= np.rint(offset)
            size = math.sqrt(dmd.amplitudes[real] ** 2 + dmd.amplitudes[imaginary] ** 2)
            if not (abs(offset) < _WIDTH / 2 + _OVERLAP and _QUIETEST < size < math.inf):
                continue
            hz, place = band.centre + offset * rate, count
            while place and frequency[place - 1] > hz:
                frequency[place], amplitude[place] = frequency[place - 1], amplitude[place - 1]
                place -= 1
            frequency[place], amplitude[place] = hz, size * bands.boost[int(100 * abs(offset) + 0.5)]
            count += 1
        partials.count[band.owner] = _merge_twins(frequency, amplitude, count, 2.5 * _OVERLAP * rate)


@kernel
def _merge_twins(frequency: Array, amplitude: Array, count: int, nearest: float) -> int:
    """A partial on the border of two bands is found by both: keep the stronger."""
    kept = min(count, 1)
    for i in range(1, count):
        if frequency[i] - frequency[kept - 1] > nearest:
            kept += 1
        elif amplitude[i] < amplitude[kept - 1]:
            continue
        frequency[kept - 1], amplitude[kept - 1] = frequency[i], amplitude[i]
    return kept
