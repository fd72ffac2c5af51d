"""Partials from sixteen narrow bands, which form four views of the sound at different speeds.

Each band is filtered to a short complex series, and DMD finds the oscillations in it.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, kernel
from rtdecomp.compiler.lanes import LANES, WIDTH
from rtdecomp.dsp.pitch.dmd import RANK, SAMPLES, Dmd
from rtdecomp.dsp.pitch.history import KEPT, RATE

LOOK_AHEAD = 336  # 28 ms: the windows that fit are centred this far back
BASS, SLOW, MAIN, FRESH = range(VIEWS := 4)
MOST_PARTIALS = 7 * RANK

_FILTER_STEPS = 6
_CUTOFF = 0.45  # this and the next three are fractions of a band's own rate
_WIDTH = 0.6
_OVERLAP = 0.015
_PAIR = 0.05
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
    """For each view, `found` partials in ascending frequency."""

    frequency: Array
    amplitude: Array
    found: Array
    scratch: Array


def _low_pass(step: int) -> Array:
    length = _FILTER_STEPS * step
    taps = np.kaiser(length, 5.0) * np.sinc(2 * _CUTOFF * (np.arange(length) - (length - 1) / 2) / step)
    return taps / taps.sum()


def make_bands() -> Bands:
    layout: list[tuple[int, int, int, float]] = []
    edges = [_LOWEST] * VIEWS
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
    return Partials(
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
        np.zeros(VIEWS, np.int64),
        np.zeros((2, RANK)),
    )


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
    offsets, sizes = partials.scratch[0], partials.scratch[1]
    for view in range(VIEWS):
        partials.found[view] = 0
    for lane in range(LANES):
        band = bands.layout[lane]
        rate, count = RATE / band.step, partials.found[band.owner]
        frequency, amplitude = partials.frequency[band.owner], partials.amplitude[band.owner]
        poles = _sort_poles(dmd.poles, dmd.amplitudes, lane, band.centre / rate, offsets, sizes)
        for k in range(_merge_pairs(offsets, sizes, poles)):
            if abs(offsets[k]) > _WIDTH / 2 + _OVERLAP:
                continue
            hz, size = (
                band.centre + offsets[k] * rate,
                sizes[k] * bands.boost[int(100 * abs(offsets[k]) + 0.5)],
            )
            # A partial on the border of two bands is found by both: keep the stronger.
            if not count or hz - frequency[count - 1] > _PAIR * rate:
                count += 1
            elif size < amplitude[count - 1]:
                continue
            frequency[count - 1], amplitude[count - 1] = hz, size
        partials.found[band.owner] = count


@kernel
def _sort_poles(
    poles: Array, amplitudes: Array, lane: int, centre: float, offsets: Array, sizes: Array
) -> int:
    """One lane's poles, in ascending turns a sample from `centre`. Returns how many can be heard."""
    count = 0
    for real in range(lane, len(poles), WIDTH):
        offset = math.atan2(poles[real + LANES], poles[real]) / (2 * math.pi) - centre
        offset -= np.rint(offset)
        size = math.sqrt(amplitudes[real] ** 2 + amplitudes[real + LANES] ** 2)
        if abs(offset) < 0.4 and _QUIETEST < size < math.inf:
            place = count
            while place and offsets[place - 1] > offset:
                offsets[place], sizes[place] = offsets[place - 1], sizes[place - 1]
                place -= 1
            offsets[place], sizes[place] = offset, size
            count += 1
    return count


@kernel
def _merge_pairs(offsets: Array, sizes: Array, count: int) -> int:
    """DMD shows a gliding partial as close poles on either side of it. Their weighted mean is the partial."""
    kept = min(count, 1)
    for k in range(1, count):
        last = kept - 1
        if offsets[k] - offsets[last] > _PAIR:
            offsets[kept], sizes[kept] = offsets[k], sizes[k]
            kept += 1
        else:
            offsets[last] += (offsets[k] - offsets[last]) * sizes[k] ** 2 / (sizes[k] ** 2 + sizes[last] ** 2)
            sizes[last] = math.sqrt(sizes[k] ** 2 + sizes[last] ** 2)
    return kept
