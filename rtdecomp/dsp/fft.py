"""The audio thread's own real FFT, and the frames that feed it.

Libraries allocate on each thread's first call, so every table here is made beforehand. The transform has
constant geometry (Pease): all its stages are the same long loop, which vectorises whole.
"""

from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import aligned_zeros, inlined, kernel
from rtdecomp.dsp.history import History, append, make_history, past


class Fft(NamedTuple):
    """Tables and scratch space for one size. Complex values are two rows: real, then imaginary."""

    twiddles: Array  # (stages, 2, size / 4), for the complex transform of half the size
    turns: Array  # (2, size / 2 + 1), which join the spectra of the even and the odd samples
    bit_reversed: Array
    work: Array


def make_fft(size: int) -> Fft:
    if size < 4 or size & (size - 1):
        raise ValueError(f"an FFT's size must be a power of two from 4, not {size}")
    half = size // 2
    stages = np.arange(half.bit_length() - 1)[:, None]
    angles = -2 * np.pi / half * (np.arange(half // 2) >> stages[::-1] << stages[::-1])
    twiddles = aligned_zeros((len(stages), 2, half // 2))
    twiddles[:, 0], twiddles[:, 1] = np.cos(angles), np.sin(angles)
    turns = np.exp(-2j * np.pi / size * np.arange(half + 1))
    bit_reversed = ((np.arange(half) >> stages & 1) << stages[::-1]).sum(0).astype(np.uint32)
    # The padding keeps the rows from competing for the same cache sets.
    work = aligned_zeros((2, 2, half + 16))
    return Fft(twiddles, np.array([turns.real, turns.imag], np.float32), bit_reversed, work)


@kernel(reorder=True)
def _transform(twiddles: Array, work: Array) -> int:
    """The complex FFT of `work[0]`, given in bit-reversed order. Returns the result's index in `work`."""
    stages, _, count = twiddles.shape
    for stage in range(stages):
        source, target = work[stage & 1], work[1 - (stage & 1)]
        real, imag, cos, sin = source[0], source[1], twiddles[stage, 0], twiddles[stage, 1]
        low_real, low_imag, high_real, high_imag = target[0], target[1], target[0, count:], target[1, count:]
        for j in range(count):
            # Unsigned indices spare Numba its test for negative ones, which would stop the vectoriser.
            a, b = np.uint64(2 * j), np.uint64(2 * j + 1)
            a_real, a_imag = real[a], imag[a]
            b_real, b_imag = real[b] * cos[j] - imag[b] * sin[j], real[b] * sin[j] + imag[b] * cos[j]
            low_real[j], low_imag[j] = a_real + b_real, a_imag + b_imag
            high_real[j], high_imag[j] = a_real - b_real, a_imag - b_imag
    return stages & 1


@kernel(reorder=True)
def real_fft(fft: Fft, signal: Array, spectrum: Array) -> None:
    """`numpy.fft.rfft` of float32 `signal` (size,) into `spectrum` (2, size / 2 + 1)."""
    half = len(fft.bit_reversed)
    even, odd, from_odd = fft.work[0, 0], fft.work[0, 1], signal[1:]
    for j in range(half):
        place = np.uint64(2) * fft.bit_reversed[j]
        even[j], odd[j] = signal[place], from_odd[place]
    result = fft.work[_transform(fft.twiddles, fft.work)]
    real, imag, cos, sin = result[0], result[1], fft.turns[0], fft.turns[1]
    real[half], imag[half] = real[0], imag[0]
    out_real, out_imag = spectrum[0], spectrum[1]
    for k in range(half + 1):
        mirror = np.uint64(half - k)
        even_real, even_imag = real[k] + real[mirror], imag[k] - imag[mirror]
        odd_real, odd_imag = imag[k] + imag[mirror], real[mirror] - real[k]
        out_real[k] = np.float32(0.5) * (even_real + odd_real * cos[k] - odd_imag * sin[k])
        out_imag[k] = np.float32(0.5) * (even_imag + odd_real * sin[k] + odd_imag * cos[k])


@kernel(reorder=True)
def inverse_real_fft(fft: Fft, spectrum: Array, signal: Array) -> None:
    """`numpy.fft.irfft` of `spectrum` (2, size / 2 + 1), whose end bins are real, into `signal` (size,)."""
    half = len(fft.bit_reversed)
    real, imag, cos, sin = spectrum[0], spectrum[1], fft.turns[0], fft.turns[1]
    # Swapping the real and imaginary parts before and after makes the forward transform an inverse.
    packed_imag, packed_real = fft.work[1, 0], fft.work[1, 1]
    for k in range(half):
        mirror = np.uint64(half - k)
        even_real, even_imag = real[k] + real[mirror], imag[k] - imag[mirror]
        gap_real, gap_imag = real[k] - real[mirror], imag[k] + imag[mirror]
        turned_real = gap_real * cos[k] + gap_imag * sin[k]
        turned_imag = gap_imag * cos[k] - gap_real * sin[k]
        packed_real[k], packed_imag[k] = even_real - turned_imag, even_imag + turned_real
    first, second = fft.work[0, 0], fft.work[0, 1]
    for j in range(half):
        first[j], second[j] = packed_imag[fft.bit_reversed[j]], packed_real[fft.bit_reversed[j]]
    result = fft.work[_transform(fft.twiddles, fft.work)]
    odd, even, scale = result[0], result[1], np.float32(0.5 / half)
    for j in range(half):
        signal[np.uint64(2 * j)], signal[np.uint64(2 * j + 1)] = scale * even[j], scale * odd[j]


def hann(length: int) -> Array:
    """The periodic Hann window, whose overlapped copies sum to a constant."""
    return np.hanning(length + 1)[:-1].astype(np.float32)


class SlidingSpectrum(NamedTuple):
    """Turns spans of samples into spectra: `push` every span, and `analyse` whenever a hop is due."""

    fft: Fft
    window: Array
    history: History  # the last window of input
    frame: Array
    spectrum: Array  # (2, size / 2 + 1)


def make_sliding_spectrum(window: Array) -> SlidingSpectrum:
    """A window of any length; frames are padded with zeros to the next power of two."""
    size = max(4, 1 << (len(window) - 1).bit_length())
    return SlidingSpectrum(
        make_fft(size),
        window.astype(np.float32),
        make_history(len(window)),
        aligned_zeros(size),
        aligned_zeros((2, size // 2 + 1)),
    )


@kernel
def push(sliding: SlidingSpectrum, samples: Array) -> None:
    append(sliding.history, samples)


@inlined
def analyse(sliding: SlidingSpectrum) -> None:
    """Fill `sliding.spectrum` from the window that ends at the last sample pushed."""
    recent = past(sliding.history)
    for i in range(len(sliding.window)):
        sliding.frame[i] = recent[i] * sliding.window[i]
    real_fft(sliding.fft, sliding.frame, sliding.spectrum)
