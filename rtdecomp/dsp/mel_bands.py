"""Power in mel bands, framed alike on the audio thread and offline. It is what a collage hears."""

import functools
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, inlined, kernel
from rtdecomp.dsp.fft import SlidingSpectrum, analyse, hann, make_sliding_spectrum
from rtdecomp.dsp.stft import stft
from rtdecomp.dsp.vectors import dot

BANDS = 112  # seven vectors of sixteen floats; the narrowest are one bin of the FFT wide
_LOWEST_HZ, _HIGHEST_HZ = 30.0, 14_000.0
_MEL_CORNER_HZ = 700.0  # below it the scale is linear, and above it logarithmic
_WINDOW_SECONDS = 2048 / 48_000  # resolves harmonics from about C2 up, and its half is the live latency
_HOP_SECONDS, _HOP_MULTIPLE = 256 / 48_000, 64  # a hop is a whole number of the engine's ticks
_FRAMES_AT_ONCE = 64  # stay in the processor's cache


class Grid(NamedTuple):
    """The framing at one sample rate, in samples."""

    window: int  # 43 ms
    hop: int  # about 5 ms: how often the live collage decides
    step: int  # two hops: how often an element's spectrum is stored


def grid_at(rate: int) -> Grid:
    hop = _HOP_MULTIPLE * max(1, round(_HOP_SECONDS * rate / _HOP_MULTIPLE))
    return Grid(2 * round(_WINDOW_SECONDS * rate / 2), hop, 2 * hop)


@functools.lru_cache(4)
def _analysis_at(rate: int) -> tuple[Array, Array]:
    """The window, and triangles over the FFT's bins that make a frame's bands sum to its mean square."""
    window = hann(grid_at(rate).window)
    size = 1 << (len(window) - 1).bit_length()
    low, high = (np.log1p(hz / _MEL_CORNER_HZ) for hz in (_LOWEST_HZ, min(_HIGHEST_HZ, rate / 2)))
    mels = np.linspace(low, high, BANDS + 2)
    edges = _MEL_CORNER_HZ * np.expm1(mels)[:, None]
    hz, widths = np.arange(size // 2 + 1) * rate / size, np.diff(edges, axis=0)
    triangles = np.minimum((hz - edges[:-2]) / widths[:-1], (edges[2:] - hz) / widths[1:]).clip(0)
    return window, (triangles * 2 / (size * (window @ window))).astype(np.float32)


class Triangles(NamedTuple):
    power: Array  # of each bin
    first_bin: Array  # of each band
    bounds: Array  # where each band's weights lie
    weights: Array


def make_triangles(filters: Array) -> Triangles:
    """For `pool`, from a matrix of bands by bins."""
    used = filters > 0
    bounds = np.r_[0, np.cumsum(used.sum(1))]
    return Triangles(aligned_zeros(filters.shape[1]), used.argmax(1), bounds, filters[used])


class MelAnalyser(NamedTuple):
    sliding: SlidingSpectrum
    triangles: Triangles


def make_mel_analyser(rate: int) -> MelAnalyser:
    window, filters = _analysis_at(rate)
    return MelAnalyser(make_sliding_spectrum(window), make_triangles(filters))


@kernel(reorder=True)
def pool(spectrum: Array, triangles: Triangles, bands: Array) -> None:
    (power, first_bin, bounds, weights), real, imag = triangles, spectrum[0], spectrum[1]
    for k in range(len(power)):
        power[k] = real[k] * real[k] + imag[k] * imag[k]
    for band in range(len(bands)):
        bands[band] = dot(weights[bounds[band] : bounds[band + 1]], power[first_bin[band] :])


@inlined
def measure_bands(mel: MelAnalyser, bands: Array) -> None:
    """The band powers of the window that ends at the last sample pushed."""
    analyse(mel.sliding)
    pool(mel.sliding.spectrum, mel.triangles, bands)


def band_spectrogram(audio: Array, rate: int) -> Array:
    """`measure_bands` at each step, as (frames, BANDS). Frame i is centred on sample (i - 1) * step."""
    window, filters = _analysis_at(rate)
    step = grid_at(rate).step
    starts = (np.arange(len(audio) // step + 4) - 1) * step - len(window) // 2
    spectra = np.empty((len(starts), BANDS), np.float32)
    for first in range(0, len(starts), _FRAMES_AT_ONCE):
        some = slice(first, first + _FRAMES_AT_ONCE)
        spectra[some] = (
            np.square(np.abs(stft(audio, window, starts[some], 2 * filters.shape[1] - 2))) @ filters.T
        )
    return spectra
