"""Band-limited waveforms: a table for each shape and each half-octave of harmonics."""

import functools
import math

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import kernel

SHAPES = ("sine", "triangle", "saw", "square")
_SIZE = 4096  # samples a cycle: eight for the highest harmonic, so that linear interpolation is clean
_LEVELS = 19  # up to harmonic 512, which is 10 kHz at the lowest pitch


@functools.cache
def make_wavetables() -> Array:
    """(levels, samples, shapes). Level n has the harmonics up to 2^(n/2); all have the power of the sine."""
    harmonic = np.arange(1, _SIZE // 2 + 1)
    odd = harmonic % 2
    amplitudes = np.array(
        [harmonic == 1, odd * (-1.0) ** (harmonic // 2) / harmonic**2, 1 / harmonic, odd / harmonic]
    )
    # The triangle's fundamental keeps the sine's phase, so a blend of two shapes never cancels.
    amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
    kept = harmonic <= 2 ** (np.arange(_LEVELS)[:, None, None] / 2)
    waves = np.fft.irfft(np.pad(-0.5j * _SIZE * amplitudes * kept, ((0, 0), (0, 0), (1, 0))))
    return np.ascontiguousarray(np.concatenate([waves, waves[..., :1]], -1).transpose(0, 2, 1), np.float32)


@kernel
def table_level(cycles_per_sample: float) -> float:
    """The position between levels at which both neighbours stay below Nyquist."""
    return min(max(2 * math.log2(0.5 / cycles_per_sample) - 1, 0.0), _LEVELS - 1.001)


@kernel
def read_wave(tables: Array, phase: float, level: float, shape: float) -> float:
    """Blends between levels too, so that no harmonic clicks in or out during a glide."""
    position = phase * _SIZE
    sample, row, column = np.uint64(position), np.uint64(level), np.uint64(min(shape, len(SHAPES) - 2))
    along, up, across = position - sample, level - row, shape - column
    value, one = 0.0, np.uint64(1)
    for table, weight in ((row, 1 - up), (row + one, up)):
        for wave, share in ((column, 1 - across), (column + one, across)):
            first = tables[table, sample, wave]
            value += weight * share * (first + along * (tables[table, sample + one, wave] - first))
    return value
