"""Compares the input's spectrum with the output's, and with its own of late."""

import math
from typing import NamedTuple

import numpy as np

from rtdecomp.base.arrays import Array
from rtdecomp.compiler.jit import Variables, aligned_zeros, kernel, variables
from rtdecomp.dsp.fft import SlidingSpectrum, analyse, hann, make_sliding_spectrum
from rtdecomp.dsp.vectors import dot, energy

# The share of a hop in the input's usual spectrum, which then spans a tenth of a second.
_USUAL_SMOOTHING = 0.1
_TINY = 1e-20


class Likeness(NamedTuple):
    heard: SlidingSpectrum  # `push` the input into it
    played: SlidingSpectrum  # and the output into this
    sizes: Array  # (3, hop + 1): the magnitudes of the input, of the output, and of the input of late
    scalars: Variables


def make_likeness(hop: int) -> Likeness:
    scalars = variables(
        to_output=0.0,  # from 0 to 1
        to_itself=0.0,
        present_db=0.0,  # the input over the output, at the output's own frequencies
        correlation=0.0,  # of their waveforms, near 1 if the preset passes the input straight on
    )
    heard, played = (make_sliding_spectrum(hann(2 * hop)) for _ in range(2))
    return Likeness(heard, played, aligned_zeros((3, hop + 1)), scalars)


@kernel(reorder=True)
def _measure(sliding: SlidingSpectrum, sizes: Array) -> float:
    analyse(sliding)
    real, imag = sliding.spectrum[0], sliding.spectrum[1]
    for k in range(len(sizes)):
        sizes[k] = np.sqrt(real[k] * real[k] + imag[k] * imag[k])
    return energy(sizes) + _TINY


@kernel(reorder=True)
def compare(likeness: Likeness) -> None:
    """After each hop."""
    scalars, heard, played, usual = likeness.scalars, likeness.sizes[0], likeness.sizes[1], likeness.sizes[2]
    heard_power, played_power = _measure(likeness.heard, heard), _measure(likeness.played, played)
    for k in range(len(usual)):
        usual[k] += np.float32(_USUAL_SMOOTHING) * (heard[k] - usual[k])
    shared, lasting = dot(heard, played) + _TINY, np.float64(dot(heard, usual))
    scalars.to_output = (shared - _TINY) ** 2 / (heard_power * played_power)
    scalars.to_itself = lasting**2 / (heard_power * (energy(usual) + _TINY))
    scalars.present_db = 20 * math.log10(shared / played_power)
    # By Parseval's theorem, a frame has its half spectrum's power over the number of bins.
    product = dot(likeness.heard.frame, likeness.played.frame) * (len(heard) - 1)
    scalars.correlation = product / math.sqrt(heard_power * played_power)
