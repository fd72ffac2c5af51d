"""Partials from sixteen narrow bands, which form views of the sound at different speeds.

Each band is filtered to a short complex series, and DMD finds the oscillations in it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, inlined, kernel
from rtdecomp.compiler.lanes import LANES, WIDTH
from rtdecomp.dsp.partials.dmd import RANK, SAMPLES, Dmd, decompose
from rtdecomp.dsp.partials.history import KEPT, RATE

_FILTER_STEPS = 6  # a filter's length, in samples of its band: any longer, and the windows pass 30 ms
_KAISER_BETA = 5.0  # a stopband 54 dB down
_VECTOR_TAPS = 32  # filters are padded to a multiple of this, so that their sums leave no scalar remainder
# These are in turns a sample, at a band's own rate.
_CUTOFF = 0.45
_WIDTH = 0.6  # the part of the band that is free of aliases
_OVERLAP = 0.015  # so that a partial on a border is not lost between two bands
_PAIR = 0.05  # what 20 samples resolve: closer poles are one partial
_FARTHEST = 0.4  # from the centre: a pole beyond cannot be half of a pair inside the band
_LOWEST_HZ = 30.0
_QUIETEST_AMPLITUDE = 1e-7
# Halving an angle three times brings it under 23 degrees, where this series for the arctangent is exact.
_HALVINGS = 3
_ARCTANGENT = tuple(np.float32((-1) ** k / (2 * k + 1)) for k in range(6, -1, -1))

_BAND = np.dtype([("owner", "i8"), ("step", "i8"), ("first", "i8"), ("length", "i8"), ("centre", "f8")])


class Group(NamedTuple):
    """Bands of one width."""

    view: int
    step: int  # the decimation
    bands: int
    look_ahead: int = 0  # samples: a window that fits is centred this far back, and any other ends now


class Bands(NamedTuple):
    layout: Array
    taps: Array  # band, real or imaginary, tap
    rotation: Array  # real or imaginary, band: turns a pole at the band's centre to 1
    boost: Array  # undoes the filter's droop, by hundredths of the band's rate from its centre


class Partials(NamedTuple):
    """For each view, `found` partials in ascending frequency."""

    frequency: Array
    amplitude: Array
    found: Array
    poles: Array  # offset from the band's centre or amplitude, pole, band
    scratch: Array


def _low_pass(step: int) -> Array:
    length = _FILTER_STEPS * step
    taps = np.kaiser(length, _KAISER_BETA) * np.sinc(
        2 * _CUTOFF * (np.arange(length) - (length - 1) / 2) / step
    )
    return taps / taps.sum()


def make_bands(groups: Sequence[Group]) -> Bands:
    """Sixteen bands in all. Those of one view lie side by side, from _LOWEST_HZ up."""
    layout: list[tuple[int, int, int, int, float]] = []
    edges = [_LOWEST_HZ] * len(groups)
    taps = aligned_zeros((LANES, 2, _FILTER_STEPS * max(group.step for group in groups) + _VECTOR_TAPS))
    for view, step, count, look_ahead in groups:
        span, width, shape = (SAMPLES - 1 + _FILTER_STEPS) * step, _WIDTH * RATE / step, _low_pass(step)
        gap = max(0, look_ahead - span // 2)
        padding = -len(shape) % _VECTOR_TAPS
        for _ in range(count):
            centre = edges[view] + width / 2
            wave = 2 * shape * np.exp(-2j * np.pi * centre / RATE * np.arange(len(shape)))
            taps[len(layout), :, padding : padding + len(shape)] = wave.real, wave.imag
            layout.append((view, step, KEPT - gap - span - padding, padding + len(shape), centre))
            edges[view] += width
    response = np.abs(np.fft.rfft(_low_pass(16), 1600))[:51]
    table = np.array(layout, _BAND)
    angles = -2 * np.pi * table["centre"] * table["step"] / RATE
    return Bands(table, taps, np.array([np.cos(angles), np.sin(angles)], np.float32), 1 / response)


def make_partials(views: int, most: int) -> Partials:
    shape = (views, most)
    return Partials(
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
        np.zeros(views, np.int64),
        aligned_zeros((2, RANK, LANES)),
        np.zeros((2, RANK)),
    )


@inlined
def find_partials(bands: Bands, dmd: Dmd, samples: Array, partials: Partials) -> None:
    """Fill `partials` from the last KEPT samples."""
    _split(bands, samples, dmd.series)
    decompose(dmd)
    _collect(bands, dmd, partials)


@kernel(reorder=True)
def _split(bands: Bands, samples: Array, series: Array) -> None:
    """Filter and decimate the history into one series for each lane."""
    for lane in range(LANES):
        band = bands.layout[lane]
        cosine, sine = bands.taps[lane, 0], bands.taps[lane, 1]
        for n in range(SAMPLES):
            stretch = samples[band.first + n * band.step :]
            real = imaginary = np.float32(0)
            for i in range(band.length):
                real += cosine[i] * stretch[i]
                imaginary += sine[i] * stretch[i]
            series[n * WIDTH + lane], series[n * WIDTH + LANES + lane] = real, imaginary


@kernel
def _collect(bands: Bands, dmd: Dmd, partials: Partials) -> None:
    """Turn the poles that lie inside their own band into partials."""
    offsets, sizes = partials.scratch[0], partials.scratch[1]
    _to_polar(dmd.poles, dmd.amplitudes, bands.rotation, partials.poles)
    partials.found[:] = 0
    for lane in range(LANES):
        band = bands.layout[lane]
        rate, count = RATE / band.step, partials.found[band.owner]
        frequency, amplitude = partials.frequency[band.owner], partials.amplitude[band.owner]
        poles = _sort_poles(partials.poles, lane, offsets, sizes)
        for k in range(_merge_pairs(offsets, sizes, poles)):
            if abs(offsets[k]) > _WIDTH / 2 + _OVERLAP:
                continue
            hz = band.centre + offsets[k] * rate
            size = sizes[k] * bands.boost[int(100 * abs(offsets[k]) + 0.5)]
            # A partial on the border of two bands is found by both: keep the stronger.
            if not count or hz - frequency[count - 1] > _PAIR * rate:
                count += 1
            elif size < amplitude[count - 1]:
                continue
            frequency[count - 1], amplitude[count - 1] = hz, size
        partials.found[band.owner] = count


@kernel
def _to_polar(poles: Array, amplitudes: Array, rotation: Array, result: Array) -> None:
    """Each pole's offset from its band's centre, and its amplitude. `math.atan2` would not vectorise."""
    for k in range(RANK):
        pole, amplitude = poles[k * WIDTH :], amplitudes[k * WIDTH :]
        for lane in range(rotation.shape[1]):
            x = pole[lane] * rotation[0, lane] - pole[LANES + lane] * rotation[1, lane]
            y = pole[lane] * rotation[1, lane] + pole[LANES + lane] * rotation[0, lane]
            for _ in range(_HALVINGS):
                x += np.sqrt(x * x + y * y)
            tangent, series = y / x, np.float32(0)
            for coefficient in _ARCTANGENT:
                series = series * tangent * tangent + coefficient
            result[0, k, lane] = series * tangent * np.float32(2**_HALVINGS / (2 * math.pi))
            result[1, k, lane] = np.sqrt(amplitude[lane] ** 2 + amplitude[LANES + lane] ** 2)


@kernel
def _sort_poles(poles: Array, lane: int, offsets: Array, sizes: Array) -> int:
    """One lane's poles, in ascending frequency. Returns how many can be heard."""
    count = 0
    for k in range(RANK):
        offset, size = poles[0, k, lane], poles[1, k, lane]
        if abs(offset) < _FARTHEST and _QUIETEST_AMPLITUDE < size < math.inf:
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
